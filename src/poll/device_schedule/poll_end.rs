//! What follows a poll: the next one, probes, or nothing.

use std::time::Instant;

use super::state::{Contact, Event, PollKind};
use super::{DeviceSchedule, Goal, Poll};
use crate::poll::adaptive_plan::{Silence, Support};
use crate::store::Image;

/// Polls that a single read may take, to settle a word order or to get values and flags together.
const MOST_POLLS_FOR_ONE_READ: u64 = 6;

impl DeviceSchedule {
    pub(super) fn end_poll(&mut self, poll: Poll, image: &mut Image, now: Instant) {
        self.polls += 1;
        self.last_poll_end = now;
        if poll.any_served {
            self.state.apply(Event::Served);
        } else if poll.any_newly_refused {
            self.refused_whole_poll = true;
        }
        if poll.any_served || !poll.any_failed {
            self.state.apply(Event::PollAnswered);
        } else {
            self.note_failed_poll(now);
            if self.keeps_failing() || (!self.is_up() && self.goal == Goal::KeepPolling) {
                self.stop_polling(image, now);
                return;
            }
        }
        self.schedule_next_poll(poll.due, image, now);
    }

    fn note_failed_poll(&mut self, now: Instant) {
        self.state.apply(Event::PollFailed);
        self.failures += 1;
        self.last_failed_poll = Some(now);
        // A device that answers nothing is not ignoring any one request.
        for request in &mut self.plan.requests {
            request.silence = Silence::None;
        }
    }

    fn schedule_next_poll(&mut self, last_due: Instant, image: &mut Image, now: Instant) {
        if self.leave_suspects_to_polls(image, now) {
            self.state.apply(Event::PollDue(now, PollKind::Hurried));
        } else if self.goal == Goal::KeepPolling {
            self.schedule_on_grid(last_due, now);
        } else if self.is_single_read_unfinished(image) {
            self.state.apply(Event::PollDue(now, PollKind::Regular));
        }
    }

    /// Steps from the last due time, not from now, so that there is no drift.
    fn schedule_on_grid(&mut self, last_due: Instant, now: Instant) {
        let elapsed = now.saturating_duration_since(last_due);
        let intervals = elapsed.as_nanos() / self.interval.as_nanos().max(1);
        let steps = intervals.clamp(1, u32::MAX.into()) as u32;
        self.missed_polls += u64::from(steps - 1);
        let due = last_due + self.interval * steps;
        self.state.apply(Event::PollDue(due, PollKind::Regular));
    }

    fn is_single_read_unfinished(&self, image: &mut Image) -> bool {
        let mut requests = self.plan.requests.iter();
        let lacks_live_values =
            requests.any(|request| request.is_polled() && request.support == Support::Planned);
        let lacks_word_order = self.polls < MOST_POLLS_FOR_ONE_READ && image.is_weighing_orders();
        lacks_live_values || lacks_word_order || self.state.contact == Contact::Lost
    }

    /// For a single read with nothing left to do: polls once more if that may bring what is still
    /// held back, and says whether it will.
    pub fn poll_again(&mut self, image: &Image, now: Instant) -> bool {
        let mut requests = self.plan.requests.iter();
        let is_waiting = image.holds_back() || requests.any(|request| request.waits_for_poll);
        let may_help = self.is_up() && is_waiting && self.polls < MOST_POLLS_FOR_ONE_READ;
        if may_help {
            self.state.apply(Event::PollDue(now, PollKind::Regular));
        }
        may_help
    }

    /// It is only probed from now on, and in a single read not even that.
    pub(super) fn stop_polling(&mut self, image: &mut Image, now: Instant) {
        self.state.apply(Event::PollingStopped);
        let is_left_to_the_clock = self.has_max_age
            && self.is_up()
            && self.goal == Goal::KeepPolling
            && !self.plan.all_unsupported();
        if !is_left_to_the_clock {
            self.go_down(image, now);
        }
        if self.goal == Goal::KeepPolling {
            self.schedule_probe(now);
        }
    }
}
