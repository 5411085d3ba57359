//! What was learnt belongs to one device, and what could not be read is not assumed.

use super::on;
use super::packs::{self, SEPLOS_MODEL, SEPLOS_ROUND};
use super::rig::{CURRENT, Line, Route, Switch, becomes_right};
use crate::support::{Daemon, Request};

fn daemon(line: &Line) -> Daemon {
    Daemon::start(&line.config("timeout = '300ms'", "seplos-v3", "unit = 1\ninterval = '200ms'"), &[])
}

/// Spoils the first replies for a 300 A board's model, without which its current would read a tenth.
fn the_current_waits_for_the_model(spoilt: usize, spoil: fn(&Request, Vec<u8>) -> Vec<u8>) {
    on(Route::POLLED, |route| {
        let (memory, mut count) = (packs::seplos(), 0);
        let line = route.line([], &[], move |request, wire| {
            let (reply, is_model) = (memory.reply(request), request.covers(SEPLOS_MODEL));
            count += usize::from(is_model);
            wire.send(&if is_model && count <= spoilt { spoil(request, reply) } else { reply });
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
        let ((unplug, is_unplugged), (replace, is_replaced)) = (Switch::pair(), Switch::pair());
        let (old, mut new) = (packs::seplos(), packs::seplos());
        new.items.retain(|&(_, address), _| address >> 8 != SEPLOS_MODEL >> 8);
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
