//! The request in flight, and what has come for it so far.

use std::time::{Duration, Instant};

use super::JITTER;
use super::outstanding::{Owner, Standing};
use super::shift::{self, Answer};
use super::unit::UnitState;
use crate::protocol::framing::{Header, Kind, ReplyKey};
use crate::protocol::{Cure, Failure, Request, Verdict};

/// Fewer stray bytes than this are a glitch as a driver turns on, not an attempt at a reply.
const LEAST_GARBAGE: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReplyUse {
    Data,
    /// A sync read. Its data is not wanted: it only shows that the unit is in step, which any frame from it helps.
    Resynchronisation,
}

/// A request, and how its reply is waited for.
#[derive(Debug, Clone)]
pub struct Exchange {
    pub request: Request,
    pub reply_use: ReplyUse,
    pub timeout: Duration,
    /// What the reply takes on the wire.
    pub reply_time: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    Waiting,
    /// Until this time, another frame could show that it was not ours.
    Provisional(Kind, Instant),
    Answered(Kind),
}

/// Which frames could be meant for an earlier request, or for another master.
#[derive(Debug, Clone, Copy)]
struct Doubts {
    data: bool,
    refusals: bool,
}

pub(super) struct InFlight {
    pub exchange: Exchange,
    pub sent_at: Instant,
    /// A prompt answer has arrived by this time.
    due: Instant,
    /// The run of frames that has come is over if no more has by then.
    pause_end: Option<Instant>,
    doubts: Doubts,
    pub progress: Progress,
    /// The data that is taken for the answer, where replies carry no transaction id.
    pub taken: Option<Answer>,
    /// Why no answer can be trusted any more.
    pub spoiled: Option<Failure>,
    /// Why there may be no answer.
    pub likely_cause: Option<Failure>,
    pub echoes: u32,
    pub junk_bytes: usize,
}

impl InFlight {
    pub fn new(
        exchange: Exchange,
        sent_at: Instant,
        unit: &UnitState,
        has_other_master: bool,
    ) -> Self {
        let key = exchange.request.key;
        let doubts = Doubts {
            data: has_other_master || unit.outstanding.standing(key) != Standing::Clear,
            refusals: unit.outstanding.is_waiting_for(Kind::Refusal(0), key),
        };
        Self {
            due: sent_at + unit.prompt_time(exchange.timeout, exchange.reply_time),
            exchange,
            sent_at,
            pause_end: None,
            doubts,
            progress: Progress::Waiting,
            taken: None,
            spoiled: None,
            likely_cause: None,
            echoes: 0,
            junk_bytes: 0,
        }
    }

    pub fn request(&self) -> &Request {
        &self.exchange.request
    }

    pub fn is_sync_read(&self) -> bool {
        self.exchange.reply_use == ReplyUse::Resynchronisation
    }

    pub fn takes_only_its_own(&self) -> bool {
        !self.is_sync_read() || !self.doubts.data
    }

    pub fn answer(&self) -> Option<Kind> {
        match self.progress {
            Progress::Waiting => None,
            Progress::Provisional(kind, _) | Progress::Answered(kind) => Some(kind),
        }
    }

    /// Until when to keep listening; `None` once the outcome is certain.
    pub fn deadline(&self) -> Option<Instant> {
        match self.progress {
            Progress::Waiting if self.awaits_pause() => self.pause_end,
            Progress::Waiting => Some(self.timeout_end()),
            Progress::Provisional(_, until) => Some(until),
            Progress::Answered(_) => None,
        }
    }

    fn timeout_end(&self) -> Instant {
        self.sent_at + self.exchange.timeout + self.exchange.reply_time
    }

    pub fn expect_pause(&mut self, is_expected: bool, now: Instant) {
        self.pause_end = is_expected.then(|| now + JITTER);
    }

    pub fn awaits_pause(&self) -> bool {
        self.progress == Progress::Waiting
            && self.pause_end.is_some_and(|end| end < self.timeout_end())
    }

    /// A frame has the shape of other replies too, and one of those is at large.
    pub fn doubt_data(&mut self) {
        self.doubts.data = true;
    }

    /// With an old reply at large, a damaged frame may have been the real answer, and the whole one the old.
    pub fn saw_damage(&mut self, failure: Failure) {
        if self.doubts.data && !self.is_sync_read() {
            self.spoiled = Some(failure.clone());
        }
        self.likely_cause = Some(failure);
    }

    /// A frame that nobody asked for is probably the answer, gone wrong.
    pub fn saw_mismatch(&mut self, header: Header, cure: Option<Cure>) {
        let sent = self.request().key.transaction;
        let received = header.key.transaction;
        self.likely_cause = Some(if let Some(cure) = cure {
            Failure::Bent(cure)
        } else if sent != received {
            Failure::WrongTransaction { sent, received }
        } else if header.unit != self.request().unit {
            Failure::WrongUnit(header.unit)
        } else {
            self.request().wrong_length(header)
        });
    }

    /// Considers a frame that fits the request; `None` if it changes nothing. `kept` is the payload of the
    /// answer so far.
    pub fn consider(
        &mut self,
        kind: Kind,
        payload: &[u8],
        owner: Owner,
        kept: &mut Vec<u8>,
        now: Instant,
    ) -> Option<Verdict> {
        if self.is_sync_read() {
            self.progress = Progress::Answered(kind);
            return Some(Verdict::Accepted);
        }
        if self.is_contradicted_by(kind, payload != *kept, owner, now) {
            self.spoiled = Some(Failure::Ambiguous);
            self.progress = match self.progress {
                Progress::Provisional(_, until) => Progress::Provisional(kind, until),
                Progress::Waiting | Progress::Answered(_) => Progress::Answered(kind),
            };
            return Some(Verdict::Ambiguous);
        }
        if self.has_data() || (owner != Owner::Current && !kind.is_refusal()) {
            return None;
        }
        let is_doubted = if kind.is_refusal() {
            self.doubts.refusals
        } else {
            self.doubts.data
        };
        self.progress = if is_doubted {
            Progress::Provisional(kind, self.due)
        } else {
            Progress::Answered(kind)
        };
        kept.clear();
        kept.extend_from_slice(payload);
        Some(Verdict::Accepted)
    }

    fn has_data(&self) -> bool {
        self.answer().is_some_and(|kind| !kind.is_refusal())
    }

    /// Whether, with this frame, nothing tells which of two frames is the answer.
    fn is_contradicted_by(&self, kind: Kind, differs: bool, owner: Owner, now: Instant) -> bool {
        if kind.is_refusal() {
            return self.has_data();
        }
        let is_second_answer = self.has_data() && differs;
        let is_too_slow_to_trust = self.doubts.data && now > self.due;
        let follows_refusal =
            self.answer().is_some_and(Kind::is_refusal) && owner != Owner::Current;
        is_second_answer || is_too_slow_to_trust || follows_refusal
    }

    /// Notes the data that it has taken from a frame with this `key`, and listens on if that may be a surplus reply.
    pub fn guard_against_shift(
        &mut self,
        key: ReplyKey,
        payload: &[u8],
        unit: &UnitState,
        now: Instant,
    ) {
        let Some((read, kind)) = self.request().read.zip(self.answer()) else {
            return;
        };
        let answer = Answer {
            read,
            key,
            digest: shift::digest(payload),
            asked_at: self.sent_at,
        };
        self.taken = Some(answer);
        let pause = unit.surplus_time(self.exchange.reply_time);
        if unit.answers.calls_for_pause(answer, pause, now) {
            // A surplus reply can come while the request is still leaving, and the real one is no sooner for that.
            let until = now.max(self.sent_at) + pause;
            self.due = self.deadline().map_or(until, |due| due.max(until));
            self.progress = Progress::Provisional(kind, self.due);
        }
    }

    /// Why nothing came that could be taken for the answer.
    pub fn why_unanswered(&self, unit: &UnitState, now: Instant) -> Failure {
        match &self.likely_cause {
            Some(likely_cause) => likely_cause.clone(),
            None if self.junk_bytes >= LEAST_GARBAGE => Failure::Garbage,
            None if unit.has_been_late(now) => Failure::Late,
            None if self.echoes > 0 => Failure::EchoOnly,
            None => Failure::Silence,
        }
    }
}
