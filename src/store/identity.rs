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
        &*series.name == "serial"
            && matches!(self, Self::Bytes(bytes) if bytes.iter().any(|&byte| byte != 0))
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
        let named = |(index, series): (usize, &Series)| {
            Some((series.name.to_string(), self.parts.get(&index)?.clone()))
        };
        NamedIdentity(map.series().filter_map(named).collect())
    }

    pub fn from_named(named: &NamedIdentity, map: &Map) -> Self {
        let mut identity = Self::default();
        for (index, series) in map.series().filter(|(_, series)| series.identifies()) {
            if let Some(part) = named.0.get(&*series.name) {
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
