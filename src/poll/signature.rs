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
    /// The latest replies while no signature holds, to be tried with the maps that this one resembles.
    replies: Vec<(Read, Vec<u8>)>,
}

impl SignatureGate {
    pub fn note_reply(&mut self, map: &Map, reply: Reply) {
        if map.needs_signature && self.verdict != Verdict::Holds {
            self.replies.retain(|(read, _)| *read != reply.read);
            if self.replies.len() == MOST_KEPT {
                self.replies.remove(0);
            }
            self.replies.push((reply.read, reply.data.into()));
        }
    }

    /// The device is down, and what answers next may be another.
    pub fn forget(&mut self) {
        self.verdict = Verdict::Undecided;
    }

    /// The verdict before stands while the signatures' registers are being read again.
    pub fn judge(&mut self, image: &mut Image) -> Verdict {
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
        if any_fails && (!any_awaited || self.verdict == Verdict::Holds) {
            self.verdict = Verdict::Fails;
        }
        self.verdict
    }

    fn admit(&mut self, image: &mut Image) -> Verdict {
        if self.verdict == Verdict::Fails {
            // What was read before this poll was of the other table.
            image.forget_predecessor();
        }
        self.replies = Vec::new();
        self.verdict = Verdict::Holds;
        self.verdict
    }

    /// Why nothing is published.
    pub fn error(&self, map: &Map, now: Instant) -> String {
        let fitting = map
            .resembles
            .iter()
            .filter(|name| resembled(name).is_some_and(|other| self.fits(other, now)));
        let fitting: Vec<_> = fitting.map(String::as_str).collect();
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
