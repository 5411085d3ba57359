use jiff::Timestamp;
use serde_json::Value;

use super::pack::{MAP, Pack, SERIAL, VOLTAGE, voltage_trend, wait_for_trend};
use crate::support::{Daemon, wait_until};

#[test]
fn trends_cover_a_day_and_outlast_a_reload_but_not_their_device() {
    let pack = Pack::start();
    let daemon = Daemon::start(&pack.config("pack"), &[MAP]);
    wait_for_trend(&daemon, |trend| trend[0] == 6.65);
    let trends = daemon.json("/api/v1/devices/pack/trends");
    assert_eq!(trends["step_seconds"], 300);
    let start: Timestamp = trends["start"].as_str().unwrap().parse().unwrap();
    let age = Timestamp::now().duration_since(start).as_secs();
    assert!((86_100..86_430).contains(&age), "{age}");
    let newest = |(name, steps): (&String, &Value)| {
        let steps = steps.as_array().unwrap();
        assert_eq!((steps.len(), &steps[0]), (288, &Value::Null));
        format!(
            "{name} {}",
            steps.iter().rev().find_map(Value::as_f64).unwrap()
        )
    };
    let values = trends["values"].as_object().unwrap();
    assert_eq!(
        values.iter().map(newest).collect::<Vec<_>>(),
        [
            "cell_temperature_max 21.5",
            "cell_voltage_max 3.331",
            "cell_voltage_min 3.32",
            "cell_voltage_spread 0.011",
            "current 100",
            "power 665",
            "voltage 6.65"
        ]
    );

    pack.ignore(Some(VOLTAGE));
    assert!(daemon.try_reload(&(pack.config("pack") + "bank = 'house'")));
    assert_eq!(voltage_trend(&daemon)[0], 6.65);

    pack.set(SERIAL, 1002);
    pack.set(VOLTAGE, 700);
    pack.ignore(None);
    assert!(daemon.try_reload(&pack.config("pack")));
    wait_for_trend(&daemon, |trend| trend[0] == 7.0);
    let unknown = daemon.request("GET", "/api/v1/devices/other/trends", &[]);
    assert_eq!(unknown.status, 404);
}

#[test]
fn a_map_without_shared_names_has_trends_of_its_first_points() {
    let pack = Pack::start();
    let map = "title = 'Own'\n[[block]]\nname = 'live'\ntable = 'input'\n\
               points = [{ name = 'tap', address = 2, type = 'u16', unit = 'mV', count = 2, index = 'n' }]";
    let daemon = Daemon::start(&pack.config("pack"), &[(MAP.0, map)]);
    wait_until("a trend", || {
        let trends = daemon.json("/api/v1/devices/pack/trends");
        trends["values"]["battery_tap_volts{n=2}"][287] == 3.331
    });
}
