//! `cellbus demo`

use std::collections::BTreeSet;

use cellbus::map::builtin;
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Daemon, cellbus, run, wait_until};

#[test]
fn the_demo_shows_a_small_site_alive_and_stops_cleanly() {
    let mut demo = Daemon::demo();
    let first = demo.scrape_until(|metrics| {
        metrics.all("battery_info").len() == 7
            && metrics.all("battery_current_amperes").len() == 7
            && metrics
                .get("battery_bank_current_amperes bank=house")
                .is_some()
    });
    let maps: BTreeSet<_> = first
        .series("battery_info")
        .iter()
        .map(|(labels, _)| &*labels["map"])
        .collect();
    assert_eq!(
        maps,
        ["ea-bci-800r", "hbcu300", "jk-bms", "repey", "seplos-v3"].into()
    );
    assert!(first.series("battery_info map=hbcu300")[0].0["device"].contains("made-up"));
    assert_eq!(first.all("cellbus_device_up"), [1.0; 7]);
    let voltage = "battery_voltage_volts device=repey";
    demo.scrape_until(|later| {
        later
            .get(voltage)
            .is_some_and(|now| Some(now) != first.get(voltage))
    });

    let findings = demo.json("/api/v1/findings");
    let named =
        |finding: &serde_json::Value| format!("{} {}", finding["device"], finding["finding"]);
    let findings: Vec<_> = findings.as_array().unwrap().iter().map(named).collect();
    assert_eq!(findings, [r#""seplos-2" "high_resistance""#]);
    let trends = demo.json("/api/v1/devices/seplos-2/trends");
    let charges = trends["values"]["state_of_charge"].as_array().unwrap();
    let known = charges.iter().filter_map(|charge| charge.as_f64());
    assert!(known.clone().count() > 280 && known.clone().any(|charge| charge < 0.4));

    let invitation = demo.process.stdout();
    let paths = invitation
        .lines()
        .filter_map(|line| line.split_once(&format!("curl http://{}", demo.address)));
    let statuses: Vec<_> = paths
        .map(|(_, path)| demo.request("GET", path, &[]).status)
        .collect();
    assert_eq!(statuses, [200; 5]);

    let second = run(&mut cellbus(&[
        "demo",
        "--listen",
        &demo.address.to_string(),
    ]));
    assert!(
        second.code == Some(1) && second.stderr.contains("cannot listen"),
        "{second:?}"
    );
    demo.process.signal(Signal::INT);
    assert_eq!(demo.process.wait().code, Some(0));
}

#[test]
fn every_built_in_map_with_cell_voltages_gives_their_extremes() {
    let demo = Daemon::demo_with(&["--all"]);
    let devices = demo.json("/api/v1/devices");
    let mut checked = Vec::new();
    for map in builtin::names() {
        let mut devices = devices.as_array().unwrap().iter();
        let device = devices.find(|device| device["map"] == map).unwrap();
        let read = || demo.object(device["name"].as_str().unwrap()).0;
        let is_cell = |point: &Value| point["name"] == "cell_voltage";
        if !read()["points"].as_array().unwrap().iter().any(is_cell) {
            continue;
        }
        // Renogy's cells are read in steps of 0.1 V, and a spread within one step is withheld.
        let spread = (map != "renogy").then_some("spread");
        for name in ["min", "max"].into_iter().chain(spread) {
            wait_until(&format!("the cells' {name} of {map}"), || {
                read()["summary"][format!("cell_voltage_{name}")].is_number()
            });
        }
        checked.push(map);
    }
    assert!(checked.contains(&"jk-uart"), "{checked:?}");
}

#[test]
fn with_all_it_shows_every_built_in_map_with_no_alarm() {
    let demo = Daemon::demo_with(&["--all"]);
    demo.scrape_until(|metrics| {
        builtin::names().all(|map| {
            !metrics
                .series(&format!("battery_info map={map}"))
                .is_empty()
        })
    });
    let alarms = demo.alarms();
    assert!(
        alarms.iter().all(|alarm| alarm.ends_with(" info")),
        "{alarms:?}"
    );
}
