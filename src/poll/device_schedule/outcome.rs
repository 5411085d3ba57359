//! What the outcome of one read means for its request and its poll.

use std::time::{Duration, Instant};

use super::state::{Activity, Event};
use super::{
    DeviceSchedule, FAILED_POLL_LIMIT, Goal, LONGEST_BACKOFF, Purpose, SHORTEST_BACKOFF,
    UNANSWERED_LIMIT, backoff,
};
use crate::map::{Rate, Read};
use crate::poll::adaptive_plan::{FAILURE_LIMIT, Silence, StepEvent, SupportEvent, Urgency};
use crate::protocol::{Failure, Refusal};
use crate::store::{Image, Status};

/// When the device's readings should be published.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Publish {
    Now,
    Later,
}

impl DeviceSchedule {
    /// Takes the outcome of a read that it has asked for.
    pub fn finish(
        &mut self,
        purpose: Purpose,
        outcome: Result<(), Failure>,
        image: &mut Image,
        now: Instant,
    ) -> Publish {
        match purpose {
            Purpose::Join(second) => {
                match outcome {
                    Ok(()) => self.plan.join(second),
                    Err(_) => self.plan.keep_apart(second),
                }
                Publish::Later
            }
            Purpose::Probe(index) => {
                self.finish_probe(index, outcome, now);
                Publish::Now
            }
            Purpose::Poll(index) | Purpose::Background(index) => {
                self.finish_request(index, &outcome, image, now)
            }
        }
    }

    fn finish_request(
        &mut self,
        index: usize,
        outcome: &Result<(), Failure>,
        image: &mut Image,
        now: Instant,
    ) -> Publish {
        if outcome.is_ok() && self.refused_whole_poll {
            self.forget_refusals(image, now);
            return Publish::Later;
        }
        let was_searching = self.plan.is_searching_live_values();
        self.note_in_poll(index, outcome);
        match outcome {
            Ok(()) => self.served(index, image, now),
            Err(failure) => self.not_served(index, failure, image, now),
        }
        self.update_skipped(image, now);
        self.read_discarded_again(image, now);
        if self.has_more_in_poll() {
            return self.continue_poll(outcome);
        }
        match self.state.activity {
            Activity::Polling(poll) => self.end_poll(poll, image, now),
            _ if outcome.is_ok() => self.state.apply(Event::Served),
            _ => {}
        }
        if was_searching {
            self.poll_if_search_is_over(now);
        }
        self.judge_device(image, now);
        Publish::Now
    }

    fn note_in_poll(&mut self, index: usize, outcome: &Result<(), Failure>) {
        let is_unanswered = outcome.as_ref().is_err_and(|failure| !failure.is_answer());
        if !is_unanswered {
            self.unanswered = 0;
        } else if self.is_polling() {
            self.unanswered = self.unanswered.saturating_add(1);
        }
        let Activity::Polling(poll) = &mut self.state.activity else {
            return;
        };
        let request = &self.plan.requests[index];
        poll.last_read = Some(request.read);
        match outcome {
            Ok(()) => poll.any_served = true,
            Err(failure) if failure.is_refusal() => {
                poll.any_newly_refused |= request.support.was_served();
            }
            Err(_) => poll.any_failed = true,
        }
    }

    /// What a poll has brought does not wait behind requests that fail.
    fn continue_poll(&mut self, outcome: &Result<(), Failure>) -> Publish {
        let has_data = self.poll().is_some_and(|poll| poll.any_served);
        let has_failed = outcome.as_ref().is_err_and(|failure| !failure.is_refusal());
        if has_data && (has_failed || self.should_publish_early()) {
            self.state.apply(Event::Served);
            Publish::Now
        } else {
            Publish::Later
        }
    }

    /// The search has read values and their flags apart, and only a poll brings them together.
    fn poll_if_search_is_over(&mut self, now: Instant) {
        if !self.plan.is_searching_live_values() && !self.plan.dependencies.is_empty() {
            self.state.apply(Event::PollWantedBy(now));
        }
    }

    /// A device that refuses everything is down, and one of which nothing fails has no error.
    fn judge_device(&mut self, image: &mut Image, now: Instant) {
        if self.plan.all_unsupported() {
            self.failures = self.failures.max(FAILED_POLL_LIMIT);
            self.stop_polling(image, now);
            return;
        }
        let mut requests = self.plan.requests.iter();
        if self.is_up() && self.failures == 0 && requests.all(|request| request.failures == 0) {
            self.last_failure = None;
        }
    }

    fn served(&mut self, index: usize, image: &mut Image, now: Instant) {
        if self.plan.requests[index].support.is_trial() {
            self.plan.make_trials_urgent(index);
        }
        let request = &mut self.plan.requests[index];
        request.support = request.support.after(SupportEvent::Served);
        request.failures = 0;
        request.silence = Silence::None;
        request.refused_once = false;
        request.urgency = Urgency::Routine;
        request.due = match request.rate {
            Rate::Slow => Some(now + request.interval.unwrap_or(self.slow_interval)),
            Rate::Live | Rate::Once => None,
        };
        if request.is_live() || self.known_good.is_none() {
            self.known_good = Some(request.read);
        }
        self.failures = 0;
        self.probes = 0;
        self.advance_poll(index);
        self.mark_ignored(image, now);
    }

    fn not_served(&mut self, index: usize, failure: &Failure, image: &mut Image, now: Instant) {
        let request = &mut self.plan.requests[index];
        request.advance(StepEvent::Dropped);
        let read = request.read;
        self.note_failure(read, failure.clone());
        self.update_silence(index, failure, image, now);
        match failure {
            Failure::Refused(refusal, _) if failure.is_refusal() => {
                self.refused(index, *refusal, image, now);
            }
            Failure::Impossible => {
                self.failed(index, image, now);
                self.wait_for_real_values(index);
            }
            _ => self.failed(index, image, now),
        }
        if self.unanswered >= UNANSWERED_LIMIT {
            for request in &mut self.plan.requests {
                request.advance(StepEvent::Dropped);
            }
        }
    }

    /// That a device sends what cannot be says more than that it also lacks some other read.
    pub(super) fn note_failure(&mut self, read: Read, failure: Failure) {
        let is_outweighed =
            matches!(self.last_failure, Some((other, Failure::Impossible)) if other != read);
        if self.is_up() || !is_outweighed {
            self.last_failure = Some((read, failure));
        }
    }

    /// Decides when it is tried again. What it read before stays until it expires.
    fn failed(&mut self, index: usize, image: &mut Image, now: Instant) {
        let failures = self.plan.requests[index].failures.saturating_add(1);
        if failures >= FAILURE_LIMIT {
            self.plan
                .mark(index, image, Status::Pending, Status::Failed);
        }
        let request = &mut self.plan.requests[index];
        request.failures = failures;
        if request.is_unsupported() {
            // After a few tries it is left to the next recheck.
            request.failures %= FAILURE_LIMIT;
            request.due = (request.failures > 0).then(|| now + LONGEST_BACKOFF);
        } else if request.keeps_failing() {
            let longest = match request.rate {
                Rate::Live => LONGEST_BACKOFF,
                Rate::Slow | Rate::Once => self.slow_interval,
            };
            let doublings = failures - FAILURE_LIMIT;
            request.due = Some(now + backoff(self.interval, doublings.into(), longest));
            request.urgency = Urgency::Routine;
        } else if request.is_polled() {
            request.due = None;
        } else {
            let pause = match self.goal {
                Goal::KeepPolling => self.interval.min(SHORTEST_BACKOFF),
                Goal::ReadOnce => Duration::ZERO,
            };
            request.due = Some(now + pause);
        }
    }

    /// Zeros for settings can be believed only right after live values that are real.
    fn wait_for_real_values(&mut self, index: usize) {
        let request = &mut self.plan.requests[index];
        if !request.is_live() && !request.keeps_failing() {
            request.waits_for_poll = true;
            request.due = None;
        }
    }

    fn refused(&mut self, index: usize, refusal: Refusal, image: &mut Image, now: Instant) {
        let can_split = refusal == Refusal::Address && self.plan.is_divisible(index);
        let is_polling = self.is_polling();
        let request = &mut self.plan.requests[index];
        // Noise can draw a refusal too, so it is asked again; but halving a trial does no harm.
        let is_believed = request.refused_once || (request.support.is_trial() && can_split);
        request.refused_once = true;
        if !is_believed {
            if is_polling {
                request.advance(StepEvent::Added);
            }
            return;
        }
        let status = if can_split && !self.plan.is_probably_absent(index) {
            Status::Pending
        } else {
            Status::Unsupported
        };
        for &span in self.plan.spans(index) {
            image.mark(span, status);
        }
        if can_split {
            self.plan.split(index, now);
        } else {
            self.plan.give_up(index, now);
        }
    }
}
