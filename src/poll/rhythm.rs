//! How long to believe what was overheard, given how often the other master comes round to it.

use std::time::{Duration, Instant};

/// Rounds that may be missed, as failed polls may on a polled bus.
const ROUNDS: u32 = 3;
/// Two outages close together look like a slow master, so only this much is learnt.
const LONGEST_ROUND: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy, Default)]
pub struct Rhythm {
    last: Option<Instant>,
    /// The latest gaps between hearings, newest first.
    gaps: [Duration; 4],
}

impl Rhythm {
    pub fn heard(&mut self, now: Instant) {
        if let Some(last) = self.last.replace(now) {
            self.gaps.rotate_right(1);
            self.gaps[0] = now.saturating_duration_since(last).min(LONGEST_ROUND);
        }
    }

    /// `shortest_round` holds until a longer round has been seen twice: once could be an outage.
    pub fn is_overdue(&self, shortest_round: Duration, now: Instant) -> bool {
        let mut gaps = self.gaps;
        gaps.sort_unstable();
        self.last.is_none_or(|last| now > last + gaps[2].max(shortest_round) * ROUNDS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds_believed(heard_at: &[u64]) -> u64 {
        let (start, mut rhythm) = (Instant::now(), Rhythm::default());
        let at = |second: u64| start + Duration::from_secs(second);
        heard_at.iter().for_each(|&second| rhythm.heard(at(second)));
        let last = heard_at[heard_at.len() - 1];
        (0..)
            .take_while(|&later| !rhythm.is_overdue(Duration::from_secs(2), at(last + later)))
            .last()
            .unwrap()
    }

    #[test]
    fn patience_follows_the_cycle_but_not_an_outage() {
        assert_eq!(seconds_believed(&[0, 1, 2]), 6);
        assert_eq!(seconds_believed(&[0, 15, 30]), 45);
        assert_eq!(seconds_believed(&[0, 1, 2, 900, 901]), 6);
        assert_eq!(seconds_believed(&[0, 900, 1800]), 180);
    }
}
