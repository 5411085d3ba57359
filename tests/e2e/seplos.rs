//! The Seplos V3 map against bytes from real packs, and against the troubles that owners have reported.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use crate::support::capture::{Capture, number, numbers, series_for};
use crate::support::expect::{
    ABSENT, Object, QUICK, Values, alone, bus, cells, device, read, values,
};
use crate::support::{Daemon, Fake, Memory, Request, Transport, project, shared, unhex};

const VENDOR: &str = "seplos/vendor-doc-example";
const DISCHARGING: &str = "seplos/syssi-sg16s200a-330ah-ble";
const RECONFIGURED: &str = "seplos/dbus-issue1056-280ah-rs485";
const CELLS_ONLY: &str = "seplos/bmsble-issue706-314ah-ble";
pub const MASTER: &str = "seplos/syssi-issue112-master-pack-rs485";
pub const SLAVE: &str = "seplos/syssi-issue112-slave-pack-rs485";

fn memory(name: &str) -> Memory {
    Capture::load(name).over(Memory::default())
}

fn stated(key: &str, value: &Value) -> Values {
    let (selector, scale) = match key {
        "temperatures_c" => {
            let probe = |(value, probe)| {
                (
                    format!("battery_temperature_celsius sensor=probe{probe}"),
                    value,
                )
            };
            return numbers(value).chain([ABSENT]).zip(1..).map(probe).collect();
        }
        // Texts with spaces have their own test.
        "inverter_name" | "inverter_protocol_name" | "inverter_protocol_version" => {
            return Vec::new();
        }
        "avg_cell_voltage_v" => ("battery_cell_voltage_mean_volts", 1.0),
        "max_cell_voltage_v" => ("battery_cell_voltage_max_volts", 1.0),
        "min_cell_voltage_v" => ("battery_cell_voltage_min_volts", 1.0),
        "avg_cell_temperature_c" => ("battery_cell_temperature_mean_celsius", 1.0),
        "max_cell_temperature_c" => ("battery_cell_temperature_max_celsius", 1.0),
        "min_cell_temperature_c" => ("battery_cell_temperature_min_celsius", 1.0),
        "max_discharge_current_a" => ("battery_discharge_current_limit_amperes", -1.0),
        "max_charge_current_a" => ("battery_charge_current_limit_amperes", 1.0),
        "ambient_temperature_c" => ("battery_temperature_celsius sensor=ambient", 1.0),
        "mosfet_temperature_c" => ("battery_temperature_celsius sensor=mosfet", 1.0),
        "charge_fet_on" => ("battery_switch switch=charge", 1.0),
        "discharge_fet_on" => ("battery_switch switch=discharge", 1.0),
        "temperature_sensor_count" => ("battery_setting setting=probe_count", 1.0),
        "pack_overvoltage_protection_v" => (
            "battery_setting_volts setting=pack_overvoltage_protection",
            1.0,
        ),
        "pack_undervoltage_protection_v" => (
            "battery_setting_volts setting=pack_undervoltage_protection",
            1.0,
        ),
        "cell_difference_protection_v" => (
            "battery_setting_volts setting=cell_imbalance_protection",
            1.0,
        ),
        "balancing_start_voltage_v" => ("battery_setting_volts setting=balance_start_voltage", 1.0),
        "balancing_start_difference_v" => {
            ("battery_setting_volts setting=balance_start_spread", 1.0)
        }
        "soc_low_alarm_percent" => (
            "battery_setting_ratio setting=low_state_of_charge_warning",
            0.01,
        ),
        "charge_request_current_a" => (
            "battery_setting_amperes setting=requested_charge_current",
            1.0,
        ),
        "discharge_request_current_magnitude_a" => (
            "battery_setting_amperes setting=requested_discharge_current",
            -1.0,
        ),
        "inverter_baud" => ("battery_setting setting=inverter_link_speed", 1.0),
        _ => return series_for(key, value),
    };
    values(&[(selector, number(value) * scale)])
}

/// Model-labelled from the protocol's tables, for the captures whose source states no live values.
fn model_labelled(name: &str) -> Values {
    const SERIES: [&str; 11] = [
        "battery_voltage_volts",
        "battery_current_amperes",
        "battery_capacity_remaining_amperehours",
        "battery_charge_out_amperehours_total",
        "battery_state_of_charge_ratio",
        "battery_state_of_health_ratio",
        "battery_cycles_total",
        "battery_cell_voltage_volts cell=16",
        "battery_temperature_celsius sensor=probe1",
        "battery_temperature_celsius sensor=ambient",
        "battery_temperature_celsius sensor=mosfet",
    ];
    let row = match name {
        DISCHARGING => [
            53.25, -1.37, 274.56, 2900.0, 0.832, 0.999, 10.0, 3.328, 21.5, 22.5, 21.2,
        ],
        RECONFIGURED => [
            53.32, 2.52, 262.08, 480.0, 0.936, 1.0, 2.0, 3.333, 25.3, 26.2, 24.6,
        ],
        MASTER => [
            54.05, 84.79, 171.68, 11770.0, 0.592, 0.995, 50.0, 3.372, 26.1, 26.5, 26.3,
        ],
        SLAVE => [
            54.08, 66.15, 138.33, 260.0, 0.477, 1.0, 1.0, 3.382, 26.0, 26.4, 25.7,
        ],
        _ => return Vec::new(),
    };
    let more: &[_] = match name {
        DISCHARGING => &[
            ("battery_power_watts", -72.9525),
            ("battery_info serial=SP57B-A2506120022 firmware=1.5", 1.0),
        ],
        RECONFIGURED => &[
            ("battery_clock_timestamp_seconds", 1715645379.0),
            ("battery_setting setting=aerosol_detection_enabled", 0.0),
            (
                "battery_setting setting=shunt_temperature_compensation_enabled",
                1.0,
            ),
        ],
        _ => &[
            ("battery_state state=charging", 1.0),
            ("battery_state state=discharging", 0.0),
        ],
    };
    SERIES
        .map(String::from)
        .into_iter()
        .zip(row)
        .chain(values(more))
        .collect()
}

pub fn pack_values(name: &str) -> Values {
    let capture = Capture::load(name);
    // That capture's other values are the bank's totals, which the map leaves out.
    let of_pack =
        |key: &str| name != CELLS_ONLY || ["cell_voltages_v", "temperatures_c"].contains(&key);
    let stated = capture
        .stated()
        .filter(|(key, _)| of_pack(key))
        .flat_map(|(key, value)| stated(key, value));
    let all: Values = stated.chain(model_labelled(name)).collect();
    assert!(all.len() > 10, "too few values for {name}");
    all
}

/// History, commands and the network settings with their passwords lie outside these.
fn is_harmless(request: &Request) -> bool {
    let inside = |(start, length)| {
        request.address >= start && request.address + request.count <= start + length
    };
    match request.function {
        1 => {
            [(0x1200, 144), (0x1400, 80)].into_iter().any(inside)
                && (request.address | request.count).is_multiple_of(8)
        }
        4 => [
            (0x1000, 18),
            (0x1100, 26),
            (0x1300, 106),
            (0x1500, 4),
            (0x1700, 51),
            (0x1800, 36),
        ]
        .into_iter()
        .any(inside),
        _ => false,
    }
}

/// Replays every capture with a pack's cells over each transport. What it lacks is refused, or ignored.
fn replay_all(refuses: bool) {
    let has_cells = |name: &String| memory(name).items.contains_key(&(4, 0x1100));
    let names: Vec<_> = Capture::names("seplos")
        .into_iter()
        .filter(has_cells)
        .collect();
    assert!(names.len() >= 6, "{names:?}");
    let start = |name: &String| {
        let unit = Capture::load(name).unit();
        let fakes = Transport::ALL.map(|transport| {
            let memory = memory(name);
            Fake::start(transport, move |request, wire| {
                let reply = memory.reply(request);
                if request.unit == unit && (refuses || reply != request.exception(2)) {
                    wire.send(&reply);
                }
            })
        });
        let entry = |(fake, transport): (&Fake, Transport)| {
            let name = format!("{transport:?}");
            bus(&name, &fake.port, &format!("{QUICK}\ntimeout = '200ms'"))
                + &device(
                    &name,
                    &name,
                    "seplos-v3",
                    &format!("unit = {unit}\ninterval = '500ms'"),
                )
        };
        (
            Daemon::start(
                &fakes
                    .iter()
                    .zip(Transport::ALL)
                    .map(entry)
                    .collect::<String>(),
                &[],
            ),
            fakes,
        )
    };
    for (name, (daemon, fakes)) in names
        .iter()
        .zip(names.iter().map(start).collect::<Vec<_>>())
    {
        println!("{name}");
        for transport in Transport::ALL {
            daemon.expect(&format!("{transport:?}"), &pack_values(name));
        }
        assert_eq!(daemon.alarms(), [""; 0]);
        for request in fakes.iter().flat_map(Fake::requests) {
            assert!(is_harmless(&request), "{request:?}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_replays_when_other_blocks_are_refused() {
    replay_all(true);
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_replays_when_other_blocks_are_ignored() {
    replay_all(false);
}

fn read_pack(memory: Memory, keys: &str) -> Object {
    let fake = Fake::serving(Transport::Tcp, 0, memory);
    read(&alone("pack", &fake.port, "seplos-v3", keys), &[])
}

/// The map's name for the setting at each address.
fn setting_names() -> BTreeMap<i64, String> {
    let map: Value =
        toml::from_str(&fs::read_to_string(project("device-maps/seplos-v3.toml")).unwrap())
            .unwrap();
    let points = map["block"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|block| block["points"].as_array().unwrap());
    points
        .filter_map(|point| {
            Some((
                point["address"].as_i64()?,
                point["setting"].as_str()?.into(),
            ))
        })
        .collect()
}

/// A raw value in the base unit, from a "one count" such as `0.01 V`.
fn in_base_unit(raw: f64, one_count: &str) -> (&'static str, f64) {
    let mut words = one_count.split(' ');
    let step = words.next().unwrap();
    let unit = words.next();
    let (suffix, factor) = match unit {
        None if step == "K10" => return ("_celsius", (raw - 2731.0) / 10.0),
        None => return ("", raw),
        Some("V") => ("_volts", 1.0),
        Some("mV") => ("_volts", 1e-3),
        Some("A") => ("_amperes", 1.0),
        Some("mA") => ("_amperes", 1e-3),
        Some("Ah") => ("_amperehours", 1.0),
        Some("%") => ("_ratio", 0.01),
        Some("mΩ") => ("_ohms", 1e-3),
        Some("µs") => ("_seconds", 1e-6),
        Some("ms") => ("_seconds", 1e-3),
        Some("s") => ("_seconds", 1.0),
        Some("min") => ("_seconds", 60.0),
        Some("h") => ("_seconds", 3600.0),
        Some(other) => panic!("unknown unit {other}"),
    };
    (suffix, raw * step.parse::<f64>().unwrap() * factor)
}

#[test]
#[ignore = "needs ../shared"]
fn all_106_settings_match_three_real_packs() {
    let text = fs::read_to_string(shared("devices/seplos-v3.md")).unwrap();
    let names = setting_names();
    let rows = text
        .lines()
        .map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    let rows: Vec<_> = rows
        .filter(|row| row.len() == 9 && row[1].starts_with("13"))
        .collect();
    assert_eq!(rows.len(), 106);
    let first_pack = memory(VENDOR).with(
        4,
        0x1300,
        rows.iter().map(|row| row[5].parse::<i32>().unwrap() as u16),
    );
    for (column, memory) in [
        (5, first_pack),
        (6, memory(DISCHARGING)),
        (7, memory(RECONFIGURED)),
    ] {
        let setting = |row: &Vec<&str>| {
            let (suffix, value) = in_base_unit(row[column].parse().unwrap(), row[4]);
            (
                format!(
                    "battery_setting{suffix} setting={}",
                    names[&i64::from_str_radix(row[1], 16).unwrap()]
                ),
                value,
            )
        };
        read_pack(memory, "").expect(&rows.iter().map(setting).collect());
    }
}

#[test]
#[ignore = "needs ../shared"]
fn limits_and_texts_have_names_that_cannot_be_confused() {
    let pack = read_pack(memory(DISCHARGING), "");
    pack.expect(&values(&[(
        "battery_setting_amperes setting=charge_overcurrent_protection",
        210.0,
    )]));
    for name in [
        "inverter_name",
        "inverter_protocol_name",
        "inverter_protocol_version",
    ] {
        assert_eq!(
            pack.point(name)["text"],
            Capture::load(DISCHARGING).0["expected"][name]
        );
    }
    // That pack refused its alarm coils, and the other blocks are read all the same.
    assert_eq!(pack.point("alarm")["quality"], "unsupported");
    read_pack(memory(RECONFIGURED), "").expect(&values(&[
        (
            "battery_setting_volts setting=pack_overvoltage_protection",
            57.6,
        ),
        (
            "battery_setting_volts setting=requested_charge_voltage",
            55.52,
        ),
    ]));
}

#[test]
#[ignore = "needs ../shared"]
fn big_boards_count_tenths_of_an_ampere() {
    for (model, keys, current) in [
        ("BMS16S300A-SP05B", "", -13.7),
        ("SG16S400A", "", -13.7),
        ("16S300Ah", "", -1.37),
        ("Pack_3", "", -1.37),
        ("Pack_3", "parameters = { current_step = 0.1 }", -13.7),
        (
            "BMS16S300A-SP05B",
            "parameters = { current_step = 0.01 }",
            -1.37,
        ),
    ] {
        let padded = format!("{model:\0<20}");
        let words = padded
            .as_bytes()
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
        read_pack(memory(DISCHARGING).with(4, 0x170A, words), keys)
            .expect(&values(&[("battery_current_amperes", current)]));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_pack_says_how_many_cells_and_probes_it_has() {
    let probe = |number| format!("battery_temperature_celsius sensor=probe{number}");
    let small = memory(DISCHARGING)
        .with(4, 0x1300, [2, 15])
        .with(4, 0x1100, [3300; 15])
        .with(4, 0x1110, [2731, 2631]);
    let mut expected = cells("battery_cell_voltage_volts", [3.3; 15]);
    expected.extend([(probe(1), 0.0), (probe(2), -10.0), (probe(3), ABSENT)]);
    read_pack(small, "").expect(&expected);

    let mut expected = pack_values(VENDOR);
    expected.push((
        "battery_setting_volts setting=cell_overvoltage_protection".into(),
        ABSENT,
    ));
    read_pack(memory(VENDOR).with(4, 0x1300, [0; 106]), "").expect(&expected);
}

#[test]
#[ignore = "needs ../shared"]
fn status_bits_are_not_alarms_and_alarm_bits_are() {
    // The bank's event block has the layout of a pack's coils from 0x1240.
    let recorded = Capture::load("seplos/bmsble-issue291-high-voltage-alarm-ble").reply(0);
    for (bytes, alarms) in [
        (unhex("10 00 00 00 00 00 00 43 00 00"), &[][..]),
        (
            unhex("10 00 00 00 00 00 00 43 00 02"),
            &["measurement_fault fault"],
        ),
        (
            recorded[3..13].to_vec(),
            &["cell_overvoltage warning", "pack_overvoltage warning"],
        ),
    ] {
        let coils = (0..80).map(|bit| u16::from(bytes[bit / 8] >> (bit % 8) & 1));
        let fake = Fake::serving(Transport::Pty, 0, memory(VENDOR).with(1, 0x1240, coils));
        let daemon = Daemon::start(&alone("pack", &fake.port, "seplos-v3", ""), &[]);
        daemon.expect("pack", &values(&[("battery_state state=standby", 1.0)]));
        assert_eq!(daemon.alarms(), alarms);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_lone_pack_is_unit_0_and_silence_at_unit_1_says_so() {
    let fake = Fake::serving(Transport::Pty, 0, memory(VENDOR));
    let config = alone("pack", &fake.port, "seplos-v3", "")
        + &device("wrong", "pack", "seplos-v3", "unit = 1");
    let daemon = Daemon::start(&config, &[]);
    daemon.expect("pack", &pack_values(VENDOR));
    daemon.expect_error("wrong", "answers as unit 0", || {});
}

#[test]
#[ignore = "needs ../shared"]
fn a_missing_block_is_not_searched_value_by_value_but_a_partial_one_is() {
    let fake = Fake::serving(Transport::Tcp, 0, memory(VENDOR));
    let pack = read(&alone("pack", &fake.port, "seplos-v3", ""), &[]);
    assert_eq!(pack.point("current_correction")["quality"], "unsupported");
    let asked = fake
        .requests()
        .iter()
        .filter(|request| request.address >> 8 == 0x13)
        .count();
    assert!(asked < 50, "{asked} requests for 106 settings");

    let island = memory(VENDOR)
        .with(4, 0x130D, [3650])
        .with(4, 0x1335, [2731; 53]);
    read_pack(island, "").expect(&values(&[(
        "battery_setting_volts setting=cell_overvoltage_protection",
        3.65,
    )]));
}

#[test]
#[ignore = "needs ../shared"]
fn an_adapter_may_echo_the_request() {
    for transport in Transport::RTU {
        let memory = memory(DISCHARGING);
        let fake = Fake::start(transport, move |request, wire| {
            wire.send(&[request.bytes.clone(), memory.reply(request)].concat())
        });
        read(&alone("pack", &fake.port, "seplos-v3", "unit = 1"), &[])
            .expect(&pack_values(DISCHARGING));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn cells_sent_in_answer_to_the_summary_are_not_a_state_of_charge() {
    let memory = memory(MASTER);
    let cells = Capture::load(MASTER).reply(1);
    let fake = Fake::start(Transport::Pty, move |request, wire| {
        wire.send(&if request.address >> 8 == 0x10 {
            cells.clone()
        } else {
            memory.reply(request)
        });
    });
    let config = bus("line", &fake.port, &format!("{QUICK}\ntimeout = '200ms'"))
        + &device("pack", "line", "seplos-v3", "unit = 1");
    read(&config, &[]).expect(&values(&[
        ("battery_state_of_charge_ratio", ABSENT),
        ("battery_voltage_volts", ABSENT),
        ("battery_state state=charging", 1.0),
    ]));
}
