//! The JK BMS map against bytes from real packs, and against the troubles that owners have reported.

use std::time::Duration;

use serde_json::Value;

use crate::support::capture::{Capture, number, numbers, series_for};
use crate::support::expect::{ABSENT, QUICK, Values, alone, bus, cells, device, read, values};
use crate::support::{Daemon, Fake, Memory, Request, Transport, rtu, unhex};

const FULL: &str = "jk/fc3-pb2a16s20p-fw15.41-soc100";
const HALF: &str = "jk/fc3-pb2a16s20p-fw15.41-soc59";
const NO_PROBES: &str = "jk/frame-ble-b2a25s-absent-sensors";
pub const MASTER: &str = "jk/frame-bus-master-unit0";
pub const SLAVE: &str = "jk/frame-bus-slave-unit1";
const FRAMES: &str = "protocol = 'jk-frames'";
const PASSWORD: &[u8; 16] = b"OpenSesame123456";

fn blank() -> Memory {
    Memory {
        byte_addressed: true,
        ..Memory::default()
    }
}

/// All that one pack has been recorded saying.
pub fn whole_pack() -> Memory {
    Capture::load(FULL).over(Capture::load(HALF).over(blank()))
}

fn temperatures(stated: &Value) -> Values {
    let no_inputs = stated["t4"] == 0.0 && stated["t5"] == 0.0;
    let series = |(key, value): (&String, &Value)| {
        let sensor = if key == "mos" {
            "mosfet".into()
        } else {
            key.replace('t', "probe")
        };
        // Probe 3 is the MOSFET's reading again.
        let is_absent = *value == -200.0 || key == "t3" || (no_inputs && *value == 0.0);
        (
            format!("battery_temperature_celsius sensor={sensor}"),
            if is_absent { ABSENT } else { number(value) },
        )
    };
    stated.as_object().unwrap().iter().map(series).collect()
}

fn stated(key: &str, value: &Value) -> Values {
    let text = value.as_str().unwrap_or_default();
    let (selector, scale) = match key {
        "temperatures_c" => return temperatures(value),
        "wire_resistances_ohm" => {
            return cells("battery_cell_lead_resistance_ohms", numbers(value));
        }
        // The mask shows in which temperatures are published, and the hardware text has its own test.
        "sensor_present_bits" | "hardware_version" => return Vec::new(),
        "software_version" => return vec![(format!("battery_info firmware={text}"), 1.0)],
        "balance_state" => {
            let state = ["idle", "charging", "discharging"][number(value) as usize];
            return vec![(format!("battery_balancer state={state}"), 1.0)];
        }
        "alarm_bits" => {
            let known = [
                (4, "cell_overvoltage"),
                (16, "charge_switch_fault"),
                (19, "change_password"),
            ];
            let bits = value.as_u64().unwrap();
            assert_eq!(
                known.iter().fold(bits, |rest, (bit, _)| rest & !(1 << bit)),
                0
            );
            return known
                .map(|(bit, alarm)| {
                    (
                        format!("battery_alarm alarm={alarm}"),
                        (bits >> bit & 1) as f64,
                    )
                })
                .into();
        }
        // The app's reading of a register that this capture does not hold, as is the balance switch.
        "charge_stage" => return Vec::new(),
        "switches_on" => {
            let enabled = |switch: &Value| match switch.as_str().unwrap() {
                "float_mode" => Some("battery_setting setting=float_enabled"),
                "discharge_ocp2" => {
                    Some("battery_setting setting=discharge_overcurrent_level2_protection_enabled")
                }
                "discharge_ocp3" => {
                    Some("battery_setting setting=discharge_overcurrent_level3_protection_enabled")
                }
                "charge" => Some("battery_switch switch=charge"),
                "discharge" => Some("battery_switch switch=discharge"),
                _ => None,
            };
            return value
                .as_array()
                .unwrap()
                .iter()
                .filter_map(enabled)
                .map(|selector| (selector.into(), 1.0))
                .collect();
        }
        "heating" => ("battery_switch switch=heater", 1.0),
        "runtime_s" => ("battery_run_time_seconds_total", 1.0),
        "power_on_count" => ("battery_power_ons_total", 1.0),
        "balance_current_a" => ("battery_balance_current_amperes", 1.0),
        "max_charge_current_a" => (
            "battery_setting_amperes setting=charge_overcurrent_protection",
            1.0,
        ),
        "max_discharge_current_a" => (
            "battery_setting_amperes setting=discharge_overcurrent_protection",
            -1.0,
        ),
        "charge_utp_c" => (
            "battery_setting_celsius setting=charge_undertemperature_protection",
            1.0,
        ),
        _ => return series_for(key, value),
    };
    values(&[(selector, number(value) * scale)])
}

pub fn pack_values(name: &str) -> Values {
    let mut all: Values = Capture::load(name)
        .stated()
        .flat_map(|(key, value)| stated(key, value))
        .collect();
    // Where the source rounds, or read the app a moment apart: model-labelled from the bytes.
    let exact: &[_] = match name {
        FULL => &[
            ("battery_capacity_remaining_amperehours", 313.965),
            ("battery_charge_out_amperehours_total", 24.984),
        ],
        HALF => &[
            ("battery_voltage_volts", 50.923),
            ("battery_capacity_remaining_amperehours", 184.041),
            ("battery_charge_out_amperehours_total", 24.888),
            ("battery_temperature_celsius sensor=probe2", 21.6),
        ],
        _ => &[],
    };
    for (selector, value) in exact {
        let (_, stated) = all.iter_mut().find(|(other, _)| other == selector).unwrap();
        assert!((*stated - value).abs() < 0.11, "{selector}");
        *stated = *value;
    }
    // That source counted the cells that have a voltage, and did not read the setting.
    all.retain(|(selector, _)| !(name.contains("8s-9600") && selector.ends_with("cell_count")));
    assert!(!all.is_empty(), "no values for {name}");
    all
}

fn captures(kind: &str) -> Vec<String> {
    let (chosen, others): (Vec<_>, Vec<_>) = Capture::names("jk")
        .into_iter()
        .partition(|name| Capture::load(name).0["kind"] == kind);
    assert!(chosen.len() >= 4 && others.len() >= 4);
    chosen
}

fn is_harmless(request: &Request) -> bool {
    let start = request.address;
    let end = request.address + 2 * request.count;
    let is_inside = [0x1000, 0x1200, 0x1400]
        .into_iter()
        .any(|base| start >= base && end <= base + 0x124);
    let has_password = [0x1438, 0x1470]
        .into_iter()
        .any(|password| start < password + 16 && end > password);
    request.function == 3
        && request.count <= 120
        && start.is_multiple_of(2)
        && is_inside
        && !has_password
}

#[test]
#[ignore = "needs ../shared"]
fn every_register_capture_replays_with_only_its_own_ranges_served() {
    for (name, transport) in captures("modbus-fc3")
        .iter()
        .zip(Transport::ALL.into_iter().cycle())
    {
        println!("{name} over {transport:?}");
        let capture = Capture::load(name);
        let fake = Fake::serving(transport, capture.unit(), capture.over(blank()));
        let daemon = Daemon::start(
            &alone(
                "pack",
                &fake.port,
                "jk-bms",
                &format!("unit = {}", capture.unit()),
            ),
            &[],
        );
        daemon.expect("pack", &pack_values(name));
        for request in fake.requests().iter() {
            assert!(is_harmless(request), "{request:?}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_register_capture_replays_among_zeros() {
    let zeros = [0x1000, 0x1200, 0x1400]
        .into_iter()
        .fold(blank(), |memory, base| memory.with(3, base, [0; 0x92]));
    // A live reply of nothing but zeros is no measurement, so the MOSFET has a temperature.
    let zeros = zeros.with(3, 0x128A, [250]);
    for (name, transport) in captures("modbus-fc3")
        .iter()
        .zip(Transport::ALL.into_iter().rev().cycle())
    {
        println!("{name} over {transport:?}");
        let capture = Capture::load(name);
        let fake = Fake::serving(transport, capture.unit(), capture.over(zeros.clone()));
        read(
            &alone(
                "pack",
                &fake.port,
                "jk-bms",
                &format!("unit = {}", capture.unit()),
            ),
            &[],
        )
        .expect(&pack_values(name));
        for request in fake.requests().iter() {
            assert!(is_harmless(request), "{request:?}");
        }
    }
}

/// The recorded frame that a trigger asks for, with its acknowledgement.
fn frame_for(frames: &[Vec<u8>], request: &Request) -> Option<Vec<u8>> {
    let kind = [0x161E, 0x1620, 0x161C]
        .into_iter()
        .position(|trigger| trigger == request.address)? as u8
        + 1;
    let frame = frames.iter().find(|frame| frame[4] == kind)?;
    Some([&frame[..300], &rtu(request.unit, &request.bytes[1..6])].concat())
}

fn frames(name: &str) -> Vec<Vec<u8>> {
    Capture::load(name)
        .exchanges()
        .into_iter()
        .map(|(_, reply)| reply)
        .collect()
}

fn serving_frames(transport: Transport, frames: Vec<Vec<u8>>) -> Fake {
    Fake::start(transport, move |request, wire| {
        for reply in frame_for(&frames, request).iter() {
            wire.send(reply);
        }
    })
}

#[test]
#[ignore = "needs ../shared"]
fn every_frame_capture_replays_and_only_the_three_triggers_are_sent() {
    for name in captures("frame-55aaeb90") {
        for transport in Transport::RTU {
            println!("{name} over {transport:?}");
            let fake = serving_frames(transport, frames(&name));
            let unit = Capture::load(&name).unit();
            let daemon = Daemon::start(
                &alone(
                    "pack",
                    &fake.port,
                    "jk-bms",
                    &format!("unit = {unit}\n{FRAMES}"),
                ),
                &[],
            );
            daemon.expect("pack", &pack_values(&name));
            let triggers = [0x1C, 0x1E, 0x20].map(|low| rtu(unit, &[16, 0x16, low, 0, 1, 2, 0, 0]));
            for sent in fake.received().chunks_exact(11) {
                assert!(triggers.contains(&sent.to_vec()), "{sent:02X?}");
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_passwords_in_an_info_frame_are_shown_nowhere() {
    let mut frames = frames(NO_PROBES);
    let info = &mut frames[2];
    info[62..78].copy_from_slice(PASSWORD);
    info[118..134].copy_from_slice(PASSWORD);
    info[97..102].copy_from_slice(&PASSWORD[..5]);
    info[299] = info[..299]
        .iter()
        .fold(0, |sum, byte| sum.wrapping_add(*byte));
    let fake = serving_frames(Transport::Pty, frames);
    let daemon = Daemon::start(&alone("pack", &fake.port, "jk-bms", FRAMES), &[]);
    let metrics = daemon.expect("pack", &values(&[("battery_info serial=41018301681", 1.0)]));
    let pack = daemon.object("pack");
    assert_eq!(
        pack.point("hardware")["text"],
        Capture::load(NO_PROBES).0["expected"]["hardware_version"]
    );
    for shown in [metrics.text, pack.0.to_string(), daemon.process.stderr()] {
        assert!(!shown.contains("OpenS"), "{shown}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn byte_pairs_word_order_and_signs_are_not_mixed_up() {
    let memory = (whole_pack()
        .with(3, 0x12A6, [0x0263])
        .with(3, 0x12C0, [0x0100]))
    .with(
        3,
        0x1290,
        [0, 0xD020, 0, 10717, 0xFFFF, 0xFE7E, 0xFF06, 0xF830],
    )
    .with(3, 0x1310, [60, 0x0204]);
    let fake = Fake::serving(Transport::Pty, 1, memory);
    read(&alone("pack", &fake.port, "jk-bms", ""), &[]).expect(&values(&[
        ("battery_state_of_charge_ratio", 0.99),
        ("battery_balancer state=discharging", 1.0),
        ("battery_switch switch=charge", 1.0),
        ("battery_switch switch=discharge", 0.0),
        ("battery_voltage_volts", 53.28),
        ("battery_current_amperes", -0.386),
        ("battery_power_watts", -10.717),
        ("battery_temperature_celsius sensor=probe1", -25.0),
        ("battery_temperature_celsius sensor=probe2", ABSENT),
        ("battery_charge_stage state=float", 1.0),
        ("battery_digital_output output=2", 1.0),
        ("battery_setting setting=float_enabled", 1.0),
        ("battery_setting setting=balance_enabled", 1.0),
        ("battery_setting setting=heater_enabled", 0.0),
        (
            "battery_setting_ohms setting=connection_resistance cell=1",
            0.0,
        ),
        // The board's own figure is 8 mV.
        ("battery_cell_voltage_spread_volts", 0.007),
    ]));
}

#[test]
#[ignore = "needs ../shared"]
fn a_value_that_a_reply_cuts_in_half_is_missing_and_not_zero() {
    let fake = Fake::serving(
        Transport::Tcp,
        1,
        Capture::load("jk/fc3-12s-balancing").over(blank()),
    );
    let pack = read(&alone("pack", &fake.port, "jk-bms", ""), &[]);
    pack.expect(&values(&[
        ("battery_voltage_volts", 49.193),
        ("battery_current_amperes", ABSENT),
    ]));
    assert_eq!(pack.point("current")["quality"], "unsupported");
}

#[test]
#[ignore = "needs ../shared"]
fn a_frame_that_nobody_asked_for_is_not_the_reply() {
    let memory = whole_pack();
    let mut stray = Some(Capture::load(SLAVE).reply(0));
    let fake = Fake::start(Transport::Pty, move |request, wire| {
        wire.send(&stray.take().unwrap_or_default());
        wire.send_after(Duration::from_millis(5), memory.reply(request));
    });
    read(&alone("pack", &fake.port, "jk-bms", ""), &[]).expect(&pack_values(FULL));
}

#[test]
#[ignore = "needs ../shared"]
fn an_echo_and_stray_zeros_do_not_confuse_neighbours() {
    let packs = [frames(SLAVE), frames(NO_PROBES)];
    let fake = Fake::start(Transport::Pty, move |request, wire| {
        wire.send(&request.bytes);
        if let Some(reply) = frame_for(&packs[usize::from(request.unit) - 1], request) {
            wire.send(&[&reply[..300], &[0], &reply[300..], &[0]].concat());
        }
    });
    let daemon = Daemon::start(
        &alone(
            "pack",
            &fake.port,
            "jk-bms",
            &format!("units = '1-2'\n{FRAMES}"),
        ),
        &[],
    );
    daemon.expect("pack-1", &pack_values(SLAVE));
    daemon.expect("pack-2", &pack_values(NO_PROBES));
}

#[test]
fn a_pack_that_is_a_master_is_named_as_the_cause() {
    let fake = Fake::start(Transport::Pty, |_, wire| {
        wire.send(&unhex("02 10 16 20 00 01 02 00 00 C2 01"))
    });
    let daemon = Daemon::start(&alone("pack", &fake.port, "jk-bms", ""), &[]);
    assert!(
        daemon
            .expect_error("pack", "another master", || {})
            .contains("listen")
    );
}

#[test]
fn silence_points_at_the_port_protocol_the_unit_and_the_wires() {
    let fake = Fake::start(Transport::Pty, |_, _| {});
    let config = bus("line", &fake.port, &format!("{QUICK}\ntimeout = '50ms'"))
        + &device("pack", "line", "jk-bms", "");
    let error = Daemon::start(&config, &[]).expect_error(
        "pack",
        "protocol to 1 (115200 baud) or 13 (9600 baud)",
        || {},
    );
    assert!(
        error.contains("unit id") && error.contains("swapped"),
        "{error}"
    );
}
