//! Well-formed replies that are all zeros, under each built-in map.

use super::on;
use super::packs::{self, HBCU300_SHEET, SEPLOS_ROUND};
use super::rig::{CURRENT, Route, Switch, VOLTAGE, becomes_right, right_or_missing};
use crate::support::expect::alone;
use crate::support::{Daemon, Memory, Metrics, Transport};
use crate::{ea, repey};

const SEPLOS: [(&str, f64); 7] = [
    (VOLTAGE, 52.8),
    ("battery_state_of_charge_ratio", 0.8),
    ("battery_cycles_total", 12.0),
    ("battery_cell_temperature_mean_celsius", 25.0),
    ("battery_cell_voltage_volts cell=1", 3.3),
    ("battery_temperature_celsius sensor=ambient", 25.0),
    ("battery_switch switch=charge", 1.0),
];

fn counted(metrics: &Metrics) -> f64 {
    metrics
        .get("cellbus_request_failures_total cause=impossible")
        .unwrap_or(0.0)
}

#[test]
fn nothing_is_published_from_polls_of_zeros() {
    on(Route::ALL, |route| {
        let memory = packs::seplos();
        let mut polls = 0;
        let line = route.line([1], &SEPLOS_ROUND, move |request, wire| {
            polls += u32::from(request.address == 0x1000);
            wire.send(&if polls % 10 < 8 {
                memory.reply(request)
            } else {
                request.zeros()
            });
        });
        let daemon = Daemon::start(
            &line.config("", "seplos-v3", "unit = 1\ninterval = '100ms'"),
            &[],
        );
        let polls = || {
            line.fake
                .requests()
                .iter()
                .filter(|request| request.address == 0x1000)
                .count()
        };
        right_or_missing(&daemon, &SEPLOS, |metrics| {
            polls() > 21 && counted(metrics) >= 2.0
        });
        becomes_right(&daemon, &SEPLOS);
    });
}

/// Turns to zeros the replies that start within each of these ranges, one range at a time.
fn each_is_withheld_and_counted(
    (map, keys): (&str, &str),
    memory: &Memory,
    ranges: &[(u16, u16)],
    right: &[(&str, f64)],
) {
    for &(first, last) in ranges {
        println!("zeros from {first:#06X} to {last:#06X}");
        let (blank, is_blank) = Switch::pair();
        let memory = memory.clone();
        let line = Route::Polled(Transport::Tcp).line([], &[], move |request, wire| {
            let is_hit = is_blank.is_on() && (first..=last).contains(&request.address);
            wire.send(&if is_hit {
                request.zeros()
            } else {
                memory.reply(request)
            });
        });
        let config = line.config("", map, &format!("unit = 1\ninterval = '200ms'\n{keys}"));
        let daemon = Daemon::start(&config, &[HBCU300_SHEET]);
        assert_eq!(counted(&becomes_right(&daemon, right)), 0.0);
        blank.turn(true);
        let before = line.asked();
        let hits = || {
            line.fake.requests()[before..]
                .iter()
                .filter(|read| (first..=last).contains(&read.address))
                .count()
        };
        right_or_missing(&daemon, right, |metrics| {
            counted(metrics) >= 2.0 && hits() > 2
        });
        blank.turn(false);
        becomes_right(&daemon, right);
    }
}

const EVERY_REPLY: (u16, u16) = (0, u16::MAX);

#[test]
fn each_seplos_reply_is_judged_alone() {
    let ranges = [
        (0x1000, 0x10FF),
        (0x1100, 0x11FF),
        (0x1200, 0x12FF),
        EVERY_REPLY,
    ];
    // The current also shows that a model of zeros has not replaced the true one.
    let right = [&SEPLOS[..], &[(CURRENT, 100.0)]].concat();
    each_is_withheld_and_counted(("seplos-v3", ""), &packs::seplos(), &ranges, &right);
}

#[test]
fn each_jk_reply_is_judged_alone() {
    let right = [
        (VOLTAGE, 52.8),
        ("battery_cell_voltage_volts cell=1", 3.3),
        ("battery_temperature_celsius sensor=probe4", 25.0),
    ];
    let ranges = [(0x1200, 0x1200), (0x1201, 0x130F), EVERY_REPLY];
    each_is_withheld_and_counted(("jk-bms", ""), &packs::jk(), &ranges, &right);
}

#[test]
fn each_repey_reply_is_judged_alone() {
    let right = [
        (VOLTAGE, 244.7),
        ("battery_setting setting=cell_count", 18.0),
        ("battery_cell_voltage_volts cell=8", 13.5),
        ("battery_cell_voltage_volts cell=16", 14.0),
    ];
    let ranges = [
        (0x0207, 0x0207),
        (0x0980, 0x0980),
        (0x09C0, 0x09C0),
        (0x09C1, 0x0A87),
        EVERY_REPLY,
    ];
    each_is_withheld_and_counted(("repey", ""), &repey::working_memory(), &ranges, &right);
}

#[test]
fn each_hbcu300_reply_is_judged_alone() {
    let right = [
        (VOLTAGE, 768.0),
        ("battery_cell_voltage_volts cell=120", 3.2),
        ("battery_cell_voltage_volts cell=126", 3.2),
    ];
    let ranges = [(0, 0), (0x100, 0x100), (0x101, 0x1FF), EVERY_REPLY];
    each_is_withheld_and_counted(
        ("hbcu300", "addresses = 'sheet.toml'"),
        &packs::hbcu300(),
        &ranges,
        &right,
    );
}

#[test]
fn a_chargers_rating_of_zero_scales_nothing() {
    on(Transport::RTU, |transport| {
        let fake = ea::serving(transport, ea::charger_with(&[(2, "00000000")]));
        let daemon = Daemon::start(&alone("charger", &fake.port, "ea-bci-800r", ""), &[]);
        let right = [
            (VOLTAGE, 28.8),
            ("battery_charger_nominal_voltage_volts", 32.0),
            (CURRENT, 10.0),
        ];
        right_or_missing(&daemon, &right, |metrics| {
            counted(metrics) >= 1.0 && metrics.get(CURRENT).is_some()
        });
    });
}
