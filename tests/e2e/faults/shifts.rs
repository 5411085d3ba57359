//! No fault leaves replies one request behind, and getting back in step stays within the map.

use std::thread::sleep;
use std::time::Duration;

use super::on;
use super::rig::{
    CURRENT, Route, Switch, VOLTAGE, becomes_right, holding, map_of, right_or_missing,
};
use crate::support::{Request, wait_until};

const RIGHT: [(&str, f64); 2] = [(VOLTAGE, 53.0), (CURRENT, 1.0)];
/// How long the device takes to answer.
const LATENCY: Duration = Duration::from_millis(50);

/// Two requests of one size.
fn map() -> String {
    map_of(&[
        "{ name = 'voltage', address = 0, unit = 'V' }",
        "{ name = 'current', address = 100, unit = 'A' }",
    ])
}

fn honest(request: &Request) -> Vec<u8> {
    holding(request, &[(0, 53), (100, 1)])
}

#[test]
fn one_duplicate_on_a_full_bus_does_not_swap_values_for_good() {
    const REPEATED: usize = 9;
    /// Three polls to notice, and as many again for the reads that get back in step.
    const GRACE: usize = 14;
    on(Route::POLLED, |route| {
        let mut count = 0;
        let line = route.line([], &[], move |request, wire| {
            count += 1;
            sleep(LATENCY);
            wire.send(&honest(request));
            if count == REPEATED {
                wire.send_after(Duration::from_millis(30), honest(request));
            }
        });
        let daemon = line.daemon("", &map(), "interval = '1ms'");
        wait_until("the duplicate and a few polls", || {
            line.asked() > REPEATED + GRACE
        });
        let before = line.asked();
        right_or_missing(&daemon, &RIGHT, |_| line.asked() > before + 20);
        becomes_right(&daemon, &RIGHT);
    });
}

#[test]
fn a_reply_that_is_owed_is_still_late_after_a_reload() {
    on(Route::UNNUMBERED, |route| {
        let (stall, is_stalled) = Switch::pair();
        let (release, is_released) = Switch::pair();
        let (holds, is_holding) = Switch::pair();
        let mut held: Option<Vec<u8>> = None;
        let line = route.line([], &[], move |request, wire| {
            if is_released.is_on() {
                // In order, and on the present connection, as a serial gateway would pass it on.
                if let Some(late) = held.take() {
                    wire.send(&late);
                }
            } else if held.is_some() || (is_stalled.is_on() && request.covers(100)) {
                held.get_or_insert_with(|| honest(request));
                return holds.turn(true);
            }
            sleep(LATENCY);
            wire.send(&honest(request));
        });
        let keys = "interval = '1ms'";
        let daemon = line.daemon("timeout = '200ms'", &map(), keys);
        becomes_right(&daemon, &RIGHT);
        stall.turn(true);
        wait_until("a reply to be held", || is_holding.is_on());
        release.turn(true);
        assert!(daemon.try_reload(&line.config("timeout = '2s'", "m.toml", keys)));
        let before = line.asked();
        right_or_missing(&daemon, &RIGHT, |_| line.asked() > before + 12);
        becomes_right(&daemon, &RIGHT);
    });
}

#[test]
fn resynchronising_stays_within_the_map_and_its_limits() {
    let map = map_of(&["{ name = 'voltage', address = 7, unit = 'V' }"]);
    on(Route::POLLED, |route| {
        let mut count = 0;
        let line = route.line([], &[], move |request, wire| {
            count += 1;
            if !(3..7).contains(&count) {
                wire.send(&holding(request, &[(7, 53)]));
            }
        });
        let daemon = line.daemon(
            "timeout = '100ms'",
            &map,
            "interval = '100ms'\nmax_read = 1\nmax_gap = 0",
        );
        right_or_missing(&daemon, &RIGHT[..1], |metrics| {
            line.asked() > 10 && metrics.get(VOLTAGE).is_some()
        });
        let reads: Vec<_> = line
            .fake
            .requests()
            .iter()
            .map(|read| (read.function, read.address, read.count))
            .collect();
        assert!(reads.iter().all(|&read| read == (3, 7, 1)), "{reads:?}");
    });
}
