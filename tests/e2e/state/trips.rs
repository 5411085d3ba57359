use serde_json::{Value, json};

use super::pack::{ALARMS, MAP, Pack, VOLTAGE, record, wait_for_polls, wait_for_trips};
use crate::support::{Daemon, cellbus, run};

#[test]
fn a_protection_is_recorded_and_its_event_links_to_the_record() {
    let pack = Pack::start();
    let daemon = Daemon::start(&pack.config("rack 1/a"), &[MAP]);
    wait_for_polls(&daemon, 4.0);
    pack.set(ALARMS, 0b10);
    daemon.wait_for_value("battery_alarm alarm=warm", 1.0);
    assert_eq!(daemon.json("/api/v1/trips"), json!([]));

    pack.set(ALARMS, 0b11);
    let trip = wait_for_trips(&daemon, 1);
    pack.ignore(Some(VOLTAGE));
    daemon.wait_for_value("cellbus_device_up", 0.0);
    let path = format!(
        "/api/v1/devices/rack%201%2Fa/trips/{}",
        trip["id"].as_str().unwrap()
    );
    assert_eq!(
        trip,
        json!({"id": trip["id"], "device": "rack 1/a", "time": trip["time"], "cause": "overvoltage",
            "complete": false, "path": path})
    );
    let events = daemon.json("/api/v1/events");
    let link = |event: &Value| json!([event["name"], event["trip"]]);
    assert_eq!(
        events.as_array().unwrap()[..3]
            .iter()
            .map(link)
            .collect::<Value>(),
        json!([[null, null], ["warm", null], ["overvoltage", path]])
    );
    assert_eq!(events[2]["time"], trip["time"]);

    let lines = record(&daemon, &trip);
    assert_eq!(
        lines[0],
        "time,current,voltage,cell_1,cell_2,temperature,alarms,state_of_charge_ratio"
    );
    let mut rows: Vec<_> = (lines[1..]
        .iter()
        .map(|line| line.split_once(',').unwrap().1))
    .collect();
    rows.dedup();
    assert_eq!(
        rows,
        [
            "100,6.65,3.32,3.331,21.5,,",
            "100,6.65,3.32,3.331,21.5,warm,",
            "100,6.65,3.32,3.331,21.5,overvoltage warm,"
        ]
    );

    assert_eq!(daemon.json("/api/v1/trips?device=rack%201/a")[0], trip);
    assert_eq!(daemon.json("/api/v1/trips?device=other"), json!([]));
    assert_eq!(daemon.request("GET", &(path + "0"), &[]).status, 404);
    let written = std::fs::read_dir(daemon.folder.path()).unwrap().count();
    assert_eq!(written, 2, "only the config and the map");

    daemon.write("trip.csv", lines.join("\n"));
    let analyzed = run(cellbus(&["analyze", "trip.csv", "--series"]).current_dir(&daemon.folder));
    assert_eq!(analyzed.stdout.lines().count(), lines.len(), "{analyzed:?}");
}
