//! A line's outstanding replies, kept from one master to the next across a reload.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::unit::UnitState;
use crate::protocol::framing::UnitId;

pub(super) type Units = BTreeMap<UnitId, UnitState>;

/// A master takes them from here as it starts, and puts them back as it ends.
#[derive(Clone, Default)]
pub struct SavedOutstanding(Arc<Mutex<Option<Saved>>>);

struct Saved {
    units: Units,
    /// By then they would all have been forgotten.
    until: Instant,
}

impl SavedOutstanding {
    pub fn are_outstanding(&self, now: Instant) -> bool {
        self.saved().as_ref().is_some_and(|saved| now < saved.until)
    }

    pub(super) fn take(&self) -> Units {
        self.saved()
            .take()
            .map(|saved| saved.units)
            .unwrap_or_default()
    }

    pub(super) fn save(&self, units: Units, until: Instant) {
        *self.saved() = Some(Saved { units, until });
    }

    fn saved(&self) -> MutexGuard<'_, Option<Saved>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
