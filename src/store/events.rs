//! Recent changes, so that what lasts less than a scrape is still seen.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::trips::Trips;
use super::{Finding, lock};
use crate::map::Series;

const KEPT: usize = 1000;

#[derive(Debug, Clone, PartialEq)]
pub enum Change {
    Up,
    Down { cause: Arc<str> },
    AlarmRaised(Series),
    AlarmCleared(Series),
    FindingRaised(Finding),
    FindingCleared(Finding),
    Setting { series: Series, old: f64, new: f64 },
    Firmware { old: String, new: String },
    Command { name: String, result: &'static str },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    /// Counts from 1 since the daemon started.
    pub id: u64,
    pub at: Instant,
    pub device: String,
    pub change: Change,
    /// The id of the trip record that it began or joined.
    pub trip: Option<String>,
}

#[derive(Default)]
pub struct Events {
    recent: Mutex<VecDeque<Arc<Event>>>,
    /// The records that events link to.
    pub trips: Arc<Trips>,
}

impl Events {
    pub fn push(&self, device: &str, at: Instant, change: Change, trip: Option<String>) {
        let mut events = lock(&self.recent);
        let id = events.back().map_or(1, |last| last.id + 1);
        if events.len() == KEPT {
            events.pop_front();
        }
        events.push_back(Arc::new(Event {
            id,
            at,
            device: device.into(),
            change,
            trip,
        }));
    }

    /// Oldest first.
    pub fn recent(&self) -> Vec<Arc<Event>> {
        lock(&self.recent).iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_newest_are_kept() {
        let events = Events::default();
        for _ in 0..KEPT + 5 {
            events.push("pack", Instant::now(), Change::Up, None);
        }
        let ids: Vec<_> = events.recent().iter().map(|event| event.id).collect();
        assert_eq!(
            (ids.len(), ids[0], ids[KEPT - 1]),
            (KEPT, 6, KEPT as u64 + 5)
        );
    }
}
