//! Replies whose values are at no fixed place.
//!
//! Each value still has a fixed place in the device's image, with room for its longest form. docs/layouts.md
//! explains the keys.

mod fields;
mod lines;
#[cfg(test)]
mod tests;

use std::fmt;
use std::ops::Range;

pub(super) use fields::Builder;
pub(super) use lines::Lines;

#[derive(Debug, PartialEq, Eq)]
pub enum ReplyLayout {
    Fields(fields::Fields),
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
    EndsEarly,
    BytesLeft(usize),
    TooMany {
        count: usize,
        most: usize,
    },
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
            Self::EndsEarly => write!(out, "its data ends before its last value"),
            Self::BytesLeft(bytes) => write!(out, "its data has {bytes} bytes too many"),
            Self::TooMany { count, most } => {
                write!(out, "it counts {count} where the map has room for {most}")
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
            Self::Lines(lines) => lines.walk(data, visit),
        }
    }

    pub fn check(&self, data: &[u8]) -> Result<(), Misfit> {
        self.walk(data, &mut |_, _| {})
    }

    /// False if `data` is that of another block with the same command.
    pub fn is_in(&self, data: &[u8]) -> bool {
        match self {
            Self::Fields(_) => true,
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
    pub fn compose(&self, object: &[u8], password: &[u8]) -> Vec<u8> {
        match self {
            Self::Fields(fields) => fields.compose(object, password),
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
