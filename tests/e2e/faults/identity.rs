//! What was learnt belongs to one device, and what could not be read is not assumed.

use super::on;
use super::packs::{self, SEPLOS_MODEL, SEPLOS_ROUND};
use super::rig::{CURRENT, Dial, Line, Route, Switch, VOLTAGE, becomes_right, holding, map_of};
use crate::support::{Daemon, Request, Transport, Wire};

fn daemon(line: &Line) -> Daemon {
    Daemon::start(
        &line.config(
            "timeout = '300ms'",
            "seplos-v3",
            "unit = 1\ninterval = '200ms'",
        ),
        &[],
    )
}

/// Spoils the first replies for a 300 A board's model, without which its current would read a tenth.
fn the_current_waits_for_the_model(spoilt: usize, spoil: fn(&Request, Vec<u8>) -> Vec<u8>) {
    on(Route::POLLED, |route| {
        let memory = packs::seplos();
        let mut count = 0;
        let line = route.line([], &[], move |request, wire| {
            let reply = memory.reply(request);
            let is_model = request.covers(SEPLOS_MODEL);
            count += usize::from(is_model);
            wire.send(&if is_model && count <= spoilt {
                spoil(request, reply)
            } else {
                reply
            });
        });
        becomes_right(&daemon(&line), &[(CURRENT, 100.0)]);
    });
}

#[test]
fn a_model_that_came_damaged_is_not_assumed() {
    the_current_waits_for_the_model(3, Request::damaged);
}

#[test]
fn a_model_that_the_device_was_too_busy_to_give_is_not_assumed() {
    the_current_waits_for_the_model(16, |request, _| request.exception(6));
}

#[test]
fn a_replaced_pack_inherits_nothing() {
    on(Route::ALL, |route| {
        let (unplug, is_unplugged) = Switch::pair();
        let (replace, is_replaced) = Switch::pair();
        let old = packs::seplos();
        let mut new = packs::seplos();
        new.items
            .retain(|&(_, address), _| address >> 8 != SEPLOS_MODEL >> 8);
        let round = [&[(4, 0x1700, 51)], &SEPLOS_ROUND[..]].concat();
        let line = route.line([1], &round, move |request, wire| {
            if is_replaced.is_on() {
                wire.send(&new.reply(request));
            } else if !is_unplugged.is_on() {
                wire.send(&old.reply(request));
            }
        });
        let daemon = daemon(&line);
        daemon.wait_for_value(CURRENT, 100.0);
        unplug.turn(true);
        daemon.scrape_until(|metrics| {
            metrics.get("cellbus_device_up") == Some(0.0) && metrics.get(CURRENT).is_none()
        });
        replace.turn(true);
        let metrics = becomes_right(&daemon, &[(CURRENT, 10.0)]);
        assert_eq!(metrics.get("battery_info model=BMS16S300A-SP05B"), None);
        assert!(daemon.object("pack").point("model")["text"].is_null());
    });
}

/// A current that a setting scales, with a serial number.
fn metered() -> String {
    map_of(&["{ name = 'current', address = 0, unit = 'A', factor = 'shunt' }"])
        + "[[block]]\nname = 'settings'\ntable = 'holding'\nrate = 'slow'
        points = [{ id = 'shunt', address = 50, type = 'u32', assume = 7 }]
        [[block]]\nname = 'identity'\ntable = 'holding'\nrate = 'once'
        points = [{ name = 'serial', address = 90, type = 'string', length = 3 }]"
}

/// A pack of 100 A makes way for one of 20 A, whose register is 200 A by the first one's shunt.
fn swap_without_going_down(route: Route, miss: fn(&Wire)) {
    let (swap, is_swapped) = Switch::pair();
    let mut has_missed = false;
    let line = route.line([], &[], move |request, wire| match is_swapped.is_on() {
        false => wire.send(&holding(request, &[(0, 10), (51, 10), (90, 0x4141)])),
        true if !std::mem::replace(&mut has_missed, true) => miss(wire),
        true => wire.send(&holding(request, &[(0, 20), (51, 1), (90, 0x4242)])),
    });
    let daemon = line.daemon(
        "timeout = '300ms'",
        &metered(),
        "unit = 1\ninterval = '200ms'\nmax_age = '1min'",
    );
    daemon.scrape_until(|metrics| {
        metrics.get(CURRENT) == Some(100.0) && metrics.get("battery_info serial=AA").is_some()
    });
    swap.turn(true);
    daemon.scrape_until(|metrics| {
        assert!(
            [None, Some(100.0), Some(20.0)].contains(&metrics.get(CURRENT)),
            "{:?}",
            metrics.get(CURRENT)
        );
        metrics.get(CURRENT) == Some(20.0) && metrics.get("battery_info serial=BB").is_some()
    });
}

#[test]
fn a_pack_that_is_swapped_within_one_poll_inherits_nothing() {
    on(Route::POLLED, |route| {
        swap_without_going_down(route, |_| {})
    });
}

#[test]
fn nor_does_one_that_only_shows_as_a_new_connection() {
    on(
        [Transport::Tcp, Transport::RtuOverTcp].map(Route::Polled),
        |route| swap_without_going_down(route, Wire::hang_up),
    );
}

#[test]
fn a_serial_number_that_never_holds_still_does_not_flood_the_bus() {
    let (serials, serials_given) = Dial::pair();
    let line = Route::Polled(Transport::Tcp).line([], &[], move |request, wire| {
        serials_given.set(serials_given.get() + u32::from(request.covers(90)));
        let serial = 0x4141 + (serials_given.get() % 20) as u16;
        wire.send(&holding(request, &[(0, 53), (90, serial)]));
    });
    let map = map_of(&["{ name = 'voltage', address = 0, unit = 'V' }"])
        + "[[block]]\nname = 'identity'\ntable = 'holding'\nrate = 'slow'
        points = [{ name = 'serial', address = 90, type = 'string', length = 3 }]";
    let daemon = line.daemon(
        "",
        &map,
        "unit = 1\ninterval = '100ms'\nslow_interval = '300ms'",
    );
    daemon.scrape_until(|metrics| serials.get() > 8 && metrics.get(VOLTAGE) == Some(53.0));
    let requests = line.fake.requests();
    let asked: Vec<_> = requests
        .iter()
        .filter(|request| request.covers(90))
        .map(|request| request.at)
        .collect();
    assert!((asked[8] - asked[3]).as_millis() >= 5 * 300);
}

#[test]
fn what_was_overheard_of_a_device_outlasts_a_reload() {
    let (mute, is_mute) = Switch::pair();
    let line = Route::Overheard(Transport::Pty).line(
        [1],
        &[(3, 0, 1), (3, 50, 2)],
        move |request, wire| {
            if !(is_mute.is_on() && request.covers(50)) {
                wire.send(&holding(request, &[(0, 10), (51, 10)]));
            }
        },
    );
    let daemon = line.daemon("", &metered(), "unit = 1");
    daemon.wait_for_value(CURRENT, 100.0);
    mute.turn(true);
    for bus_keys in ["", "timeout = '2s'"] {
        assert!(daemon.try_reload(&line.config(
            bus_keys,
            "m.toml",
            "unit = 1\nlabels = { site = 'a' }"
        )));
        becomes_right(&daemon, &[(CURRENT, 100.0)]);
    }
}
