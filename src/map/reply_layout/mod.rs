//! Replies whose values are at no fixed place.
//!
//! Each value still has a fixed place in the device's image, with room for its longest form. docs/layouts.md
//! explains the keys.

mod fields;
mod lines;
mod numbered;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Range;

pub use fields::Records;
pub(super) use fields::{Builder, Fields};
pub(super) use lines::Lines;
pub(super) use numbered::Numbered;

#[derive(Debug, PartialEq, Eq)]
pub enum ReplyLayout {
    Fields(Fields),
    Numbered(Numbered),
    Lines(Lines),
}

/// Why a reply's data is not laid out as the map says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Misfit {
    /// Of data with its points at fixed places.
    Length {
        expected: usize,
        received: usize,
    },
    /// Of a chain of models.
    NoMarker,
    NoLiveModel,
    EndsEarly,
    BytesLeft(usize),
    TooMany {
        count: usize,
        most: usize,
    },
    /// A number that the map rules out, in the field at this byte.
    Unexpected {
        found: u16,
        at: usize,
    },
    /// The frame itself is marked as another make's.
    Dialect,
    /// It has the shapes of two replies, which give it to different units.
    TwoMeanings,
    LacksFrame(usize),
    NotText,
    TagTwice(u8),
    NoKnownTag,
    NotLines,
    NotNumber,
    LacksKey,
}

impl fmt::Display for Misfit {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Length { expected, received } => {
                write!(out, "it has {received} bytes of data for {expected}")
            }
            Self::NoMarker => write!(
                out,
                "the marker of a chain of models is at none of its `starts`"
            ),
            Self::NoLiveModel => write!(
                out,
                "its chain has no model from which the map takes live values"
            ),
            Self::EndsEarly => write!(out, "its data ends before its last value"),
            Self::BytesLeft(bytes) => write!(out, "its data has {bytes} bytes too many"),
            Self::TooMany { count, most } => {
                write!(out, "it counts {count} where the map has room for {most}")
            }
            Self::Unexpected { found, at } => {
                write!(out, "its field at byte {at} cannot be {found}")
            }
            Self::Dialect => write!(out, "its frame is marked as another make's or version's"),
            Self::TwoMeanings => write!(out, "it could be of two units"),
            Self::LacksFrame(number) => {
                write!(out, "its frame number {number} is lost or out of order")
            }
            Self::NotText => write!(out, "a text in it has control characters"),
            Self::TagTwice(tag) => write!(out, "it has the tag 0x{tag:02X} twice"),
            Self::NotLines => write!(out, "a line has no tab, or a key is damaged or comes twice"),
            Self::NotNumber => write!(out, "a line's value is not of its type"),
            Self::LacksKey => write!(out, "it lacks a key that this kind of device always sends"),
            Self::NoKnownTag => write!(out, "it starts with no tag that the map knows"),
        }
    }
}

impl ReplyLayout {
    fn walk(&self, data: &[u8], visit: &mut dyn FnMut(usize, &[u8])) -> Result<(), Misfit> {
        match self {
            Self::Fields(fields) => fields.walk_values(data, visit),
            Self::Numbered(frames) => frames.walk(data, visit),
            Self::Lines(lines) => lines.walk(data, visit),
        }
    }

    pub fn check(&self, data: &[u8]) -> Result<(), Misfit> {
        self.walk(data, &mut |_, _| {})
    }

    /// Whether its replies say whose data they hold.
    pub fn names_unit(&self) -> bool {
        matches!(self, Self::Fields(fields) if fields.names_unit())
    }

    /// Like [`Self::check`], but the data may hold several units' records.
    pub fn records(&self, data: &[u8]) -> Result<Records, Misfit> {
        match self {
            Self::Fields(fields) => fields.records(data),
            _ => self.check(data).map(|()| Records::Unnamed),
        }
    }

    /// Cuts [`Records::Counted`] data down to a reply with one record, numbered from 0.
    pub fn keep_record(&self, data: &mut Vec<u8>, number: u8) -> Option<()> {
        match self {
            Self::Fields(fields) => fields.keep_record(data, number),
            _ => None,
        }
    }

    /// False if `data` is that of another block with the same command.
    pub fn is_in(&self, data: &[u8]) -> bool {
        match self {
            Self::Fields(_) | Self::Numbered(_) => true,
            Self::Lines(lines) => lines.is_in(data),
        }
    }

    /// Puts each value of `data` at its place in `object`, and marks in `is_sent` the bytes that came.
    /// Both are as long as the object. On a misfit they are left as they were.
    pub fn place(
        &self,
        data: &[u8],
        object: &mut [u8],
        is_sent: &mut [bool],
    ) -> Result<(), Misfit> {
        self.check(data)?;
        object.fill(0);
        is_sent.fill(false);
        self.walk(data, &mut |place, bytes| {
            for (index, &byte) in (place..object.len()).zip(bytes) {
                object[index] = byte;
                is_sent[index] = true;
            }
        })
    }

    /// The reverse of [`Self::place`], for a simulated device. Each secret is filled with `password`.
    pub fn compose(&self, object: &[u8], unit: u8, password: &[u8]) -> Vec<u8> {
        match self {
            Self::Fields(fields) => fields.compose(object, unit, password),
            Self::Numbered(frames) => frames.compose(object),
            Self::Lines(lines) => lines.compose(object),
        }
    }

    pub fn has_secrets(&self) -> bool {
        matches!(self, Self::Fields(fields) if fields.has_secrets())
    }

    /// The parts of `data` to blank.
    pub fn secrets_in(&self, data: &[u8]) -> Vec<Range<usize>> {
        match self {
            Self::Fields(fields) if fields.has_secrets() => fields.secrets_in(data),
            _ => Vec::new(),
        }
    }
}
