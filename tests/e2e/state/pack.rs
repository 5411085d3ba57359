//! A pack of two cells whose registers a test can change.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Daemon, Fake, Memory, Metrics, Process, Transport, cellbus, wait_for};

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

pub const STATE: &str = "[state]\ndirectory = 'state'\n";
pub const CHARGE: &str = "battery_charge_in_amperehours_total";
pub const RAISED: &str = "battery_alarms_raised_total alarm=overvoltage";

pub const VOLTAGE: u16 = 0;
pub const CURRENT: u16 = 1;
pub const PROBE: u16 = 4;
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

/// Gives its folder.
pub fn stop(mut daemon: Daemon, signal: Signal) -> TempDir {
    daemon.process.signal(signal);
    let output = daemon.process.wait();
    assert!(
        signal == Signal::KILL || output.code == Some(0),
        "{}",
        output.stderr
    );
    daemon.folder
}

/// From another working directory than the config's.
pub fn start_in(folder: TempDir, config: &str) -> Daemon {
    let path = folder.path().join("cellbus.toml");
    fs::write(&path, format!("[http]\nlisten = '127.0.0.1:0'\n{config}")).unwrap();
    fs::write(folder.path().join(MAP.0), MAP.1).unwrap();
    let mut command = cellbus(&["run", "--config", path.to_str().unwrap()]);
    Daemon::of(Process::start(&mut command), folder)
}

/// In `state/devices` or `state/trips`.
pub fn files(folder: &Path, name: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder.join("state").join(name))
        .into_iter()
        .flatten();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().unwrap() == extension)
        .collect()
}

/// Lets some charge flow, and gives the counter once it stands still.
pub fn charge(pack: &Pack, daemon: &Daemon, device: &str) -> f64 {
    let counter = format!("{CHARGE} device={device}");
    daemon.scrape_until(|metrics| metrics.get(&counter) > Some(0.0));
    pack.set(CURRENT, 0);
    let metrics = daemon.wait_for_value("battery_current_amperes", 0.0);
    metrics.get(&counter).unwrap()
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
