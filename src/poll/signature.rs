//! Holds a device to its map's signatures, where other makers serve other tables at the same addresses.

use std::sync::Arc;
use std::time::Instant;

use super::map_fit::resembled;
use crate::map::{Map, Read};
use crate::store::{Image, Lifetimes, Reply, Source};

/// Another master may read any number of ranges.
const MOST_KEPT: usize = 64;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Verdict {
    #[default]
    Undecided,
    Holds,
    Fails,
}

#[derive(Default)]
pub struct SignatureGate {
    verdict: Verdict,
    /// The latest replies, to be tried with the maps that this one resembles.
    replies: Vec<(Read, Vec<u8>)>,
}

impl SignatureGate {
    pub fn note_reply(&mut self, map: &Map, reply: Reply) {
        if map.resembles.is_empty() || !map.needs_signature {
            return;
        }
        let known = self
            .replies
            .iter()
            .position(|(read, _)| *read == reply.read);
        let oldest = (self.replies.len() == MOST_KEPT).then_some(0);
        // Its buffer is used again, so that a steady poll allocates nothing.
        let mut data = known
            .or(oldest)
            .map_or_else(Vec::new, |place| self.replies.remove(place).1);
        data.clear();
        data.extend(reply.data);
        self.replies.push((reply.read, data));
    }

    /// What answers next may be another device.
    pub fn forget(&mut self) {
        self.verdict = Verdict::Undecided;
    }

    /// A known device whose signatures fail is taken to be in trouble, unless it fits another map.
    pub fn judge(&mut self, image: &mut Image, now: Instant) -> Verdict {
        let map = image.map().clone();
        if !map.needs_signature {
            return Verdict::Holds;
        }
        let (mut any_fails, mut any_awaited) = (false, false);
        for signature in &map.signatures {
            match image.holds(signature) {
                Some(true) => return self.admit(image),
                Some(false) => any_fails = true,
                None => any_awaited |= image.awaits(signature),
            }
        }
        let is_foreign = match self.verdict {
            Verdict::Holds => any_fails && !self.fitting(&map, now).is_empty(),
            Verdict::Undecided | Verdict::Fails => any_fails && !any_awaited,
        };
        if is_foreign {
            self.verdict = Verdict::Fails;
        }
        self.verdict
    }

    fn admit(&mut self, image: &mut Image) -> Verdict {
        if self.verdict == Verdict::Fails {
            // What was read before this poll was of the other table.
            image.forget_predecessor();
        }
        self.verdict = Verdict::Holds;
        self.verdict
    }

    /// Why nothing is published.
    pub fn error(&self, map: &Map, now: Instant) -> String {
        let fitting = self.fitting(map, now);
        match self.verdict {
            _ if !fitting.is_empty() => format!(
                "it serves another maker's table, so nothing is published: use the map `{}`",
                fitting.join("` or `")
            ),
            Verdict::Fails => "its values fit none of the map's `signatures`, so nothing is published: it may serve \
                another maker's table, which `cellbus scan` may know"
                .into(),
            Verdict::Undecided | Verdict::Holds => "nothing is published until it has given the registers of one of \
                the map's `signatures`: check that it is the map for this device"
                .into(),
        }
    }

    /// The resembled maps whose signatures hold.
    fn fitting<'a>(&self, map: &'a Map, now: Instant) -> Vec<&'a str> {
        let names = map.resembles.iter().map(String::as_str);
        names
            .filter(|name| resembled(name).is_some_and(|other| self.fits(other, now)))
            .collect()
    }

    fn fits(&self, other: Arc<Map>, at: Instant) -> bool {
        let mut image = Image::new(other.clone(), Source::Overheard);
        for (read, data) in &self.replies {
            image.overhear(Reply {
                little_endian: false,
                read: *read,
                data,
                at,
                lifetimes: Lifetimes::default(),
            });
        }
        image.has_signature()
    }
}
