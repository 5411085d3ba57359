//! The requests that one device is really sent: its map's plan, adapted to what the device refuses.

mod dependencies;
mod refusals;
mod request;
mod silence;
mod state;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

pub use dependencies::{Phase, Position};
pub use request::{FAILURE_LIMIT, Importance, PlannedRequest, Urgency};
pub use silence::{Silence, Unanswered};
pub use state::{PollStep, StepEvent, Support, SupportEvent};

use super::load::RecentTimes;
use crate::map::{Map, Read};
use crate::plan::Plan;
use crate::protocol::{JITTER, Took};
use crate::store::{Image, Status};
use dependencies::Dependency;
use refusals::Recheck;

pub struct AdaptivePlan {
    pub map: Arc<Map>,
    /// The map's plan, which it starts from.
    pub original: Arc<Plan>,
    pub requests: Vec<PlannedRequest>,
    pub dependencies: Vec<Dependency>,
    /// How much longer than planned its healthy requests take.
    pub excess: RecentTimes,
    /// By span: the device's chain of models does not have it. Empty if there is no chain.
    pub absent: Vec<bool>,
    recheck: Option<Recheck>,
}

impl AdaptivePlan {
    pub fn new(map: Arc<Map>, original: Arc<Plan>) -> Self {
        let mut plan = Self {
            map,
            original,
            requests: Vec::new(),
            dependencies: Vec::new(),
            excess: RecentTimes::default(),
            absent: Vec::new(),
            recheck: None,
        };
        plan.reset();
        plan
    }

    /// Goes back to the map's plan.
    pub fn reset(&mut self) {
        let originals = self.original.requests.iter().enumerate();
        self.requests = originals
            .map(|(origin, whole)| self.new_request(origin, 0..whole.spans.len()))
            .collect();
        self.recheck = None;
        self.find_dependencies();
    }

    fn new_request(&self, origin: usize, part: Range<usize>) -> PlannedRequest {
        PlannedRequest::new(&self.map, &self.original, origin, part)
    }

    fn find_dependencies(&mut self) {
        let count = self.requests.len();
        let spans: Vec<_> = (0..count).map(|index| self.spans(index)).collect();
        self.dependencies = dependencies::between(&self.map, &spans);
        let positions = dependencies::positions(&self.dependencies, count);
        for (request, positions) in self.requests.iter_mut().zip(positions) {
            request.positions = positions;
        }
    }

    pub fn spans(&self, index: usize) -> &[usize] {
        let request = &self.requests[index];
        &self.original.requests[request.origin].spans[request.part.clone()]
    }

    /// The request of the map's plan that this one is, or is a part of.
    pub fn original_read(&self, index: usize) -> Read {
        self.original.requests[self.requests[index].origin].read
    }

    pub fn is_divisible(&self, index: usize) -> bool {
        let request = &self.requests[index];
        request.span_count() > 1 && self.original.requests[request.origin].divisible
    }

    /// Whether its values need something live that another request fetches.
    pub fn is_dependent(&self, index: usize) -> bool {
        self.dependencies
            .iter()
            .any(|dependency| dependency.dependent == index)
    }

    pub fn all_unsupported(&self) -> bool {
        !self.requests.iter().any(PlannedRequest::may_be_served)
    }

    /// The planner's estimate of the time that a read takes.
    pub fn estimate(&self, read: Read) -> Duration {
        self.original.cost.of(read)
    }

    /// Notes the time that a request, or the half of it that is `read`, took to be answered.
    pub fn measure(&mut self, index: usize, read: Read, took: Took) {
        let cost = &self.original.cost;
        let request = &mut self.requests[index];
        // Any prompt answer shows that a slow one before it was not the rule.
        if let Took::Plain(time)
        | Took::WithCaution {
            until_answer: time, ..
        } = took
        {
            self.excess.add(time.saturating_sub(cost.of(read)));
        }
        match took {
            Took::Plain(time) if request.read == read => {
                request.extra_listening = Duration::ZERO;
                if request.is_live() {
                    request.times.add(time);
                }
            }
            // After slow replies cellbus listens on for longer still, and that is the fault's doing.
            Took::Plain(time)
            | Took::WithCaution {
                until_believed: time,
                ..
            } => {
                let usual = request.times.mean().unwrap_or(cost.of(request.read));
                request.extra_listening = time.min(usual * 2 + JITTER);
            }
            Took::Disturbed => {}
        }
    }

    /// Changes the status of those of a request's spans that have the status `from`.
    pub fn mark(&self, index: usize, image: &mut Image, from: Status, to: Status) {
        for &span in self.spans(index) {
            if image.status(span) == from {
                image.mark(span, to);
            }
        }
    }
}

#[cfg(test)]
mod tests;
