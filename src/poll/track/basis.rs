//! Keeps what live values rest on known, and known of the device that answers now.

use std::time::{Duration, Instant};

use super::{Goal, LONGEST_BACKOFF, STRIKES, Track};
use crate::map::Rate;
use crate::poll::silence::{STEADY, STEADY_IF_SERVED_BEFORE, Silence};
use crate::poll::slots::{Role, Turn};
use crate::protocol::Failure;
use crate::store::{Image, Status};

/// Failures after which only what a live value waits for is still asked for at every poll.
const PATIENCE: u8 = 8;
/// Some devices close the connection after every reply. After the first few times, they are asked who
/// they are only this often.
const REREAD_PAUSE: Duration = Duration::from_secs(10);
const PROMPT_REREADS: u32 = 2;

impl Track {
    /// Whether a slot holds something that others rest on, and that is neither known nor refused.
    fn is_awaited(&self, index: usize, image: &Image, now: Instant) -> bool {
        let slot = &self.slots.all[index];
        let matters = |span: usize| {
            let span = &self.slots.map.spans[span];
            let is_basis = span.depended_on || (span.identifies && image.is_in_doubt());
            span.serves_live_values || (is_basis && slot.failures < PATIENCE)
        };
        (slot.depended_on || image.is_in_doubt())
            && self
                .slots
                .spans(index)
                .iter()
                .any(|&span| matters(span) && image.is_wanting(span, now))
    }

    /// Puts what is awaited into the poll. Requests that keep failing take turns, since more than one timeout
    /// in a poll could outlast the values that rest on none of them.
    pub(super) fn add_awaited(&mut self, image: &Image, now: Instant) {
        let mut failing = Vec::new();
        for index in 0..self.slots.all.len() {
            if self.slots.all[index].turn != Turn::None || !self.is_awaited(index, image, now) {
                continue;
            }
            match &mut self.slots.all[index] {
                slot if slot.failures == 0 => slot.turn = Turn::Main,
                _ => failing.push(index),
            }
        }
        if let Some(turn) = self.polls.checked_rem(failing.len() as u64) {
            self.slots.all[failing[turn as usize]].turn = Turn::Main;
        }
    }

    /// The device has answered, on a link that has been replaced `reconnections` times so far. Call before
    /// its data is stored.
    pub fn answered(&mut self, reconnections: u64, image: &mut Image, now: Instant) {
        let is_new_link =
            std::mem::replace(&mut self.reconnections, reconnections) != reconnections;
        let was_silent = std::mem::take(&mut self.was_silent);
        if !(self.up || std::mem::take(&mut self.was_passed_over)) || self.goal == Goal::ReadOnce {
            return;
        }
        if was_silent {
            self.reread(&[Rate::Slow, Rate::Once], now);
        } else if !is_new_link || !self.reread_on_new_link(now) {
            return;
        }
        image.doubt();
        self.question_refusals(image, now);
    }

    /// A slot has brought data. If it was a live one that had been refused, what was refused with it may be
    /// served by now too. Call before [`Self::answered`].
    pub fn note_data(&mut self, index: usize) {
        let slot = &self.slots.all[index];
        self.was_silent |= slot.role == Role::Unsupported && slot.rate == Rate::Live;
    }

    /// Has the once-only blocks read again, and says whether that is now.
    fn reread_on_new_link(&mut self, now: Instant) -> bool {
        let earliest = self
            .rereads_paid_at
            .checked_sub(REREAD_PAUSE * PROMPT_REREADS)
            .unwrap_or(now);
        let is_prompt = earliest <= now && self.poll.as_ref().is_none_or(|poll| !poll.has_doubted);
        self.reread(
            &[Rate::Once],
            if is_prompt {
                now
            } else {
                earliest.max(now) + REREAD_PAUSE
            },
        );
        if is_prompt {
            self.rereads_paid_at = self.rereads_paid_at.max(now) + REREAD_PAUSE;
            self.poll
                .iter_mut()
                .for_each(|poll| poll.has_doubted = true);
        }
        is_prompt
    }

    /// Has the blocks of these rates read by `due`.
    pub fn reread(&mut self, rates: &[Rate], due: Instant) {
        for slot in self
            .slots
            .all
            .iter_mut()
            .filter(|slot| slot.role == Role::Regular)
        {
            if rates.contains(&slot.rate) {
                slot.due = Some(slot.due.map_or(due, |sooner| sooner.min(due)));
            }
        }
    }

    /// Another device need not refuse the same, so what others rest on must be refused twice anew.
    fn question_refusals(&mut self, image: &mut Image, now: Instant) {
        for slot in &mut self.slots.all {
            slot.refused_once &= slot.role != Role::Unsupported;
            // A request that ends the connection would otherwise cast doubt on itself for ever.
            slot.silence.is_refusal &= slot.silence.hangs_up;
        }
        self.judge_ignored(image, now);
        if self.poll.is_some() {
            self.add_awaited(image, now);
        }
    }

    /// Its last answer has expired. If it has missed no request, it was only kept waiting, and to read its
    /// settings again would keep the others waiting in turn.
    pub fn expire(&mut self, image: &mut Image, now: Instant) {
        self.up = false;
        self.was_passed_over = true;
        image.drop_live_values();
        self.resume(self.silences > 0 || self.was_silent, image, now);
    }

    /// A device that was kept waiting while polls failed may have been out of reach too.
    pub fn resume(&mut self, has_poll_failed: bool, image: &mut Image, now: Instant) {
        if self.was_passed_over && has_poll_failed {
            self.lapse(image, now);
            self.read_all_again(now);
        }
    }

    /// Whatever answers next has everything read again.
    pub(super) fn lapse(&mut self, image: &mut Image, now: Instant) {
        self.up = false;
        self.was_passed_over = false;
        image.lapse();
        self.question_refusals(image, now);
        self.slots.review_soon(now);
    }

    /// It serves again after refusing everything. Those refusals say nothing of it, and it may be another.
    pub(super) fn forget_refusals(&mut self, image: &mut Image, now: Instant) {
        for index in 0..self.slots.all.len() {
            self.slots
                .mark(index, image, Status::Unsupported, Status::Pending);
        }
        self.slots.forget();
        self.poll = None;
        self.trouble = None;
        image.drop_live_values();
        image.doubt();
        self.wake(now);
    }

    /// It is another device, which may refuse other things. One whose identity never holds still is not
    /// asked for it faster than it is polled.
    pub fn start_afresh(&mut self, image: &mut Image, now: Instant) {
        if self
            .replaced_at
            .replace(now)
            .is_some_and(|before| now < before + REREAD_PAUSE)
        {
            self.slots.review_soon(now);
            return self.read_discarded_again(image, now + self.interval.max(REREAD_PAUSE / 10));
        }
        self.slots.forget();
        // It may yet turn out to be the same one, not quite awake.
        self.slots.plan_review(true, now);
        self.poll = None;
        self.anchor = None;
        self.trouble = None;
        self.wake(now);
    }

    /// Has what the image has thrown away read again at `due`.
    pub fn read_discarded_again(&mut self, image: &mut Image, due: Instant) {
        if !image.take_discarded() {
            return;
        }
        for index in 0..self.slots.all.len() {
            let is_pending = self
                .slots
                .spans(index)
                .iter()
                .any(|&span| image.status(span) == Status::Pending);
            let slot = &mut self.slots.all[index];
            if is_pending
                && slot.rate != Rate::Live
                && slot.role == Role::Regular
                && slot.failures == 0
            {
                slot.due = Some(due);
                slot.urgent = true;
            }
        }
    }

    /// Keeps count of the polls in which a request alone went unanswered.
    pub(super) fn count_silence(
        &mut self,
        index: usize,
        failure: &Failure,
        image: &mut Image,
        now: Instant,
    ) {
        // A unit that has lately been late may or may not be answering this request.
        if *failure == Failure::Late {
            return;
        }
        // Some devices hang up on a request that they do not know.
        let hangs_up = matches!(failure, Failure::Link(_));
        if !failure.is_silence() && !hangs_up {
            self.slots.all[index].silence = Silence::default();
            self.slots
                .mark(index, image, Status::Ignored, Status::Failed);
            return;
        }
        let slot = &self.slots.all[index];
        let mut silence = slot.silence;
        let steady = match self.goal {
            Goal::ReadOnce => Duration::ZERO,
            Goal::KeepPolling if slot.ever_served => STEADY_IF_SERVED_BEFORE,
            Goal::KeepPolling => STEADY,
        };
        silence.add(self.poll.is_some(), steady, now);
        silence.hangs_up = hangs_up;
        // A device that drops what it used to serve is not answering all else.
        if slot.ever_served && slot.failures < STRIKES {
            let unjudged = self
                .slots
                .all
                .iter_mut()
                .filter(|other| !other.silence.is_refusal);
            unjudged.for_each(|other| other.silence = Silence::default());
        }
        let slot = &mut self.slots.all[index];
        // An `assume` may rest on the verdict from now on, so it is soon put to the test again.
        if silence.is_refusal && !slot.silence.is_refusal {
            slot.failures = slot.failures.min(STRIKES + 1);
        }
        slot.silence = silence;
    }

    /// Marks what has been ignored for long enough as refused.
    pub(super) fn judge_ignored(&mut self, image: &mut Image, now: Instant) {
        for index in 0..self.slots.all.len() {
            if !self.slots.all[index].silence.is_refusal {
                continue;
            }
            for &span in self.slots.spans(index) {
                if image.is_wanting(span, now) {
                    image.mark(span, Status::Ignored);
                }
            }
            if !self.waking {
                self.slots.all[index].turn = Turn::None;
            }
        }
    }

    /// While a request seems to be ignored, the polls follow each other at once and it is asked only in
    /// them, so that the values that wait for it do not wait long. Says whether that is so.
    pub(super) fn hurry(&mut self, image: &Image, now: Instant) -> bool {
        let mut is_hurried = false;
        for index in 0..self.slots.all.len() {
            let slot = &self.slots.all[index];
            if slot.silence.wants_polls()
                && slot.failures < PATIENCE
                && self.is_awaited(index, image, now)
            {
                self.slots.all[index].due = Some(now + LONGEST_BACKOFF);
                self.slots.all[index].urgent = false;
                is_hurried = true;
            }
        }
        is_hurried
    }
}
