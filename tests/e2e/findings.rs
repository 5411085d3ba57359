//! A finding on its way from a device to the metrics, the API and the events.

use serde_json::json;

use crate::state::pack::{MAP, PROBE, Pack};
use crate::support::Daemon;

#[test]
fn a_finding_replaces_cannot_tell_in_every_output_whatever_the_device_is_labelled() {
    let pack = Pack::start();
    // Released configs may use the name of this label for something else.
    let config = pack.config("pack") + "labels = { finding = 'own', site = 'north' }";
    let daemon = Daemon::start(&config, &[MAP]);
    daemon.wait_for_value("battery_finding finding=too_little_data severity=info", 1.0);

    pack.set(PROBE, 900);
    let hot = "battery_finding device=pack site=north finding=thermal_event severity=critical";
    let metrics = daemon.wait_for_value(hot, 1.0);
    assert_eq!(metrics.all("battery_finding"), [1.0]);
    assert_eq!(metrics.all("battery_voltage_volts finding=own"), [6.65]);

    let findings = daemon.json("/api/v1/findings");
    assert_eq!(findings, daemon.json("/api/v1/devices/pack")["findings"]);
    let fields = ["device", "finding", "cell", "severity"].map(|key| &findings[0][key]);
    assert_eq!(
        json!(fields),
        json!(["pack", "thermal_event", null, "critical"])
    );
    assert!(findings[0]["detail"].as_str().unwrap().contains("to 90 °C"));

    let events = daemon.json("/api/v1/events");
    let events = events.as_array().unwrap().iter();
    let events: Vec<_> = events
        .map(|event| [&event["kind"], &event["name"]])
        .collect();
    assert_eq!(
        json!(events),
        json!([["device_up", null], ["finding_raised", "thermal_event"]])
    );
}
