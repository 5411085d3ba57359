//! A device's work outside its polls: slow blocks, retries, the search of what it refuses, and probes.

use std::cmp::Reverse;
use std::time::Instant;

use super::{Goal, LONGEST_BACKOFF, Purpose, Track, backoff};
use crate::map::{Rate, Read};
use crate::poll::slots::{Role, Slot};
use crate::protocol::Failure;

/// How hard work outside polls may press when the bus has no spare time; earlier is harder.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Urgent,
    Routine,
    Probe,
}

#[derive(Debug, Clone, Copy)]
pub struct Chore {
    pub purpose: Purpose,
    pub read: Read,
    pub due: Instant,
    pub urgency: Urgency,
    pub may_time_out: bool,
}

impl Track {
    /// Its most pressing work outside polls.
    pub fn next_chore(&mut self, now: Instant) -> Option<Chore> {
        if let Some(due) = self.probe_due {
            return self.probe(due);
        }
        if !self.responsive {
            return None;
        }
        let keeps_polling = self.goal == Goal::KeepPolling;
        if keeps_polling && self.slots.review_at().is_some_and(|at| now >= at) {
            self.slots.review(now);
        }
        let chore = |(index, slot): (usize, &Slot)| {
            let urgency = if slot.urgent {
                Urgency::Urgent
            } else {
                Urgency::Routine
            };
            let due = slot.due.filter(|_| keeps_polling || slot.urgent)?;
            let chore = Chore {
                purpose: Purpose::Chore(index),
                read: slot.read,
                due,
                urgency,
                may_time_out: slot.failures > 0,
            };
            // Identity goes before settings, and whole requests before the search of a refused one. The
            // search for live values takes the largest parts first, which finds what is served soonest.
            let rank = (
                !slot.depended_on && !slot.is_vital,
                slot.rate == Rate::Slow,
                slot.role,
                slot.failures,
            );
            let breadth = (slot.role == Role::Trial && slot.rate == Rate::Live)
                .then_some((Reverse(slot.values()), slot.refused_once));
            // Routine work takes turns, or a request that keeps failing would starve the rest.
            let turn = (urgency == Urgency::Routine).then_some(due);
            Some(((due.max(now), urgency, turn, rank, breadth), chore))
        };
        let next = self
            .slots
            .all
            .iter()
            .enumerate()
            .filter_map(chore)
            .min_by_key(|(order, _)| *order)
            .map(|(_, chore)| chore);
        let join = || {
            let (second, read) = self.slots.next_join().filter(|_| keeps_polling)?;
            Some(Chore {
                purpose: Purpose::Join(second),
                read,
                due: now,
                urgency: Urgency::Urgent,
                may_time_out: false,
            })
        };
        next.filter(|chore| chore.due <= now).or_else(join).or(next)
    }

    /// Whether a request is a part of the search of what the device refuses.
    pub fn is_trying_out(&self, purpose: Purpose) -> bool {
        match purpose {
            Purpose::Join(_) => true,
            Purpose::Poll(slot) | Purpose::Chore(slot) | Purpose::Probe(slot) => {
                self.slots.all[slot].role != Role::Regular
            }
        }
    }

    /// One short read: of what it served last, or for a stranger, of its first request and each other in turn.
    fn probe(&self, due: Instant) -> Option<Chore> {
        let (all, refuses_all) = (&self.slots.all, self.slots.all_unsupported());
        let usable =
            || (0..all.len()).filter(|&index| refuses_all || all[index].role != Role::Unsupported);
        let turn = if self.probes.is_multiple_of(2) {
            0
        } else {
            self.probes as usize / 2 + 1
        };
        let known =
            usable().find(|&index| Some(all[index].read) == self.anchor && self.probes % 4 != 3);
        let index = known.or_else(|| usable().cycle().nth(turn.checked_rem(usable().count())?))?;
        let read = match self.slots.spans(index) {
            [first, ..] if self.slots.is_divisible(index) => self.slots.map.spans[*first].read,
            _ => all[index].read,
        };
        Some(Chore {
            purpose: Purpose::Probe(index),
            read,
            due,
            urgency: Urgency::Probe,
            may_time_out: true,
        })
    }

    pub(super) fn finish_probe(
        &mut self,
        index: usize,
        outcome: Result<(), Failure>,
        is_refusal: bool,
        now: Instant,
    ) {
        let refuses_all = self.slots.all_unsupported();
        self.probes = self.probes.wrapping_add(1);
        match outcome {
            Err(failure) if !is_refusal || refuses_all => {
                self.failures = self.failures.saturating_add(1);
                self.trouble = Some((self.slots.all[index].read, failure));
                self.probe_due =
                    Some(now + backoff(self.interval, self.probes / 2, LONGEST_BACKOFF));
            }
            _ => {
                self.anchor = Some(self.slots.all[index].read);
                if refuses_all {
                    self.slots.forget();
                }
                self.wake(now);
            }
        }
    }
}
