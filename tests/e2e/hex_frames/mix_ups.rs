//! A `~` reply names neither its command nor its make.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use super::{VOLTAGE, overhearing, pace_record, pace_reply, polling, record_start};
use crate::support::expect::{ABSENT, values};
use crate::support::hex_frame::{hex_device, hex_frame};
use crate::support::{Simulator, wait_until};

const HIGHEST: &str = "battery_setting_volts setting=cell_overvoltage_protection";
const LOWEST: &str = "battery_setting_volts setting=cell_undervoltage_protection";

/// The two limits have one shape.
fn pace_answer(command: u8) -> Vec<u8> {
    match command {
        0x42 => pace_reply(&format!("00 01 {}", pace_record(16, 3300))),
        0xD1 => pace_reply("01 0E10 0E74 0D34 0A"),
        0xD3 => pace_reply("01 0AF0 09C4 0B54 0A"),
        _ => hex_frame("25 01 46 04", ""),
    }
}

fn expect_only_right_limits(port: &str) {
    let daemon = polling(port, "pace", "1");
    daemon.scrape_until(|metrics| {
        let found = (metrics.get(HIGHEST), metrics.get(LOWEST));
        assert!(
            matches!(found, (None | Some(3.7), None | Some(2.5))),
            "{found:?}"
        );
        found == (Some(3.7), Some(2.5))
    });
}

#[test]
fn a_late_reply_is_not_taken_for_the_next_one_of_its_shape() {
    let mut held = None;
    let mut times_late = 0;
    expect_only_right_limits(&hex_device(move |asked| {
        if asked.command == 0xD1 && times_late < 3 {
            times_late += 1;
            held = Some(pace_answer(0xD1));
            return Vec::new();
        }
        [held.take().unwrap_or_default(), pace_answer(asked.command)].concat()
    }));
}

#[test]
fn a_duplicate_is_not_taken_for_the_next_reply_of_its_shape() {
    let mut has_repeated = false;
    expect_only_right_limits(&hex_device(move |asked| {
        if asked.command == 0xD3 && !std::mem::replace(&mut has_repeated, true) {
            return [pace_answer(0xD1), pace_answer(0xD3)].concat();
        }
        pace_answer(asked.command)
    }));
}

#[test]
fn a_listener_drops_a_reply_that_may_be_a_late_one_of_its_shape() {
    let ask = |command: &str| hex_frame(&format!("25 01 46 {command}"), "");
    let traffic = [
        ask("D1"),
        ask("D3"),
        pace_answer(0xD1),
        hex_frame("25 01 46 42", "01"),
        pace_answer(0x42),
    ];
    overhearing(traffic.concat(), "pace", "1")
        .expect("pack-1", &values(&[(VOLTAGE, 52.8), (LOWEST, ABSENT)]));
}

#[test]
fn ignored_reads_cost_only_their_own_points_and_nothing_but_the_maps_reads_is_sent() {
    let commands = Arc::new(Mutex::new(BTreeSet::new()));
    let sent = commands.clone();
    let port = hex_device(move |asked| {
        sent.lock().unwrap().insert(asked.command);
        if asked.command == 0x42 {
            pace_answer(0x42)
        } else {
            Vec::new()
        }
    });
    let daemon = polling(&port, "pace", "1");
    daemon.expect("pack-1", &values(&[(VOLTAGE, 52.8)]));
    let reads = BTreeSet::from([0x42, 0x44, 0xB1, 0xC1, 0xC2, 0xD1, 0xD3, 0xD5, 0xD7]);
    wait_until("every read to be tried", || {
        assert_eq!(daemon.metrics().get(VOLTAGE), Some(52.8));
        commands.lock().unwrap().is_superset(&reads)
    });
    assert_eq!(*commands.lock().unwrap(), reads);
}

#[test]
fn a_wrong_map_publishes_nothing_and_names_the_right_one() {
    // These two ask alike, and differ only in their layouts.
    for (real, wrong) in [
        ("pylontech", "seplos-v2"),
        ("seplos-v2", "pylontech"),
        ("daren", "pace"),
    ] {
        let simulator = Simulator::start(&format!("--port pty --map {real}@2"));
        let daemon = polling(&simulator.port, wrong, "2");
        daemon.scrape_until(|metrics| {
            metrics.all("cellbus_requests_total").iter().sum::<f64>() >= 8.0
        });
        daemon.expect_error("pack-2", &format!("use the map `{real}`"), || {});
        daemon.expect("pack-2", &values(&[(VOLTAGE, ABSENT)]));
        let metrics = daemon.metrics();
        assert_eq!(
            (
                metrics.get("cellbus_device_up"),
                metrics.get("battery_info")
            ),
            (Some(0.0), None)
        );
    }
}

#[test]
fn a_reply_that_breaks_a_rule_of_its_map_gives_no_number() {
    let values =
        |voltage, rest: &str| format!("00 02 {} {rest}", record_start(15, 3300, "0000", voltage));
    for (head, data, cause) in [
        (
            "20 02 46 00",
            values(49_500, "61A8 03 C350 0001"),
            "cannot be 3",
        ),
        (
            "20 02 46 00",
            values(49_500, "61A8 02 C350 0001 00"),
            "1 bytes too many",
        ),
        (
            "20 02 46 00",
            values(49_500, "FFFF 04 FFFF 0001 0061A8"),
            "ends before",
        ),
        (
            "20 02 46 00",
            values(4950, "61A8 02 C350 0001"),
            "cannot be a measurement",
        ),
        (
            "26 02 46 00",
            values(49_500, "61A8 02 C350 0001"),
            "another make's or version's",
        ),
        (
            "20 03 46 00",
            values(49_500, "61A8 02 C350 0001").replacen("02", "03", 1),
            "came from unit 3",
        ),
        (
            "20 02 46 00",
            values(49_500, "61A8 02 C350 0001").replacen("02", "03", 1),
            "came from unit 3",
        ),
    ] {
        let port = hex_device(move |asked| {
            if asked.command == 0x42 {
                hex_frame(head, &data)
            } else {
                Vec::new()
            }
        });
        let daemon = polling(&port, "pylontech", "2");
        daemon.expect_error("pack-2", cause, || {});
        assert_eq!(daemon.metrics().all("battery_cell_voltage_volts"), [0.0; 0]);
    }
}
