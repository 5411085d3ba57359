//! The first release's configs, maps, address sheet and recordings give what they gave then.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Simulator, cellbus, project, run};

fn released(name: &str) -> String {
    project("tests/released").join(name).display().to_string()
}

#[track_caller]
fn assert_replays(name: &str, simulator_flags: &str) {
    let recording = released(&format!("{name}.recording.txt"));
    let replay = Simulator::start(&format!("--replay {recording} --port {simulator_flags}"));
    let config = fs::read_to_string(released(&format!("{name}.config.toml"))).unwrap();
    let config = config
        .replace("PORT", &replay.port)
        .replace("map = \"", &format!("map = \"{}", released("")));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, config).unwrap();

    let output = run(cellbus(&["read", "--json", "--config"]).arg(file.path()));
    assert_eq!(output.code, Some(0), "{output:?}");
    let devices: Value = serde_json::from_str(&output.stdout).unwrap();
    let points = devices[0]["points"].as_array().unwrap().iter();
    let read: Vec<Value> = points
        .map(|point| {
            json!([
                point["metric"],
                point["labels"],
                point["value"],
                point["text"]
            ])
        })
        .collect();
    let expected = fs::read_to_string(released(&format!("{name}.readings.jsonl"))).unwrap();
    assert!(expected.lines().count() > 20);
    for line in expected.lines() {
        assert!(
            read.contains(&serde_json::from_str(line).unwrap()),
            "{name}: {line}"
        );
    }
}

#[test]
fn its_recordings_of_makers_frames_give_the_same_readings_with_its_maps() {
    for name in ["ea", "jk-frames", "jk-overheard"] {
        assert_replays(name, "rtu+tcp://127.0.0.1:0");
    }
}

#[test]
fn its_recordings_of_modbus_give_the_same_readings_with_its_maps() {
    assert_replays("seplos-ascii", "rtu+tcp://127.0.0.1:0 --framing ascii");
    assert_replays("repey-tcp", "tcp://127.0.0.1:0");
}

#[test]
fn its_example_config_and_its_address_sheet_are_accepted() {
    let checked = run(&mut cellbus(&[
        "check",
        "--config",
        &released("config.example.toml"),
    ]));
    assert_eq!(checked.code, Some(0), "{checked:?}");
    let map = released("hbcu300.toml");
    let sheet = released("hbcu300-made-up-addresses.toml");
    let device = Simulator::start(&format!(
        "--port pty --map {map} --addresses {sheet} --set voltage=750"
    ));
    let output = run(&mut cellbus(&[
        "read",
        "--port",
        &device.port,
        "--map",
        &map,
        "--addresses",
        &sheet,
    ]));
    assert!(
        output.code == Some(0) && output.stdout.contains("750"),
        "{output:?}"
    );
}
