//! Tells whether the device that answers is the one that answered before.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Image, Status};
use crate::map::{Map, Series};

/// What a device gave for one part of its identity.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Bytes(Vec<u8>),
    Refused,
}

impl Part {
    fn is_serial(&self, series: &Series) -> bool {
        // Some makers never fill it in.
        let is_filled = |byte: &u8| !matches!(byte, 0 | 0xFF | b'0' | b' ');
        &*series.name == "serial"
            && matches!(self, Self::Bytes(bytes) if bytes.iter().any(is_filled))
    }
}

/// An identity whose parts go by name, so that it outlasts a change of the map.
#[derive(Debug, Serialize, Deserialize)]
pub struct NamedIdentity(BTreeMap<String, Part>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recognition {
    /// Nothing that was known of it has changed.
    Same,
    /// A part that was known is still to be read.
    Undecided,
    Another,
}

/// A device's model and serial number, as far as they are known.
#[derive(Debug, Clone, Default)]
pub struct Identity {
    /// By point.
    parts: BTreeMap<usize, Part>,
    has_serial: bool,
}

impl Identity {
    pub fn is_known(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Without a serial number, another pack of the same model would pass for it.
    pub fn has_serial(&self) -> bool {
        self.has_serial
    }

    pub fn is_whole(&self, map: &Map) -> bool {
        let identifying = map.series().filter(|(_, series)| series.identifies());
        identifying.count() == self.parts.len()
    }

    pub fn named(&self, map: &Map) -> NamedIdentity {
        let named = |(index, name, _)| Some((name, self.parts.get(&index)?.clone()));
        NamedIdentity(part_names(map).filter_map(named).collect())
    }

    pub fn from_named(named: &NamedIdentity, map: &Map) -> Self {
        let mut identity = Self::default();
        for (index, name, series) in part_names(map) {
            if let Some(part) = named.0.get(&name) {
                identity.has_serial |= part.is_serial(series);
                identity.parts.insert(index, part.clone());
            }
        }
        identity
    }

    /// Whether `present` is the device that this is known of.
    pub fn recognise(&self, present: &Self) -> Recognition {
        let mut recognition = Recognition::Same;
        for (index, known) in &self.parts {
            match present.parts.get(index) {
                Some(part) if part != known => return Recognition::Another,
                Some(_) => {}
                None => recognition = Recognition::Undecided,
            }
        }
        recognition
    }

    /// Compares what `image` holds with what is known, and learns from it.
    pub fn compare(&mut self, image: &Image) -> Recognition {
        let mut has_changed = false;
        let mut is_whole = true;
        let mut latest = Self::default();
        for (index, series) in image.map().series() {
            if !series.identifies() {
                continue;
            }
            let known = self.parts.get(&index);
            let Some(part) = part(image, index) else {
                is_whole &= known.is_none();
                continue;
            };
            match (known, &part) {
                // A device that has answered all along and refuses for a while is still the same.
                (Some(Part::Bytes(_)), Part::Refused) if !image.is_in_doubt() => continue,
                (Some(Part::Refused), Part::Bytes(_)) if !image.is_in_doubt() => {}
                _ => has_changed |= known.is_some_and(|known| *known != part),
            }
            latest.has_serial |= part.is_serial(series);
            latest.parts.insert(index, part);
        }
        if has_changed {
            *self = latest;
            return Recognition::Another;
        }
        self.has_serial |= latest.has_serial;
        self.parts.append(&mut latest.parts);
        if is_whole {
            Recognition::Same
        } else {
            Recognition::Undecided
        }
    }
}

/// Each identifying point with a name of its own. A serial number in two parts is `serial` and `serial 2`.
fn part_names(map: &Map) -> impl Iterator<Item = (usize, String, &Series)> {
    let mut counts = BTreeMap::new();
    let identifying = map.series().filter(|(_, series)| series.identifies());
    identifying.map(move |(index, series)| {
        let count = counts.entry(&*series.name).or_insert(0);
        *count += 1;
        let name = match *count {
            1 => series.name.to_string(),
            later => format!("{} {later}", series.name),
        };
        (index, name, series)
    })
}

fn part(image: &Image, point: usize) -> Option<Part> {
    match image.status(image.map().points[point].span) {
        Status::Fresh => Some(Part::Bytes(image.own_bytes(point))),
        // A device that serves nothing at all has not said who it is.
        Status::Unsupported | Status::Ignored | Status::Skipped => {
            (image.may_be_another() || !image.is_in_doubt()).then_some(Part::Refused)
        }
        Status::Pending | Status::Failed | Status::Unreachable => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::map::tests::holding;

    #[test]
    fn each_part_of_a_serial_number_comes_back_as_itself() {
        let part = |address| format!("{{ name = 'serial', address = {address}, type = 'u16' }},");
        let map = holding(&(part(0) + &part(1))).unwrap();
        let stored = |first: &[u8]| {
            let parts = [(0, Part::Bytes(first.into())), (1, Part::Refused)].into();
            let identity = Identity {
                parts,
                has_serial: false,
            };
            let restored = Identity::from_named(&identity.named(&map), &map);
            assert_eq!(restored.parts, identity.parts);
            restored.has_serial()
        };
        assert_eq!([stored(b"17"), stored(b"00")], [true, false]);
    }
}
