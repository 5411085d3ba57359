//! Whether a device that answers all else is ignoring one request, which is a refusal too.

use std::time::{Duration, Instant};

/// Polls in a row in which it goes unanswered. That is more than take a device down, so that a bad
/// moment never counts.
const POLLS: u8 = 4;

/// How long a request alone has gone unanswered. Any reply to it leads back to `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Silence {
    None,
    /// Not yet for long enough.
    Suspected {
        since: Instant,
        polls: u8,
    },
    /// It counts as refused.
    Ignored {
        since: Instant,
        polls: u8,
    },
    /// It counts as refused, and the device last ended the connection over it.
    HungUp {
        since: Instant,
        polls: u8,
    },
}

/// One try of a request that got no answer.
#[derive(Debug, Clone, Copy)]
pub struct Unanswered {
    pub at: Instant,
    pub in_poll: bool,
    /// The device ended the connection instead.
    pub hung_up: bool,
}

impl Silence {
    /// It becomes a refusal after enough polls, once it has lasted `least`.
    pub fn after(self, unanswered: Unanswered, least: Duration) -> Self {
        let since = self.since().unwrap_or(unanswered.at);
        let polls = self.polls().saturating_add(unanswered.in_poll.into());
        let is_long_enough = polls >= POLLS && unanswered.at >= since + least;
        if !self.is_refusal() && !is_long_enough {
            Self::Suspected { since, polls }
        } else if unanswered.hung_up {
            Self::HungUp { since, polls }
        } else {
            Self::Ignored { since, polls }
        }
    }

    /// Another device may be answering. `HungUp` stays: each try of it brings a new connection, and
    /// so would reopen the question for ever.
    pub fn doubted(self) -> Self {
        match self {
            Self::Ignored { since, polls } => Self::Suspected { since, polls },
            _ => self,
        }
    }

    pub fn is_refusal(self) -> bool {
        matches!(self, Self::Ignored { .. } | Self::HungUp { .. })
    }

    /// More polls would bring the verdict nearer, or it has just been reached.
    pub fn wants_polls(self) -> bool {
        (1..POLLS + 2).contains(&self.polls()) || self.is_refusal()
    }

    /// The first try and the last wait the whole timeout; those between need not.
    pub fn is_between_tries(self) -> bool {
        (1..POLLS - 1).contains(&self.polls())
    }

    fn since(self) -> Option<Instant> {
        match self {
            Self::None => None,
            Self::Suspected { since, .. }
            | Self::Ignored { since, .. }
            | Self::HungUp { since, .. } => Some(since),
        }
    }

    fn polls(self) -> u8 {
        match self {
            Self::None => 0,
            Self::Suspected { polls, .. }
            | Self::Ignored { polls, .. }
            | Self::HungUp { polls, .. } => polls,
        }
    }
}
