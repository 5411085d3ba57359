//! How much of the recent past a bus was in use.

use std::time::{Duration, Instant};

const SHORTEST_MEMORY: Duration = Duration::from_secs(10);

pub struct UtilizationMeter {
    memory: f64,
    busy: f64,
    total: f64,
    updated: Instant,
}

impl UtilizationMeter {
    /// It remembers several of the longest `interval`, so that the figure does not swing with each poll.
    pub fn new(interval: Duration, now: Instant) -> Self {
        Self {
            memory: (interval * 5).max(SHORTEST_MEMORY).as_secs_f64(),
            busy: 0.0,
            total: interval.as_secs_f64(),
            updated: now,
        }
    }

    /// Adds the time since the last call, of which `busy` was in use, and gives the share.
    pub fn update(&mut self, busy: Duration, now: Instant) -> f64 {
        let elapsed = now.saturating_duration_since(self.updated).as_secs_f64();
        self.updated = now;
        let kept = self.memory / (self.memory + elapsed);
        self.busy = (self.busy + busy.as_secs_f64()) * kept;
        self.total = (self.total + elapsed) * kept;
        let share = (self.busy / self.total.max(f64::MIN_POSITIVE)).min(1.0);
        (share * 1000.0).round() / 1000.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_settles_on_the_busy_share() {
        let mut now = Instant::now();
        let second = Duration::from_secs(1);
        let mut meter = UtilizationMeter::new(second, now);
        let mut share = 0.0;
        for _ in 0..200 {
            now += second;
            share = meter.update(second / 4, now);
        }
        assert_eq!(share, 0.25);
    }
}
