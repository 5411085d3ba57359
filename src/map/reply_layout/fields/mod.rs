//! Binary fields at no fixed place: a sequence with counts, or tagged ones.

mod builder;
mod compose;
mod keys;
mod records;
mod walk;

use std::ops::{Range, RangeInclusive};

pub use builder::Builder;
pub use records::Records;

use super::Misfit;
use crate::codec::First;
use crate::map::file::Holds;

#[derive(Debug, PartialEq, Eq)]
pub struct Fields {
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
    /// Its id, if its value is one whole byte as it is on the wire.
    id_as_counter: Option<String>,
    /// Where it starts in the object; `None` if no point looks at it.
    place: Option<usize>,
    item_bytes: usize,
    most_items: usize,
    count: Count,
    content: Content,
    /// The data may end before it.
    is_optional: bool,
    sent_if: Option<Condition>,
}

/// The byte with this number among its group's fields has this value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Condition {
    field: usize,
    value: u8,
}

/// How many items a field has in one reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Count {
    Fixed,
    /// As the byte says that has this number among its group's fields.
    ByField(usize),
    /// As many as the rest of the data holds, but for the bytes of the fields after it.
    Rest {
        leaves: usize,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Content {
    Any,
    /// Each item is a number in one of these ranges, with its bytes in this order.
    Limited(Vec<RangeInclusive<u16>>, First),
    /// It says whose data follows.
    Whose(Holds),
    /// No control characters, but for zeros at its end.
    Printable,
    Secret,
    /// Not on the wire: the length of the data, as two bytes in this order.
    DataLength(First),
}

impl Field {
    fn most_bytes(&self) -> usize {
        self.item_bytes * self.most_items
    }

    fn takes_rest(&self) -> bool {
        matches!(self.count, Count::Rest { .. })
    }

    fn has_fixed_length(&self) -> bool {
        let is_on_wire = !matches!(self.content, Content::DataLength(_));
        self.count == Count::Fixed && !self.is_optional && self.sent_if.is_none() && is_on_wire
    }
}

impl Fields {
    /// Gives `visit` each field that came, with its place in the object.
    pub(super) fn walk_values(
        &self,
        data: &[u8],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Misfit> {
        let length = u16::try_from(data.len()).unwrap_or(u16::MAX);
        let walked = self.walk(data, &mut |field, on_wire| {
            let bytes = match field.content {
                Content::DataLength(First::High) => &length.to_be_bytes()[..],
                Content::DataLength(First::Low) => &length.to_le_bytes()[..],
                _ => &data[on_wire],
            };
            if let Some(place) = field.place {
                visit(place, bytes);
            }
        });
        walked.map(drop)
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
        let understood = match walked {
            // Damage to the secret's own tag makes it another value, and the walk then loses its way.
            Ok(end) if end < data.len() && secrets.is_empty() => 0,
            // An unknown tag itself is kept, so that a recording shows which it was.
            Ok(end) => data.len().min(end + 1),
            Err(_) => 0,
        };
        secrets.push(understood..data.len());
        secrets
    }
}
