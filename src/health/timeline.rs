//! A device's own clock, in seconds. Unlike an `Instant`, a time on it can be stored and carried on from.

use std::time::{Duration, Instant};

#[derive(Debug, Clone, Copy)]
pub struct Timeline {
    instant: Instant,
    seconds: f64,
}

impl Timeline {
    /// A clock that reads `seconds` at `instant`.
    pub fn new(instant: Instant, seconds: f64) -> Self {
        Self { instant, seconds }
    }

    pub fn seconds(&self, at: Instant) -> f64 {
        match at.checked_duration_since(self.instant) {
            Some(later) => self.seconds + later.as_secs_f64(),
            None => self.seconds - (self.instant - at).as_secs_f64(),
        }
    }

    pub fn instant(&self, seconds: f64) -> Instant {
        let apart = Duration::try_from_secs_f64((seconds - self.seconds).abs()).ok();
        let instant = if seconds >= self.seconds {
            apart.and_then(|apart| self.instant.checked_add(apart))
        } else {
            apart.and_then(|apart| self.instant.checked_sub(apart))
        };
        instant.unwrap_or(self.instant)
    }
}
