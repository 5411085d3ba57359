//! Puts into each poll the settings and the identity that live values are waiting for.

use std::time::Instant;

use super::DeviceSchedule;
use crate::poll::adaptive_plan::StepEvent;
use crate::store::Image;

/// Failures after which only what a live value waits for is still asked for at every poll.
pub(super) const AWAITED_FAILURE_LIMIT: u8 = 8;

impl DeviceSchedule {
    /// Whether a request holds something that others depend on, and that is neither known nor refused.
    pub(super) fn is_awaited(&self, index: usize, image: &Image, now: Instant) -> bool {
        let request = &self.plan.requests[index];
        if request.is_skipped() || (!request.is_dependency() && !image.is_in_doubt()) {
            return false;
        }
        let matters = |span: usize| {
            let span = &self.plan.map.spans[span];
            let is_needed = span.depended_on || (span.identifies && image.is_in_doubt());
            span.serves_live_values || (is_needed && request.failures < AWAITED_FAILURE_LIMIT)
        };
        let mut spans = self.plan.spans(index).iter();
        spans.any(|&span| matters(span) && image.is_wanting(span, now))
    }

    /// Requests that are failing take turns, since more than one timeout in a poll could outlast the
    /// values that depend on none of them.
    pub(super) fn add_awaited(&mut self, image: &Image, now: Instant) {
        let mut failing = Vec::new();
        for index in 0..self.plan.requests.len() {
            if self.plan.requests[index].step.is_pending() || !self.is_awaited(index, image, now) {
                continue;
            }
            let request = &mut self.plan.requests[index];
            if request.failures == 0 {
                request.advance(StepEvent::Added);
            } else {
                failing.push(index);
            }
        }
        if !failing.is_empty() {
            let turn = self.polls % failing.len() as u64;
            self.plan.requests[failing[turn as usize]].advance(StepEvent::Added);
        }
    }
}
