//! Holds what the binary publishes to values from elsewhere.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use super::{Daemon, Metrics, cellbus, run, wait_for};

/// Selectors, as for [`Metrics::get`], with their values.
pub type Values = Vec<(String, f64)>;

/// The value of a series that must not be published.
pub const ABSENT: f64 = f64::NAN;
/// Bus keys for a test that is not about timing.
pub const QUICK: &str = "gap = '1ms'";

pub fn values(pairs: &[(&str, f64)]) -> Values {
    pairs
        .iter()
        .map(|&(selector, value)| (selector.into(), value))
        .collect()
}

/// One series per cell, and none for the cell after the last.
pub fn cells(metric: &str, values: impl IntoIterator<Item = f64>) -> Values {
    let all = values.into_iter().chain([ABSENT]).zip(1..);
    all.map(|(value, cell)| (format!("{metric} cell={cell}"), value))
        .collect()
}

pub fn bus(name: &str, port: &str, keys: &str) -> String {
    format!("[[bus]]\nname = '{name}'\nport = '{port}'\n{keys}\n")
}

pub fn device(name: &str, bus: &str, map: &str, keys: &str) -> String {
    format!("[[device]]\nname = '{name}'\nbus = '{bus}'\nmap = '{map}'\n{keys}\n")
}

/// A device that is polled quickly, on a bus of the same name.
pub fn alone(name: &str, port: &str, map: &str, keys: &str) -> String {
    bus(name, port, QUICK) + &device(name, name, map, &format!("interval = '300ms'\n{keys}"))
}

/// `scope` is added to each selector.
pub fn compare(metrics: &Metrics, scope: &str, expected: &Values) -> Result<(), String> {
    let wrong = expected.iter().filter_map(|(selector, wanted)| {
        let found = metrics.get(format!("{selector} {scope}").trim_end());
        let agrees = found.map_or(wanted.is_nan(), |found| {
            (found - wanted).abs() <= 1e-9 * wanted.abs()
        });
        (!agrees).then(|| format!("{selector} {scope}: {found:?}, not {wanted}\n"))
    });
    let wrong: String = wrong.take(25).collect();
    if wrong.is_empty() { Ok(()) } else { Err(wrong) }
}

/// A device object of the REST API or of `read --json`.
pub struct Object(pub Value);

impl Object {
    /// Its good points and identity, under the names that they have in a scrape.
    pub fn metrics(&self) -> Metrics {
        let line = |metric: &Value, labels: &Value, value: &Value| {
            let labels: Vec<_> = labels
                .as_object()
                .unwrap()
                .iter()
                .map(|(name, text)| format!("{name}={text}"))
                .collect();
            format!(
                "{}{{{}}} {value}\n",
                metric.as_str().unwrap(),
                labels.join(",")
            )
        };
        let mut text = line(&"battery_info".into(), &self.0["info"], &1.into());
        for point in self.points() {
            assert_eq!(
                point["value"].is_null(),
                point["quality"] != "good",
                "{point}"
            );
            if point["quality"] == "good" {
                text += &line(&point["metric"], &point["labels"], &point["value"]);
            }
        }
        Metrics::parse(&text)
    }

    fn points(&self) -> impl Iterator<Item = &Value> {
        self.0["points"].as_array().unwrap().iter()
    }

    /// The first point with this name or `setting` label.
    #[track_caller]
    pub fn point(&self, name: &str) -> &Value {
        self.points()
            .find(|point| point["name"] == name || point["labels"]["setting"] == name)
            .unwrap()
    }

    /// Each point that the device itself gave, with the values that a simulated one holds still.
    pub fn given(&self) -> BTreeSet<String> {
        let describe = |point: &Value| {
            let is_still = point["metric"] == "battery_setting_volts" || point["name"] == "current";
            let value = if is_still {
                &point["value"]
            } else {
                &Value::Null
            };
            format!("{} {} {value}", point["metric"], point["labels"])
        };
        let points = self.0["points"].as_array().unwrap().iter();
        points
            .filter(|point| point["derived"] != true && point["quality"] == "good")
            .map(describe)
            .collect()
    }

    pub fn error(&self) -> &str {
        self.0["error"].as_str().unwrap_or_default()
    }

    #[track_caller]
    pub fn expect(&self, expected: &Values) {
        compare(&self.metrics(), "", expected)
            .unwrap_or_else(|wrong| panic!("{wrong}{}", self.error()));
    }
}

/// Runs `cellbus read --json` on a config of one device.
#[track_caller]
pub fn read(config: &str, files: &[(&str, &str)]) -> Object {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files.iter().chain(&[("cellbus.toml", config)]) {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let output = run(cellbus(&["read", "--json", "--config", "cellbus.toml"]).current_dir(&folder));
    assert_eq!(output.code, Some(0), "{}", output.stderr);
    Object(serde_json::from_str::<Value>(&output.stdout).unwrap()[0].take())
}

impl Daemon {
    pub fn object(&self, device: &str) -> Object {
        Object(self.json(&format!("/api/v1/devices/{device}")))
    }

    /// Waits until /metrics and the API both show these values, and gives that scrape.
    #[track_caller]
    pub fn expect(&self, device: &str, expected: &Values) -> Metrics {
        self.expect_while(device, expected, || {})
    }

    /// The same, doing `work` before each look.
    #[track_caller]
    pub fn expect_while(&self, device: &str, expected: &Values, mut work: impl FnMut()) -> Metrics {
        wait_for(|| {
            work();
            let metrics = self.metrics();
            compare(&metrics, &format!("device={device}"), expected)
                .and_then(|()| {
                    compare(&self.object(device).metrics(), "", expected)
                        .map_err(|wrong| format!("API: {wrong}"))
                })
                .map_err(|wrong| format!("\n{wrong}{}", self.process.stderr()))?;
            Ok(metrics)
        })
    }

    /// Waits until the device's `error` holds `words`, doing `work` before each look.
    #[track_caller]
    pub fn expect_error(&self, device: &str, words: &str, mut work: impl FnMut()) -> String {
        wait_for(|| {
            work();
            let error = self.object(device).error().to_owned();
            if error.contains(words) {
                Ok(error)
            } else {
                Err(format!("no `{words}` in `{error}`"))
            }
        })
    }

    /// The active alarms of all devices, each as `alarm severity`.
    pub fn alarms(&self) -> Vec<String> {
        let word = |alarm: &Value, key| alarm[key].as_str().unwrap().to_owned();
        let all = self.json("/api/v1/alarms");
        all.as_array()
            .unwrap()
            .iter()
            .map(|alarm| word(alarm, "alarm") + " " + &word(alarm, "severity"))
            .collect()
    }
}
