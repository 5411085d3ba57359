//! Replies whose values are at no fixed place: a sequence with counts, or tagged fields.
//!
//! Each field still has a fixed place in the device's image, with room for its longest form. docs/layouts.md
//! explains the keys.

mod builder;
mod compose;
#[cfg(test)]
mod tests;
mod walk;

use std::fmt;
use std::ops::Range;

pub(super) use builder::Builder;

use crate::codec::First;

#[derive(Debug, PartialEq, Eq)]
pub struct ReplyLayout {
    /// A sequence is one group with no tag.
    groups: Vec<Group>,
}

/// Fields that follow each other on the wire.
#[derive(Debug, PartialEq, Eq)]
struct Group {
    tag: Option<u8>,
    fields: Vec<Field>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Field {
    /// What messages call it.
    name: String,
    /// Where it starts in the object; `None` if no point looks at it.
    place: Option<usize>,
    item_bytes: usize,
    most_items: usize,
    count: Count,
    content: Content,
    /// The data may end before it.
    is_optional: bool,
}

/// How many items a field has in one reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Count {
    Fixed,
    /// As the byte says that has this number among its group's fields.
    ByField(usize),
    /// As many as the rest of the data holds.
    Rest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Content {
    Any,
    /// No control characters, but for zeros at its end.
    Printable,
    Secret,
    /// Not on the wire: the length of the data, as two bytes in this order.
    DataLength(First),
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
            Self::NoKnownTag => write!(out, "it starts with no tag that the map knows"),
        }
    }
}

impl Field {
    fn most_bytes(&self) -> usize {
        self.item_bytes * self.most_items
    }
}

impl ReplyLayout {
    pub fn check(&self, data: &[u8]) -> Result<(), Misfit> {
        self.walk(data, &mut |_, _| {}).map(drop)
    }

    /// Puts each field of `data` at its place in `object`, and marks in `is_sent` the bytes that came.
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
        let length = u16::try_from(data.len()).unwrap_or(u16::MAX);
        self.walk(data, &mut |field, on_wire| {
            let bytes = match field.content {
                Content::DataLength(First::High) => &length.to_be_bytes()[..],
                Content::DataLength(First::Low) => &length.to_le_bytes()[..],
                _ => &data[on_wire],
            };
            let Some(place) = field.place else { return };
            for (index, &byte) in (place..object.len()).zip(bytes) {
                object[index] = byte;
                is_sent[index] = true;
            }
        })
        .map(drop)
    }

    pub fn has_secrets(&self) -> bool {
        let mut fields = self.groups.iter().flat_map(|group| &group.fields);
        fields.any(|field| field.content == Content::Secret)
    }

    /// The parts of `data` that are a secret, or that were not understood and so could hold one.
    pub fn secrets_in(&self, data: &[u8]) -> Vec<Range<usize>> {
        let mut secrets = Vec::new();
        let walked = self.walk(data, &mut |field, on_wire| {
            if field.content == Content::Secret {
                secrets.push(on_wire);
            }
        });
        // An unknown tag itself is kept, so that a recording shows which it was.
        let understood = walked.map_or(0, |end| data.len().min(end + 1));
        secrets.push(understood..data.len());
        secrets
    }
}
