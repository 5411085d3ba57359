//! One trip, and where its record is.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use jiff::Timestamp;

use super::Record;
use crate::store::{Clock, lock};

#[derive(Debug, Clone, Copy)]
pub enum Raised {
    ThisRun(Instant),
    EarlierRun(Timestamp),
}

#[derive(Debug, Clone)]
pub struct TripFile {
    pub path: PathBuf,
    pub bytes: usize,
    pub is_complete: bool,
    /// `None` if that was in an earlier run.
    pub written: Option<Instant>,
}

/// While it is in both, the one in memory is the newer.
#[derive(Debug, Clone, Default)]
pub struct Copies {
    pub memory: Option<Record>,
    pub file: Option<TripFile>,
}

#[derive(Debug)]
pub struct Trip {
    /// Letters, digits and `-`.
    pub id: String,
    pub device: String,
    /// The name of the alarm or finding that began it.
    pub cause: String,
    pub raised: Raised,
    pub copies: Mutex<Copies>,
}

impl Trip {
    pub fn new(device: &str, cause: &str, record: Record, now: Instant) -> Self {
        // The random part keeps ids apart across restarts, even if the clock always starts at 1970.
        let date = Clock::now().date(now).strftime("%Y%m%dT%H%M%SZ");
        Self {
            id: format!("{date}-{:08x}", fastrand::u32(..)),
            device: device.into(),
            cause: cause.into(),
            raised: Raised::ThisRun(now),
            copies: Mutex::new(Copies {
                memory: Some(record),
                file: None,
            }),
        }
    }

    /// A bus waits for this lock, so copy what is needed and let go.
    pub fn copies(&self) -> MutexGuard<'_, Copies> {
        lock(&self.copies)
    }

    pub fn date(&self, clock: Clock) -> Timestamp {
        match self.raised {
            Raised::ThisRun(at) => clock.date(at),
            Raised::EarlierRun(date) => date,
        }
    }

    pub fn is_complete(&self, now: Instant) -> bool {
        let copies = self.copies();
        match &copies.memory {
            Some(record) => record.is_complete(now),
            None => copies.file.as_ref().is_some_and(|file| file.is_complete),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let copies = self.copies();
        (copies.memory.as_ref()).map_or(0, |record| record.polls.allocated_bytes())
    }

    pub fn file_bytes(&self) -> usize {
        self.copies().file.as_ref().map_or(0, |file| file.bytes)
    }
}
