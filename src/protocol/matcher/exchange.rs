//! The request in flight, and what has come for it so far.

use std::time::{Duration, Instant};

use crate::map::Read;
use crate::protocol::ledger::Owner;
use crate::protocol::shift::{self, Answer, Answers};
use crate::protocol::wire::{Dialect, Frame, Kind, ReplyKey};
use crate::protocol::{Failure, Verdict};

#[derive(Debug, Clone, Copy)]
pub struct Question {
    pub dialect: Dialect,
    pub unit: u8,
    pub shape: ReplyKey,
    pub read: Option<Read>,
    /// Its data is not wanted: it only shows that the unit is in step, which any frame from it helps.
    pub is_probe: bool,
    pub timeout: Duration,
    pub reply_time: Duration,
}

pub(super) struct InFlight {
    pub question: Question,
    pub sent_at: Instant,
    /// A prompt answer has arrived by this time.
    pub due: Instant,
    pub doubts_data: bool,
    pub doubts_refusals: bool,
    pub answer: Option<Kind>,
    /// Another frame could still show that the answer was not ours.
    pub provisional: bool,
    /// The data that is taken for the answer, where replies carry no transaction id.
    pub taken: Option<Answer>,
    pub spoiled: Option<Failure>,
    pub clue: Option<Failure>,
    pub echoes: u32,
    pub junk: usize,
}

impl InFlight {
    /// With an old reply at large, a damaged frame may have been the real answer, and the whole one the old.
    pub fn saw_damage(&mut self, failure: Failure) {
        if self.doubts_data && !self.question.is_probe {
            self.spoiled = Some(failure.clone());
        }
        self.clue = Some(failure);
    }

    /// Notes the frame that it has taken, and listens on for `pause` if that may be a surplus one.
    pub fn guard_against_shift(
        &mut self,
        frame: &Frame,
        earlier: &Answers,
        pause: Duration,
        now: Instant,
    ) {
        let Question {
            read: Some(read),
            shape,
            ..
        } = self.question
        else {
            return;
        };
        let answer = Answer {
            read,
            shape,
            digest: shift::digest(&frame.payload),
            asked_at: self.sent_at,
        };
        self.taken = Some(answer);
        if earlier.calls_for_pause(answer, pause, now) {
            self.due = if self.provisional {
                self.due.max(now + pause)
            } else {
                now + pause
            };
            self.provisional = true;
        }
    }

    /// Considers a frame that fits the request; `None` if it changes nothing.
    pub fn offer(
        &mut self,
        frame: &Frame,
        owner: Owner,
        now: Instant,
        payload: &mut Vec<u8>,
    ) -> Option<Verdict> {
        let is_refusal = matches!(frame.kind, Kind::Refusal(_));
        let has_data = matches!(self.answer, Some(Kind::Reply | Kind::JkBlock(_)));
        let has_rival = has_data && (is_refusal || *payload != *frame.payload);
        let is_overdue = !is_refusal && self.doubts_data && now > self.due;
        let follows_refusal =
            !is_refusal && self.answer.is_some() && !has_data && owner != Owner::Current;
        if self.question.is_probe {
            self.answer = Some(frame.kind);
            return Some(Verdict::Accepted);
        }
        if has_rival || is_overdue || follows_refusal {
            self.spoiled = Some(Failure::Ambiguous);
            self.answer = Some(frame.kind);
            return Some(Verdict::Ambiguous);
        }
        if has_data || (owner != Owner::Current && !is_refusal) {
            return None;
        }
        self.answer = Some(frame.kind);
        self.provisional = if is_refusal {
            self.doubts_refusals
        } else {
            self.doubts_data
        };
        payload.clear();
        payload.extend_from_slice(&frame.payload);
        Some(Verdict::Accepted)
    }
}
