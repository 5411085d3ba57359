//! Well-formed replies that are no measurement, and flags that must not be lost.

use super::{VOLTAGE, overhearing, pace_record, pace_reply, polling, record_start};
use crate::support::expect::{ABSENT, Object, alone, read, values};
use crate::support::hex_frame::{hex_device, hex_frame};
use crate::support::{cellbus, run};

/// `head` is a reply's, less its code.
fn pack(head: &'static str, replies: Vec<(u8, String)>) -> String {
    hex_device(
        move |asked| match replies.iter().find(|reply| reply.0 == asked.command) {
            Some((_, data)) => hex_frame(&format!("{head} 00"), data),
            None => hex_frame(&format!("{head} 04"), ""),
        },
    )
}

fn read_pace(replies: Vec<(u8, String)>) -> Object {
    read(&alone("pack", &pack("25 01 46", replies), "pace", ""), &[])
}

fn seplos_record(millivolts: usize, voltage: usize) -> String {
    let start = record_start(16, millivolts, "0000", voltage);
    format!(
        "00 00 {start} 1388 0A 2710 01F4 2710 0001 03E8 {}",
        "00".repeat(10)
    )
}

fn daren_record(millivolts: usize, voltage: usize) -> String {
    let cells = format!("{millivolts:04X}").repeat(16);
    let rest = "00".repeat(20);
    format!(
        "00 1388 {voltage:04X} 10 {cells} 00FA 00FA 00FA 01 00FA 0000 0000 0064 01 2710 1388 0001 {rest}"
    )
}

#[test]
fn a_record_of_zeros_or_of_another_scale_is_withheld() {
    let pylontech = |millivolts| {
        format!(
            "00 02 {} 61A8 02 C350 0001",
            record_start(15, millivolts, "0000", 15 * millivolts)
        )
    };
    let pace = |millivolts| format!("00 01 {}", pace_record(16, millivolts));
    for (map, head, real, impossible) in [
        ("pylontech", "20 02 46", pylontech(3300), pylontech(0)),
        ("pace", "25 01 46", pace(3300), pace(0)),
        (
            "seplos-v2",
            "20 00 46",
            seplos_record(3300, 5280),
            seplos_record(0, 0),
        ),
        (
            "seplos-v2",
            "20 00 46",
            seplos_record(3300, 5280),
            seplos_record(3300, 52_800),
        ),
        (
            "daren",
            "22 01 4A",
            daren_record(3300, 5280),
            daren_record(0, 0),
        ),
        (
            "daren",
            "22 01 4A",
            daren_record(3300, 5280),
            daren_record(3300, 52_800),
        ),
    ] {
        for (data, code) in [(real, 0), (impossible, 1)] {
            let port = pack(head, vec![(0x42, data)]);
            let output = run(&mut cellbus(&["read", "--port", &port, "--map", map]));
            assert_eq!(output.code, Some(code), "{map}: {output:?}");
        }
    }
}

#[test]
fn a_voltage_that_has_wrapped_and_a_probe_at_absolute_zero_are_withheld() {
    let start = record_start(20, 3350, "0000", 67_000 - 65_536).replace("0BA6", "0000");
    read_pace(vec![(
        0x42,
        format!("00 01 {start} 1388 03 2710 0007 2710"),
    )])
    .expect(&values(&[
        (VOLTAGE, ABSENT),
        ("battery_cell_voltage_volts cell=20", 3.35),
        ("battery_temperature_celsius sensor=probe1", 25.1),
        ("battery_temperature_celsius sensor=probe2", ABSENT),
    ]));
}

/// `flags` are those of six probes, the two currents and the voltage; `bits` the nine bytes after them.
fn pace_alarms(flags: &str, bits: &str) -> String {
    format!("10 {} 06 {flags} {bits}", "00".repeat(16))
}

#[test]
fn each_flag_of_a_pace_raises_its_alarm() {
    let alarms = pace_alarms("00000000 02 01  02 01 02", &"00".repeat(9));
    let object = read_pace(vec![
        (0x42, format!("00 01 {}", pace_record(16, 3300))),
        (0x44, format!("00 01 {alarms}")),
    ]);
    for alarm in [
        "mosfet_overtemperature",
        "ambient_undertemperature",
        "charge_overcurrent",
        "pack_undervoltage",
        "discharge_overcurrent",
    ] {
        object.expect(&values(&[
            (
                &format!("battery_alarm severity=warning alarm={alarm}"),
                1.0,
            ),
            ("battery_alarms_active severity=warning", 5.0),
        ]));
    }
}

#[test]
fn the_alarms_of_two_packs_do_not_pass_for_the_values_of_one() {
    let calm = "00".repeat(9);
    let balancing = pace_alarms(&calm, "00 00 06 00 00 0001 00 00");
    let protecting = pace_alarms(&calm, "01 00 04 00 00 0000 00 00");
    let traffic = [
        hex_frame("25 01 46 44", "FF"),
        pace_reply(&format!("00 02 {balancing} {protecting}")),
    ];
    let alarm = "battery_alarm alarm=cell_overvoltage severity=protection";
    overhearing(traffic.concat(), "pace", "1-2").expect("pack-2", &values(&[(alarm, 1.0)]));
}

#[test]
fn a_lone_record_from_a_slave_is_not_the_masters() {
    let exchange = |unit: usize| {
        let record = format!("00 01 {}", pace_record(16, 3200 + unit));
        [
            hex_frame(&format!("25 {unit:02X} 46 42"), "FF"),
            hex_frame(&format!("25 {unit:02X} 46 00"), &record),
        ]
        .concat()
    };
    let daemon = overhearing([exchange(2), exchange(3)].concat(), "pace", "1-3");
    daemon.expect("pack-2", &values(&[(VOLTAGE, 51.232)]));
    daemon.expect("pack-3", &values(&[(VOLTAGE, 51.248)]));
    daemon.expect("pack-1", &values(&[(VOLTAGE, ABSENT)]));
}

#[test]
fn a_daren_that_wants_its_address_in_the_request_is_read_beside_one_at_address_1() {
    let port = hex_device(|asked| match asked.command {
        0x42 if asked.data == format!("{:02X}", asked.address) => hex_frame(
            &format!("22 {:02X} 4A 00", asked.address),
            &daren_record(3300, 5280),
        ),
        _ => Vec::new(),
    });
    let daemon = polling(&port, "daren", "1-2");
    for pack in ["pack-1", "pack-2"] {
        daemon.expect(pack, &values(&[(VOLTAGE, 52.8)]));
    }
}
