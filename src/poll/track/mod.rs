//! One device's polls: what to ask next, what each outcome means, and whether it is up.

mod basis;
mod chores;
mod order;
mod outcome;

use std::time::{Duration, Instant};

pub use chores::{Chore, Urgency};

use super::silence::Silence;
use super::slots::{Role, Slot, Slots};
use crate::config::DeviceSettings;
use crate::map::{Rate, Read};
use crate::protocol::Failure;
use crate::store::Image;

/// Failures in a row that take a device down, or a request out of its polls.
pub const STRIKES: u8 = 3;
/// Unanswered requests in a row that end a poll, so that a dead device does not cost a timeout for each.
const SILENCES: u8 = 2;
/// Polls that a single read may take, to settle a word order or to get values and their flags together.
const MOST_POLLS_FOR_ONE_READ: u64 = 6;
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
    /// Something that had been served before was refused.
    refused_anew: bool,
    last_read: Option<Read>,
    /// How many slots have been given a second turn.
    repeats: u32,
    /// A new connection has had the identity read again.
    has_doubted: bool,
}

pub struct Track {
    pub slots: Slots,
    pub interval: Duration,
    slow_interval: Duration,
    pub goal: Goal,
    /// `max_age` is set, so only the clock takes it down.
    has_max_age: bool,
    pub up: bool,
    /// The latest failure that still stands, and its request.
    pub trouble: Option<(Read, Failure)>,
    /// Failed polls and probes since it last served anything.
    pub failures: u32,
    pub polls: u64,
    pub missed_polls: u64,
    /// `None` while it is only probed.
    pub poll_due: Option<Instant>,
    /// Values wait for its next poll, which other work should not delay.
    pub is_hurried: bool,
    pub last_poll_end: Instant,
    probe_due: Option<Instant>,
    /// How often the link had been replaced when it last answered.
    reconnections: u64,
    /// Moves on with each new link that has its identity read again.
    rereads_paid_at: Instant,
    /// A whole poll has failed since it last answered.
    was_silent: bool,
    last_failed_poll: Option<Instant>,
    /// It has refused a whole poll of what it used to serve, and has served nothing since.
    refuses_for_a_while: bool,
    /// It went down by the clock without having missed a request of its polls.
    was_passed_over: bool,
    /// When it was last found to be another device.
    replaced_at: Option<Instant>,
    pub probes: u32,
    poll: Option<Poll>,
    /// The first poll after waking asks for every live request, even one that kept failing.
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
    pub fn new(slots: Slots, settings: &DeviceSettings, goal: Goal, now: Instant) -> Self {
        let mut track = Self {
            slots,
            interval: settings.interval,
            slow_interval: settings.slow_interval,
            goal,
            has_max_age: settings.max_age.is_some(),
            up: false,
            trouble: None,
            failures: 0,
            polls: 0,
            missed_polls: 0,
            poll_due: None,
            is_hurried: false,
            last_poll_end: now,
            probe_due: None,
            reconnections: 0,
            rereads_paid_at: now,
            was_silent: false,
            last_failed_poll: None,
            refuses_for_a_while: false,
            was_passed_over: false,
            replaced_at: None,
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
        self.poll_due = Some(now);
        self.probe_due = None;
        self.waking = true;
        self.is_hurried = false;
        self.silences = 0;
        self.read_all_again(now);
    }

    fn read_all_again(&mut self, now: Instant) {
        for slot in self
            .slots
            .all
            .iter_mut()
            .filter(|slot| slot.role != Role::Unsupported)
        {
            let is_polled =
                slot.rate == Rate::Live && slot.role == Role::Regular && slot.failures < STRIKES;
            slot.due = (!is_polled).then_some(now);
            slot.urgent = true;
        }
    }

    /// The link is new, so a dead device may be back.
    pub fn reconnected(&mut self, now: Instant) {
        self.probe_due = self.probe_due.map(|due| due.min(now + SHORTEST_BACKOFF));
    }

    /// A command may have changed a setting, which should not wait for the slow interval to show.
    pub fn reread_settings(&mut self, now: Instant) {
        self.reread(&[Rate::Slow], now);
    }

    pub fn is_polling(&self) -> bool {
        self.poll.is_some()
    }

    /// For a single read with nothing left to do: polls once more if that may bring what is still held back.
    pub fn poll_again(&mut self, image: &Image, now: Instant) -> bool {
        let is_waiting =
            image.holds_back() || self.slots.all.iter().any(|slot| slot.waits_for_poll);
        let may_help = self.up && is_waiting && self.polls < MOST_POLLS_FOR_ONE_READ;
        if may_help {
            self.poll_due = Some(now);
        }
        may_help
    }

    fn end_poll(&mut self, poll: &Poll, image: &mut Image, now: Instant) {
        self.polls += 1;
        self.last_poll_end = now;
        self.refuses_for_a_while |= poll.refused_anew && !poll.served;
        self.responsive = poll.served || !poll.failed;
        if !self.responsive {
            self.failures += 1;
            self.was_silent = true;
            self.last_failed_poll = Some(now);
            self.slots
                .all
                .iter_mut()
                .for_each(|slot| slot.silence = Silence::default());
            if self.failures >= STRIKES.into() || (!self.up && self.goal == Goal::KeepPolling) {
                return self.stop_polling(image, now);
            }
        }
        self.is_hurried = self.hurry(image, now);
        self.poll_due = match (self.goal, self.poll_due) {
            _ if self.is_hurried => Some(now),
            (Goal::KeepPolling, Some(due)) => {
                // Steps from the last due time, not from now, so that there is no drift.
                let behind =
                    now.saturating_duration_since(due).as_nanos() / self.interval.as_nanos().max(1);
                let steps = behind.clamp(1, u32::MAX.into()) as u32;
                self.missed_polls += u64::from(steps - 1);
                Some(due + self.interval * steps)
            }
            _ => {
                let is_owed = |slot: &Slot| {
                    slot.role == Role::Regular && slot.rate == Rate::Live && slot.failures < STRIKES
                };
                let unfinished = self
                    .slots
                    .all
                    .iter()
                    .any(|slot| is_owed(slot) && !slot.ever_served);
                let needs_votes =
                    self.polls < MOST_POLLS_FOR_ONE_READ && image.is_weighing_orders();
                (unfinished || needs_votes || !self.responsive).then_some(now)
            }
        };
    }

    /// It is only probed from now on.
    fn stop_polling(&mut self, image: &mut Image, now: Instant) {
        let is_left_to_the_clock = self.has_max_age
            && self.up
            && self.goal == Goal::KeepPolling
            && !self.slots.all_unsupported();
        if !is_left_to_the_clock {
            self.lapse(image, now);
        }
        self.responsive = false;
        self.poll_due = None;
        self.probe_due = (self.goal == Goal::KeepPolling)
            .then(|| now + backoff(self.interval, self.probes / 2, LONGEST_BACKOFF));
    }
}
