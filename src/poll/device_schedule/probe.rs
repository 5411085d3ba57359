//! The short reads that show whether a device which is no longer polled is back.

use std::time::Instant;

use super::state::Event;
use super::{BackgroundRead, DeviceSchedule, LONGEST_BACKOFF, Purpose, SHORTEST_BACKOFF, backoff};
use crate::poll::adaptive_plan::Urgency;
use crate::protocol::Failure;

impl DeviceSchedule {
    pub(super) fn schedule_probe(&mut self, now: Instant) {
        let pause = backoff(self.interval, self.probes / 2, LONGEST_BACKOFF);
        self.state.apply(Event::ProbeDue(now + pause));
    }

    /// The link is new, so a dead device may be back.
    pub fn reconnected(&mut self, now: Instant) {
        let soon = now + SHORTEST_BACKOFF;
        self.state.apply(Event::ProbeWantedBy(soon));
    }

    /// It reads only the first value of a request, where that can be had alone.
    pub(super) fn probe(&self, due: Instant) -> Option<BackgroundRead> {
        let index = self.request_to_probe()?;
        let read = match self.plan.spans(index) {
            [first, ..] if self.plan.is_divisible(index) => self.plan.map.spans[*first].read,
            _ => self.plan.requests[index].read,
        };
        Some(BackgroundRead {
            purpose: Purpose::Probe(index),
            read,
            due,
            urgency: Urgency::Probe,
            may_time_out: true,
        })
    }

    /// Three times in four, what it is known to answer. Otherwise its first request alternates with
    /// each of them in turn.
    fn request_to_probe(&self) -> Option<usize> {
        let requests = &self.plan.requests;
        let refuses_all = self.plan.all_unsupported();
        let mut usable = (0..requests.len()).filter(|&index| {
            requests[index].may_be_served() || (refuses_all && !requests[index].is_skipped())
        });
        let known_good = usable
            .clone()
            .find(|&index| Some(requests[index].read) == self.known_good);
        if known_good.is_some() && self.probes % 4 != 3 {
            return known_good;
        }
        let turn = if self.probes.is_multiple_of(2) {
            0
        } else {
            self.probes as usize / 2 + 1
        };
        let count = usable.clone().count();
        usable.nth(turn.checked_rem(count)?)
    }

    /// A refusal shows that the device is back too, unless it had been refusing everything.
    pub(super) fn finish_probe(
        &mut self,
        index: usize,
        outcome: Result<(), Failure>,
        now: Instant,
    ) {
        let read = self.plan.requests[index].read;
        let refuses_all = self.plan.all_unsupported();
        self.probes = self.probes.wrapping_add(1);
        match outcome {
            Err(failure) if refuses_all || !failure.is_refusal() => {
                self.failures = self.failures.saturating_add(1);
                self.note_failure(read, failure);
                self.schedule_probe(now);
            }
            _ => {
                self.known_good = Some(read);
                if refuses_all {
                    self.plan.reset();
                }
                self.start_polling(now);
            }
        }
    }
}
