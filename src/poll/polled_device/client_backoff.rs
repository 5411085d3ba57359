//! Which of its clients' reads a device is spared after timeouts, so that its polls get through. No I/O.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::map::Read;

// Each is in seconds, after the first timeout, the second, and so on.
/// For every read, until the device answers one of cellbus's own.
const ALL_HELD: &[u64] = &[0, 5, 10, 20, 40, 60];
/// For every read that the device is not known to answer.
const UNPROVEN_HELD: &[u64] = &[5, 10, 20, 40, 60];
/// For the read itself. It outgrows the others, so that new reads get their chance.
const ITSELF_HELD: &[u64] = &[0, 10, 40, 160, 600];

/// A timeout this long after the last starts the device's holds afresh.
const FORGIVEN_AFTER: Duration = Duration::from_secs(120);
const MOST_REMEMBERED: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hold {
    /// The read itself has timed out, or the device answers nothing.
    Silent,
    /// Other reads have timed out.
    Recovering,
}

/// How cellbus's own reads of the device are going.
#[derive(Debug, Clone, Copy)]
pub struct Polls {
    pub answered_at: Option<Instant>,
    pub failed_at: Option<Instant>,
}

impl Polls {
    fn are_failing(self) -> bool {
        self.failed_at > self.answered_at
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Asking {
    pub read: Read,
    /// It lies within a request of cellbus's own that the device has served.
    pub is_mapped: bool,
}

#[derive(Debug, Clone, Copy)]
struct Timeouts {
    before_last: usize,
    last: Instant,
}

impl Timeouts {
    fn after(earlier: Option<Self>, now: Instant) -> Self {
        Self {
            before_last: earlier.map_or(0, |earlier| earlier.before_last + 1),
            last: now,
        }
    }

    /// One timeout is put down to noise only while nothing else speaks against that.
    fn at_least_two(self) -> Self {
        Self {
            before_last: self.before_last.max(1),
            ..self
        }
    }

    fn hold(self, seconds: &[u64], now: Instant) -> bool {
        let seconds = seconds[self.before_last.min(seconds.len() - 1)];
        now < self.last + Duration::from_secs(seconds)
    }

    fn are_recent(self, now: Instant) -> bool {
        now < self.last + FORGIVEN_AFTER
    }
}

#[derive(Debug, Clone, Copy)]
enum Past {
    Answered,
    TimedOut(Timeouts),
}

#[derive(Default)]
pub struct ClientBackoff {
    of_any: Option<Timeouts>,
    of_unproven: Option<Timeouts>,
    /// The one that was sent last is last.
    reads: VecDeque<(Read, Past)>,
}

impl ClientBackoff {
    pub fn hold(&self, asking: Asking, polls: Polls, now: Instant) -> Option<Hold> {
        if self
            .timeouts_of(asking.read)
            .is_some_and(|own| own.hold(ITSELF_HELD, now))
        {
            return Some(Hold::Silent);
        }
        if let Some(any) = self.since_last_answer(polls) {
            if polls.are_failing() && any.at_least_two().hold(ALL_HELD, now) {
                return Some(Hold::Silent);
            }
            if any.hold(ALL_HELD, now) {
                return Some(Hold::Recovering);
            }
        }
        let is_held = self
            .of_unproven
            .is_some_and(|unproven| unproven.hold(UNPROVEN_HELD, now));
        (is_held && !self.is_proven(asking)).then_some(Hold::Recovering)
    }

    pub fn answered(&mut self, read: Read) {
        self.remember(read, Past::Answered);
    }

    pub fn timed_out(&mut self, asking: Asking, polls: Polls, now: Instant) {
        let one_more = |earlier: Option<Timeouts>| {
            Some(Timeouts::after(
                earlier.filter(|earlier| earlier.are_recent(now)),
                now,
            ))
        };
        self.of_any = one_more(self.since_last_answer(polls));
        // An outage says nothing against the read.
        if polls.are_failing() {
            return;
        }
        let mut own = Timeouts::after(self.timeouts_of(asking.read), now);
        if !self.is_proven(asking) {
            self.of_unproven = one_more(self.of_unproven);
            own = own.at_least_two();
        }
        self.remember(asking.read, Past::TimedOut(own));
    }

    fn since_last_answer(&self, polls: Polls) -> Option<Timeouts> {
        self.of_any
            .filter(|any| Some(any.last) >= polls.answered_at)
    }

    fn is_proven(&self, asking: Asking) -> bool {
        match self.past(asking.read) {
            None => asking.is_mapped,
            Some(Past::Answered) => true,
            Some(Past::TimedOut(own)) => own.before_last == 0,
        }
    }

    fn timeouts_of(&self, read: Read) -> Option<Timeouts> {
        match self.past(read)? {
            Past::Answered => None,
            Past::TimedOut(own) => Some(own),
        }
    }

    fn past(&self, read: Read) -> Option<Past> {
        let known = self.reads.iter().find(|(known, _)| *known == read);
        known.map(|&(_, past)| past)
    }

    fn remember(&mut self, read: Read, past: Past) {
        self.reads.retain(|(known, _)| *known != read);
        if self.reads.len() == MOST_REMEMBERED {
            self.reads.pop_front();
        }
        self.reads.push_back((read, past));
    }
}
