//! How often the other master comes round to something.

use std::time::{Duration, Instant};

/// Three like outages close together look like a slow master, so only this much is learnt.
const LONGEST_ROUND: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, Default)]
pub struct MeasuredPeriod {
    last: Option<Instant>,
    /// The latest gaps between its reads, newest first.
    gaps: [Duration; 8],
}

impl MeasuredPeriod {
    /// `garbage_at` is when the line last carried something unreadable, which may have been a read. A gap
    /// that holds it cannot make the period longer, and gives the first period only if a reading that lasts
    /// `lifetime` would not outlast it.
    pub fn heard(&mut self, now: Instant, garbage_at: Option<Instant>, lifetime: Duration) {
        let Some(last) = self.last.replace(now) else {
            return;
        };
        let mut gap = now.saturating_duration_since(last).min(LONGEST_ROUND);
        if garbage_at >= Some(last) {
            let period = self.get();
            if !period.is_zero() {
                gap = gap.min(period);
            } else if gap < lifetime {
                return;
            }
        }
        self.gaps.rotate_right(1);
        self.gaps[0] = gap;
    }

    /// It was asked for and not answered. The time that the master lost over it is not learnt.
    pub fn missed(&mut self, now: Instant) {
        self.last = Some(now);
    }

    pub fn last(&self) -> Option<Instant> {
        self.last
    }

    /// The longest gap that keeps coming back: one or two long ones could be outages. Zero until it is known.
    pub fn get(&self) -> Duration {
        let mut gaps = self.gaps;
        gaps.sort_unstable();
        let times = if self.gaps[4].is_zero() { 2 } else { 3 };
        let alike = gaps
            .windows(times)
            .rfind(|gaps| gaps[times - 1] * 2 <= gaps[0] * 3);
        alike.map_or(gaps[gaps.len() - times], |gaps| gaps[0])
    }

    /// Whether a read has gone by unheard.
    pub fn has_skipped(&self, now: Instant) -> bool {
        let usual = if self.get().is_zero() {
            self.gaps[0]
        } else {
            self.get()
        };
        !usual.is_zero()
            && usual < LONGEST_ROUND
            && self.last.is_some_and(|last| now > last + usual * 3 / 2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIFETIME: Duration = Duration::from_secs(3);

    fn heard_at(seconds: &[u64], start: Instant) -> MeasuredPeriod {
        let mut measured = MeasuredPeriod::default();
        for &second in seconds {
            measured.heard(start + Duration::from_secs(second), None, LIFETIME);
        }
        measured
    }

    #[test]
    fn the_period_follows_the_cycle_but_not_an_outage() {
        let period = |seconds: &[u64]| heard_at(seconds, Instant::now()).get().as_secs();
        assert_eq!(period(&[0, 15]), 0);
        assert_eq!(period(&[0, 15, 30]), 15);
        assert_eq!(period(&[0, 1, 15, 16, 30]), 14);
        assert_eq!(period(&[0, 1, 2, 900, 901]), 1);
        assert_eq!(period(&[0, 1, 11, 12, 42]), 1);
        assert_eq!(period(&[0, 1, 2, 3, 13, 14, 24]), 1);
        assert_eq!(period(&[0, 1, 2, 3, 13, 23, 33]), 10);
        assert_eq!(period(&[0, 900, 1800]), 60);
    }

    #[test]
    fn reads_lost_to_garbage_do_not_lengthen_the_period() {
        let start = Instant::now();
        let period_after = |clean: &[u64], step: u64| {
            let mut measured = heard_at(clean, start);
            for at in (2..20).map(|round| start + Duration::from_secs(round * step)) {
                measured.heard(at, Some(at - Duration::from_secs(1)), LIFETIME);
            }
            measured.get().as_secs()
        };
        assert_eq!(
            [
                period_after(&[0, 1, 2], 9),
                period_after(&[2], 2),
                period_after(&[2], 9)
            ],
            [1, 0, 9]
        );
    }

    #[test]
    fn a_read_that_went_by_unheard_is_noticed() {
        let start = Instant::now();
        let has_skipped =
            |second| heard_at(&[0, 4, 8], start).has_skipped(start + Duration::from_secs(second));
        assert_eq!([13, 16].map(has_skipped), [false, true]);
    }
}
