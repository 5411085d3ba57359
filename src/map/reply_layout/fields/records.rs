//! Replies that say whose data they hold, which may be that of several units.

use std::ops::Range;

use super::{Content, Fields, Group, Misfit};
use crate::map::file::Holds;

/// Whose data a reply holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Records {
    /// It does not say.
    Unnamed,
    OfUnit(u8),
    /// Those of so many units in a row.
    Counted(u8),
}

/// The start of a sequence, which a reply has only once. Its last byte says whose data follows.
struct Head<'a> {
    sequence: &'a Group,
    fields: usize,
    bytes: usize,
    holds: Holds,
}

impl Fields {
    fn head(&self) -> Option<Head<'_>> {
        let sequence = self.groups.first()?;
        let mut bytes = 0;
        for (index, field) in sequence.fields.iter().enumerate() {
            bytes += field.most_bytes();
            if let Content::Whose(holds) = field.content {
                return Some(Head {
                    sequence,
                    fields: index + 1,
                    bytes,
                    holds,
                });
            }
        }
        None
    }

    pub fn names_unit(&self) -> bool {
        self.head().is_some()
    }

    /// A count is tried first: the records after the first could pass for a tail.
    pub fn records(&self, data: &[u8]) -> Result<Records, Misfit> {
        let head = self.head();
        if let Some(head) = &head
            && let Some(count) = head.count_in(data)
        {
            return Ok(Records::Counted(count));
        }
        self.walk(data, &mut |_, _| {})?;
        let unit = head.and_then(|head| head.last_byte(data));
        Ok(unit.map_or(Records::Unnamed, Records::OfUnit))
    }

    /// Cuts [`Records::Counted`] data down to the head and one record, numbered from 0.
    pub fn keep_record(&self, data: &mut Vec<u8>, number: u8) -> Option<()> {
        let head = self.head()?;
        let record = head.records(data).nth(number.into())?;
        data.truncate(record.end);
        data.drain(head.bytes..record.start);
        Some(())
    }
}

impl Head<'_> {
    fn last_byte(&self, data: &[u8]) -> Option<u8> {
        data.get(self.bytes - 1).copied()
    }

    /// How many records there are, if exactly as many follow as it says.
    fn count_in(&self, data: &[u8]) -> Option<u8> {
        let count = self
            .last_byte(data)
            .filter(|_| self.holds == Holds::UnitOrCount)?;
        let last = self.records(data).nth(usize::from(count).checked_sub(1)?)?;
        (last.end == data.len()).then_some(count)
    }

    /// Up to the first that does not fit. Nothing marks the end of one with a "rest", so those are of one size.
    fn records(&self, data: &[u8]) -> impl Iterator<Item = Range<usize>> {
        let count = usize::from(self.last_byte(data).unwrap_or(0));
        let mut fields = self.sequence.fields.iter();
        let is_open_ended = fields.any(|field| field.takes_rest() || field.is_optional);
        let size = data.len().saturating_sub(self.bytes) / count.max(1);
        let mut start = self.bytes;
        (0..count).map_while(move |_| {
            let limit = if is_open_ended {
                start + size
            } else {
                data.len()
            };
            let end = self
                .sequence
                .walk(self.fields, &data[..limit], start, &mut |_, _| {})
                .ok()?;
            let is_whole = end > start && (!is_open_ended || end == limit);
            is_whole.then(|| std::mem::replace(&mut start, end)..end)
        })
    }
}
