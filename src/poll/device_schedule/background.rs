//! A device's reads outside its polls: slow blocks, retries, and the search for what it refuses.

use std::cmp::Reverse;
use std::time::Instant;

use super::state::{Activity, Contact};
use super::{DeviceSchedule, Goal, Purpose};
use crate::map::{Rate, Read};
use crate::poll::adaptive_plan::{Importance, PlannedRequest, Support, Urgency};
use crate::store::{Image, Status};

#[derive(Debug, Clone, Copy)]
pub struct BackgroundRead {
    pub purpose: Purpose,
    pub read: Read,
    pub due: Instant,
    pub urgency: Urgency,
    pub may_time_out: bool,
}

/// The least is sent first. The fields count in their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct BackgroundOrder {
    start: Instant,
    urgency: Urgency,
    /// Routine reads take turns, or a request that keeps failing would starve the rest.
    routine_due: Option<Instant>,
    is_ordinary: bool,
    /// Identity goes before settings.
    is_slow: bool,
    /// Whole requests go before the search of a refused one, and that before a recheck.
    is_unsupported: bool,
    is_trial: bool,
    failures: u8,
    /// The search for live values takes the largest parts first, which finds what is served soonest.
    live_trial: Option<(Reverse<usize>, bool)>,
}

impl BackgroundOrder {
    fn of(request: &PlannedRequest, due: Instant, now: Instant) -> Self {
        let is_trial = request.support.is_trial();
        Self {
            start: due.max(now),
            urgency: request.urgency,
            routine_due: (request.urgency == Urgency::Routine).then_some(due),
            is_ordinary: request.importance == Importance::Ordinary,
            is_slow: request.rate == Rate::Slow,
            is_unsupported: request.is_unsupported(),
            is_trial,
            failures: request.failures,
            live_trial: (is_trial && request.is_live())
                .then_some((Reverse(request.span_count()), request.refused_once)),
        }
    }
}

impl DeviceSchedule {
    /// Its most pressing read outside polls, which may not be due yet.
    pub fn next_background_read(&mut self, now: Instant) -> Option<BackgroundRead> {
        if let Activity::Probing { due } = self.state.activity {
            return self.probe(due);
        }
        if self.state.contact != Contact::Answering {
            return None;
        }
        if self.goal == Goal::ReadOnce {
            return self.most_pressing_request(now);
        }
        self.plan.recheck_if_due(now);
        let next = self.most_pressing_request(now);
        if next.is_some_and(|next| next.due <= now) {
            return next;
        }
        self.next_join(now).or(next)
    }

    fn most_pressing_request(&self, now: Instant) -> Option<BackgroundRead> {
        let requests = self.plan.requests.iter().enumerate();
        let (index, request, due) = requests
            .filter_map(|(index, request)| Some((index, request, self.background_due(request)?)))
            .min_by_key(|&(_, request, due)| BackgroundOrder::of(request, due, now))?;
        Some(BackgroundRead {
            purpose: Purpose::Background(index),
            read: request.read,
            due,
            urgency: request.urgency,
            may_time_out: request.failures > 0,
        })
    }

    /// A single read makes only the urgent ones.
    fn background_due(&self, request: &PlannedRequest) -> Option<Instant> {
        if self.goal == Goal::ReadOnce && request.urgency != Urgency::Urgent {
            return None;
        }
        request.due
    }

    fn next_join(&self, now: Instant) -> Option<BackgroundRead> {
        let (second, read) = self.plan.next_join()?;
        Some(BackgroundRead {
            purpose: Purpose::Join(second),
            read,
            due: now,
            urgency: Urgency::Urgent,
            may_time_out: false,
        })
    }

    /// Whether a read is a part of the search for what the device refuses.
    pub fn may_be_refused(&self, purpose: Purpose) -> bool {
        match purpose {
            Purpose::Join(_) => true,
            Purpose::Poll(index) | Purpose::Background(index) | Purpose::Probe(index) => {
                !self.plan.requests[index].support.is_regular()
            }
        }
    }

    pub fn was_served(&self, purpose: Purpose) -> bool {
        matches!(purpose, Purpose::Poll(index) | Purpose::Background(index)
            if self.plan.requests[index].support == Support::Served)
    }

    /// Has the blocks of this rate read by `due`.
    pub fn reread(&mut self, rate: Rate, due: Instant) {
        for request in &mut self.plan.requests {
            if request.support.is_regular() && request.rate == rate {
                request.due = Some(request.due.map_or(due, |sooner| sooner.min(due)));
            }
        }
    }

    /// Has what the image has thrown away read again at `due`.
    pub fn read_discarded_again(&mut self, image: &mut Image, due: Instant) {
        if image.take_discarded() {
            self.read_pending_again(image, due);
        }
    }

    pub fn read_pending_again(&mut self, image: &Image, due: Instant) {
        for index in 0..self.plan.requests.len() {
            let mut spans = self.plan.spans(index).iter();
            let is_pending = spans.any(|&span| image.status(span) == Status::Pending);
            let request = &mut self.plan.requests[index];
            let is_well = request.support.is_regular() && request.failures == 0;
            if is_pending && is_well && !request.is_live() {
                request.due = Some(due);
                request.urgency = Urgency::Urgent;
            }
        }
    }
}
