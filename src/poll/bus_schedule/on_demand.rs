//! When a read that others want may go: between polls, and for a limited part of the time while polls wait.

use std::time::{Duration, Instant};

use crate::map::Read;

/// The most of the bus that such reads may take from polls that are due.
const LARGEST_SHARE: f64 = 0.25;
/// A bus with less of its time to spare than this is full.
const LEAST_ROOM: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WantedRead {
    pub device: usize,
    pub read: Read,
}

/// A wanted read that the bus is to make.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OnDemandJob {
    pub device: usize,
    /// It ends before the next poll even if it times out.
    pub fits_gap: bool,
    poll_due: Option<Instant>,
}

pub struct OnDemandBudget {
    /// When a read may next hold up a poll.
    free_at: Instant,
}

impl OnDemandBudget {
    pub fn new(now: Instant) -> Self {
        Self { free_at: now }
    }

    /// Gives the job with its start. `longest` is what the read takes if it times out.
    pub fn place(
        &self,
        device: usize,
        longest: Duration,
        poll_due: Option<Instant>,
        now: Instant,
    ) -> (Instant, OnDemandJob) {
        let fits_gap = poll_due.is_none_or(|due| now + longest <= due);
        let start = if fits_gap { now } else { self.free_at.max(now) };
        let job = OnDemandJob {
            device,
            fits_gap,
            poll_due,
        };
        (start, job)
    }

    /// Only the time for which a poll waited counts. `live_share` is the part of the bus that polls ask for.
    pub fn charge(&mut self, job: OnDemandJob, live_share: f64, started: Instant, ended: Instant) {
        let Some(poll_due) = job.poll_due.filter(|&due| due < ended) else {
            return;
        };
        let delay = ended - poll_due.max(started);
        self.free_at = self.free_at.max(ended) + delay.div_f64(share(live_share)) - delay;
    }
}

/// Where there is room, no more than the polls leave, so that they keep their rate.
fn share(live_share: f64) -> f64 {
    let room = 1.0 - live_share;
    if room >= LEAST_ROOM {
        room.min(LARGEST_SHARE)
    } else {
        LARGEST_SHARE
    }
}
