//! What is known of one device.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::trends::SharedTrends;
use super::{Catalog, Expiry, Finding, Reading, Snapshot, lock, render_labels};
use crate::config::{self, DeviceSettings};
use crate::link::now;
use crate::protocol::{CAUSES, RESULTS};

/// The `error` of a device that is down by the clock before any request to it has failed.
pub const OVERDUE: &str = "its readings expired before it answered again: check the bus, and the errors of the other devices on it";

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

impl Counts {
    /// The requests with each of [`RESULTS`].
    pub fn by_result(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let mut totals = [0; RESULTS.len()];
        totals[0] = self.ok;
        for ((_, result), count) in CAUSES.into_iter().zip(self.failed) {
            totals[result] += count;
        }
        RESULTS.into_iter().zip(totals)
    }

    /// The failures with each cause that has been seen.
    pub fn by_cause(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let causes = CAUSES.iter().map(|(cause, _)| *cause);
        causes.zip(self.failed).filter(|(_, count)| *count > 0)
    }
}

#[derive(Debug, Clone, Default)]
pub struct DeviceState {
    pub up: bool,
    /// When it is down unless it has answered again.
    pub up_until: Expiry,
    /// What to check, in plain words. A device that is up may have one too.
    pub error: Option<Arc<str>>,
    pub last_success: Option<Instant>,
    pub counts: Counts,
    /// Indexed as its [`Catalog`] says.
    pub readings: Vec<Reading>,
    pub texts: Arc<Texts>,
    /// When each active alarm was first seen, by its index among the readings.
    pub alarms_since: BTreeMap<usize, Instant>,
    /// The gravest first. None while it is down.
    pub findings: Arc<[Finding]>,
    /// They are of the past, so they stay while it is down.
    pub trends: Option<SharedTrends>,
    /// The bytes behind the readings, if its settings ask for them. Nothing is published from it.
    pub snapshot: Option<Arc<Snapshot>>,
    /// Grows whenever the readings are brought up to date, or expire.
    pub revision: u64,
    /// No reading expires before this. `None` if they have changed since it was worked out.
    pub first_expiry: Option<Expiry>,
}

impl DeviceState {
    /// Call after changing the readings.
    pub fn mark_changed(&mut self) {
        self.revision += 1;
        self.first_expiry = None;
    }

    pub fn withdraw_all(&mut self) {
        self.findings = Arc::default();
        self.snapshot = None;
        for reading in &mut self.readings {
            *reading = reading.withdrawn();
        }
    }

    /// Withdraws what has expired by `now`.
    pub fn expire(&mut self, now: Instant) {
        if self.up && self.up_until.has_passed(now) {
            self.up = false;
            self.error.get_or_insert_with(|| OVERDUE.into());
            self.withdraw_all();
            self.texts = Arc::default();
            self.mark_changed();
        }
        if self
            .first_expiry
            .is_some_and(|first| !first.has_passed(now))
        {
            return;
        }
        let mut first = Expiry::Never;
        for reading in &mut self.readings {
            if reading.expiry.has_passed(now) {
                *reading = reading.withdrawn();
                self.revision += 1;
            }
            first = first.min(reading.expiry);
        }
        self.first_expiry = Some(first);
    }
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
        let own = config
            .settings
            .labels
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let name = ("device", config.settings.name.as_str());
        let labels = render_labels([name].into_iter().chain(own));
        let labels = labels.trim_start_matches(',').into();
        let state = DeviceState {
            error: Some("nothing heard yet".into()),
            readings: vec![Reading::default(); catalog.size()],
            ..DeviceState::default()
        };
        Self {
            config,
            bus: bus.into(),
            catalog,
            labels,
            state: Mutex::new(state),
        }
    }

    pub fn settings(&self) -> &DeviceSettings {
        &self.config.settings
    }

    pub fn name(&self) -> &str {
        &self.config.settings.name
    }

    /// The only way to its readings. It goes by the clock, so nobody sees one that has expired, whatever
    /// its bus is doing. The bus waits for this lock, so copy what is needed and let go.
    pub fn state(&self) -> MutexGuard<'_, DeviceState> {
        let mut state = lock(&self.state);
        state.expire(now());
        state
    }

    /// It has answered. If it is up, it stays so until `up_until`.
    pub fn extend(&self, up_until: Expiry) {
        lock(&self.state).up_until = up_until;
    }
}
