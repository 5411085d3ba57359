//! Finds a layout's fields in a reply's data.

use std::ops::Range;

use super::{Condition, Content, Count, Field, Fields, Group, Misfit};
use crate::codec::First;

/// The fields of one group. It bounds the counts that a walk remembers.
pub(super) const MOST_FIELDS: usize = 128;

/// Takes a field and its bytes in the data.
type Visit<'a> = &'a mut dyn FnMut(&Field, Range<usize>);

impl Fields {
    /// Gives how many bytes were understood: all, unless an unknown tag came.
    pub(super) fn walk(&self, data: &[u8], visit: Visit) -> Result<usize, Misfit> {
        let [sequence @ Group { tag: None, .. }] = &self.groups[..] else {
            return self.walk_tags(data, visit);
        };
        match data.len() - sequence.walk(0, data, 0, visit)? {
            0 => Ok(data.len()),
            left => Err(Misfit::BytesLeft(left)),
        }
    }

    /// Only the map says how long a tag's value is, so nothing after an unknown tag can be found.
    fn walk_tags(&self, data: &[u8], visit: Visit) -> Result<usize, Misfit> {
        let mut has_come = [false; 256];
        let mut at = 0;
        while let Some(&tag) = data.get(at)
            && let Some(group) = self.groups.iter().find(|group| group.tag == Some(tag))
        {
            if std::mem::replace(&mut has_come[usize::from(tag)], true) {
                return Err(Misfit::TagTwice(tag));
            }
            at = group.walk(0, data, at + 1, visit)?;
        }
        if at == 0 {
            return Err(Misfit::NoKnownTag);
        }
        Ok(at)
    }
}

impl Group {
    /// Finds the fields from number `first` on, starting `at` this byte. Gives where they end.
    pub(super) fn walk(
        &self,
        first: usize,
        data: &[u8],
        mut at: usize,
        visit: Visit,
    ) -> Result<usize, Misfit> {
        let mut first_bytes = [0; MOST_FIELDS];
        for (index, field) in self.fields.iter().enumerate().skip(first) {
            if field
                .sent_if
                .is_some_and(|Condition { field, value }| first_bytes[field] != value)
            {
                continue;
            }
            let rest = &data[at..];
            let length = field.wire_bytes(rest.len(), &first_bytes)?;
            let Some(bytes) = rest.get(..length) else {
                if field.is_optional {
                    return Ok(data.len());
                }
                return Err(Misfit::EndsEarly);
            };
            field.check_content(bytes, at)?;
            first_bytes[index] = bytes.first().copied().unwrap_or(0);
            visit(field, at..at + length);
            at += length;
        }
        Ok(at)
    }
}

impl Field {
    /// `first_bytes` has the first byte of each field before it.
    fn wire_bytes(&self, bytes_left: usize, first_bytes: &[u8]) -> Result<usize, Misfit> {
        let most = self.most_items;
        let count = match self.count {
            _ if matches!(self.content, Content::DataLength(_)) => 0,
            Count::Fixed => most,
            Count::ByField(field) => first_bytes[field].into(),
            Count::Rest { leaves } => bytes_left.saturating_sub(leaves) / self.item_bytes,
        };
        if count > most {
            return Err(Misfit::TooMany { count, most });
        }
        Ok(count * self.item_bytes)
    }

    /// `bytes` start `at` this byte of the data.
    fn check_content(&self, bytes: &[u8], at: usize) -> Result<(), Misfit> {
        match &self.content {
            Content::Printable if !is_printable(bytes) => Err(Misfit::NotText),
            Content::Limited(ranges, first) => {
                let mut numbers = bytes
                    .chunks(self.item_bytes)
                    .map(|item| number(item, *first));
                match numbers.find(|number| !ranges.iter().any(|range| range.contains(number))) {
                    Some(found) => Err(Misfit::Unexpected { found, at }),
                    None => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }
}

fn number(item: &[u8], first: First) -> u16 {
    match (item, first) {
        (&[high, low], First::High) | (&[low, high], First::Low) => u16::from_be_bytes([high, low]),
        _ => item.first().copied().unwrap_or(0).into(),
    }
}

fn is_printable(bytes: &[u8]) -> bool {
    let before_padding = bytes.iter().rev().skip_while(|&&byte| byte == 0);
    !before_padding.copied().any(|byte| byte.is_ascii_control())
}
