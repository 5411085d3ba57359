//! What is known of one device.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::{Catalog, Reading, lock, render_labels};
use crate::config::{self, DeviceSettings};
use crate::protocol::CAUSES;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Texts {
    pub by_point: BTreeMap<usize, String>,
    /// Model, serial and firmware, each empty if the device has none.
    pub identity: Option<[String; 3]>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Counts {
    pub ok: u64,
    /// By index in [`CAUSES`].
    pub failed: [u64; CAUSES.len()],
    pub polls: u64,
    /// Intervals that passed without a poll because the bus was busy.
    pub missed_polls: u64,
}

#[derive(Debug, Clone, Default)]
pub struct DeviceState {
    pub up: bool,
    /// What to check, in plain words. A device that is up may have one too.
    pub error: Option<Arc<str>>,
    pub last_success: Option<Instant>,
    pub counts: Counts,
    /// Indexed as its [`Catalog`] says.
    pub readings: Vec<Reading>,
    pub texts: Arc<Texts>,
    /// When each active alarm was first seen, by its index among the readings.
    pub alarms_since: BTreeMap<usize, Instant>,
    /// Grows whenever the readings are brought up to date.
    pub revision: u64,
}

pub struct Device {
    pub config: config::Device,
    pub bus: String,
    pub catalog: Arc<Catalog>,
    /// `device="..."` and its own labels, rendered.
    pub labels: Box<str>,
    state: Mutex<DeviceState>,
}

impl Device {
    pub fn new(config: config::Device, bus: &str, catalog: Arc<Catalog>) -> Self {
        let own = config.settings.labels.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let labels =
            render_labels([("device", config.settings.name.as_str())].into_iter().chain(own))[1..].into();
        let state = DeviceState {
            error: Some("nothing heard yet".into()),
            readings: vec![Reading::default(); catalog.size()],
            ..DeviceState::default()
        };
        Self { config, bus: bus.into(), catalog, labels, state: Mutex::new(state) }
    }

    pub fn settings(&self) -> &DeviceSettings {
        &self.config.settings
    }

    pub fn name(&self) -> &str {
        &self.config.settings.name
    }

    /// Its bus waits for this lock, so copy what is needed and let go.
    pub fn state(&self) -> MutexGuard<'_, DeviceState> {
        lock(&self.state)
    }
}
