//! One value, and whether it may be shown.

use std::time::Instant;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Quality {
    Good,
    /// It was good, and has not been confirmed since its device or request failed.
    Stale,
    /// It has not been read, or what it rests on has not.
    #[default]
    Unread,
    /// The device says that there is no such reading.
    Absent,
    /// The device refuses the request for it.
    Unsupported,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Reading {
    value: f64,
    pub quality: Quality,
    /// When the device sent it.
    pub at: Option<Instant>,
}

impl Reading {
    pub fn good(value: f64, at: Option<Instant>) -> Self {
        if value.is_finite() {
            Self { value, quality: Quality::Good, at }
        } else {
            Self::without_value(Quality::Absent, at)
        }
    }

    pub fn without_value(quality: Quality, at: Option<Instant>) -> Self {
        Self { value: 0.0, quality, at }
    }

    /// The only way to the number, so that none but a good one can be published.
    pub fn value(&self) -> Option<f64> {
        (self.quality == Quality::Good).then_some(self.value)
    }

    /// What it becomes when it can no longer be vouched for.
    pub fn withdrawn(self) -> Self {
        match self.quality {
            Quality::Good => Self::without_value(Quality::Stale, self.at),
            _ => self,
        }
    }
}
