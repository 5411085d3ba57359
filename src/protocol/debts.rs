//! What a line is still owed, kept while no bus is on it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::ledger::Ledger;

/// By whether the unit speaks EA, and its id.
pub(super) type Ledgers = BTreeMap<(bool, u8), Ledger>;

/// A master takes the ledgers from here as it starts, and puts them back as it ends.
#[derive(Clone, Default)]
pub struct SavedOutstanding(Arc<Mutex<Option<Left>>>);

struct Left {
    ledgers: Ledgers,
    /// By then they would all have been forgotten.
    until: Instant,
}

impl SavedOutstanding {
    pub fn are_outstanding(&self, now: Instant) -> bool {
        self.left().as_ref().is_some_and(|left| now < left.until)
    }

    pub(super) fn take(&self) -> Ledgers {
        self.left()
            .take()
            .map(|left| left.ledgers)
            .unwrap_or_default()
    }

    pub(super) fn leave(&self, ledgers: Ledgers, until: Instant) {
        *self.left() = Some(Left { ledgers, until });
    }

    fn left(&self) -> MutexGuard<'_, Option<Left>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
