//! Counts what could not be written, and warns without flooding the log.

use std::io;
use std::time::{Duration, Instant};

use prometheus::IntCounter;

const BETWEEN_WARNINGS: Duration = Duration::from_secs(3600);

pub struct Failures {
    writes: IntCounter,
    /// The directory that is being used.
    directory: String,
    warned_at: Option<Instant>,
}

impl Failures {
    pub fn new(writes: IntCounter, directory: String) -> Self {
        Self {
            writes,
            directory,
            warned_at: None,
        }
    }

    /// `what` is what could not be done.
    pub fn warn(&mut self, what: &str, error: &io::Error) {
        if (self.warned_at).is_none_or(|at| at.elapsed() >= BETWEEN_WARNINGS) {
            self.warned_at = Some(Instant::now());
            let (directory, error) = (&*self.directory, error.to_string());
            tracing::warn!(directory, error, "cannot {what}; polling goes on");
        }
    }

    pub fn count_write(&mut self, error: &io::Error) {
        self.writes.inc();
        self.warn("write to the state directory", error);
    }
}
