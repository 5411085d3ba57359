//! One device's schedule: what to ask it next, what each outcome means, and whether it is up.
//!
//! Its states are in [`state`]. The other files each add one job to [`DeviceSchedule`].

mod awaited;
mod background;
mod identity;
mod ignored;
mod load;
mod outcome;
mod poll;
mod poll_end;
mod probe;
mod skipped;
mod state;

use std::time::{Duration, Instant};

pub use background::BackgroundRead;
pub use identity::Answer;
pub use outcome::Publish;

use super::adaptive_plan::{AdaptivePlan, Urgency};
use crate::config::DeviceSettings;
use crate::map::Read;
use crate::protocol::Failure;
use poll::Poll;
use state::{Activity, Availability, Event, PollKind, State};

/// Failed polls in a row that take a device down.
const FAILED_POLL_LIMIT: u32 = 3;
/// Unanswered requests in a row that end a poll, so that a dead device costs no timeout for each.
const UNANSWERED_LIMIT: u8 = 2;
const SHORTEST_BACKOFF: Duration = Duration::from_millis(200);
const LONGEST_BACKOFF: Duration = Duration::from_secs(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    KeepPolling,
    /// Stop when everything has been read or given up on.
    ReadOnce,
}

/// What a read is for, with the index of the planned request that it concerns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Poll(usize),
    Background(usize),
    /// To see whether it can be joined to the request before it.
    Join(usize),
    Probe(usize),
}

pub struct DeviceSchedule {
    pub plan: AdaptivePlan,
    pub interval: Duration,
    slow_interval: Duration,
    pub goal: Goal,
    /// `max_age` is set, so only the clock takes it down.
    has_max_age: bool,

    state: State,
    /// It has refused a whole poll of what it used to serve, and has served nothing since.
    refused_whole_poll: bool,
    /// The latest failure that still stands, and its read.
    pub last_failure: Option<(Read, Failure)>,
    /// Failed polls and probes since it last served anything.
    failures: u32,
    /// Probes since it last served anything.
    pub probes: u32,
    /// Requests of its polls in a row.
    unanswered: u8,
    /// A read that it is known to answer.
    known_good: Option<Read>,

    pub polls: u64,
    pub missed_polls: u64,
    pub last_poll_end: Instant,
    last_failed_poll: Option<Instant>,

    /// How often the link had been replaced when it last answered.
    reconnections: u64,
    /// Limits how often a new link has its identity read again: each such read moves it on.
    identity_reads_until: Instant,
    /// When it was last found to be another device.
    replaced_at: Option<Instant>,
}

impl DeviceSchedule {
    pub fn new(plan: AdaptivePlan, settings: &DeviceSettings, goal: Goal, now: Instant) -> Self {
        let mut schedule = Self {
            plan,
            interval: settings.interval,
            slow_interval: settings.slow_interval,
            goal,
            has_max_age: settings.max_age.is_some(),
            state: State::START,
            refused_whole_poll: false,
            last_failure: None,
            failures: 0,
            probes: 0,
            unanswered: 0,
            known_good: None,
            polls: 0,
            missed_polls: 0,
            last_poll_end: now,
            last_failed_poll: None,
            reconnections: 0,
            identity_reads_until: now,
            replaced_at: None,
        };
        schedule.start_polling(now);
        // A device that has never answered gets one chance.
        schedule.unanswered = UNANSWERED_LIMIT - 1;
        schedule
    }

    pub fn is_up(&self) -> bool {
        self.state.availability == Availability::Up
    }

    /// Whether enough polls and probes have failed to say that it is down.
    pub fn keeps_failing(&self) -> bool {
        self.failures >= FAILED_POLL_LIMIT
    }

    /// Whether it is down because nothing comes from it.
    pub fn is_silent(&self) -> bool {
        let last_failure = self.last_failure.as_ref();
        !self.is_up() && last_failure.is_some_and(|(_, failure)| failure.is_silence())
    }

    /// When its next poll should begin, if it is waiting for one.
    pub fn poll_due(&self) -> Option<Instant> {
        match self.state.activity {
            Activity::Waiting { due, .. } => Some(due),
            _ => None,
        }
    }

    /// Whether values wait for its next poll, which background reads should not delay.
    pub fn is_hurried(&self) -> bool {
        matches!(self.state.activity, Activity::Waiting { kind, .. } if kind == PollKind::Hurried)
    }

    pub fn is_polling(&self) -> bool {
        self.poll().is_some()
    }

    /// The poll under way.
    fn poll(&self) -> Option<&Poll> {
        match &self.state.activity {
            Activity::Polling(poll) => Some(poll),
            _ => None,
        }
    }

    fn poll_mut(&mut self) -> Option<&mut Poll> {
        match &mut self.state.activity {
            Activity::Polling(poll) => Some(poll),
            _ => None,
        }
    }

    /// Starts with a first poll, in place of any that is under way.
    fn start_polling(&mut self, now: Instant) {
        self.state.apply(Event::PollDue(now, PollKind::First));
        self.unanswered = 0;
        self.read_all_again(now);
    }

    fn read_all_again(&mut self, now: Instant) {
        for request in &mut self.plan.requests {
            if request.may_be_served() {
                request.due = if request.is_polled() { None } else { Some(now) };
                request.urgency = Urgency::Urgent;
            }
        }
    }
}

/// The `interval` doubled so often, up to `longest`; but never less than the `interval`.
fn backoff(interval: Duration, doublings: u32, longest: Duration) -> Duration {
    let doubled = interval.max(SHORTEST_BACKOFF) * (1 << doublings.min(10));
    doubled.min(longest.max(interval))
}

#[cfg(test)]
mod tests;
