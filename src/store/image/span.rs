//! What is known of one span's bytes: when they came, with what, and whether they still count.

use std::time::{Duration, Instant};

use crate::map::{Rate, Read};
use crate::store::{Age, Expiry};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Status {
    /// It is yet to be read, or read again.
    #[default]
    Pending,
    /// It is pending, and its request keeps failing.
    Failed,
    /// It has been read. The bytes count until they expire.
    Fresh,
    /// The device refuses it.
    Unsupported,
    /// The device answers all else and never this, which is a refusal too.
    Ignored,
    /// No request within the limits can fetch it.
    Unreachable,
    /// It is not requested, since the device has not said that it has it.
    Skipped,
}

/// How a device's bytes are come by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Polled,
    /// Nothing can be asked for, so what has not been heard is not waited for.
    Overheard,
}

/// How long what is read now will last, by the rate of its block. `None` is until the device goes down.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lifetimes {
    pub live: Option<Duration>,
    pub slow: Option<Duration>,
    /// How long the answer keeps the device up.
    pub device: Option<Duration>,
}

impl Lifetimes {
    pub fn expiry(&self, rate: Rate, read_at: Instant) -> Expiry {
        match rate {
            Rate::Live => after(read_at, self.live),
            Rate::Slow => after(read_at, self.slow),
            Rate::Once => Expiry::Never,
        }
    }

    pub fn up_until(&self, read_at: Instant) -> Expiry {
        after(read_at, self.device)
    }
}

fn after(start: Instant, lifetime: Option<Duration>) -> Expiry {
    lifetime
        .and_then(|lifetime| start.checked_add(lifetime))
        .map_or(Expiry::Never, Expiry::At)
}

/// The data of one checked reply.
#[derive(Debug, Clone, Copy)]
pub struct Reply<'a> {
    /// Each number has its lowest byte first, whatever the map's orders.
    pub little_endian: bool,
    pub read: Read,
    pub data: &'a [u8],
    pub at: Instant,
    pub lifetimes: Lifetimes,
}

impl Reply<'_> {
    pub(super) fn is_blank(&self) -> bool {
        self.data.iter().all(|&byte| byte == 0)
    }
}

/// Counts a device's replies, from 1.
pub(super) type ReplyNumber = u64;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct SpanState {
    pub status: Status,
    pub little_endian: bool,
    /// Its `at` is `None` if the bytes are not this device's.
    pub age: Age,
    pub reply: ReplyNumber,
    /// The first reply of its poll. Overheard: the first since this span's turn before.
    pub round_start: ReplyNumber,
    /// How many bytes at its end the reply did not hold.
    pub shortfall: u16,
    /// The reply was all zeros.
    pub blank: bool,
    /// It has held a reply that was tested and found possible.
    pub was_possible: bool,
    /// A reply of zeros for it has been turned away once.
    pub blank_before: bool,
    /// Overheard: it was due and did not come.
    pub missed: bool,
    /// Overheard: it has come round more than once.
    pub repeated: bool,
    /// What was published from it is to be withdrawn, rather than left to expire.
    pub void: bool,
}

impl SpanState {
    /// Whether this span and a `value` that rests on it tell of the same moment.
    pub fn is_of_same_round(&self, value: &Self, source: Source) -> bool {
        match source {
            Source::Polled => self.round_start == value.round_start,
            // Nothing marks the start of another master's round, but the first hearing after is within it.
            Source::Overheard => (self.round_start..=self.reply).contains(&value.reply),
        }
    }
}
