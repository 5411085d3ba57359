//! Shares one bus between its devices: polls on time, and everything else in the time left over.

use std::time::{Duration, Instant};

use super::seat::Seat;
use super::track::{Chore, Purpose, Track, Urgency};
use crate::map::Read;

/// What a device is allowed beyond the planner's estimate, when asking whether a request fits a gap.
const MARGIN: Duration = Duration::from_millis(10);
/// What a probe with a brief timeout is expected to take.
const BRIEF_PROBE: Duration = Duration::from_millis(100);
/// On a busy bus, one probe in this many waits the whole timeout, in case the device is merely slow.
const FULL_PROBE_EVERY: u32 = 16;
/// On a bus with no spare time, each urgency may take one part in this many.
const SHARES: [u32; 3] = [2, ROUTINE_SHARE, 40];
pub const ROUTINE_SHARE: u32 = 10;
/// Urgent work may run on this long before polls get their half.
pub const URGENT_BURST: Duration = Duration::from_millis(500);
const LONGEST_DEBT: Duration = Duration::from_secs(6);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Job {
    pub device: usize,
    pub purpose: Purpose,
    pub read: Read,
    /// Wait only a little for the answer.
    pub brief: bool,
    /// It delays a poll, and is charged to this share.
    intrusion: Option<Urgency>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Ask(Job),
    WaitUntil(Instant),
    /// There is nothing left to do.
    Rest,
}

pub struct Schedule {
    timeout: Duration,
    /// When each urgency may next delay a poll.
    free_at: [Instant; 3],
    /// The time so far that has gone on anything but the live reads of polls.
    pub time_aside: Duration,
}

impl Schedule {
    pub fn new(timeout: Duration, now: Instant) -> Self {
        Self {
            timeout,
            free_at: [now; 3],
            time_aside: Duration::ZERO,
        }
    }

    pub fn next(&self, devices: &mut [Seat], now: Instant) -> Next {
        let poll = |device: usize, seat: &mut Seat| {
            if !seat.track.is_polling() {
                seat.time_aside_at_poll = Some(self.time_aside);
            }
            let (purpose, read) = seat.track.next_in_poll(&seat.keeper.image, now)?;
            Some(Next::Ask(Job {
                device,
                purpose,
                read,
                brief: false,
                intrusion: None,
            }))
        };
        // The longest due goes first, and of those the longest unpolled, which is what makes overload fair.
        let mut first: Option<((Instant, Instant), usize)> = None;
        for (device, seat) in devices.iter_mut().enumerate() {
            if let Some(next) = seat
                .track
                .is_polling()
                .then(|| poll(device, seat))
                .flatten()
            {
                return next;
            }
            let track = &seat.track;
            first = first
                .into_iter()
                .chain(
                    track
                        .poll_due
                        .map(|due| ((due, track.last_poll_end), device)),
                )
                .min();
        }
        let poll_due = first.map(|((due, _), _)| due);
        if let Some((_, device)) = first.filter(|_| self.has_starved_poll(devices, now)) {
            return poll(device, &mut devices[device]).unwrap_or(Next::WaitUntil(now));
        }
        let chores = devices
            .iter_mut()
            .enumerate()
            .filter_map(|(device, Seat { track, .. })| {
                let chore = track.next_chore(now)?;
                let (start, job) = self.place(device, track, chore, poll_due, now);
                Some(((start, chore.urgency, chore.due), job))
            });
        let chore = chores
            .min_by_key(|(order, _)| *order)
            .map(|((start, ..), job)| (start, job));
        match (chore, first) {
            (Some((start, job)), _) if start <= now => Next::Ask(job),
            (_, Some(((due, _), device))) if due <= now => {
                poll(device, &mut devices[device]).unwrap_or(Next::WaitUntil(now))
            }
            _ => chore
                .map(|(start, _)| start)
                .into_iter()
                .chain(poll_due)
                .min()
                .map_or(Next::Rest, Next::WaitUntil),
        }
    }

    /// Whether a poll is due that is hurried, or has already waited a period for other work. One more
    /// request, however slow, still fits in its readings' lifetime; two may not.
    fn has_starved_poll(&self, devices: &[Seat], now: Instant) -> bool {
        let round: Duration = devices.iter().map(|seat| seat.load.live.total()).sum();
        devices.iter().any(|seat| {
            let waited = seat.time_aside_at_poll.map(|then| self.time_aside - then);
            seat.track.poll_due.is_some_and(|due| due <= now)
                && (seat.track.is_hurried || waited >= Some(round.max(seat.track.interval)))
        })
    }

    /// When a chore may start, and how.
    fn place(
        &self,
        device: usize,
        track: &Track,
        chore: Chore,
        poll_due: Option<Instant>,
        now: Instant,
    ) -> (Instant, Job) {
        let Chore {
            purpose,
            read,
            urgency,
            ..
        } = chore;
        let (start, on_wire) = (chore.due.max(now), track.slots.plan.cost.of(read));
        let fits = |waiting: Duration| {
            poll_due.is_none_or(|poll_due| start + on_wire + waiting <= poll_due)
        };
        let job = Job {
            device,
            purpose,
            read,
            brief: false,
            intrusion: None,
        };
        if fits(if chore.may_time_out {
            self.timeout
        } else {
            MARGIN
        }) {
            return (start, job);
        }
        let brief =
            urgency == Urgency::Probe && !(track.probes + 1).is_multiple_of(FULL_PROBE_EVERY);
        if brief && fits(BRIEF_PROBE) {
            return (start, Job { brief, ..job });
        }
        // The gap after the next poll may be wide enough, so only urgent work pushes in at once.
        let grace = if urgency == Urgency::Urgent {
            Duration::ZERO
        } else {
            track.interval
        };
        let start = (chore.due + grace)
            .max(self.free_at[urgency as usize])
            .max(now);
        (
            start,
            Job {
                brief,
                intrusion: Some(urgency),
                ..job
            },
        )
    }

    pub fn charge(&mut self, job: &Job, started: Instant, ended: Instant) {
        let Some(urgency) = job.intrusion else { return };
        let credit = if urgency == Urgency::Urgent {
            URGENT_BURST
        } else {
            Duration::ZERO
        };
        let free_at = &mut self.free_at[urgency as usize];
        let from = started.checked_sub(credit).unwrap_or(started).max(*free_at);
        *free_at = (from + (ended - started) * SHARES[urgency as usize]).min(ended + LONGEST_DEBT);
    }
}
