//! Finds the requests that a device ignores while it answers all else.

use std::time::{Duration, Instant};

use super::awaited::AWAITED_FAILURE_LIMIT;
use super::{DeviceSchedule, Goal, LONGEST_BACKOFF};
use crate::poll::adaptive_plan::{FAILURE_LIMIT, Silence, StepEvent, Unanswered, Urgency};
use crate::protocol::Failure;
use crate::store::{Image, Status};

/// A gateway says at once that nothing came, so the polls alone could be over in no time.
const LEAST_SILENCE: Duration = Duration::from_millis(500);
/// A device that has just started may give its live values well before what it gave last time.
const LEAST_SILENCE_IF_SERVED_BEFORE: Duration = Duration::from_secs(12);

impl DeviceSchedule {
    pub(super) fn update_silence(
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
        let hung_up = matches!(failure, Failure::Link(_));
        if failure.is_silence() || hung_up {
            let unanswered = Unanswered {
                at: now,
                in_poll: self.is_polling(),
                hung_up,
            };
            self.prolong_silence(index, unanswered);
        } else {
            self.plan.requests[index].silence = Silence::None;
            self.plan
                .mark(index, image, Status::Ignored, Status::Failed);
        }
    }

    fn prolong_silence(&mut self, index: usize, unanswered: Unanswered) {
        let request = &self.plan.requests[index];
        let was_served = request.support.was_served();
        let least = match self.goal {
            Goal::ReadOnce => Duration::ZERO,
            Goal::KeepPolling if was_served => LEAST_SILENCE_IF_SERVED_BEFORE,
            Goal::KeepPolling => LEAST_SILENCE,
        };
        let before = request.silence;
        // A device that drops what it used to serve is not answering all else.
        if was_served && !request.keeps_failing() {
            self.clear_suspicions();
        }
        let request = &mut self.plan.requests[index];
        request.silence = before.after(unanswered, least);
        // An `assume` may rest on the verdict from now on, so it is soon put to the test again.
        if request.silence.is_refusal() && !before.is_refusal() {
            request.failures = request.failures.min(FAILURE_LIMIT + 1);
        }
    }

    fn clear_suspicions(&mut self) {
        for request in &mut self.plan.requests {
            if !request.silence.is_refusal() {
                request.silence = Silence::None;
            }
        }
    }

    /// Marks what has been ignored for long enough as refused, and takes it out of the poll.
    pub(super) fn mark_ignored(&mut self, image: &mut Image, now: Instant) {
        for index in 0..self.plan.requests.len() {
            if !self.plan.requests[index].silence.is_refusal() {
                continue;
            }
            for &span in self.plan.spans(index) {
                if image.is_wanting(span, now) {
                    image.mark(span, Status::Ignored);
                }
            }
            self.plan.requests[index].advance(StepEvent::Dropped);
        }
    }

    /// An awaited request that seems to be ignored is sent only in polls, and those are hurried, so
    /// that the values that wait for it do not wait long. Says whether there is such a request.
    pub(super) fn leave_suspects_to_polls(&mut self, image: &Image, now: Instant) -> bool {
        let mut has_suspect = false;
        for index in 0..self.plan.requests.len() {
            let request = &self.plan.requests[index];
            if request.silence.wants_polls()
                && request.failures < AWAITED_FAILURE_LIMIT
                && self.is_awaited(index, image, now)
            {
                let request = &mut self.plan.requests[index];
                request.due = Some(now + LONGEST_BACKOFF);
                request.urgency = Urgency::Routine;
                has_suspect = true;
            }
        }
        has_suspect
    }
}
