//! A real extreme is what users most need to see, and is never filtered.

use super::on;
use super::packs::{self, HBCU300_SHEET, SEPLOS_ROUND};
use super::rig::{CURRENT, Route, VOLTAGE};
use crate::support::expect::{ABSENT, alone, values};
use crate::support::{Daemon, Memory, Transport};
use crate::{ea, repey};

const TCP: Route = Route::Polled(Transport::Tcp);
const LOWEST: &str = "battery_cell_voltage_min_volts";

#[track_caller]
fn assert_shows(daemon: &Daemon, expected: &[(&str, f64)]) {
    let metrics = daemon.expect("pack", &values(expected));
    assert_eq!(
        metrics.get("cellbus_request_failures_total cause=impossible"),
        None
    );
}

#[track_caller]
fn shows(route: Route, (map, keys): (&str, &str), memory: Memory, expected: &[(&str, f64)]) {
    let line = route.line([1], &SEPLOS_ROUND, move |request, wire| {
        wire.send(&memory.reply(request))
    });
    let config = line.config("", map, &format!("unit = 1\ninterval = '200ms'\n{keys}"));
    assert_shows(&Daemon::start(&config, &[HBCU300_SHEET]), expected);
}

#[test]
fn a_seplos_shows_dead_cells_and_a_probe_at_150_degrees() {
    let expected = [
        ("battery_cell_voltage_volts cell=1", 0.0),
        ("battery_cell_voltage_volts cell=16", 0.0),
        (LOWEST, 0.0),
        ("battery_temperature_celsius sensor=probe2", 150.0),
    ];
    on(Route::ALL, |route| {
        let memory = (packs::seplos()
            .with(4, 0x1100, [0])
            .with(4, 0x110F, [0, 2981, 4231]))
        .with(4, 0x1000, [4620])
        .with(4, 0x1008, [2888]);
        shows(route, ("seplos-v3", ""), memory, &expected);
    });
}

#[test]
fn the_unused_slot_of_a_15_cell_seplos_is_no_dead_cell() {
    let expected = [
        ("battery_cell_voltage_volts cell=16", ABSENT),
        (LOWEST, 3.3),
    ];
    on([TCP, Route::Overheard(Transport::Pty)], |route| {
        let memory = packs::seplos()
            .with(4, 0x1000, [4950])
            .with(4, 0x110F, [0])
            .with(4, 0x1301, [15]);
        shows(route, ("seplos-v3", ""), memory, &expected);
    });
}

#[test]
fn a_seplos_at_0_volts_with_its_switches_open_is_shown() {
    let memory = packs::seplos()
        .with(4, 0x1000, [0; 6])
        .with(4, 0x1100, [0; 16]);
    // In no state, but with its cell undervoltage protection raised.
    let memory = memory.with(1, 0x1200, [0; 144]).with(1, 0x124B, [1]);
    let expected = [
        (VOLTAGE, 0.0),
        (LOWEST, 0.0),
        ("battery_switch switch=discharge", 0.0),
    ];
    shows(TCP, ("seplos-v3", ""), memory, &expected);
}

#[test]
fn a_jk_shows_a_dead_cell_and_a_probe_at_150_degrees() {
    let expected = [
        ("battery_cell_voltage_volts cell=16", 0.0),
        ("battery_cell_voltage_volts cell=17", ABSENT),
        (LOWEST, 0.0),
        ("battery_temperature_celsius sensor=probe1", 150.0),
        ("battery_temperature_celsius sensor=probe4", 0.0),
    ];
    let memory = packs::jk()
        .with(3, 0x121E, [0])
        .with(3, 0x129C, [1500])
        .with(3, 0x12F8, [0; 3]);
    shows(TCP, ("jk-bms", ""), memory, &expected);
}

#[test]
fn a_repey_shows_a_dead_battery_a_hot_one_and_an_open_string() {
    let expected = [
        ("battery_cell_voltage_volts cell=1", 0.0),
        ("battery_cell_temperature_celsius cell=1", 0.0),
        ("battery_cell_temperature_celsius cell=2", 150.0),
        (VOLTAGE, 0.0),
        (CURRENT, 0.0),
    ];
    // 0x4316 is the high word of 150.
    let memory = repey::working_memory()
        .with(3, 0x09C0, [0; 4])
        .with(3, 0x09CC, [0, 0x4316]);
    shows(
        TCP,
        ("repey", ""),
        memory.with(3, 0x0980, [0; 4]),
        &expected,
    );
}

#[test]
fn a_repey_that_has_lost_every_sensor_still_shows_its_string() {
    let memory = repey::working_memory()
        .with(3, 0x09C0, [0; 200])
        .with(3, 0x01D1, [0xFFFF, 0xF]);
    let expected = [
        (VOLTAGE, 244.7),
        ("battery_cell_alarm alarm=link_lost cell=14", 1.0),
        (LOWEST, ABSENT),
    ];
    shows(TCP, ("repey", ""), memory, &expected);
}

#[test]
fn an_hbcu300_shows_a_dead_cell_and_an_empty_cluster_at_0_volts() {
    let expected = [
        ("battery_cell_voltage_volts cell=17", 0.0),
        (VOLTAGE, 0.0),
        ("battery_temperature_celsius sensor=box1", 150.0),
    ];
    let memory = packs::hbcu300()
        .with(3, 0, [0, 0, 0, 190])
        .with(3, 0x110, [0]);
    shows(
        TCP,
        ("hbcu300", "addresses = 'sheet.toml'"),
        memory,
        &expected,
    );
}

#[test]
fn a_charger_at_0_volts_is_shown() {
    let idle = [
        (70, "0000"),
        (71, "0000 0000 0000"),
        (72, "0000 0000 0000"),
        (120, "0000"),
    ];
    let fake = ea::serving(Transport::Pty, ea::charger_with(&idle));
    let expected = [
        (VOLTAGE, 0.0),
        (CURRENT, 0.0),
        ("battery_temperature_celsius sensor=battery", 0.0),
    ];
    assert_shows(
        &Daemon::start(&alone("pack", &fake.port, "ea-bci-800r", ""), &[]),
        &expected,
    );
}
