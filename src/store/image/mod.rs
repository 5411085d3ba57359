//! The bytes that a device last sent, and the readings that follow from them.

mod blank;
mod copy;
mod decode;
mod doubt;
mod settle;
mod snapshot;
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
use crate::map::Map;
use span::{ReplyNumber, SpanState};

pub struct Image {
    map: Arc<Map>,
    source: Source,
    bytes: Vec<u8>,
    /// Per byte of a block with a layout: the last reply had it. Empty in a map with no layout.
    is_sent: Vec<bool>,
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
        let has_layouts = map.blocks.iter().any(|block| block.layout.is_some());
        Self {
            source,
            bytes: vec![0; map.image_size],
            is_sent: vec![false; if has_layouts { map.image_size } else { 0 }],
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
            Status::Unsupported | Status::Ignored | Status::Unreachable | Status::Skipped => false,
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
        let number = self.next_reply;
        let is_blank = reply.is_blank();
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

    /// Takes all that a reply holds. What cannot be a measurement is left out.
    pub fn overhear(&mut self, reply: Reply) {
        let spans: Vec<_> = self.map.spans_in(reply.read).collect();
        let _ = self.store(&spans, reply);
    }

    fn store_span(&mut self, index: usize, reply: Reply, number: ReplyNumber, blank: bool) {
        let Some(copied) = self.copy_span(index, reply) else {
            return;
        };
        let span = &self.map.spans[index];
        if copied.changes_text {
            self.texts_changed = true;
            self.identity_changed |= span.identifies;
        }
        self.detector.has_news |= span.depended_on;
        self.mark(index, Status::Fresh);
        let before = self.spans[index];
        let expiry = reply
            .lifetimes
            .expiry(self.map.block_of(index).rate, reply.at);
        self.spans[index] = SpanState {
            little_endian: reply.little_endian,
            age: Age {
                at: Some(reply.at),
                expiry,
            },
            reply: number,
            round_start: match self.source {
                Source::Polled => self.round_start,
                Source::Overheard if before.missed => number,
                Source::Overheard => before.reply + 1,
            },
            shortfall: copied.shortfall.try_into().unwrap_or(u16::MAX),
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

    /// Its readings are to be decoded anew, for a device whose state has none.
    pub fn renew_texts(&mut self) {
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

    /// What was read from `since` on may be the replies to other requests.
    pub fn discard_since(&mut self, since: Instant) {
        for span in 0..self.spans.len() {
            if self.status(span) == Status::Fresh && self.spans[span].age.at >= Some(since) {
                self.discard(span);
            }
        }
    }

    /// The addresses that were read no longer mean what they did.
    pub fn discard_all(&mut self) {
        for span in 0..self.spans.len() {
            if self.status(span) != Status::Unreachable {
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
        self.spans[span] = SpanState {
            void: true,
            missed: true,
            ..SpanState::default()
        };
    }
}

#[cfg(test)]
mod tests;
