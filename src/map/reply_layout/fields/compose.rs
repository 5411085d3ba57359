//! Makes a reply's data from an object, as a simulated device does.

use super::{Content, Count, Field, Fields, Group};
use crate::codec::First;

impl Fields {
    /// Each secret is filled with `password`.
    pub fn compose(&self, object: &[u8], unit: u8, password: &[u8]) -> Vec<u8> {
        let mut data = Vec::new();
        for group in &self.groups {
            data.extend(group.tag);
            for (index, field) in group.fields.iter().enumerate() {
                if !group.sends(field, object) {
                    continue;
                }
                let length = group.items(field, object, data.len()) * field.item_bytes;
                match (&field.content, group.most_counted_by(index)) {
                    (Content::Secret, _) => data.extend(password.iter().cycle().take(length)),
                    (Content::DataLength(_), _) => {}
                    (Content::Whose(_), _) => data.push(unit),
                    (_, Some(most)) => {
                        data.push(field.bytes_in(object)[0].min(most));
                    }
                    _ => data.extend(&field.bytes_in(object)[..length]),
                }
            }
        }
        data
    }
}

impl Group {
    fn sends(&self, field: &Field, object: &[u8]) -> bool {
        field.sent_if.is_none_or(|condition| {
            self.fields[condition.field].bytes_in(object)[0] == condition.value
        })
    }

    /// How many items of `field` are sent, after `sent` bytes of the data.
    fn items(&self, field: &Field, object: &[u8], sent: usize) -> usize {
        let count = match (field.count, self.stated_length(object)) {
            (Count::Fixed, _) => field.most_items,
            (Count::ByField(other), _) => {
                let count = self.fields[other].bytes_in(object)[0];
                count.min(self.most_counted_by(other).unwrap_or(0)).into()
            }
            (Count::Rest { leaves }, Some(length)) => {
                length.saturating_sub(sent + leaves) / field.item_bytes
            }
            (Count::Rest { .. }, None) => {
                let last_used = field.bytes_in(object).iter().rposition(|&byte| byte != 0);
                last_used.map_or(0, |last| last / field.item_bytes + 1)
            }
        };
        count.min(field.most_items)
    }

    /// The highest count that fits each field that this one counts, if it counts any.
    fn most_counted_by(&self, index: usize) -> Option<u8> {
        let counted = self
            .fields
            .iter()
            .filter(|field| field.count == Count::ByField(index));
        counted
            .map(|field| field.most_items.try_into().unwrap_or(u8::MAX))
            .min()
    }

    fn stated_length(&self, object: &[u8]) -> Option<usize> {
        self.fields.iter().find_map(|field| {
            let Content::DataLength(first) = field.content else {
                return None;
            };
            let bytes = field.bytes_in(object).try_into().ok()?;
            Some(usize::from(match first {
                First::High => u16::from_be_bytes(bytes),
                First::Low => u16::from_le_bytes(bytes),
            }))
        })
    }
}

impl Field {
    /// Its longest form, with zeros where the object has nothing for it.
    fn bytes_in(&self, object: &[u8]) -> Vec<u8> {
        let from_place = self.place.and_then(|place| object.get(place..));
        let mut bytes = from_place.unwrap_or_default().to_vec();
        bytes.resize(self.most_bytes(), 0);
        bytes
    }
}
