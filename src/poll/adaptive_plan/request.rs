//! One request of a device's adaptive plan.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::dependencies::Positions;
use super::silence::Silence;
use super::state::{PollStep, StepEvent, Support};
use crate::map::{Map, Rate, Read};
use crate::plan::Plan;
use crate::poll::load::RecentTimes;

/// Failures in a row that take a request out of the polls.
pub const FAILURE_LIMIT: u8 = 3;

/// How much of a full bus a background read may take; the first may take most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// It does not wait for spare time.
    Urgent,
    Routine,
    /// Only for the probe of a device that is not polled.
    Probe,
}

/// What the map says of the most important value in a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Importance {
    /// Other values depend on it.
    Dependency,
    /// It is the voltage, the current or the state of charge.
    Vital,
    Ordinary,
}

#[derive(Debug, Clone)]
pub struct PlannedRequest {
    pub(super) block: usize,
    /// The index in the map's plan of the request that this is, or is a part of.
    pub(super) origin: usize,
    /// Which of that request's spans it fetches.
    pub(super) part: Range<usize>,
    pub read: Read,
    pub rate: Rate,
    /// Its block's own, if it is slow.
    pub interval: Option<Duration>,
    pub importance: Importance,
    pub positions: Positions,

    pub support: Support,
    pub step: PollStep,
    pub silence: Silence,
    /// In a row. Refusals do not count.
    pub failures: u8,
    /// It has been refused since it was last served, so the next refusal is believed.
    pub refused_once: bool,

    /// When it is next read in the background.
    pub due: Option<Instant>,
    pub urgency: Urgency,
    /// The next poll reads it, whatever its rate.
    pub waits_for_poll: bool,
    /// One request for it and the one before is yet to be tried.
    pub(super) may_join: bool,

    /// If it is live, the time that it takes when all goes well. Others are too rare to measure.
    pub times: RecentTimes,
    /// What its last answer took on top, because a late reply could have passed for it.
    pub extra_listening: Duration,
}

impl PlannedRequest {
    /// For `part` of the spans of the plan's request number `origin`.
    pub(super) fn new(map: &Map, plan: &Plan, origin: usize, part: Range<usize>) -> Self {
        let whole = &plan.requests[origin];
        let spans = &whole.spans[part.clone()];
        let read = if whole.divisible {
            map.read_of(spans[0], spans[spans.len() - 1])
        } else {
            whole.read
        };
        Self {
            block: map.spans[spans[0]].block,
            origin,
            part,
            read,
            rate: whole.rate,
            interval: whole.interval,
            importance: importance(map, spans),
            positions: Positions::default(),
            support: match map.block_of(spans[0]).requested_if {
                Some(_) => Support::Skipped,
                None => Support::Planned,
            },
            step: PollStep::Out,
            silence: Silence::None,
            failures: 0,
            refused_once: false,
            due: None,
            urgency: Urgency::Routine,
            waits_for_poll: false,
            may_join: false,
            times: RecentTimes::default(),
            extra_listening: Duration::ZERO,
        }
    }

    pub fn span_count(&self) -> usize {
        self.part.len()
    }

    pub fn is_live(&self) -> bool {
        self.rate == Rate::Live
    }

    pub fn is_dependency(&self) -> bool {
        self.importance == Importance::Dependency
    }

    pub fn is_unsupported(&self) -> bool {
        self.support == Support::Unsupported
    }

    pub fn is_skipped(&self) -> bool {
        self.support == Support::Skipped
    }

    /// Whether there is reason to think that the device would serve it.
    pub fn may_be_served(&self) -> bool {
        !self.is_unsupported() && !self.is_skipped()
    }

    pub fn keeps_failing(&self) -> bool {
        self.failures >= FAILURE_LIMIT
    }

    /// Whether it is a part of every poll.
    pub fn is_polled(&self) -> bool {
        self.is_live() && self.support.is_regular() && !self.keeps_failing()
    }

    pub fn advance(&mut self, event: StepEvent) {
        self.step = self.step.after(event);
    }
}

fn importance(map: &Map, spans: &[usize]) -> Importance {
    if spans.iter().any(|&span| map.spans[span].depended_on) {
        Importance::Dependency
    } else if spans.iter().any(|&span| map.spans[span].is_vital) {
        Importance::Vital
    } else {
        Importance::Ordinary
    }
}
