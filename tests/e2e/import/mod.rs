//! From a maker's table, through `check`, to readings from a device.

mod labelled;
mod small;

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use crate::manual::page;
use crate::support::{Fake, Memory, Output, Transport, cellbus, run, shared, unhex};

fn import(table: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("table.csv"), table).unwrap();
    run(cellbus(&["maps", "import", "table.csv"])
        .args(flags)
        .current_dir(&folder))
}

fn import_shared(path: &str, flags: &[&str]) -> Output {
    import(fs::read(shared(path)).unwrap(), flags)
}

/// Every point's value by its name. The device refuses any address that `memory` lacks, and must never have to.
fn readings(imported: &Output, memory: Memory) -> BTreeMap<String, f64> {
    assert_eq!(imported.code, Some(0), "{imported:?}");
    let folder = tempfile::tempdir().unwrap();
    let fake = Fake::serving(Transport::Tcp, 1, memory.clone());
    let config = format!(
        "[[bus]]\nname = 'b'\nport = '{}'\ntimeout = '10s'\n[[device]]\nname = 'd'\nbus = 'b'\nmap = 'map.toml'",
        fake.port
    );
    fs::write(folder.path().join("map.toml"), &imported.stdout).unwrap();
    fs::write(folder.path().join("cellbus.toml"), config).unwrap();
    let command = |args: &[&str]| {
        let output = run(cellbus(args)
            .args(["--config", "cellbus.toml"])
            .current_dir(&folder));
        assert_eq!(output.code, Some(0), "{output:?}");
        output.stdout
    };
    command(&["check"]);
    let devices: Value = serde_json::from_str(&command(&["read", "--json"])).unwrap();
    for request in fake.requests() {
        assert_ne!(memory.reply(&request), request.exception(2), "{request:?}");
    }
    let reading = |point: &Value| {
        Some((
            point["name"].as_str().unwrap().to_owned(),
            point["value"].as_f64()?,
        ))
    };
    devices[0]["points"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(reading)
        .collect()
}

#[track_caller]
fn assert_reads(readings: &BTreeMap<String, f64>, expected: &[(&str, f64)]) {
    for (name, value) in expected {
        assert_eq!(readings.get(*name), Some(value), "{name} in {readings:?}");
    }
}

#[test]
fn the_table_in_the_guide_reads_a_device() {
    let guide = page("writing-a-map.md");
    let table = guide
        .split_once("```csv\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0;
    let imported = import(table, &["--vocabulary"]);
    assert!(
        imported
            .stderr
            .contains("row 4 is left out: it is reserved"),
        "{imported:?}"
    );
    let memory = Memory::default()
        .with(4, 0x1000, [5332, 0xFF38])
        .with(4, 0x1005, [936]);
    assert_reads(
        &readings(&imported, memory),
        &[
            ("voltage", 53.32),
            ("current", -2.0),
            ("state_of_charge", 0.936),
        ],
    );
}

#[test]
fn a_russian_spreadsheet_export_needs_no_flags() {
    let table = "Карта регистров;;;;;\r\n;;;;;\r\nАДРЕС;Параметр;Тип;Множитель;Смещение;Ед. изм.\r\n\
                 10h;Напряжение;float;1;;В\r\n0x12;Температура;UINT16;0,1;-40;°С\r\n\
                 500;Энергия;uint32;0,001;0;кВт·ч\r\n";
    let imported = import(encoding_rs::WINDOWS_1251.encode(table).0, &[]);
    assert!(
        imported.stderr.contains("Windows-1251") && imported.stderr.contains("holding"),
        "{imported:?}"
    );
    let memory = Memory::default()
        .with(3, 0x10, [0x435C, 0x8000, 655])
        .with(3, 500, [1, 2]);
    let expected = [
        ("napryazhenie", 220.5),
        ("temperatura", 25.5),
        ("energiya", 65_538.0),
    ];
    assert_reads(&readings(&imported, memory), &expected);
}

#[test]
fn halves_and_scale_registers_read_a_device() {
    let table = "Offset,Name,Type,Scale factor,Unit\n0,Volts,uint16,Volts_SF,V\n1,Energy L,uint16,,Wh\n\
                 2,Energy H,uint16,,Wh\n20,Volts_SF,sunssf,,\n";
    let memory = Memory::default()
        .with(3, 100, [5332, 3, 1])
        .with(3, 120, [0xFFFE]);
    assert_reads(
        &readings(&import(table, &["--base", "100"]), memory),
        &[("volts", 53.32), ("energy", 65_539.0)],
    );
}

#[test]
fn doubt_stops_the_import_until_a_flag_settles_it() {
    let table =
        "Register;Name;Type;Scale\n40001;Count;int32;1\n30002;Level;u16;1,500\n00003;Relay;bool;\n";
    let flags = [
        "--addresses",
        "reference",
        "--decimal",
        "comma",
        "--word-order",
        "low-first",
    ];
    for (given, parts) in [
        (0, ["row 2", "`40001`", "--addresses reference"]),
        (2, ["row 3", "`1,500`", "--decimal"]),
    ] {
        let stopped = import(table, &flags[..given]);
        assert_eq!((stopped.code, stopped.stdout.as_str()), (Some(2), ""));
        assert!(
            parts.iter().all(|part| stopped.stderr.contains(part)),
            "{stopped:?}"
        );
    }
    let memory = Memory::default()
        .with(3, 0, [0xFFFE, 0xFFFF])
        .with(4, 1, [4])
        .with(1, 2, [1]);
    assert_reads(
        &readings(&import(table, &flags), memory),
        &[("count", -2.0), ("level", 6.0), ("relay", 1.0)],
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_spa_table_imports_whole_and_reads_a_real_packs_settings() {
    let table = fs::read(shared("devices/seplos-spa-table.vendor.txt")).unwrap();
    assert!(
        import(&table, &[])
            .stderr
            .ends_with("rows imported: 106, left out: 0\n")
    );

    let capture = fs::read(shared("captures/seplos/dbus-issue1056-280ah-rs485.json")).unwrap();
    let capture: Value = serde_json::from_slice(&capture).unwrap();
    let frame = |key: &str| unhex(capture["exchanges"][0][key].as_str().unwrap());
    let memory = Memory::default().with_exchange(&frame("request"), &frame("response"));
    let readings = readings(&import(&table, &["--table", "input"]), memory);
    assert_eq!(readings.len(), 106, "{readings:?}");
    let expected = [
        ("serial_battery_number", 16.0),
        ("battery_over_voltage_protection", 57.6),
        ("cell_over_voltage_protection", 3.6),
        ("discharge_over_current_protection", -200.0),
        ("output_short_circuit_delay", 0.000_106),
        ("rated_battery_capacity", 280.0),
        ("stand_by_time", 48.0 * 3600.0),
        ("current_detector_correction_factor", 8.0),
    ];
    assert_reads(&readings, &expected);
}

#[test]
#[ignore = "needs ../shared"]
fn a_whole_russian_manual_gives_the_addresses_and_scales_that_it_prints() {
    let manual = fs::read(shared("devices/repey-memory-map.vendor.txt")).unwrap();
    let map = import(manual, &["--type", "f32"]).stdout;
    for point in [
        r#"address = 0x0704, type = "u16", scale = 0.1, unit = "В""#,
        r#"address = 0x0118, type = "i16", unit = "мин""#,
        r#"name = "i_ab_tok_ab", address = 0x0982, type = "f32", unit = "A""#,
    ] {
        assert!(map.contains(point), "{point}");
    }
}
