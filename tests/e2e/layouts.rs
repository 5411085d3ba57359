//! The maps whose replies have counts or tags: JBD, and JK's UART.

use std::fs;
use std::io::{Read, Write};

use serde_json::Value;

use crate::support::capture::{Capture, number, numbers};
use crate::support::expect::{ABSENT, Object, Values, alone, bus, cells, read, values};
use crate::support::scripted::{answering, device, playing};
use crate::support::{Daemon, Output, Simulator, cellbus, run, unhex};

const VOLTAGE: &str = "battery_voltage_volts";
const CURRENT: &str = "battery_current_amperes";
const CELL: &str = "battery_cell_voltage_volts";
const LOWEST_CELL: &str = "battery_cell_voltage_min_volts";
const HIGHEST_CELL: &str = "battery_cell_voltage_max_volts";
/// From the maker's document.
const JK_REQUEST: &str = "4E57 0013 00000000 06 03 00 00 00000000 68 00000129";

fn read_from(map: &str, exchanges: Vec<(Vec<u8>, Vec<u8>)>) -> Object {
    let config = bus("bus", &answering(exchanges), "timeout = '300ms'")
        + &format!("[[device]]\nname = 'pack'\nbus = 'bus'\nmap = '{map}'");
    read(&config, &[])
}

fn bits(value: &Value) -> u16 {
    u16::from_str_radix(&value.as_str().unwrap()[2..], 16).unwrap()
}

/// The series that a key of a capture means. An unknown key fails the test.
fn stated(key: &str, value: &Value, sensors: &[&str]) -> Values {
    let flag = |selector: &str, bit: u16| (selector.into(), (bits(value) >> bit & 1).into());
    let selector = match key {
        "voltage" => VOLTAGE,
        "current" => CURRENT,
        "state_of_charge" => "battery_state_of_charge_ratio",
        "capacity_remaining" => "battery_capacity_remaining_amperehours",
        "capacity_full" => "battery_capacity_full_amperehours",
        "capacity_rated" => "battery_setting_amperehours setting=rated_capacity",
        "cycles" => "battery_cycles_total",
        "cell_count" => "battery_setting setting=cell_count",
        "charge_switch" => "battery_switch switch=charge",
        "discharge_switch" => "battery_switch switch=discharge",
        "cell_voltages" => {
            let extremes = values(&[
                (LOWEST_CELL, numbers(value).fold(f64::MAX, f64::min)),
                (HIGHEST_CELL, numbers(value).fold(f64::MIN, f64::max)),
            ]);
            return [cells(CELL, numbers(value)), extremes].concat();
        }
        "temperatures" => {
            let named = sensors.iter().zip(numbers(value).chain([ABSENT]));
            let series = |(sensor, value)| {
                (
                    format!("battery_temperature_celsius sensor={sensor}"),
                    value,
                )
            };
            return named.map(series).collect();
        }
        "model" | "firmware" => {
            return vec![(
                format!("battery_info {key}={}", value.as_str().unwrap()),
                1.0,
            )];
        }
        "protection_bits" => {
            return vec![flag(
                "battery_alarm alarm=cell_overvoltage severity=protection",
                0,
            )];
        }
        "alarm_bits" => return vec![flag("battery_alarm alarm=low_state_of_charge", 0)],
        "status_bits" => {
            return vec![
                flag("battery_switch switch=charge", 0),
                flag("battery_switch switch=discharge", 1),
                flag("battery_alarm alarm=cell_voltage_sensor_fault", 3),
            ];
        }
        // They hold the warnings, if there are any.
        "extra_bytes" => {
            let warning = if value == "" { ABSENT } else { 0.0 };
            return values(&[("battery_alarm alarm=cell_imbalance", warning)]);
        }
        _ => panic!("no series is known for `{key}`"),
    };
    vec![(selector.into(), number(value))]
}

fn expect_capture(object: &Object, capture: &Capture, sensors: &[&str]) {
    let all = capture
        .stated()
        .flat_map(|(key, value)| stated(key, value, sensors));
    object.expect(&all.collect());
}

#[test]
#[ignore = "needs ../shared"]
fn every_jbd_capture_gives_its_values() {
    for name in Capture::names("jbd") {
        let capture = Capture::load(&name);
        let sensors = ["probe1", "probe2", "probe3", "probe4", "probe5"];
        expect_capture(&read_from("jbd", capture.exchanges()), &capture, &sensors);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_jk_uart_capture_gives_its_values() {
    for name in Capture::names("jk-uart") {
        let capture = Capture::load(&name);
        let object = read_from("jk-uart", vec![(unhex(JK_REQUEST), capture.reply(0))]);
        expect_capture(&object, &capture, &["mosfet", "probe1", "probe2", "probe3"]);
    }
}

fn jbd_frame(head: [u8; 3], data: &str) -> Vec<u8> {
    let data = unhex(data);
    let mut frame = [&head[..], &[data.len() as u8], &data].concat();
    let sum: u16 = frame[2..].iter().map(|&byte| u16::from(byte)).sum();
    frame.extend(sum.wrapping_neg().to_be_bytes());
    frame.push(0x77);
    frame
}

fn jbd_exchange(command: u8, data: &str) -> (Vec<u8>, Vec<u8>) {
    (
        jbd_frame([0xDD, 0xA5, command], ""),
        jbd_frame([0xDD, command, 0], data),
    )
}

fn try_jbd(port: &str) -> Output {
    run(&mut cellbus(&[
        "read",
        "--port",
        port,
        "--map",
        "jbd",
        "--timeout",
        "200ms",
    ]))
}

/// 13.2 V, -1 A, 50 of 100 Ah, two cells and one probe at 25 °C.
const JBD_VALUES: &str = "0528 FF9C 1388 2710 0007 3068 0000 0000 0000 20 32 03 02 01 0BA5";

#[test]
fn a_jbd_in_large_units_counts_ten_times_as_much() {
    let large = JBD_VALUES.replace("32 03", "32 83");
    read_from("jbd", vec![jbd_exchange(3, &large)]).expect(&values(&[
        (VOLTAGE, 13.2),
        (CURRENT, -10.0),
        ("battery_capacity_remaining_amperehours", 500.0),
        ("battery_temperature_celsius sensor=probe1", 25.0),
        ("battery_temperature_celsius sensor=probe2", ABSENT),
    ]));
}

#[test]
fn a_jbds_cells_count_only_if_there_are_as_many_as_it_says() {
    for (data, first) in [
        ("0CE4 0CE5", 3.3),
        ("0CE4", ABSENT),
        ("0CE4 0CE5 0CE6", ABSENT),
    ] {
        let object = read_from(
            "jbd",
            vec![jbd_exchange(3, JBD_VALUES), jbd_exchange(4, data)],
        );
        object.expect(&values(&[
            (VOLTAGE, 13.2),
            (&format!("{CELL} cell=1"), first),
        ]));
    }
}

/// As a board of 2017 sends it.
fn unnamed(command: u8, data: &str) -> (Vec<u8>, Vec<u8>) {
    (
        jbd_exchange(command, "").0,
        jbd_frame([0xDD, 0xA5, 0], data),
    )
}

#[test]
fn a_jbd_that_names_no_command_is_read_and_a_duplicate_of_its_cells_is_not_its_counters() {
    let twelve = "0CE4".repeat(12);
    let (ask_cells, cell_reply) = unnamed(4, &twelve);
    let (ask_trips, trip_reply) = unnamed(0xAA, &"0001".repeat(12));
    let object = read_from(
        "jbd",
        vec![
            unnamed(3, &JBD_VALUES.replace("03 02 01", "03 0C 01")),
            (ask_cells, cell_reply.clone()),
            unnamed(5, "4F4C44"),
            (ask_trips, [cell_reply, trip_reply].concat()),
        ],
    );
    object.expect(&cells(CELL, [3.3; 12]));
    object.expect(&values(&[(VOLTAGE, 13.2), ("battery_info model=OLD", 1.0)]));
    let trips = object.metrics().all("battery_protection_trips_total");
    assert!(trips.iter().all(|&count| count == 1.0), "{trips:?}");
}

#[test]
fn a_reply_that_ends_before_its_counted_values_gives_no_number() {
    let short = JBD_VALUES.replace("01 0BA5", "02 0BA5");
    let port = answering(vec![jbd_exchange(3, &short), jbd_exchange(4, "0CE4 0CE5")]);
    let output = try_jbd(&port);
    assert!(!output.stdout.contains("13.2"), "{output:?}");
    assert!(
        output.stderr.contains("ends before its last value"),
        "{output:?}"
    );
}

fn jk_reply(data: &str) -> Vec<u8> {
    let length = unhex(data).len() + 18;
    let mut frame = unhex(&format!(
        "4E57 {length:04X} 00000000 06 00 01 {data} 00000000 68 0000"
    ));
    let sum: u16 = frame.iter().map(|&byte| u16::from(byte)).sum();
    frame.extend(sum.to_be_bytes());
    frame
}

fn jk_read(data: &str) -> Object {
    read_from("jk-uart", vec![(unhex(JK_REQUEST), jk_reply(data))])
}

#[test]
fn a_jks_current_follows_its_protocol_version() {
    for (data, amperes) in [
        ("84 87D0 C0 01", 20.0),
        ("84 07D0 C0 01", -20.0),
        ("84 2AF8 C0 00", -10.0),
        ("84 251C C0 00", 5.0),
        ("84 0000 C0 00", ABSENT),
        ("84 07D0 C0 02", ABSENT),
        ("84 07D0", ABSENT),
        ("84 07D0 88 00 C0 01", ABSENT),
    ] {
        jk_read(&format!("83 14B4 {data}")).expect(&values(&[(VOLTAGE, 53.0), (CURRENT, amperes)]));
    }
}

#[test]
fn a_jks_frost_is_negative_and_its_cells_go_by_their_numbers() {
    jk_read("79 06 010CE4 030CE5 80 0063 81 0064 82 006B 83 14B4 86 02").expect(&values(&[
        ("battery_temperature_celsius sensor=mosfet", 99.0),
        ("battery_temperature_celsius sensor=probe1", ABSENT),
        ("battery_temperature_celsius sensor=probe2", -7.0),
        (&format!("{CELL} cell=1"), 3.3),
        (&format!("{CELL} cell=2"), ABSENT),
    ]));
}

#[test]
fn a_jk_gives_its_highest_cell_only_if_it_sends_every_cell() {
    for (data, highest) in [
        ("79 06 010CE4 020F3C 8A 0002", 3.9),
        ("79 06 010CE4 020F3C 8A 0001", 3.9),
        ("79 06 010CE4 030F3C 8A 0002", ABSENT),
        ("79 06 010CE4 020F3C 8A 0003", ABSENT),
        ("79 05 010CE4 020F 8A 0002", ABSENT),
    ] {
        jk_read(&format!("{data} 83 02D0")).expect(&values(&[
            (&format!("{CELL} cell=1"), 3.3),
            (HIGHEST_CELL, highest),
        ]));
    }
}

#[test]
fn a_jk_that_replaces_one_with_no_name_shows_its_own() {
    let port = device(|mut stream| {
        let names = ["303030323030353231303031", "4A4B5F423141323053313550"];
        let mut polls = 0;
        while stream.read_exact(&mut [0; 21]).is_ok() {
            let name = names[usize::from(polls > 2)];
            let _ = stream.write_all(&jk_reply(&format!("83 14B4 BA {} {name}", "30".repeat(12))));
            polls += 1;
        }
    });
    let daemon = Daemon::start(&alone("pack", &port, "jk-uart", ""), &[]);
    daemon.expect("pack", &values(&[("battery_info model=JK_B1A20S15P", 1.0)]));
}

#[test]
fn a_jks_password_is_in_no_output_and_its_recording_replays() {
    let password = "B2 53455341 4D45 00000000";
    for data in [
        format!("83 14B4 {password} C0 01"),
        format!("83 14B4 {password} 88 00 {password}"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("recording").display().to_string();
        let port = answering(vec![(unhex(JK_REQUEST), jk_reply(&data))]);
        let output = run(cellbus(&["read", "--port", &port, "--map", "jk-uart"])
            .args(["--trace", "--record", &file]));
        let all = format!("{output:?}{}", fs::read_to_string(&file).unwrap());
        assert!(
            all.contains("83 14 B4") && !all.contains("53 45 53") && !all.contains("SESA"),
            "{all}"
        );
        let replay = Simulator::start(&format!("--port pty --replay {file}"));
        read(&alone("pack", &replay.port, "jk-uart", ""), &[]).expect(&values(&[(VOLTAGE, 53.0)]));
    }
}

#[test]
fn both_are_simulated_and_read_through_faults() {
    for (map, cell_count) in [("jbd", 4), ("jk-uart", 16)] {
        let simulator = Simulator::start(&format!(
            "--port pty --map {map} --set current=-12.5 --set cell_voltage=3.25 --set temperature=-7 --fault echo --fault junk=3"
        ));
        let daemon = Daemon::start(&alone("pack", &simulator.port, map, ""), &[]);
        daemon.expect(
            "pack",
            &values(&[
                (CURRENT, -12.5),
                ("battery_temperature_celsius sensor=probe1", -7.0),
            ]),
        );
        daemon.expect("pack", &cells(CELL, vec![3.25; cell_count]));
    }
}

#[test]
fn both_are_overheard() {
    let jbd = [jbd_exchange(3, JBD_VALUES), jbd_exchange(4, "0CE4 0CE5")];
    let jbd_round: Vec<u8> = jbd
        .into_iter()
        .flat_map(|(request, reply)| [request, reply].concat())
        .collect();
    let jk_round = [unhex(JK_REQUEST), jk_reply("79 03 010CE4 83 0528")].concat();
    for (map, round) in [("jbd", jbd_round), ("jk-uart", jk_round)] {
        let port = playing(round.repeat(3));
        let config = bus("bus", &port, "mode = 'listen'")
            + &format!("[[device]]\nname = 'pack'\nbus = 'bus'\nmap = '{map}'\nmax_age = '1h'");
        let expected = values(&[(VOLTAGE, 13.2), (&format!("{CELL} cell=1"), 3.3)]);
        Daemon::start(&config, &[]).expect("pack", &expected);
    }
}
