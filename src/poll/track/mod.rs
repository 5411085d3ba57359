//! One device's polls: what to ask next, what each outcome means, and whether it is up.

mod chores;

use std::time::{Duration, Instant};

pub use chores::{Chore, Urgency};

use super::slots::{Role, Slot, Slots};
use crate::map::{Rate, Read};
use crate::protocol::{Failure, Refusal};
use crate::store::{Image, Status};

/// Failures in a row that take a device down, or a request's readings away.
pub const STRIKES: u8 = 3;
/// Unanswered requests in a row that end a poll, so that a dead device does not cost a timeout for each.
const SILENCES: u8 = 2;
/// Some devices close the connection after every reply.
const REREAD_PAUSE: Duration = Duration::from_secs(10);
const SHORTEST_BACKOFF: Duration = Duration::from_millis(200);
const LONGEST_BACKOFF: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    KeepPolling,
    /// Stop when everything has been read or given up on.
    ReadOnce,
}

/// What a request is for, with the slot that it concerns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Poll(usize),
    Chore(usize),
    Join(usize),
    Probe(usize),
}

#[derive(Debug, Default)]
struct Poll {
    served: bool,
    failed: bool,
}

pub struct Track {
    pub slots: Slots,
    pub interval: Duration,
    slow_interval: Duration,
    goal: Goal,
    pub up: bool,
    /// The latest failure that still stands, and its request.
    pub trouble: Option<(Read, Failure)>,
    /// Failed polls and probes since it last served anything.
    pub failures: u32,
    pub polls: u64,
    pub missed_polls: u64,
    /// `None` while it is only probed.
    pub poll_due: Option<Instant>,
    pub last_poll_end: Instant,
    probe_due: Option<Instant>,
    /// A new connection has the once-only blocks read no sooner than this.
    next_reread: Instant,
    pub probes: u32,
    poll: Option<Poll>,
    /// The first poll after waking also reads what the live values depend on.
    waking: bool,
    /// The last poll got some answer, so other work is worth trying.
    responsive: bool,
    silences: u8,
    /// A request that it is known to answer.
    anchor: Option<Read>,
}

fn backoff(interval: Duration, doublings: u32, longest: Duration) -> Duration {
    (interval.max(SHORTEST_BACKOFF) * (1 << doublings.min(10))).min(longest.max(interval))
}

impl Track {
    pub fn new(slots: Slots, interval: Duration, slow_interval: Duration, goal: Goal, now: Instant) -> Self {
        let mut track = Self {
            slots,
            interval,
            slow_interval,
            goal,
            up: false,
            trouble: None,
            failures: 0,
            polls: 0,
            missed_polls: 0,
            poll_due: None,
            last_poll_end: now,
            probe_due: None,
            next_reread: now,
            probes: 0,
            poll: None,
            waking: true,
            responsive: false,
            silences: 0,
            anchor: None,
        };
        track.wake(now);
        track.silences = SILENCES - 1;
        track
    }

    fn wake(&mut self, now: Instant) {
        (self.poll_due, self.probe_due, self.waking, self.silences) = (Some(now), None, true, 0);
        for slot in self.slots.all.iter_mut().filter(|slot| slot.role != Role::Unsupported) {
            let is_polled = slot.rate == Rate::Live && slot.role == Role::Regular && slot.failures < STRIKES;
            (slot.due, slot.urgent) = ((!is_polled).then_some(now), true);
        }
    }

    /// The link is new: a dead device may be back, and a live one may be another.
    pub fn reconnected(&mut self, now: Instant) {
        self.probe_due = self.probe_due.map(|due| due.min(now + SHORTEST_BACKOFF));
        let due = self.next_reread.max(now);
        for slot in
            self.slots.all.iter_mut().filter(|slot| slot.rate == Rate::Once && slot.role == Role::Regular)
        {
            if slot.due.is_none() && self.goal == Goal::KeepPolling {
                (slot.due, self.next_reread) = (Some(due), due + REREAD_PAUSE);
            }
        }
    }

    /// A command may have changed a setting, which should not wait for the slow interval to show.
    pub fn reread_settings(&mut self, now: Instant) {
        for slot in
            self.slots.all.iter_mut().filter(|slot| slot.rate == Rate::Slow && slot.role == Role::Regular)
        {
            slot.due = Some(now);
        }
    }

    pub fn is_polling(&self) -> bool {
        self.poll.is_some()
    }

    /// The next request of the poll under way, or of a new one.
    pub fn next_in_poll(&mut self) -> Option<(Purpose, Read)> {
        if self.poll.is_none() {
            self.begin_poll();
        }
        // Requests that keep failing go last, so that they cannot end a poll before the others had their turn.
        // Values go before the flags that they depend on, which then vouch for them.
        // A stranger gets one chance to answer, so it is asked for its first live values.
        let first_live = || Some(self.slots.all.iter().find(|slot| slot.rate == Rate::Live)?.read);
        let anchor = self.anchor.or_else(first_live).filter(|_| !self.up);
        let order = |slot: &Slot| {
            let is_anchor = Some(slot.read) == anchor && (self.anchor.is_some() || slot.failures == 0);
            (!is_anchor, slot.failures, slot.rate, slot.depended_on)
        };
        let waiting = self.slots.all.iter().enumerate().filter(|(_, slot)| slot.in_poll);
        let next = waiting
            .min_by_key(|(_, slot)| order(slot))
            .map(|(index, slot)| (Purpose::Poll(index), slot.read));
        if next.is_none() {
            (self.poll, self.poll_due) = (None, None);
        }
        next
    }

    fn begin_poll(&mut self) {
        let waking = std::mem::take(&mut self.waking);
        for slot in &mut self.slots.all {
            let is_live = slot.rate == Rate::Live && (slot.failures < STRIKES || waking);
            let is_wanted_first = waking && (slot.depended_on || Some(slot.read) == self.anchor);
            slot.in_poll = slot.role == Role::Regular && (is_live || is_wanted_first);
        }
        // With no live request left, another shows whether the device is still there.
        if !self.slots.all.iter().any(|slot| slot.in_poll) {
            let usable = self.slots.all.iter_mut().filter(|slot| slot.role != Role::Unsupported);
            usable
                .min_by_key(|slot| (slot.failures, slot.role, !slot.ever_served))
                .into_iter()
                .for_each(|slot| slot.in_poll = true);
        }
        self.poll = Some(Poll::default());
    }

    /// Takes a request's outcome, and says whether the device's readings should now be published.
    pub fn finish(
        &mut self,
        purpose: Purpose,
        outcome: Result<(), Failure>,
        image: &mut Image,
        now: Instant,
    ) -> bool {
        let refusal = match outcome {
            Err(Failure::Refused(refusal @ (Refusal::Address | Refusal::Function), _)) => Some(refusal),
            _ => None,
        };
        let index = match purpose {
            Purpose::Join(second) => {
                self.slots.finish_join(second, outcome.is_ok());
                return false;
            }
            Purpose::Probe(index) => {
                self.finish_probe(index, outcome, refusal.is_some(), now);
                return true;
            }
            Purpose::Poll(index) | Purpose::Chore(index) => index,
        };
        let is_answer =
            outcome.is_ok() || matches!(outcome, Err(Failure::Refused(why, _)) if why != Refusal::Gateway);
        if is_answer {
            self.silences = 0;
        } else if self.poll.is_some() {
            self.silences = self.silences.saturating_add(1);
        }
        let served = outcome.is_ok();
        if let Some(poll) = &mut self.poll {
            poll.served |= served;
            poll.failed |= !served && refusal.is_none();
        }
        self.slots.all[index].in_poll = false;
        if let Err(failure) = outcome {
            self.trouble = Some((self.slots.all[index].read, failure));
        }
        match refusal {
            Some(refusal) => self.refused(index, refusal, image, now),
            None if served => self.served(index, now),
            None => self.failed(index, image, now),
        }
        if self.silences >= SILENCES {
            self.slots.all.iter_mut().for_each(|slot| slot.in_poll = false);
        }
        if self.slots.all.iter().any(|slot| slot.in_poll) {
            return false;
        }
        match self.poll.take() {
            Some(poll) => self.end_poll(&poll, image, now),
            None => self.up |= served,
        }
        if self.slots.all_unsupported() {
            self.failures = self.failures.max(STRIKES.into());
            self.go_down(image, now);
        } else if self.up && self.failures == 0 && self.slots.all.iter().all(|slot| slot.failures == 0) {
            self.trouble = None;
        }
        true
    }

    fn served(&mut self, index: usize, now: Instant) {
        if self.slots.all[index].role == Role::Trial {
            self.slots.encourage(index);
        }
        let slot = &mut self.slots.all[index];
        (slot.role, slot.ever_served, slot.failures, slot.refused_once, slot.urgent) =
            (Role::Regular, true, 0, false, false);
        slot.due = (slot.rate == Rate::Slow).then(|| now + self.slow_interval);
        if slot.rate == Rate::Live || self.anchor.is_none() {
            self.anchor = Some(slot.read);
        }
        (self.failures, self.probes) = (0, 0);
    }

    fn failed(&mut self, index: usize, image: &mut Image, now: Instant) {
        let slot = &mut self.slots.all[index];
        slot.failures = slot.failures.saturating_add(1);
        if slot.role == Role::Unsupported {
            slot.failures %= STRIKES;
            slot.due = (slot.failures > 0).then(|| now + LONGEST_BACKOFF);
            return;
        }
        let Some(doublings) = slot.failures.checked_sub(STRIKES) else {
            let is_polled = slot.rate == Rate::Live && slot.role == Role::Regular;
            let pause = if self.goal == Goal::ReadOnce {
                Duration::ZERO
            } else {
                self.interval.min(SHORTEST_BACKOFF)
            };
            slot.due = (!is_polled).then(|| now + pause);
            return;
        };
        let longest = if slot.rate == Rate::Live { LONGEST_BACKOFF } else { self.slow_interval };
        (slot.due, slot.urgent) = (Some(now + backoff(self.interval, doublings.into(), longest)), false);
        self.slots.spans(index).iter().for_each(|&span| image.mark(span, Status::Failed));
    }

    fn refused(&mut self, index: usize, refusal: Refusal, image: &mut Image, now: Instant) {
        let can_split = refusal == Refusal::Address && self.slots.is_divisible(index);
        let slot = &mut self.slots.all[index];
        // Noise can draw a refusal too, so it is asked again; but halving a trial in error does no harm.
        let is_confirmed =
            std::mem::replace(&mut slot.refused_once, true) || (slot.role == Role::Trial && can_split);
        if !is_confirmed {
            slot.in_poll = self.poll.is_some();
            return;
        }
        let is_open = can_split && !self.slots.is_unpromising(index);
        let status = if is_open { Status::Pending } else { Status::Unsupported };
        self.slots.spans(index).iter().for_each(|&span| image.mark(span, status));
        if can_split { self.slots.split(index, now) } else { self.slots.give_up(index, now) }
    }

    fn end_poll(&mut self, poll: &Poll, image: &mut Image, now: Instant) {
        (self.polls, self.last_poll_end) = (self.polls + 1, now);
        self.up |= poll.served;
        self.responsive = poll.served || !poll.failed;
        if !self.responsive {
            self.failures += 1;
            if self.failures >= STRIKES.into() || (!self.up && self.goal == Goal::KeepPolling) {
                return self.go_down(image, now);
            }
        }
        self.poll_due = match (self.goal, self.poll_due) {
            (Goal::KeepPolling, Some(due)) => {
                // Steps from the last due time, not from now, so that there is no drift.
                let behind = now.saturating_duration_since(due).as_nanos() / self.interval.as_nanos().max(1);
                let steps = behind.clamp(1, u32::MAX.into()) as u32;
                self.missed_polls += u64::from(steps - 1);
                Some(due + self.interval * steps)
            }
            _ => {
                let is_owed = |slot: &Slot| {
                    slot.role == Role::Regular && slot.rate == Rate::Live && slot.failures < STRIKES
                };
                let unfinished = self.slots.all.iter().any(|slot| is_owed(slot) && !slot.ever_served);
                let needs_votes = self.polls < 2 * u64::from(STRIKES) && image.is_weighing_orders();
                (unfinished || needs_votes || !self.responsive).then_some(now)
            }
        };
    }

    fn go_down(&mut self, image: &mut Image, now: Instant) {
        image.lapse();
        (self.up, self.responsive, self.poll_due) = (false, false, None);
        self.probe_due = (self.goal == Goal::KeepPolling)
            .then(|| now + backoff(self.interval, self.probes / 2, LONGEST_BACKOFF));
    }
}
