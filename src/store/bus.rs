//! What is known of one bus.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::lock;
use crate::config::BusSettings;
use crate::link::LinkError;
use crate::protocol::TrafficCounts;

/// A unit that answers another master and is not in the config.
#[derive(Debug, Clone, Copy)]
pub struct UnknownUnit {
    pub replies: u64,
    pub last_heard: Instant,
}

#[derive(Debug, Clone, Default)]
pub struct BusState {
    pub connected: bool,
    pub error: Option<LinkError>,
    /// The share of recent time that the bus was in use, leaving out probes of dead devices.
    pub utilization: f64,
    pub other_master: bool,
    pub traffic: TrafficCounts,
    pub unknown_units: BTreeMap<u8, UnknownUnit>,
    /// Its task promises to report again by then; if it has not, it is stuck or dead.
    pub next_report: Option<Instant>,
}

pub struct Bus {
    pub settings: Arc<BusSettings>,
    state: Mutex<BusState>,
}

impl Bus {
    pub fn new(settings: Arc<BusSettings>) -> Self {
        Self {
            settings,
            state: Mutex::default(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, BusState> {
        lock(&self.state)
    }

    pub fn is_stalled(&self, now: Instant) -> bool {
        self.state()
            .next_report
            .is_some_and(|promised| now > promised)
    }
}
