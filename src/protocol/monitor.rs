//! What passes on a bus, counted for metrics and shown to traces and recordings.

use std::sync::Arc;

use super::Cure;
use super::framing::{Frame, Framing};
use crate::map::{Map, Read};

/// What became of some bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Sent,
    Accepted,
    /// The adapter's copy of what was sent.
    Echo,
    /// Bytes that form no frame.
    Junk,
    /// The same, where a reply seemed to start and failed its check.
    Damaged,
    /// It answers an earlier request.
    Late,
    /// Nobody asked for it: another unit, length, function or transaction id.
    Foreign,
    /// Another master's request.
    Request,
    /// It could belong to two requests.
    Ambiguous,
}

/// One frame or run of junk. The bytes are as they were on the wire and may hold a device's secrets.
pub struct Seen<'a> {
    pub bus: &'a str,
    pub framing: &'a Framing,
    pub verdict: Verdict,
    pub bytes: &'a [u8],
    pub frame: Option<&'a Frame<'a>>,
    /// The read that it makes or answers, where that is known.
    pub read: Option<Read>,
}

pub trait Observer: Send + Sync {
    /// Called for each configured device before its bus starts, and again on a reload.
    fn expect(&self, _bus: &str, _unit: u8, _map: &Map) {}

    fn saw(&self, seen: &Seen);
}

/// What a bus has carried besides requests and their replies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TrafficCounts {
    pub sent_bytes: u64,
    pub received_bytes: u64,
    pub junk_bytes: u64,
    pub echoes: u64,
    pub late: u64,
    pub foreign: u64,
    pub other_requests: u64,
    pub ambiguous: u64,
    pub resynchronisations: u64,
    pub connections: u64,
}

/// Counts a bus's traffic and tells its observer.
pub struct TrafficMonitor {
    pub traffic: TrafficCounts,
    bus: Box<str>,
    observer: Option<Arc<dyn Observer>>,
    /// Further observers, each for a while.
    pub recorders: Vec<Arc<dyn Observer>>,
}

impl TrafficMonitor {
    pub fn new(bus: &str, observer: Option<Arc<dyn Observer>>) -> Self {
        Self {
            traffic: TrafficCounts::default(),
            bus: bus.into(),
            observer,
            recorders: Vec::new(),
        }
    }

    pub(super) fn note(
        &mut self,
        framing: &Framing,
        verdict: Verdict,
        bytes: &[u8],
        frame: Option<&Frame>,
        read: Option<Read>,
    ) {
        if bytes.is_empty() {
            return;
        }
        let traffic = &mut self.traffic;
        let length = bytes.len() as u64;
        if verdict == Verdict::Sent {
            traffic.sent_bytes += length;
        } else {
            traffic.received_bytes += length;
        }
        match verdict {
            Verdict::Sent | Verdict::Accepted => {}
            Verdict::Echo => traffic.echoes += 1,
            Verdict::Junk | Verdict::Damaged => traffic.junk_bytes += length,
            Verdict::Late => traffic.late += 1,
            Verdict::Foreign => traffic.foreign += 1,
            Verdict::Request => traffic.other_requests += 1,
            Verdict::Ambiguous => traffic.ambiguous += 1,
        }
        for observer in self.observer.iter().chain(&self.recorders) {
            observer.saw(&Seen {
                bus: &self.bus,
                framing,
                verdict,
                bytes,
                frame,
                read,
            });
        }
    }

    /// A whole frame that [`super::ReplyForms`] does not admit.
    pub(super) fn note_bent(&mut self, frame: &Frame, bytes: &[u8], cure: Option<Cure>) {
        let has_only_another_id =
            cure.is_some_and(|cure| cure.reply_crc.is_none() && !cure.relaxed_length);
        let verdict = if has_only_another_id {
            Verdict::Foreign
        } else {
            Verdict::Damaged
        };
        self.note(&frame.framing, verdict, bytes, Some(frame), None);
    }

    pub(super) fn note_junk(&mut self, framing: &Framing, bytes: &[u8], damaged: bool) {
        let verdict = if damaged {
            Verdict::Damaged
        } else {
            Verdict::Junk
        };
        self.note(framing, verdict, bytes, None, None);
    }
}
