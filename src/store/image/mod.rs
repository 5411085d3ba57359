//! The bytes that a device last sent, and the readings that follow from them.

mod blank;
mod decode;
mod span;
mod view;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

pub use blank::Impossible;
pub use decode::UnknownCode;
pub use span::{Lifetimes, Reply, Source, Status};

use super::Age;
use super::orders::Detector;
use crate::codec::{First, decode_text};
use crate::map::{Map, Orders, Protocol};
use span::{ReplyNumber, SpanState};

pub struct Image {
    map: Arc<Map>,
    source: Source,
    bytes: Vec<u8>,
    spans: Vec<SpanState>,
    /// Per point: its `when` was false as its bytes arrived, so they mean nothing whatever follows.
    read_while_absent: Vec<bool>,
    /// By point: its live `factor` as its bytes arrived.
    factors_before: BTreeMap<usize, Option<f64>>,
    detector: Detector,
    texts: BTreeMap<usize, String>,
    texts_changed: bool,
    identity_changed: bool,
    has_discarded: bool,
    unsupported: usize,
    unknown_codes: Vec<UnknownCode>,
    /// A value has been read, and waits for a poll in which all that it rests on is read too.
    holds_back: bool,
    /// The latest time that it has been told.
    now: Option<Instant>,
    next_reply: ReplyNumber,
    round_start: ReplyNumber,
    /// The replies before this one may be another device's.
    doubted_before: Option<ReplyNumber>,
    /// The latest time that it had been told as the doubt began.
    doubted_at: Option<Instant>,
    screening: blank::Screening,
}

impl Image {
    pub fn new(map: Arc<Map>, source: Source) -> Self {
        Self {
            source,
            bytes: vec![0; map.image_size],
            spans: vec![SpanState::default(); map.spans.len()],
            read_while_absent: vec![false; map.points.len()],
            factors_before: BTreeMap::new(),
            detector: Detector::new(&map),
            texts: BTreeMap::new(),
            texts_changed: true,
            identity_changed: false,
            has_discarded: false,
            unsupported: 0,
            unknown_codes: Vec::new(),
            holds_back: false,
            now: None,
            next_reply: 1,
            round_start: 1,
            doubted_before: None,
            doubted_at: None,
            screening: blank::Screening::default(),
            map,
        }
    }

    pub fn map(&self) -> &Arc<Map> {
        &self.map
    }

    pub fn status(&self, span: usize) -> Status {
        self.spans[span].status
    }

    /// How many spans cannot be had.
    pub fn unsupported(&self) -> usize {
        self.unsupported
    }

    pub fn mark(&mut self, span: usize, status: Status) {
        let before = std::mem::replace(&mut self.spans[span].status, status);
        if before == status {
            return;
        }
        let is_unsupported = |status| matches!(status, Status::Unsupported | Status::Unreachable);
        self.unsupported += usize::from(is_unsupported(status));
        self.unsupported -= usize::from(is_unsupported(before));
        self.texts_changed |= self.map.spans[span].has_text;
        self.identity_changed |= self.map.spans[span].identifies;
    }

    /// Whether a span's bytes may be used: read, not expired, and not possibly another device's.
    fn is_current(&self, span: usize) -> bool {
        let state = &self.spans[span];
        let is_doubted = self.doubted_before.is_some_and(|first| state.reply < first);
        state.status == Status::Fresh
            && !self.now.is_some_and(|now| state.age.expiry.has_passed(now))
            && (!is_doubted || self.map.is_live(span))
    }

    /// Whether a span has no usable bytes, although the device has not refused it.
    pub fn is_wanting(&self, span: usize, now: Instant) -> bool {
        let state = &self.spans[span];
        match state.status {
            Status::Pending | Status::Failed => true,
            Status::Fresh => state.age.expiry.has_passed(now),
            Status::Unsupported | Status::Ignored | Status::Unreachable => false,
        }
    }

    /// A poll begins. What is stored from now on is not of one moment with what was stored before.
    pub fn begin_round(&mut self) {
        self.round_start = self.next_reply;
    }

    /// Overheard: the span's turn has passed without its data.
    pub fn miss(&mut self, span: usize) {
        self.spans[span].missed = true;
    }

    /// Takes those of `spans` that the reply holds, unless it cannot be a measurement.
    pub fn store(&mut self, spans: &[usize], reply: Reply) -> Result<(), Impossible> {
        self.now = Some(reply.at);
        self.screen_before_storing(spans, reply)?;
        let (number, is_blank) = (self.next_reply, reply.is_blank());
        self.next_reply += 1;
        self.identity_changed |= self.doubted_before == Some(number);
        for &span in spans {
            self.store_span(span, reply, number, is_blank);
        }
        self.screen_after_storing(spans, number)?;
        for &span in spans {
            if self.spans[span].reply == number {
                self.note_conditions(span);
            }
        }
        Ok(())
    }

    fn store_span(&mut self, index: usize, reply: Reply, number: ReplyNumber, blank: bool) {
        let span = &self.map.spans[index];
        let start = self.map.position_in(reply.read, span.read);
        let Some(data) = start.and_then(|start| reply.data.get(start..)) else { return };
        let kept = &mut self.bytes[span.offset..][..span.read.bytes()];
        let (data, shortfall) = (&data[..data.len().min(kept.len())], kept.len().saturating_sub(data.len()));
        // An EA text may come short; nothing else may.
        if shortfall > 0 && !span.has_text {
            return;
        }
        if span.has_text && (!kept.starts_with(data) || shortfall > 0) {
            self.texts_changed = true;
            self.identity_changed |= span.identifies;
        }
        kept[..data.len()].copy_from_slice(data);
        kept[data.len()..].fill(0);
        self.detector.has_news |= span.depended_on;
        self.mark(index, Status::Fresh);
        let before = self.spans[index];
        let expiry = reply.lifetimes.expiry(self.map.block_of(index).rate, reply.at);
        self.spans[index] = SpanState {
            little_endian: reply.protocol == Protocol::JkFrames,
            age: Age { at: Some(reply.at), expiry },
            reply: number,
            round_start: match self.source {
                Source::Polled => self.round_start,
                Source::Overheard if before.missed => number,
                Source::Overheard => before.reply + 1,
            },
            shortfall: shortfall.try_into().unwrap_or(u16::MAX),
            blank,
            blank_before: false,
            missed: false,
            repeated: before.age.at.is_some(),
            ..before
        };
    }

    /// Keeps what the conditions and scales of a span's points were as its bytes arrived.
    fn note_conditions(&mut self, span: usize) {
        for &point in &self.map.spans[span].conditional {
            self.read_while_absent[point] = self.is_absent(point);
        }
        for &point in &self.map.spans[span].scaled {
            let factor = self.factor_so_far(point);
            self.factors_before.insert(point, factor);
        }
    }

    /// What answers from now on may be another device. Its identity, and what live values rest on, are to be
    /// read again; until it is [recognised](Self::recognise), nothing learnt of the old one is used.
    pub fn doubt(&mut self) {
        self.doubted_before = Some(self.next_reply);
        self.doubted_at = self.now;
        self.identity_changed = true;
        let map = self.map.clone();
        let can_be_recognised =
            map.spans.iter().zip(&self.spans).any(|(span, state)| span.identifies && state.age.at.is_some());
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
        let comes_round =
            || self.map.spans.iter().zip(&self.spans).any(|(span, state)| span.identifies && state.repeated);
        self.is_in_doubt() && (self.source == Source::Polled || comes_round())
    }

    /// Whether something has answered since the doubt began, and is yet to be recognised.
    pub fn may_be_another(&self) -> bool {
        self.doubted_before.is_some_and(|first| first < self.next_reply)
    }

    /// Its readings are to be decoded anew, for a keeper that has none.
    pub fn renew_texts(&mut self) {
        self.texts_changed = true;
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
            if state.status != Status::Unreachable && (state.status != Status::Fresh || state.reply < first) {
                self.discard(span);
            }
            self.spans[span].void = true;
        }
        self.detector = Detector::new(&self.map);
        self.detector.has_news = true;
        self.texts_changed = true;
    }

    /// The live values have outlived the device's last answer.
    pub fn drop_live_values(&mut self) {
        for span in 0..self.spans.len() {
            if self.map.is_live(span) && self.status(span) == Status::Fresh {
                self.mark(span, Status::Pending);
            }
        }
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

    /// What was read from `since` on may be the replies to other requests.
    pub fn discard_since(&mut self, since: Instant) {
        for span in 0..self.spans.len() {
            if self.status(span) == Status::Fresh && self.spans[span].age.at >= Some(since) {
                self.discard(span);
            }
        }
    }

    /// Whether bytes have been thrown away since the last call, and so need reading again.
    pub fn take_discarded(&mut self) -> bool {
        std::mem::take(&mut self.has_discarded)
    }

    fn discard(&mut self, span: usize) {
        self.has_discarded = true;
        self.mark(span, Status::Pending);
        self.spans[span] = SpanState { void: true, missed: true, ..SpanState::default() };
    }

    /// A point's bytes, without the bits of its neighbours or what follows the end of a text.
    pub(super) fn own_bytes(&self, index: usize) -> Vec<u8> {
        let point = &self.map.points[index];
        if point.is_text() {
            let is_plain = self.spans[point.span].little_endian;
            let order = if is_plain { Some(First::High) } else { self.map.text_order };
            let bytes = point.bytes(&self.bytes);
            // In an order that is yet to be detected, the end may be either byte of its register.
            let end = bytes.iter().position(|&byte| byte == 0).map_or(bytes.len(), |end| (end / 2 + 1) * 2);
            return match order.filter(|_| bytes.len() > 1) {
                Some(order) => decode_text(bytes, order).into_bytes(),
                None => bytes[..end.min(bytes.len())].into(),
            };
        }
        let order = point.order(Orders::all(First::High));
        match order.filter(|_| point.bits.is_some()).and_then(|order| point.raw(&self.bytes, order)) {
            Some(raw) => raw.as_f64().to_be_bytes().into(),
            None => point.bytes(&self.bytes).into(),
        }
    }
}

#[cfg(test)]
mod tests;
