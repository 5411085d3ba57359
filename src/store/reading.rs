//! One value, and whether it may be shown.

use std::num::NonZeroU32;
use std::time::Instant;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Quality {
    Good,
    /// It was good, and has expired or been withdrawn.
    Stale,
    /// It has not been read, or what it rests on has not.
    #[default]
    Unread,
    /// The device says that there is no such reading.
    Absent,
    /// The device refuses the request for it.
    Unsupported,
    /// An alarm whose code the map does not know. It is neither active nor cleared.
    UnknownCode,
}

/// When something stops being true enough to publish. The earlier of two is the smaller.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Expiry {
    At(Instant),
    /// It lasts until it is withdrawn.
    #[default]
    Never,
}

impl Expiry {
    pub fn has_passed(self, now: Instant) -> bool {
        self <= Self::At(now)
    }

    pub fn instant(self) -> Option<Instant> {
        match self {
            Self::At(instant) => Some(instant),
            Self::Never => None,
        }
    }
}

/// When the device sent something, and how long it may be shown.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Age {
    pub at: Option<Instant>,
    pub expiry: Expiry,
}

impl Age {
    /// The age of what is made from both: as old as the older, and gone with the first.
    pub fn and(self, other: Self) -> Self {
        Self {
            at: self.at.into_iter().chain(other.at).min(),
            expiry: self.expiry.min(other.expiry),
        }
    }

    /// The same, but gone by `expiry` at the latest.
    pub fn until(self, expiry: Expiry) -> Self {
        Self {
            expiry: self.expiry.min(expiry),
            ..self
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    value: f64,
    pub quality: Quality,
    /// When the device sent it.
    pub at: Option<Instant>,
    pub expiry: Expiry,
    /// Tells the polls of a live point apart.
    poll: Option<NonZeroU32>,
}

impl Reading {
    pub fn good(value: f64, age: Age) -> Self {
        if value.is_finite() {
            Self {
                value,
                quality: Quality::Good,
                at: age.at,
                expiry: age.expiry,
                poll: None,
            }
        } else {
            Self::without_value(Quality::Absent, age)
        }
    }

    pub fn without_value(quality: Quality, age: Age) -> Self {
        Self {
            value: 0.0,
            quality,
            at: age.at,
            expiry: age.expiry,
            poll: None,
        }
    }

    /// The only way to the number, so that none but a good one can be published.
    pub fn value(&self) -> Option<f64> {
        (self.quality == Quality::Good).then_some(self.value)
    }

    pub fn of_poll(self, poll: Option<NonZeroU32>) -> Self {
        Self { poll, ..self }
    }

    /// Whether both are good, and one is from a poll that brought nothing for the other.
    pub fn is_of_another_poll(&self, other: &Self) -> bool {
        let are_good = self.quality == Quality::Good && other.quality == Quality::Good;
        are_good && self.poll.is_some() && other.poll.is_some() && self.poll != other.poll
    }

    pub fn age(&self) -> Age {
        Age {
            at: self.at,
            expiry: self.expiry,
        }
    }

    /// What it becomes when it can no longer be vouched for. That goes for "no such reading" too.
    pub fn withdrawn(self) -> Self {
        let quality = match self.quality {
            Quality::Good => Quality::Stale,
            Quality::Absent | Quality::UnknownCode => Quality::Unread,
            other => other,
        };
        Self::without_value(
            quality,
            Age {
                at: self.at,
                expiry: Expiry::Never,
            },
        )
    }
}
