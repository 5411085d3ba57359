//! A pack of two cells whose registers a test can change.

use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::support::{Daemon, Fake, Memory, Metrics, Transport, wait_for};

pub const MAP: (&str, &str) = (
    "pack.toml",
    "title = 'Pack'
[[block]]
name = 'live'
table = 'input'
points = [
    { name = 'voltage', address = 0, type = 'u16', scale = 0.01, unit = 'V' },
    { name = 'current', address = 1, type = 'i16', scale = 0.01, unit = 'A' },
    { name = 'cell_voltage', address = 2, type = 'u16', unit = 'mV', count = 2, index = 'cell' },
    { name = 'temperature', labels = { sensor = 'probe1' }, address = 4, type = 'i16', scale = 0.1, unit = 'C' },
    { alarm = 'overvoltage', severity = 'protection', address = 5, bit = 0 },
    { alarm = 'warm', severity = 'warning', address = 5, bit = 1 },
]
[[block]]
name = 'identity'
table = 'input'
rate = 'once'
points = [{ name = 'serial', address = 100, type = 'u16' }]",
);

pub const VOLTAGE: u16 = 0;
pub const ALARMS: u16 = 5;
pub const SERIAL: u16 = 100;

pub struct Pack {
    fake: Fake,
    memory: Arc<Mutex<Memory>>,
    /// It answers no request for this address.
    ignored: Arc<Mutex<Option<u16>>>,
}

impl Pack {
    pub fn start() -> Self {
        let memory = Memory::default()
            .with(4, 0, [665, 10_000, 3320, 3331, 215, 0])
            .with(4, SERIAL, [1001]);
        let memory = Arc::new(Mutex::new(memory));
        let ignored = Arc::new(Mutex::new(None));
        let shared = (memory.clone(), ignored.clone());
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            let ignored = *shared.1.lock().unwrap();
            if !ignored.is_some_and(|address| request.covers(address)) {
                wire.send(&shared.0.lock().unwrap().reply(request));
            }
        });
        Self {
            fake,
            memory,
            ignored,
        }
    }

    pub fn set(&self, address: u16, value: u16) {
        let mut memory = self.memory.lock().unwrap();
        *memory = std::mem::take(&mut *memory).with(4, address, [value]);
    }

    pub fn ignore(&self, address: Option<u16>) {
        *self.ignored.lock().unwrap() = address;
    }

    /// More keys of the device may follow.
    pub fn config(&self, name: &str) -> String {
        format!(
            "[[bus]]\nname = 'bus'\nport = '{}'\ntimeout = '200ms'\n\
             [[device]]\nname = '{name}'\nbus = 'bus'\nmap = 'pack.toml'\nunit = 1\ninterval = '50ms'\nmax_age = '10s'\n",
            self.fake.port
        )
    }
}

/// Waits until this many are listed, and gives the newest.
#[track_caller]
pub fn wait_for_trips(daemon: &Daemon, count: usize) -> Value {
    wait_for(|| match daemon.json("/api/v1/trips") {
        trips if trips.as_array().unwrap().len() == count => Ok(trips[0].clone()),
        trips => Err(trips.to_string()),
    })
}

/// The lines of a listed trip's record.
#[track_caller]
pub fn record(daemon: &Daemon, trip: &Value) -> Vec<String> {
    let response = daemon.request("GET", trip["path"].as_str().unwrap(), &[]);
    assert!(
        response.head.contains("content-type: text/csv"),
        "{response:?}"
    );
    response.text().lines().map(str::to_owned).collect()
}

pub fn wait_for_polls(daemon: &Daemon, more: f64) {
    let polls = |metrics: &Metrics| {
        metrics
            .get("cellbus_requests_total result=ok")
            .unwrap_or(0.0)
    };
    let before = polls(&daemon.metrics());
    daemon.scrape_until(|metrics| polls(metrics) >= before + more);
}

/// The voltages in the trends of the device `pack`.
pub fn voltage_trend(daemon: &Daemon) -> Vec<f64> {
    let trends = daemon.json("/api/v1/devices/pack/trends");
    let steps = trends["values"]["voltage"].as_array().unwrap();
    steps.iter().filter_map(Value::as_f64).collect()
}

#[track_caller]
pub fn wait_for_trend(daemon: &Daemon, is_right: impl Fn(&[f64]) -> bool) {
    wait_for(|| match voltage_trend(daemon) {
        trend if !trend.is_empty() && is_right(&trend) => Ok(()),
        trend => Err(format!("{trend:?}")),
    });
}
