//! A value and whatever qualifies it come from one moment.

use super::on;
use super::rig::{
    CURRENT, Dial, Route, Switch, VOLTAGE, becomes_right, holding, map_of, right_or_missing,
};
use crate::support::expect::{ABSENT, values};
use crate::support::{Request, Transport};

const POWER: [(&str, f64); 1] = [("battery_power_watts", 300.0)];
const POWER_POINT: &str =
    "{ name = 'power', address = 0, unit = 'W', factor = 'if(exponent == -2, 0.01, 0.1)' }";

#[test]
fn a_value_whose_fault_flag_is_lost_is_withheld() {
    let map = map_of(&[
        "{ name = 'voltage', address = 0, scale = 0.01, unit = 'V', when = 'not faulty' }",
        "{ id = 'faulty', address = 100 }",
    ]);
    for flags_lost in [1, u32::MAX] {
        on(Route::ALL, |route| {
            let (fault, is_wanted) = Switch::pair();
            let mut first_address = None;
            let mut is_faulty = false;
            let mut lost = 0;
            let line = route.line([1], &[(3, 0, 1), (3, 100, 2)], move |request, wire| {
                // It changes between polls: a change within one could not be seen by any reader.
                if *first_address.get_or_insert(request.address) == request.address {
                    is_faulty = is_wanted.is_on();
                }
                let reply = holding(
                    request,
                    if is_faulty {
                        &[(0, 60000), (100, 1)]
                    } else {
                        &[(0, 5300)]
                    },
                );
                let is_lost = is_faulty && request.covers(100) && lost < flags_lost;
                lost += u32::from(is_lost);
                wire.send(&if is_lost {
                    request.damaged(reply)
                } else {
                    reply
                });
            });
            let daemon = line.daemon("timeout = '200ms'", &map, "interval = '200ms'");
            let right = [(VOLTAGE, 53.0)];
            becomes_right(&daemon, &right);
            fault.turn(true);
            let before = line.asked();
            right_or_missing(&daemon, &right, |metrics| {
                line.asked() > before + 10 && metrics.get(VOLTAGE).is_none()
            });
            fault.turn(false);
            becomes_right(&daemon, &right);
        });
    }
}

/// A steady 300 W, in one of its two spellings.
fn power(request: &Request, exponent_at: u16, is_fine: bool) -> Vec<u8> {
    let (raw, exponent) = if is_fine { (30000, -2_i16) } else { (3000, -1) };
    holding(request, &[(0, raw), (exponent_at, exponent as u16)])
}

#[test]
fn a_lost_reply_does_not_part_a_value_from_its_scale() {
    let map = map_of(&[&format!(
        "{POWER_POINT}, {{ id = 'exponent', address = 1, type = 'i16' }}"
    )]);
    on(Route::ALL, |route| {
        let mut count = 0;
        let line = route.line([1], &[(3, 0, 2)], move |request, wire| {
            count += 1;
            if count != 5 {
                wire.send(&power(request, 1, count % 2 == 0));
            }
        });
        let daemon = line.daemon("timeout = '200ms'", &map, "interval = '100ms'");
        right_or_missing(&daemon, &POWER, |_| line.asked() > 20);
        becomes_right(&daemon, &POWER);
    });
}

#[test]
fn a_scale_in_another_request_must_read_the_same_before_and_after() {
    let map = map_of(&[
        POWER_POINT,
        "{ id = 'exponent', address = 100, type = 'i16' }",
    ]);
    on(Route::ALL, |route| {
        let mut count = 0;
        let line = route.line([1], &[(3, 0, 1), (3, 100, 2)], move |request, wire| {
            count += 1;
            // An odd period, so that the change falls at every place in a poll.
            wire.send(&power(request, 100, count / 7 % 2 == 0));
        });
        let daemon = line.daemon("", &map, "interval = '100ms'");
        right_or_missing(&daemon, &POWER, |_| line.asked() > 45);
        becomes_right(&daemon, &POWER);
    });
}

#[test]
fn an_array_is_indexed_by_a_point() {
    let map = map_of(&[
        "{ name = 'cell_voltage', id = 'cells', address = 0, unit = 'mV', count = 3, index = 'cell' }",
        "{ id = 'worst', address = 100 },
         { name = 'voltage', address = 101, unit = 'V', when = 'cells[worst] > 0' }",
    ]);
    on(
        [
            Route::Polled(Transport::Pty),
            Route::Polled(Transport::Tcp),
            Route::Overheard(Transport::Pty),
        ],
        |route| {
            let (worst, served) = Dial::pair();
            let line = route.line([1], &[(3, 0, 3), (3, 100, 2)], move |request, wire| {
                wire.send(&holding(
                    request,
                    &[(0, 3300), (2, 3100), (100, served.get() as u16), (101, 53)],
                ));
            });
            let daemon = line.daemon("", &map, "interval = '100ms'");
            // Cell 2 is at 0 V, and there is no cell 0, 4 or 65535.
            for unusable in [2, 0, 4, 65535] {
                for (cell, voltage) in [(3, 53.0), (unusable, ABSENT)] {
                    worst.set(cell);
                    daemon.expect(
                        "pack",
                        &values(&[
                            (VOLTAGE, voltage),
                            ("battery_cell_voltage_volts cell=1", 3.3),
                        ]),
                    );
                }
            }
        },
    );
}

#[test]
fn requests_that_scale_each_other_are_published() {
    let first = "{ id = 'k', address = 0 }, { name = 'power', address = 1, unit = 'W', factor = 'if(current < 0, -1, 1)' }";
    let second = "{ name = 'current', address = 100, type = 'i16', unit = 'A', factor = 'k' }";
    on([[first, second], [second, first]], |blocks| {
        let line = Route::Polled(Transport::Tcp).line([], &[], |request, wire| {
            wire.send(&holding(request, &[(0, 2), (1, 300), (100, -3_i16 as u16)]))
        });
        let daemon = line.daemon("", &map_of(&blocks), "unit = 1\ninterval = '100ms'");
        becomes_right(&daemon, &[(CURRENT, -6.0), ("battery_power_watts", -300.0)]);
    });
}

#[test]
fn the_power_is_made_of_a_voltage_and_a_current_of_one_poll() {
    on(Route::POLLED, |route| {
        let mut polls = 0;
        let line = route.line([], &[], move |request, wire| {
            polls += u32::from(request.covers(0));
            let (volts, amperes) = if polls < 4 { (10, 30) } else { (100, 3) };
            let reply = holding(request, &[(1, volts), (100, amperes)]);
            wire.send(&if request.covers(100) && (4..6).contains(&polls) {
                request.damaged(reply)
            } else {
                reply
            });
        });
        let blocks = [
            "{ name = 'voltage', address = 0, type = 'u32', unit = 'V' }",
            "{ name = 'current', address = 100, unit = 'A' }",
        ];
        let daemon = line.daemon(
            "timeout = '200ms'",
            &map_of(&blocks),
            "unit = 1\ninterval = '200ms'",
        );
        right_or_missing(&daemon, &POWER, |metrics| metrics.get(CURRENT) == Some(3.0));
    });
}
