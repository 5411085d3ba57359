//! Puts a date on monotonic times. Nothing else looks at the wall clock, so it may jump freely.

use std::sync::{Mutex, PoisonError};
use std::time::{Instant, SystemTime};

use jiff::{SignedDuration, Timestamp};

/// Smaller disagreements are ignored, so that one reading always shows the same time.
const TOLERANCE: SignedDuration = SignedDuration::from_millis(100);

/// One moment on both clocks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Clock {
    instant: Instant,
    wall: Timestamp,
}

impl Clock {
    pub fn now() -> Self {
        static ANCHOR: Mutex<Option<Clock>> = Mutex::new(None);
        let now = Self {
            instant: Instant::now(),
            wall: Timestamp::try_from(SystemTime::now()).unwrap_or_default(),
        };
        let mut anchor = ANCHOR.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = anchor.map_or(now, |anchor| anchor.unless_jumped(now));
        *anchor.insert(kept)
    }

    /// A clock that says `wall` at `instant`.
    #[cfg(test)]
    pub fn set(instant: Instant, wall: &str) -> Self {
        let wall = wall.parse().unwrap();
        Self { instant, wall }
    }

    fn unless_jumped(self, now: Self) -> Self {
        if self.date(now.instant).duration_since(now.wall).abs() > TOLERANCE {
            now
        } else {
            self
        }
    }

    pub fn date(self, at: Instant) -> Timestamp {
        match at.checked_duration_since(self.instant) {
            Some(later) => self.wall.checked_add(later),
            None => self.wall.checked_sub(self.instant - at),
        }
        .unwrap_or(self.wall)
    }

    pub fn rfc3339(self, at: Instant) -> String {
        format!("{:.3}", self.date(at))
    }

    pub fn unix_seconds(self, at: Instant) -> f64 {
        self.date(at).as_millisecond() as f64 / 1000.0
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_reading_keeps_its_age_when_the_wall_clock_jumps() {
        let read_at = Instant::now();
        let at = |seconds, wall: &str| Clock {
            instant: read_at + Duration::from_secs(seconds),
            wall: wall.parse().unwrap(),
        };
        let booted = at(0, "1970-01-01T00:01:00Z");
        assert_eq!(
            booted.unless_jumped(at(5, "1970-01-01T00:01:05.02Z")),
            booted
        );
        assert_eq!(
            booted
                .unless_jumped(at(5, "2026-03-01T12:00:05Z"))
                .rfc3339(read_at),
            "2026-03-01T12:00:00.000Z"
        );
    }
}
