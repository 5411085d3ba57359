//! Tells whether the device that answers is the one that answered before.

use std::collections::BTreeMap;

use super::{Image, Status};

/// What a device gave for one part of its identity.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Part {
    Bytes(Vec<u8>),
    Refused,
}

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
            latest.has_serial |= &*series.name == "serial"
                && matches!(&part, Part::Bytes(bytes) if bytes.iter().any(|&byte| byte != 0));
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
