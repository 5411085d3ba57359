//! Victron's monitors, which send lines of text with no request.

use std::io::{Read, Write};
use std::sync::mpsc;

use crate::support::capture::{Capture, number};
use crate::support::expect::{ABSENT, Object, Values, alone, read, values};
use crate::support::scripted::device;
use crate::support::{Daemon, Simulator, cellbus, run};

const MAP: &str = "victron-ve-direct";
const VOLTAGE: &str = "battery_voltage_volts";
const CURRENT: &str = "battery_current_amperes";
const CHARGE: &str = "battery_state_of_charge_ratio";
const CYCLES: &str = "battery_cycles_total";
const LIVE: &str = "PID 0xA389,V 12868,I -2500,CE -1000,SOC 995,TTG -1,Alarm OFF,AR 0";

/// Waits for these values from a device that sends `bytes` once, and checks that it was sent nothing.
#[track_caller]
fn expect(bytes: Vec<u8>, expected: &Values) -> Object {
    let (report, received) = mpsc::channel();
    let port = device(move |mut stream| {
        stream.write_all(&bytes).unwrap();
        let mut sent_to_it = Vec::new();
        let _ = stream.read_to_end(&mut sent_to_it);
        let _ = report.send(sent_to_it);
    });
    let daemon = Daemon::start(&alone("shunt", &port, MAP, "max_age = '1h'"), &[]);
    daemon.expect("shunt", expected);
    let object = daemon.object("shunt");
    drop(daemon);
    assert_eq!(received.recv().unwrap(), b"");
    object
}

/// `lines` has a comma between lines, and a space for each tab.
fn block(lines: &str) -> Vec<u8> {
    let text = format!(",{lines},Checksum ")
        .replace(',', "\r\n")
        .replace(' ', "\t");
    let sum = text.bytes().fold(0_u8, u8::wrapping_sub);
    [text.as_bytes(), &[sum]].concat()
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_its_values() {
    for name in Capture::names(MAP) {
        let capture = Capture::load(&name);
        let (texts, numbers): (Vec<_>, Vec<_>) =
            capture.stated().partition(|(_, value)| value.is_string());
        let series = |(key, value)| {
            let selector = match key {
                "voltage" => VOLTAGE,
                "current" => CURRENT,
                "state_of_charge" => CHARGE,
                "cycles" => CYCLES,
                "consumed_amperehours" => "battery_charge_since_full_amperehours",
                _ => panic!("no series is known for `{key}`"),
            };
            (selector.into(), number(value))
        };
        let object = expect(capture.reply(0), &numbers.into_iter().map(series).collect());
        for (key, text) in texts {
            assert_eq!(&object.0["info"][key], text, "{name}");
        }
    }
}

#[test]
fn each_block_keeps_its_values_while_the_other_comes() {
    let alarmed = LIVE.replace("AR 0", "AR 5,Relay On,Unknown x");
    expect(
        [block(&alarmed), block("H4 29,H6 -35652")].concat(),
        &values(&[
            (CURRENT, -2.5),
            (CYCLES, 29.0),
            ("battery_charge_out_amperehours_total", 35.652),
            ("battery_reported_time_to_empty_seconds", ABSENT),
            ("battery_temperature_celsius", ABSENT),
            ("battery_digital_output", 1.0),
            ("battery_alarm alarm=pack_undervoltage", 1.0),
            ("battery_alarm alarm=pack_overvoltage", 0.0),
            ("battery_alarm alarm=low_state_of_charge", 1.0),
        ]),
    );
}

#[test]
fn dashes_are_no_reading_and_a_meter_of_a_load_has_no_battery_current() {
    let meter = LIVE.replace("SOC 995", "SOC ---") + ",MON 1";
    let expected = [(VOLTAGE, 12.868), (CHARGE, ABSENT), (CURRENT, ABSENT)];
    expect([block(LIVE), block(&meter)].concat(), &values(&expected));
}

#[test]
fn a_hex_message_may_come_inside_a_value() {
    let mut bytes = block(LIVE);
    let inside = bytes
        .windows(3)
        .position(|digits| digits == b"868")
        .unwrap();
    bytes.splice(inside..inside, *b":A0102000543\n");
    expect(bytes, &values(&[(VOLTAGE, 12.868)]));
}

#[test]
fn a_solar_charger_and_damage_that_passes_the_sum_give_no_number() {
    for lines in [
        "PID 0xA053,V 13790,I 4300,VPV 15950,PPV 62,H19 144",
        &LIVE.replace("-2500", "-25p0"),
        &LIVE.replace("TTG", "V"),
        &LIVE.replace("AR 0", "AR 0,\0MON 1"),
        &LIVE.replace("I -2500", "I-2500"),
        &LIVE.replace("AR 0", "AR -1"),
    ] {
        // The history shows that the block before it has been heard.
        let bytes = [block(lines), block("H4 29")].concat();
        expect(
            bytes,
            &values(&[(CYCLES, 29.0), (VOLTAGE, ABSENT), (CURRENT, ABSENT)]),
        );
    }
}

#[test]
fn energy_waits_for_the_block_that_says_whose_it_is() {
    let history = |cycles: u8| block(&format!("H4 {cycles},H17 46"));
    let expected = [
        (CYCLES, 3.0),
        ("battery_energy_discharged_watthours_total", ABSENT),
    ];
    expect(
        [history(1), history(2), history(3)].concat(),
        &values(&expected),
    );
}

#[test]
fn the_error_says_why_live_blocks_are_dropped_although_the_history_comes() {
    let bytes = [block("PID 0xA053,V 13790,I 4300"), block("H4 29")].concat();
    let object = expect(bytes, &values(&[(CYCLES, 29.0)]));
    assert!(object.error().contains("lacks a key"), "{}", object.error());
}

#[test]
fn a_point_that_forgets_its_key_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shunt.toml");
    let map = run(&mut cellbus(&["maps", "show", MAP])).stdout;
    let forgetful = map.replace(
        r#"key = "I", name = "current", type = "i64""#,
        r#"name = "current""#,
    );
    std::fs::write(&file, forgetful).unwrap();
    let output = run(cellbus(&["read", "--port", "./tty", "--map"]).arg(&file));
    assert!(
        output.code == Some(2) && output.stderr.contains("has a `key`"),
        "{output:?}"
    );
}

#[test]
fn it_is_simulated_read_recorded_and_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording").display().to_string();
    let simulator = Simulator::start(&format!("--port pty --map {MAP} --set current=-12.5"));
    let output = run(&mut cellbus(&[
        "read",
        "--port",
        &simulator.port,
        "--map",
        MAP,
        "--record",
        &file,
    ]));
    assert!(
        output.code == Some(0) && output.stdout.contains("-12.5"),
        "{output:?}"
    );
    let replay = Simulator::start(&format!("--port pty --replay {file}"));
    let expected = [
        (CURRENT, -12.5),
        ("battery_energy_charged_watthours_total", 85270.0),
    ];
    read(&alone("shunt", &replay.port, MAP, ""), &[]).expect(&values(&expected));
}
