//! What the reply matcher knows of one unit: its outstanding replies, and how quickly it answers.

use std::time::{Duration, Instant};

use super::lookalikes::Lookalikes;
use super::outstanding::Outstanding;
use super::shift::Answers;
use super::{JITTER, ReadForm, is_recent};
use crate::protocol::framing::ReplyKey;

/// What a surplus reply may take beyond a little more than the unit's usual time.
const SURPLUS_JITTER: Duration = Duration::from_millis(10);

#[derive(Debug, Default)]
pub struct UnitState {
    pub outstanding: Outstanding,
    pub answers: Answers,
    pub lookalikes: Lookalikes,
    pub read_form: ReadForm,
    /// That of the last request to it.
    pub last_key: Option<ReplyKey>,
    /// The slowest of its recent answers.
    pub latency: Duration,
    pub last_late_reply: Option<Instant>,
    /// The latest late reply whose request is known.
    pub overdue: Option<Overdue>,
    /// If the unit sends nothing by then, its outstanding replies with that key are lost.
    pub give_up_at: Option<(ReplyKey, Instant)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Overdue {
    pub at: Instant,
    /// From its request.
    pub took: Duration,
}

impl UnitState {
    pub fn has_been_late(&self, now: Instant) -> bool {
        is_recent(self.last_late_reply, now)
    }

    pub fn note_late_reply(&mut self, asked_at: Option<Instant>, now: Instant) {
        self.last_late_reply = Some(now);
        if let Some(asked_at) = asked_at {
            let took = now.saturating_duration_since(asked_at);
            self.overdue = Some(Overdue { at: now, took });
        }
    }

    /// A slow answer counts at once, and is forgotten by degrees.
    pub fn note_latency(&mut self, latency: Duration) {
        self.latency = latency.max(self.latency * 15 / 16);
    }

    /// How long after a request has left a prompt answer has arrived.
    pub fn prompt_time(&self, timeout: Duration, reply_time: Duration) -> Duration {
        (self.latency * 2 + JITTER).min(timeout) + reply_time * 2
    }

    /// How long after an answer a surplus reply has arrived, if there is one.
    pub fn surplus_time(&self, reply_time: Duration) -> Duration {
        self.latency * 5 / 4 + reply_time + SURPLUS_JITTER
    }
}
