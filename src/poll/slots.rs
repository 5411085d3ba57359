//! The requests that one device is really asked: its plan, reshaped around what it refuses.
//!
//! A refused request is halved until what is left is served or is one value. Served neighbours are then
//! joined again where the device allows, and the whole result is reviewed at growing intervals.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::pace::Recent;
use super::silence::Silence;
use super::ties::{self, Places, Tie};
use crate::map::{Map, NeededAs, Rate, Read};
use crate::plan::Plan;
use crate::protocol::{JITTER, Took};
use crate::store::{Image, Status};

/// A refusal of what was served before is more likely a passing state than a fact about the firmware.
const REVIEW_AFTER_CHANGE: Duration = Duration::from_secs(5);
const FIRST_REVIEW: Duration = Duration::from_secs(120);
const RAREST_REVIEW: Duration = Duration::from_secs(3600);
/// Single values refused, with none served, after which a block is probably not there at all.
const DISCOURAGING: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Regular,
    /// Part of a refused request, not yet tried.
    Trial,
    Unsupported,
}

/// When a slot is next asked in the poll under way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// Ahead of the values that it scales, to be compared with what it reads after them.
    Before,
    Main,
    /// Once more, since values that need it were read after it. These go in the order that they were called
    /// for, so that a slot's own values have been vouched for before it is read again.
    Again(u32),
    None,
}

#[derive(Debug, Clone)]
pub struct Slot {
    block: usize,
    request: usize,
    /// Which of the planned request's spans it fetches.
    part: Range<usize>,
    pub read: Read,
    pub rate: Rate,
    pub role: Role,
    pub depended_on: bool,
    pub is_vital: bool,
    pub ever_served: bool,
    /// In a row.
    pub failures: u8,
    pub refused_once: bool,
    pub silence: Silence,
    pub turn: Turn,
    /// In its main turn of the poll under way.
    pub was_served: bool,
    /// It is to be asked in the next poll, whatever its rate.
    pub waits_for_poll: bool,
    pub places: Places,
    /// If it is live, the time that it takes when all goes well. Others are asked too seldom to tell.
    pub took: Recent,
    /// What its last answer took on top, because a late reply could have passed for it.
    pub caution: Duration,
    /// When to ask it outside a poll.
    pub due: Option<Instant>,
    /// That should not wait for spare time.
    pub urgent: bool,
    /// One request for it and the slot before is yet to be tried.
    may_join: bool,
}

impl Slot {
    /// How many spans it fetches.
    pub fn values(&self) -> usize {
        self.part.len()
    }
}

pub struct Slots {
    pub map: Arc<Map>,
    pub plan: Arc<Plan>,
    pub all: Vec<Slot>,
    pub ties: Vec<Tie>,
    /// How much longer than planned its healthy requests take.
    pub excess: Recent,
    review: Option<(Instant, Duration)>,
}

impl Slots {
    pub fn new(map: Arc<Map>, plan: Arc<Plan>) -> Self {
        let mut slots = Self {
            map,
            plan,
            all: Vec::new(),
            ties: Vec::new(),
            excess: Recent::default(),
            review: None,
        };
        slots.forget();
        slots
    }

    /// Goes back to the plan.
    pub fn forget(&mut self) {
        self.all = self
            .plan
            .requests
            .iter()
            .enumerate()
            .map(|(index, request)| self.slot(index, 0..request.spans.len()))
            .collect();
        self.review = None;
        self.find_ties();
    }

    fn find_ties(&mut self) {
        let spans: Vec<_> = (0..self.all.len()).map(|slot| self.spans(slot)).collect();
        self.ties = ties::between(&self.map, &spans);
        let places = ties::places(&self.ties, self.all.len());
        for (slot, places) in self.all.iter_mut().zip(places) {
            slot.places = places;
        }
    }

    /// Notes the time that a request for a slot, or for half of it, took to be answered.
    pub fn measure(&mut self, index: usize, read: Read, took: Took) {
        let slot = &mut self.all[index];
        match took {
            Took::Plain(time) if slot.read == read => {
                self.excess
                    .add(time.saturating_sub(self.plan.cost.of(read)));
                slot.caution = Duration::ZERO;
                if slot.rate == Rate::Live {
                    slot.took.add(time);
                }
            }
            // After slow replies cellbus listens on for longer still, and that is the fault's doing.
            Took::Plain(time) | Took::WithCaution(time) => {
                let usual = slot.took.mean().unwrap_or(self.plan.cost.of(slot.read));
                slot.caution = time.min(usual * 2 + JITTER);
            }
            Took::Disturbed => {}
        }
    }

    /// Changes the status of those of a slot's spans that have the status `from`.
    pub fn mark(&self, index: usize, image: &mut Image, from: Status, to: Status) {
        for &span in self.spans(index) {
            if image.status(span) == from {
                image.mark(span, to);
            }
        }
    }

    fn slot(&self, request: usize, part: Range<usize>) -> Slot {
        let planned = &self.plan.requests[request];
        let spans = &planned.spans[part.clone()];
        Slot {
            block: self.map.spans[spans[0]].block,
            request,
            part,
            read: if planned.divisible {
                self.map.read_of(spans[0], spans[spans.len() - 1])
            } else {
                planned.read
            },
            rate: planned.rate,
            role: Role::Regular,
            depended_on: spans.iter().any(|&span| self.map.spans[span].depended_on),
            is_vital: spans.iter().any(|&span| self.map.spans[span].is_vital),
            ever_served: false,
            failures: 0,
            refused_once: false,
            silence: Silence::default(),
            turn: Turn::None,
            was_served: false,
            waits_for_poll: false,
            places: Places::default(),
            took: Recent::default(),
            caution: Duration::ZERO,
            due: None,
            urgent: false,
            may_join: false,
        }
    }

    pub fn spans(&self, slot: usize) -> &[usize] {
        let slot = &self.all[slot];
        &self.plan.requests[slot.request].spans[slot.part.clone()]
    }

    pub fn is_divisible(&self, slot: usize) -> bool {
        self.all[slot].part.len() > 1 && self.plan.requests[self.all[slot].request].divisible
    }

    pub fn all_unsupported(&self) -> bool {
        self.all.iter().all(|slot| slot.role == Role::Unsupported)
    }

    /// Which of a slot's spans follow unmapped addresses.
    fn holes(&self, index: usize) -> impl Iterator<Item = usize> {
        let spans = self.spans(index);
        (1..spans.len()).filter(|&cut| {
            self.map.end_of(self.map.spans[spans[cut - 1]].read)
                < self.map.spans[spans[cut]].read.address.into()
        })
    }

    /// Whether searching a refused slot can wait: no live value needs it, no hole explains the refusal,
    /// and all that was tried of its block was refused too.
    pub fn is_unpromising(&self, index: usize) -> bool {
        let slot = &self.all[index];
        let kin = || self.all.iter().filter(|other| other.block == slot.block);
        slot.rate != Rate::Live
            && !slot.depended_on
            && self.holes(index).next().is_none()
            && kin().all(|other| !other.ever_served)
            && kin()
                .filter(|other| other.role == Role::Unsupported)
                .count()
                >= DISCOURAGING
    }

    /// Part of a block was served, so the rest is worth searching at once.
    pub fn encourage(&mut self, index: usize) {
        let block = self.all[index].block;
        let waiting = |slot: &&mut Slot| {
            slot.block == block && slot.role == Role::Trial && slot.failures == 0
        };
        self.all
            .iter_mut()
            .filter(waiting)
            .for_each(|slot| slot.urgent = true);
    }

    /// Where to cut a refused slot: not between a value and its scale while there is another way, and then
    /// at the hole nearest its middle, since holes are refused most often.
    fn best_cut(&self, index: usize) -> usize {
        let (spans, holes) = (self.spans(index), self.holes(index).collect::<Vec<_>>());
        let (parted, middle) = (
            self.map.parted_by_cuts(spans, NeededAs::Scale),
            spans.len() / 2,
        );
        let harm = |cut: &usize| {
            (
                parted[*cut],
                holes.binary_search(cut).is_err(),
                cut.abs_diff(middle),
            )
        };
        (1..spans.len()).min_by_key(harm).unwrap_or(middle)
    }

    /// Replaces a slot by two trials.
    pub fn split(&mut self, index: usize, now: Instant) {
        let (whole, urgent) = (self.all[index].clone(), !self.is_unpromising(index));
        let cut = whole.part.start + self.best_cut(index);
        let halves = [
            (whole.part.start..cut, whole.may_join),
            (cut..whole.part.end, true),
        ]
        .map(|(part, may_join)| Slot {
            role: Role::Trial,
            ever_served: whole.ever_served,
            due: Some(now),
            urgent,
            may_join,
            ..self.slot(whole.request, part)
        });
        self.all.splice(index..=index, halves);
        self.find_ties();
        self.plan_review(whole.ever_served, now);
    }

    pub fn give_up(&mut self, index: usize, now: Instant) {
        let slot = &mut self.all[index];
        (slot.role, slot.due, slot.failures) = (Role::Unsupported, None, 0);
        let was_served = std::mem::take(&mut slot.ever_served);
        self.plan_review(was_served, now);
    }

    pub fn plan_review(&mut self, was_served: bool, now: Instant) {
        let wait = if was_served {
            REVIEW_AFTER_CHANGE
        } else {
            FIRST_REVIEW
        };
        if was_served || self.review.is_none() {
            self.review = Some((now + wait, wait));
        }
    }

    /// Whatever answers next may refuse other things.
    pub fn review_soon(&mut self, now: Instant) {
        if let Some((at, _)) = &mut self.review {
            *at = now;
        }
    }

    pub fn review_at(&self) -> Option<Instant> {
        self.review.map(|(at, _)| at)
    }

    /// Has everything that was refused tried once more.
    pub fn review(&mut self, now: Instant) {
        for slot in &mut self.all {
            slot.may_join = slot.part.start > 0;
            if slot.role == Role::Unsupported {
                (slot.due, slot.urgent) = (Some(now), false);
            }
        }
        let is_reshaped = self
            .all
            .iter()
            .any(|slot| slot.may_join || slot.role == Role::Unsupported);
        let longer = self.review.map(|(_, wait)| (wait * 2).min(RAREST_REVIEW));
        self.review = longer
            .filter(|_| is_reshaped)
            .map(|wait| (now + wait, wait));
    }

    /// A slot that might be fetched together with the one before, and the request for both.
    pub fn next_join(&self) -> Option<(usize, Read)> {
        self.review?;
        let is_served = |slot: &Slot| slot.role == Role::Regular && slot.failures == 0;
        let second = (1..self.all.len())
            .find(|&at| self.all[at].may_join && self.all[at - 1..=at].iter().all(is_served))?;
        let is_searching = self.all.iter().any(|slot| slot.role == Role::Trial);
        (!is_searching).then(|| (second, self.joined(second).read))
    }

    fn joined(&self, second: usize) -> Slot {
        let (first, second) = (&self.all[second - 1], &self.all[second]);
        let whole = self.slot(first.request, first.part.start..second.part.end);
        Slot {
            ever_served: true,
            due: first.due.into_iter().chain(second.due).min(),
            may_join: first.may_join,
            ..whole
        }
    }

    pub fn finish_join(&mut self, second: usize, served: bool) {
        self.all[second].may_join = false;
        if served {
            let whole = self.joined(second);
            self.all.splice(second - 1..=second, [whole]);
            self.find_ties();
        }
    }
}
