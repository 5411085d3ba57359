//! What the outcome of one request means for its slot and its poll.

use std::time::{Duration, Instant};

use super::{Goal, LONGEST_BACKOFF, Purpose, SHORTEST_BACKOFF, SILENCES, STRIKES, Track, backoff};
use crate::map::Rate;
use crate::poll::silence::Silence;
use crate::poll::slots::{Role, Turn};
use crate::protocol::{Failure, Refusal};
use crate::store::{Image, Status};

impl Track {
    /// Takes a request's outcome, and says whether the device's readings should now be published.
    pub fn finish(
        &mut self,
        purpose: Purpose,
        outcome: Result<(), Failure>,
        image: &mut Image,
        now: Instant,
    ) -> bool {
        let index = match purpose {
            Purpose::Join(second) => {
                self.slots.finish_join(second, outcome.is_ok());
                return false;
            }
            Purpose::Probe(index) => {
                let is_refusal = refusal(&outcome).is_some();
                self.finish_probe(index, outcome, is_refusal, now);
                return true;
            }
            Purpose::Poll(index) | Purpose::Chore(index) => index,
        };
        if outcome.is_ok() && std::mem::take(&mut self.refuses_for_a_while) {
            self.forget_refusals(image, now);
            return false;
        }
        let was_searching = self.is_searching_live_values();
        self.note_in_poll(index, &outcome);
        self.note_in_slot(index, &outcome, image, now);
        self.read_discarded_again(image, now);
        if self.has_more_in_poll() {
            let has_failed = outcome.is_err() && refusal(&outcome).is_none();
            let is_ready = self.poll.as_ref().is_some_and(|poll| poll.served)
                && (has_failed || self.should_not_wait());
            self.up |= is_ready;
            return is_ready;
        }
        match self.poll.take() {
            Some(poll) => {
                self.up |= poll.served;
                self.end_poll(&poll, image, now);
            }
            None => self.up |= outcome.is_ok(),
        }
        // The search has read values and their flags apart, and only a poll brings them together.
        if was_searching && !self.is_searching_live_values() && !self.slots.ties.is_empty() {
            self.poll_due = self.poll_due.map(|due| due.min(now));
        }
        if self.slots.all_unsupported() {
            self.failures = self.failures.max(STRIKES.into());
            self.stop_polling(image, now);
        } else if self.up
            && self.failures == 0
            && self.slots.all.iter().all(|slot| slot.failures == 0)
        {
            self.trouble = None;
        }
        true
    }

    fn is_searching_live_values(&self) -> bool {
        self.slots
            .all
            .iter()
            .any(|slot| slot.role == Role::Trial && slot.rate == Rate::Live)
    }

    fn note_in_poll(&mut self, index: usize, outcome: &Result<(), Failure>) {
        if outcome.as_ref().err().is_none_or(Failure::is_answer) {
            self.silences = 0;
        } else if self.poll.is_some() {
            self.silences = self.silences.saturating_add(1);
        }
        if let Some(poll) = &mut self.poll {
            poll.served |= outcome.is_ok();
            poll.failed |= outcome.is_err() && refusal(outcome).is_none();
            poll.refused_anew |= refusal(outcome).is_some() && self.slots.all[index].ever_served;
            poll.last_read = Some(self.slots.all[index].read);
        }
    }

    fn note_in_slot(
        &mut self,
        index: usize,
        outcome: &Result<(), Failure>,
        image: &mut Image,
        now: Instant,
    ) {
        let turn = std::mem::replace(&mut self.slots.all[index].turn, Turn::None);
        let Err(failure) = outcome else {
            self.served(index, now);
            self.follow_up(index, turn);
            return self.judge_ignored(image, now);
        };
        self.trouble = Some((self.slots.all[index].read, failure.clone()));
        self.count_silence(index, failure, image, now);
        match refusal(outcome) {
            Some(refusal) => self.refused(index, refusal, image, now),
            None => self.failed(index, image, now),
        }
        if *failure == Failure::Impossible {
            self.wait_for_real_values(index);
        }
        if self.silences >= SILENCES {
            self.slots
                .all
                .iter_mut()
                .for_each(|slot| slot.turn = Turn::None);
        }
    }

    fn served(&mut self, index: usize, now: Instant) {
        if self.slots.all[index].role == Role::Trial {
            self.slots.encourage(index);
        }
        let slot = &mut self.slots.all[index];
        slot.role = Role::Regular;
        slot.ever_served = true;
        slot.failures = 0;
        slot.silence = Silence::default();
        slot.refused_once = false;
        slot.urgent = false;
        slot.due = (slot.rate == Rate::Slow).then(|| now + self.slow_interval);
        if slot.rate == Rate::Live || self.anchor.is_none() {
            self.anchor = Some(slot.read);
        }
        self.failures = 0;
        self.probes = 0;
    }

    /// What it read before stays until it expires.
    fn failed(&mut self, index: usize, image: &mut Image, now: Instant) {
        let failures = self.slots.all[index].failures.saturating_add(1);
        if failures >= STRIKES {
            self.slots
                .mark(index, image, Status::Pending, Status::Failed);
        }
        let slot = &mut self.slots.all[index];
        slot.failures = failures;
        if slot.role == Role::Unsupported {
            slot.failures %= STRIKES;
            slot.due = (slot.failures > 0).then(|| now + LONGEST_BACKOFF);
        } else if let Some(doublings) = failures.checked_sub(STRIKES) {
            let longest = if slot.rate == Rate::Live {
                LONGEST_BACKOFF
            } else {
                self.slow_interval
            };
            slot.due = Some(now + backoff(self.interval, doublings.into(), longest));
            slot.urgent = false;
        } else {
            let is_polled = slot.rate == Rate::Live && slot.role == Role::Regular;
            let pause = match self.goal {
                Goal::KeepPolling => self.interval.min(SHORTEST_BACKOFF),
                Goal::ReadOnce => Duration::ZERO,
            };
            slot.due = (!is_polled).then(|| now + pause);
        }
    }

    /// Zeros for settings can be believed only right after live values that are real.
    fn wait_for_real_values(&mut self, index: usize) {
        let slot = &mut self.slots.all[index];
        if slot.rate != Rate::Live && slot.failures < STRIKES {
            slot.waits_for_poll = true;
            slot.due = None;
        }
    }

    fn refused(&mut self, index: usize, refusal: Refusal, image: &mut Image, now: Instant) {
        let can_split = refusal == Refusal::Address && self.slots.is_divisible(index);
        let slot = &mut self.slots.all[index];
        // Noise can draw a refusal too, so it is asked again; but halving a trial in error does no harm.
        let is_confirmed = std::mem::replace(&mut slot.refused_once, true)
            || (slot.role == Role::Trial && can_split);
        if !is_confirmed {
            slot.turn = if self.poll.is_some() {
                Turn::Main
            } else {
                Turn::None
            };
            return;
        }
        let is_open = can_split && !self.slots.is_unpromising(index);
        let status = if is_open {
            Status::Pending
        } else {
            Status::Unsupported
        };
        self.slots
            .spans(index)
            .iter()
            .for_each(|&span| image.mark(span, status));
        if can_split {
            self.slots.split(index, now)
        } else {
            self.slots.give_up(index, now)
        }
    }
}

/// A refusal of the request itself, rather than of the moment.
fn refusal(outcome: &Result<(), Failure>) -> Option<Refusal> {
    match outcome {
        Err(Failure::Refused(refusal @ (Refusal::Address | Refusal::Function), _)) => {
            Some(*refusal)
        }
        _ => None,
    }
}
