//! Registers that owners have recorded, with all else refused.

use super::{CHARGE, CURRENT, MAPS, VOLTAGE, config};
use crate::support::capture::Capture;
use crate::support::captured_pack::{check, packs};
use crate::support::expect::{ABSENT, Object, read, values};
use crate::support::{Fake, Transport, cellbus, run};

const FOLDERS: [&str; 8] = [
    "pace-modbus",
    "daly-modbus",
    "eg4-ll",
    "growatt-bms",
    "renogy",
    "byd-battery-box",
    "huawei-luna2000",
    "sunspec",
];
/// They have SunSpec's marker and no battery's values.
const WITHOUT_VALUES: [&str; 2] = [
    "sunspec/kostal-802-chain-only",
    "sunspec/sma-124-no-battery",
];

/// Each capture's name, with its map.
fn all() -> impl Iterator<Item = (String, &'static str)> {
    FOLDERS.into_iter().flat_map(|folder| {
        Capture::names(folder).into_iter().map(move |name| {
            let map = Capture::map_of(folder, &name);
            (name, map)
        })
    })
}

fn replay(capture: &Capture, transport: Transport) -> Fake {
    let (memory, unit) = (capture.registers(), capture.unit());
    let reply_unit = capture.0["reply_unit"]
        .as_u64()
        .map_or(unit, |unit| unit as u8);
    Fake::start(transport, move |request, wire| {
        if request.unit == unit {
            let mut answered = request.clone();
            answered.unit = reply_unit;
            wire.send(&memory.reply(&answered));
        }
    })
}

fn read_capture(name: &str, map: &str) -> Object {
    let capture = Capture::load(name);
    let fake = replay(&capture, Transport::RtuOverTcp);
    let step = if name.starts_with("renogy/pro") {
        "parameters = { current_step = 0.1 }"
    } else {
        ""
    };
    read(
        &config(
            &fake.port,
            map,
            &format!("unit = {}\n{step}", capture.unit()),
        ),
        &[],
    )
}

fn sensors(name: &str) -> Vec<String> {
    match name {
        _ if name.starts_with("growatt") => vec!["battery".into()],
        _ if name.contains("gobel-12v") || name.contains("buknuwo") => {
            vec!["probe1".into(), "mosfet".into()]
        }
        _ => (1..=16).map(|probe| format!("probe{probe}")).collect(),
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_its_values() {
    let mut wrong = Vec::new();
    for (name, map) in all() {
        let mut stated = packs(&Capture::load(&name)).remove(0);
        // These are registers as they came, and the test below says what they mean.
        stated.retain(|key, _| {
            let is_raw = key.ends_with("_bits") || key.ends_with("_raw") || key.contains("status");
            !is_raw && !key.starts_with("models_") && key != "alarm_registers"
        });
        let object = read_capture(&name, map);
        if let Some(maker) = stated.remove("manufacturer") {
            assert_eq!(object.point("manufacturer")["text"], maker, "{name}");
        }
        let metrics = object.metrics();
        for end in ["max", "min"] {
            if let Some(volts) = stated.remove(&format!("cell_voltage_{end}")) {
                assert_eq!(
                    metrics.get(&format!("battery_cell_voltage_{end}_volts")),
                    volts.as_f64()
                );
            }
        }
        let sensors = sensors(&name);
        let sensors: Vec<_> = sensors.iter().map(String::as_str).collect();
        wrong.extend(
            check(&metrics, "", &stated, &sensors)
                .err()
                .map(|why| format!("{name}: {why}")),
        );
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_captured_bits_and_markers_mean_what_their_sheets_say() {
    let warnings = "battery_alarms_active severity=warning";
    for (name, expected) in [
        (
            "pace-modbus/buknuwo-12v-charging",
            &[
                ("battery_alarm alarm=pack_overvoltage severity=warning", 1.0),
                ("battery_status status=full", 1.0),
                ("battery_alarms_active severity=protection", 0.0),
                ("battery_state state=charging", 1.0),
            ][..],
        ),
        (
            "daly-modbus/d2-16s-low-charge-alarm",
            &[
                (
                    "battery_alarm alarm=low_state_of_charge severity=protection",
                    1.0,
                ),
                (
                    "battery_setting_amperes setting=discharge_overcurrent_warning",
                    -160.0,
                ),
                (
                    "battery_setting_celsius setting=charge_overtemperature_warning",
                    60.0,
                ),
            ],
        ),
        (
            "daly-modbus/x81-16s-discharging",
            &[(warnings, 0.0), ("battery_info model=ESS41_0323", 1.0)],
        ),
        (
            "renogy/rbt12500lfp-discharging",
            &[("battery_switch switch=charge", 1.0), (warnings, 0.0)],
        ),
        (
            "renogy/rbt100lfp12s-idle",
            &[
                ("battery_cell_voltage_spread_volts", ABSENT),
                ("battery_cell_voltage_deviation_volts cell=1", ABSENT),
            ],
        ),
        (
            "byd-battery-box/hvs-2-modules-charging",
            &[
                ("battery_energy_charged_watthours_total", ABSENT),
                ("battery_info serial=P000000000000000000 firmware=3.15", 1.0),
            ],
        ),
        (
            "byd-battery-box/lvl-3-towers-discharging",
            &[
                ("battery_energy_charged_watthours_total", 11_855_771.0),
                ("battery_series state=lvl", 1.0),
            ],
        ),
        (
            "huawei-luna2000/three-phase-charging-5kw",
            &[("battery_state state=charging", 1.0)],
        ),
        (
            "sunspec/franklinwh-713-714-charging",
            &[(VOLTAGE, ABSENT), (CURRENT, ABSENT)],
        ),
        (
            "sunspec/outback-713-714-idle",
            &[
                ("battery_temperature_celsius", ABSENT),
                ("battery_reported_energy_charged_watthours_total", ABSENT),
            ],
        ),
        (
            "sunspec/sma-124-no-battery",
            &[(VOLTAGE, ABSENT), (CHARGE, ABSENT)],
        ),
    ] {
        let (_, map) = all().find(|(known, _)| known == name).unwrap();
        read_capture(name, map).expect(&values(expected));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn no_map_publishes_from_another_familys_capture() {
    let mut named = 0;
    for (name, own) in all() {
        let fake = Fake::serving(Transport::Tcp, 1, Capture::load(&name).registers());
        for map in MAPS.iter().filter(|&&map| map != own) {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, config(&fake.port, map, "unit = 1\nreply_unit = 1")).unwrap();
            let output = run(cellbus(&["read", "--json", "--config"]).arg(file.path()));
            let object = Object(
                serde_json::from_str::<serde_json::Value>(&output.stdout).unwrap()[0].take(),
            );
            let published = object.metrics().text;
            assert_eq!(
                (output.code, published.lines().count()),
                (Some(1), 1),
                "{name} as {map}: {published}"
            );
            if object.error().contains("use the map") {
                assert!(
                    object.error().ends_with(&format!("use the map `{own}`")),
                    "{name} as {map}: {}",
                    object.error()
                );
                named += 1;
            }
        }
    }
    assert!(named >= 20, "{named}");
}

#[test]
#[ignore = "needs ../shared"]
fn scan_names_the_family_of_each_capture() {
    // Each mostly waits.
    std::thread::scope(|scope| {
        for (name, map) in all() {
            scope.spawn(move || assert_scan_names(&name, map));
        }
    });
}

fn assert_scan_names(name: &str, map: &str) {
    let capture = Capture::load(name);
    let fake = replay(&capture, Transport::RtuOverTcp);
    let output = run(&mut cellbus(&[
        "scan",
        "--port",
        &fake.port,
        "--units",
        &capture.unit().to_string(),
    ]));
    let named: Vec<_> = output
        .stdout
        .lines()
        .filter(|line| line.starts_with("map ="))
        .collect();
    let is_named = named == [format!("map = \"{map}\"")];
    assert!(
        is_named || (named.is_empty() && WITHOUT_VALUES.contains(&name)),
        "{name}: {output:?}"
    );
}
