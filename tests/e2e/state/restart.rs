//! What lasts across a restart, and for whom.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::pack::*;
use crate::support::{Daemon, project, wait_until};

fn event_kinds(daemon: &Daemon) -> Value {
    let events = daemon.json("/api/v1/events");
    let events = events.as_array().unwrap().iter();
    events.map(|event| event["kind"].clone()).collect()
}

#[test]
fn counters_trends_and_trips_outlast_a_restart_once_the_device_is_recognised() {
    let pack = Pack::start();
    let config = pack.config("pack") + STATE;
    let daemon = Daemon::start(&config, &[MAP]);
    let charged = charge(&pack, &daemon, "pack");
    pack.set(ALARMS, 1);
    let trip = wait_for_trips(&daemon, 1);
    let lines = record(&daemon, &trip);
    let folder = stop(daemon, Signal::TERM);

    pack.ignore(Some(SERIAL));
    pack.set(VOLTAGE, 700);
    // Four timeouts would count as a refusal.
    let daemon = start_in(folder, &config.replace("200ms", "700ms"));
    let metrics = daemon.wait_for_value("battery_voltage_volts", 7.0);
    assert_eq!((metrics.get(CHARGE), metrics.get(RAISED)), (None, None));
    assert!(voltage_trend(&daemon).is_empty());

    pack.ignore(None);
    let metrics = daemon.wait_for_value(CHARGE, charged);
    assert_eq!(metrics.get(RAISED), Some(1.0));
    assert_eq!(metrics.get("cellbus_state_write_failures_total"), Some(0.0));
    assert!((6.65..7.0).contains(&voltage_trend(&daemon)[0]));
    assert_eq!(event_kinds(&daemon), json!(["device_up"]));
    assert_eq!(daemon.json("/api/v1/trips"), json!([trip]));
    assert_eq!(record(&daemon, &trip)[..lines.len()], lines);
}

#[test]
fn a_trip_outlasts_a_kill_and_is_not_recorded_again() {
    let pack = Pack::start();
    pack.set(ALARMS, 1);
    let config = pack.config("../pack") + STATE;
    let daemon = Daemon::start(&config, &[MAP]);
    let trip = wait_for_trips(&daemon, 1);
    wait_until("its files", || {
        !files(daemon.folder.path(), "devices", "state").is_empty()
    });
    let daemon = start_in(stop(daemon, Signal::KILL), &config);
    daemon.wait_for_value(RAISED, 1.0);
    assert_eq!(daemon.json("/api/v1/trips"), json!([trip]));
    assert!(record(&daemon, &trip)[1].ends_with("Z,100,6.65,3.32,3.331,21.5,overvoltage,"));

    pack.set(SERIAL, 1002);
    let daemon = start_in(stop(daemon, Signal::KILL), &config);
    assert_ne!(wait_for_trips(&daemon, 2)["id"], trip["id"]);
}

#[test]
fn only_the_same_device_inherits() {
    let (moved, other_map) = (("unit = 1", "unit = 2"), ("pack.toml", "other.toml"));
    let unchanged = ("", "");
    for (serials, (old, new), inherits) in [
        ([1001, 1002], unchanged, false),
        ([1001, 1001], other_map, false),
        ([1001, 1001], moved, true),
        ([0, 0], moved, false),
        ([0, 0], unchanged, true),
    ] {
        let pack = Pack::start();
        pack.set(SERIAL, serials[0]);
        let config = pack.config("pack") + STATE;
        let daemon = Daemon::start(&config, &[MAP, ("other.toml", MAP.1)]);
        daemon.scrape_until(|metrics| metrics.get("battery_info").is_some());
        let charged = charge(&pack, &daemon, "pack");
        let folder = stop(daemon, Signal::TERM);
        pack.set(SERIAL, serials[1]);
        pack.set(VOLTAGE, 700);
        let daemon = start_in(folder, &config.replacen(old, new, 1));
        let first = daemon.scrape_until(|metrics| metrics.get(CHARGE).is_some());
        let expected = if inherits { charged } else { 0.0 };
        assert_eq!(first.get(CHARGE), Some(expected), "{serials:?} {new}");
        wait_for_trend(&daemon, |trend| (trend[0] < 7.0) == inherits);
    }
}

#[test]
fn a_device_that_is_down_or_out_of_the_config_loses_nothing() {
    let pack = Pack::start();
    let config = pack.config("pack") + STATE;
    let daemon = Daemon::start(&pack.config("pack"), &[MAP]);
    let charged = charge(&pack, &daemon, "pack");
    assert!(daemon.try_reload(&config));
    assert!(daemon.try_reload(STATE));
    assert!(daemon.try_reload(&config));
    daemon.wait_for_value(CHARGE, charged);

    let elsewhere = config.replace("'state'", "'new/state'");
    assert!(daemon.try_reload(&elsewhere));
    let folder = stop(daemon, Signal::TERM);
    pack.ignore(Some(VOLTAGE));
    let folder = stop(start_in(folder, &elsewhere), Signal::TERM);
    pack.ignore(None);
    let daemon = start_in(folder, &elsewhere);
    daemon.wait_for_value(CHARGE, charged);

    assert!(daemon.try_reload(&pack.config("pack")));
    fs::remove_dir_all(daemon.folder.path().join("new")).unwrap();
    assert!(!stop(daemon, Signal::TERM).path().join("new").exists());
}

/// Never change the files: every later release must open them.
#[test]
fn a_state_directory_of_format_1_opens() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["devices", "trips"] {
        let copies = folder.path().join("state").join(name);
        fs::create_dir_all(&copies).unwrap();
        for entry in fs::read_dir(project("tests/released/state-1").join(name)).unwrap() {
            let entry = entry.unwrap();
            fs::copy(entry.path(), copies.join(entry.file_name())).unwrap();
        }
    }
    let pack = Pack::start();
    pack.set(CURRENT, 0);
    pack.set(ALARMS, 1);
    pack.set(PROBE, 900);
    let daemon = start_in(folder, &(pack.config("pack") + STATE));
    let metrics = daemon.wait_for_value(CHARGE, 0.19428);
    assert_eq!(metrics.get(RAISED), Some(1.0));
    let thermal_event = "battery_finding finding=thermal_event severity=critical";
    assert_eq!(metrics.get(thermal_event), Some(1.0));
    assert_eq!(event_kinds(&daemon), json!(["device_up"]));
    let trip = wait_for_trips(&daemon, 1);
    assert_eq!(trip["time"], "2026-12-24T21:14:39.589Z");
    assert_eq!(
        record(&daemon, &trip).last().unwrap(),
        "2026-12-24T21:14:49.588Z,0,6.65,3.32,3.331,90,thermal_event overvoltage,"
    );
}
