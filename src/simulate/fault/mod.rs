//! What can go wrong, and when.

mod parse;

use std::ops::RangeInclusive;
use std::time::Duration;

pub use parse::fault_help;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WrongId {
    Swapped,
    Zero,
    Next,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fault {
    Late(Duration),
    Silent,
    Junk(usize),
    IdleJunk(usize),
    Padding(usize),
    LatePadding(usize),
    Echo,
    Fragments(Duration),
    Truncated,
    BadCrc,
    CorruptLength,
    /// In registers; `None` is one more than was asked for.
    WrongLength(Option<usize>),
    WrongUnit,
    WrongTransaction(WrongId),
    /// A Modbus TCP exception's header counts one byte too many.
    LongException,
    /// A Modbus TCP reply's header repeats the length of the request.
    RequestLength,
    SwappedCrc,
    ReplyUnit(u8),
    Exception(u8),
    Overlap,
    Refuse(RangeInclusive<u16>),
    NoValue,
    NeedsGap(Duration),
    UnaskedError,
    OneClient,
    IdleClose(Duration),
    IdleReset(Duration),
    Close,
    Deaf(Duration),
    HalfDead,
    Unplug,
}

impl Fault {
    /// Whether it is about connections, which a serial line does not have.
    pub fn needs_socket(&self) -> bool {
        matches!(
            self,
            Self::OneClient
                | Self::IdleClose(_)
                | Self::IdleReset(_)
                | Self::Close
                | Self::Deaf(_)
                | Self::HalfDead
        )
    }
}

/// Faults and their schedule.
#[derive(Debug, Clone, Default)]
pub struct Faults {
    pub kinds: Vec<Fault>,
    /// They apply every so many requests; 0 and 1 are every one.
    pub every: u64,
    pub after: Duration,
    /// `None` is for ever.
    pub lasting: Option<Duration>,
    /// The units that they apply to; empty is all.
    pub units: Vec<u8>,
}

impl Faults {
    pub fn always(kinds: impl IntoIterator<Item = Fault>) -> Self {
        Self {
            kinds: kinds.into_iter().collect(),
            ..Self::default()
        }
    }

    pub fn until(&self) -> Option<Duration> {
        self.lasting.map(|lasting| self.after + lasting)
    }

    /// The faults whose time it is.
    pub fn at(&self, now: Duration) -> &[Fault] {
        if now >= self.after && self.until().is_none_or(|until| now < until) {
            &self.kinds
        } else {
            &[]
        }
    }

    /// The faults for a frame of this unit, which is added to `count` if it is eligible.
    pub(super) fn for_frame(&self, unit: u8, now: Duration, count: &mut u64) -> Vec<Fault> {
        if self.at(now).is_empty() || !(self.units.is_empty() || self.units.contains(&unit)) {
            return Vec::new();
        }
        *count += 1;
        if count.is_multiple_of(self.every.max(1)) {
            self.kinds.clone()
        } else {
            Vec::new()
        }
    }
}
