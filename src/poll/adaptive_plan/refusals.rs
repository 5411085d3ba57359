//! The search for what a device refuses.
//!
//! A refused request is halved until what is left is served or is one value. Served neighbours are
//! then joined again where the device allows, and the result is rechecked at growing intervals.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::{AdaptivePlan, PlannedRequest, Support, SupportEvent, Urgency};
use crate::map::{NeededAs, Read};

/// A refusal of what was served before is more likely a passing state than a fact of the firmware.
const RECHECK_AFTER_CHANGE: Duration = Duration::from_secs(5);
const FIRST_RECHECK: Duration = Duration::from_secs(120);
const RAREST_RECHECK: Duration = Duration::from_secs(3600);
/// Single values refused, with none served, after which a block is probably not there at all.
const REFUSALS_OF_ABSENT_BLOCK: usize = 4;

/// When all that was refused is next tried again.
#[derive(Debug, Clone, Copy)]
pub(super) struct Recheck {
    due: Instant,
    /// The wait that led up to it.
    wait: Duration,
}

impl Recheck {
    fn after(wait: Duration, now: Instant) -> Self {
        Self {
            due: now + wait,
            wait,
        }
    }
}

impl AdaptivePlan {
    /// Replaces a refused request by two trials.
    pub fn split(&mut self, index: usize, now: Instant) {
        let whole = self.requests[index].clone();
        let urgency = if self.is_probably_absent(index) {
            Urgency::Routine
        } else {
            Urgency::Urgent
        };
        let trial = |part: Range<usize>| PlannedRequest {
            support: whole.support.after(SupportEvent::Split),
            due: Some(now),
            urgency,
            ..self.new_request(whole.origin, part)
        };
        let cut = whole.part.start + self.best_cut(index);
        let mut first = trial(whole.part.start..cut);
        first.may_join = whole.may_join;
        let mut second = trial(cut..whole.part.end);
        second.may_join = true;
        self.requests.splice(index..=index, [first, second]);
        self.find_dependencies();
        self.plan_recheck(whole.support, now);
    }

    /// Where to cut a refused request: not between a value and its scale while there is another way,
    /// and then at the hole nearest its middle, since holes are refused most often.
    fn best_cut(&self, index: usize) -> usize {
        let spans = self.spans(index);
        let holes: Vec<_> = self.holes(index).collect();
        let scales_parted = self.map.parted_by_cuts(spans, NeededAs::Scale);
        let middle = spans.len() / 2;
        let harm = |&cut: &usize| {
            let misses_holes = holes.binary_search(&cut).is_err();
            (scales_parted[cut], misses_holes, cut.abs_diff(middle))
        };
        (1..spans.len()).min_by_key(harm).unwrap_or(middle)
    }

    /// Which of a request's spans follow unmapped addresses.
    fn holes(&self, index: usize) -> impl Iterator<Item = usize> {
        let spans = self.spans(index);
        (1..spans.len()).filter(|&cut| {
            let before = self.map.spans[spans[cut - 1]].read;
            let after = self.map.spans[spans[cut]].read;
            self.map.end_of(before) < after.address.into()
        })
    }

    /// Whether searching a refused request can wait: no live value needs it, no hole explains the
    /// refusal, and all that was tried of its block was refused too.
    pub fn is_probably_absent(&self, index: usize) -> bool {
        let request = &self.requests[index];
        if request.is_live() || request.is_dependency() || self.holes(index).next().is_some() {
            return false;
        }
        let mut of_block = self
            .requests
            .iter()
            .filter(|other| other.block == request.block);
        let refused = of_block.clone().filter(|other| other.is_unsupported());
        refused.count() >= REFUSALS_OF_ABSENT_BLOCK
            && !of_block.any(|other| other.support.was_served())
    }

    /// Part of a block was served, so the rest is worth searching at once.
    pub fn make_trials_urgent(&mut self, served: usize) {
        let block = self.requests[served].block;
        for request in &mut self.requests {
            if request.block == block && request.support.is_trial() && request.failures == 0 {
                request.urgency = Urgency::Urgent;
            }
        }
    }

    pub fn is_searching_live_values(&self) -> bool {
        self.requests
            .iter()
            .any(|request| request.support.is_trial() && request.is_live())
    }

    /// A refused request cannot be made smaller.
    pub fn give_up(&mut self, index: usize, now: Instant) {
        let request = &mut self.requests[index];
        let before = request.support;
        request.support = before.after(SupportEvent::GivenUp);
        request.due = None;
        request.failures = 0;
        self.plan_recheck(before, now);
    }

    /// `refused` is the state that the request had as it was refused.
    fn plan_recheck(&mut self, refused: Support, now: Instant) {
        if refused.was_served() {
            self.recheck_soon(now);
        } else if self.recheck.is_none() {
            self.recheck = Some(Recheck::after(FIRST_RECHECK, now));
        }
    }

    /// What the device refuses now, it may not refuse for long.
    pub fn recheck_soon(&mut self, now: Instant) {
        self.recheck = Some(Recheck::after(RECHECK_AFTER_CHANGE, now));
    }

    /// Whatever answers next may refuse other things.
    pub fn make_recheck_due(&mut self, now: Instant) {
        if let Some(recheck) = &mut self.recheck {
            recheck.due = now;
        }
    }

    /// If it is time, has everything that was refused tried once more.
    pub fn recheck_if_due(&mut self, now: Instant) {
        let Some(recheck) = self.recheck else {
            return;
        };
        if now < recheck.due {
            return;
        }
        for request in &mut self.requests {
            request.may_join = request.part.start > 0;
            if request.is_unsupported() {
                request.due = Some(now);
                request.urgency = Urgency::Routine;
            }
        }
        let is_adapted = self
            .requests
            .iter()
            .any(|request| request.may_join || request.is_unsupported());
        let longer = (recheck.wait * 2).min(RAREST_RECHECK);
        self.recheck = is_adapted.then(|| Recheck::after(longer, now));
    }

    /// A request that might be joined to the one before, and the read for both.
    pub fn next_join(&self) -> Option<(usize, Read)> {
        // With no recheck planned, nothing has been split.
        self.recheck?;
        let is_well =
            |request: &PlannedRequest| request.support.is_regular() && request.failures == 0;
        let second = (1..self.requests.len()).find(|&index| {
            let request = &self.requests[index];
            request.may_join && is_well(request) && is_well(&self.requests[index - 1])
        })?;
        if self.requests.iter().any(|other| other.support.is_trial()) {
            return None;
        }
        Some((second, self.joined(second).read))
    }

    /// The read for `second` and the request before it was served.
    pub fn join(&mut self, second: usize) {
        let whole = self.joined(second);
        self.requests.splice(second - 1..=second, [whole]);
        self.find_dependencies();
    }

    /// The read for `second` and the request before it was not served.
    pub fn keep_apart(&mut self, second: usize) {
        self.requests[second].may_join = false;
    }

    fn joined(&self, second: usize) -> PlannedRequest {
        let first = &self.requests[second - 1];
        let second = &self.requests[second];
        PlannedRequest {
            support: Support::Served,
            due: [first.due, second.due].into_iter().flatten().min(),
            may_join: first.may_join,
            ..self.new_request(first.origin, first.part.start..second.part.end)
        }
    }
}
