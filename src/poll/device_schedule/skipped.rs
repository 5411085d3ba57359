//! Leaves out the requests for what the device says that it does not have.

use std::time::Instant;

use super::DeviceSchedule;
use super::state::{Activity, Event, PollKind};
use crate::poll::adaptive_plan::{Silence, StepEvent, Support, Urgency};
use crate::store::{Image, Status};

impl DeviceSchedule {
    /// The models of its chain are elsewhere, and it lacks the `absent` spans. Nothing read so far counts.
    pub fn relocate(&mut self, absent: Vec<bool>, image: &mut Image, now: Instant) {
        image.discard_all();
        self.plan.absent = absent;
        self.plan.reset();
        self.known_good = None;
        self.last_failure = None;
        self.refused_whole_poll = false;
        self.start_polling(now);
        self.update_skipped(image, now);
    }

    /// While a condition is unknown, its requests stay as they are.
    pub(super) fn update_skipped(&mut self, image: &mut Image, now: Instant) {
        let map = self.plan.map.clone();
        for index in 0..self.plan.requests.len() {
            let first = self.plan.spans(index)[0];
            if self.plan.absent.get(first) == Some(&true) {
                self.skip(index, image);
            } else if let Some(condition) = &map.block_of(first).requested_if {
                let is_skipped = self.plan.requests[index].is_skipped();
                match image.holds(condition) {
                    Some(true) if is_skipped => self.take_up(index, image, now),
                    Some(false) => self.skip(index, image),
                    None if is_skipped && !image.awaits(condition) => self.skip(index, image),
                    _ => {}
                }
            }
        }
        for (span, _) in self
            .plan
            .absent
            .iter()
            .enumerate()
            .filter(|(_, is_absent)| **is_absent)
        {
            image.mark(span, Status::Skipped);
        }
    }

    fn skip(&mut self, index: usize, image: &mut Image) {
        let request = &mut self.plan.requests[index];
        request.support = Support::Skipped;
        request.advance(StepEvent::Dropped);
        request.due = None;
        request.failures = 0;
        request.silence = Silence::None;
        request.waits_for_poll = false;
        for &span in self.plan.spans(index) {
            image.mark(span, Status::Skipped);
        }
    }

    fn take_up(&mut self, index: usize, image: &mut Image, now: Instant) {
        self.plan
            .mark(index, image, Status::Skipped, Status::Pending);
        let request = &mut self.plan.requests[index];
        request.support = Support::Planned;
        request.urgency = Urgency::Urgent;
        match self.state.activity {
            _ if !request.is_live() => request.due = Some(now),
            Activity::Polling(_) => request.advance(StepEvent::Added),
            Activity::Idle => self.state.apply(Event::PollDue(now, PollKind::Regular)),
            Activity::Waiting { .. } | Activity::Probing { .. } => {
                self.state.apply(Event::PollWantedBy(now));
            }
        }
    }
}
