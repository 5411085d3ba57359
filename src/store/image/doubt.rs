//! Keeps what was read from one device apart from whatever answers after it.

use super::{Image, Source, Status};
use crate::codec::{First, decode_text};
use crate::map::Orders;
use crate::store::Age;
use crate::store::orders::Detector;

impl Image {
    /// What answers from now on may be another device. Its identity, and what live values rest on, are to be
    /// read again; until it is [recognised](Self::recognise), nothing learnt of the old one is used.
    pub fn doubt(&mut self) {
        self.doubted_before = Some(self.next_reply);
        self.doubted_at = self.now;
        self.identity_changed = true;
        let map = self.map.clone();
        let can_be_recognised = map
            .spans
            .iter()
            .zip(&self.spans)
            .any(|(span, state)| span.identifies && state.age.at.is_some());
        for (index, span) in map.spans.iter().enumerate() {
            let state = self.spans[index];
            if map.is_live(index) && state.status == Status::Fresh && !span.identifies {
                // Bytes that were held back must not meet the next device's settings.
                if state.reply < self.round_start {
                    self.mark(index, Status::Pending);
                }
            } else if (span.identifies || span.depended_on) && state.status != Status::Unreachable {
                self.mark(index, Status::Pending);
                if !can_be_recognised && self.source == Source::Polled {
                    self.spans[index].age = Age::default();
                }
            }
        }
        if !can_be_recognised {
            self.detector = Detector::new(&map);
            self.texts_changed = true;
        }
    }

    pub fn is_in_doubt(&self) -> bool {
        self.doubted_before.is_some()
    }

    /// Whether it is in doubt, and that will end: another master may have asked for the identity only once.
    pub fn awaits_identity(&self) -> bool {
        let comes_round = || {
            self.map
                .spans
                .iter()
                .zip(&self.spans)
                .any(|(span, state)| span.identifies && state.repeated)
        };
        self.is_in_doubt() && (self.source == Source::Polled || comes_round())
    }

    /// Whether something has answered since the doubt began, and is yet to be recognised.
    pub fn may_be_another(&self) -> bool {
        self.doubted_before
            .is_some_and(|first| first < self.next_reply)
    }

    /// Whether its identity needs another look.
    pub fn take_identity_news(&mut self) -> bool {
        std::mem::take(&mut self.identity_changed)
    }

    /// It is the device that it was.
    pub fn recognise(&mut self) {
        self.doubted_before = None;
    }

    /// It is another device: all that was read before the doubt, or before this poll, is forgotten.
    pub fn forget_predecessor(&mut self) {
        let first = self.doubted_before.take().unwrap_or(match self.source {
            Source::Polled => self.round_start,
            Source::Overheard => self.next_reply - 1,
        });
        for span in 0..self.spans.len() {
            let state = self.spans[span];
            if state.status != Status::Unreachable
                && (state.status != Status::Fresh || state.reply < first)
            {
                self.discard(span);
            }
            self.spans[span].void = true;
        }
        self.detector = Detector::new(&self.map);
        self.detector.has_news = true;
        self.texts_changed = true;
    }

    /// The device is down: nothing of it is published, and whatever answers next may be another one.
    pub fn lapse(&mut self) {
        for span in 0..self.spans.len() {
            if !matches!(self.status(span), Status::Unsupported | Status::Unreachable) {
                self.mark(span, Status::Pending);
            }
            self.spans[span].void = true;
            self.spans[span].missed = true;
        }
        self.detector = Detector::new(&self.map);
        self.doubt();
    }

    /// A point's bytes, without the bits of its neighbours or what follows the end of a text.
    pub(in crate::store) fn own_bytes(&self, index: usize) -> Vec<u8> {
        let point = &self.map.points[index];
        if point.is_text() {
            let is_plain = self.spans[point.span].little_endian;
            let order = if is_plain {
                Some(First::High)
            } else {
                self.map.text_order
            };
            let bytes = point.bytes(&self.bytes);
            // In an order that is yet to be detected, the end may be either byte of its register.
            let end = bytes
                .iter()
                .position(|&byte| byte == 0)
                .map_or(bytes.len(), |end| (end / 2 + 1) * 2);
            return match order {
                Some(order) if bytes.len() > 1 => decode_text(bytes, order).into_bytes(),
                _ => bytes[..end.min(bytes.len())].into(),
            };
        }
        if point.bits.is_some()
            && let Some(order) = point.order(Orders::all(First::High))
            && let Some(raw) = point.raw(&self.bytes, order)
        {
            return raw.as_f64().to_be_bytes().into();
        }
        point.bytes(&self.bytes).into()
    }
}
