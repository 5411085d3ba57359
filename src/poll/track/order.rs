//! Which requests make up a poll, and in what order.

use std::time::Instant;

use super::{Poll, Purpose, STRIKES, Track};
use crate::map::{Rate, Read};
use crate::poll::pace::{Load, Time};
use crate::poll::slots::{Role, Slot, Turn};
use crate::poll::ties::Phase;
use crate::protocol::wire::ReplyKey;
use crate::store::Image;

impl Track {
    /// The next request of the poll under way, or of a new one.
    pub fn next_in_poll(&mut self, image: &Image, now: Instant) -> Option<(Purpose, Read)> {
        if self.poll.is_none() {
            self.begin_poll(image, now);
        }
        let first_live = || {
            Some(
                self.slots
                    .all
                    .iter()
                    .find(|slot| slot.rate == Rate::Live)?
                    .read,
            )
        };
        let anchor = self.anchor.or_else(first_live).filter(|_| !self.up);
        let shape = |read: Read| ReplyKey::of(self.slots.plan.cost.protocol, read);
        let last_shape = self
            .poll
            .as_ref()
            .and_then(|poll| poll.last_read)
            .map(shape);
        let order = |slot: &Slot| {
            let is_anchor =
                Some(slot.read) == anchor && (self.anchor.is_some() || slot.failures == 0);
            let place = slot
                .places
                .before
                .filter(|_| slot.turn == Turn::Before)
                .unwrap_or(slot.places.main);
            (
                if let Turn::Again(number) = slot.turn {
                    number
                } else {
                    0
                },
                // A stranger gets one chance to answer, so it is asked for its first live values.
                !is_anchor || place.phase == Phase::Scaled,
                // Requests that keep failing cannot end a poll before the others have had their turn.
                slot.failures,
                slot.rate,
                // Values go before the flags that they depend on, which then vouch for them.
                place,
                // A repeated reply cannot pass for one of another length.
                Some(shape(slot.read)) == last_shape,
            )
        };
        let waiting = self
            .slots
            .all
            .iter()
            .enumerate()
            .filter(|(_, slot)| slot.turn != Turn::None);
        let next = waiting.min_by_key(|(_, slot)| order(slot));
        let next = next.map(|(index, slot)| (Purpose::Poll(index), slot.read));
        if next.is_none() {
            self.poll = None;
            self.poll_due = None;
        }
        next
    }

    fn begin_poll(&mut self, image: &Image, now: Instant) {
        let waking = std::mem::take(&mut self.waking);
        for slot in &mut self.slots.all {
            let is_live = slot.rate == Rate::Live && (slot.failures < STRIKES || waking);
            let is_anchor = waking && Some(slot.read) == self.anchor;
            let is_wanted = slot.role == Role::Regular && (is_live || is_anchor);
            slot.was_served = false;
            slot.turn = match std::mem::take(&mut slot.waits_for_poll) || is_wanted {
                true if slot.places.before.is_some() && slot.failures == 0 => Turn::Before,
                true => Turn::Main,
                false => Turn::None,
            };
        }
        self.add_awaited(image, now);
        // With no live request left, another shows whether the device is still there.
        if !self.has_more_in_poll() {
            let usable = self
                .slots
                .all
                .iter_mut()
                .filter(|slot| slot.role != Role::Unsupported);
            if let Some(slot) =
                usable.min_by_key(|slot| (slot.failures, slot.role, !slot.ever_served))
            {
                slot.turn = Turn::Main;
            }
        }
        self.poll = Some(Poll::default());
    }

    pub(super) fn has_more_in_poll(&self) -> bool {
        self.slots.all.iter().any(|slot| slot.turn != Turn::None)
    }

    /// Whether what the poll has brought so far should be published before it goes on: all that is left has
    /// failed before and may time out, or is about to replace values that have just been vouched for.
    pub(super) fn should_not_wait(&self) -> bool {
        let is_tied = |index: usize| self.slots.ties.iter().any(|tie| tie.values == index);
        let mut left = self
            .slots
            .all
            .iter()
            .enumerate()
            .filter(|(_, slot)| slot.turn != Turn::None);
        let is_second_look = |slot: &Slot| matches!(slot.turn, Turn::Again(_));
        left.clone()
            .all(|(_, slot)| slot.failures > 0 || is_second_look(slot))
            && left.any(|(index, slot)| slot.failures > 0 || is_tied(index))
    }

    pub fn is_live_read(&self, purpose: Purpose) -> bool {
        matches!(purpose, Purpose::Poll(slot) if self.slots.all[slot].rate == Rate::Live)
    }

    /// Whether a request is not of one moment with the one before: it starts a poll, or is outside any.
    pub fn starts_round(&self, purpose: Purpose) -> bool {
        !matches!(purpose, Purpose::Poll(_))
            || self
                .poll
                .as_ref()
                .is_none_or(|poll| poll.last_read.is_none())
    }

    /// A slot has been served in its `turn`. What its values need must be read after them.
    pub(super) fn follow_up(&mut self, index: usize, turn: Turn) {
        match turn {
            Turn::Before => self.slots.all[index].turn = Turn::Main,
            Turn::Main => {
                self.slots.all[index].was_served = true;
                for tie in self.slots.ties.iter().filter(|tie| tie.values == index) {
                    let needed = &mut self.slots.all[tie.needed];
                    if let Some(poll) = self
                        .poll
                        .as_mut()
                        .filter(|_| needed.was_served && needed.turn == Turn::None)
                    {
                        poll.repeats += 1;
                        needed.turn = Turn::Again(poll.repeats);
                    }
                }
            }
            Turn::Again(_) | Turn::None => {}
        }
    }

    /// What it asks of its bus while it is healthy.
    pub fn load(&self) -> Load {
        let mut load = Load {
            excess: self.slots.excess.least(),
            last_failed_poll: self.last_failed_poll,
            ..Load::default()
        };
        let is_healthy = |slot: &&Slot| slot.role != Role::Unsupported && slot.failures < STRIKES;
        for slot in self
            .slots
            .all
            .iter()
            .filter(|_| self.probe_due.is_none())
            .filter(is_healthy)
        {
            let planned = self.slots.plan.cost.of(slot.read);
            let time = Time::of_request(
                slot.took
                    .mean()
                    .or(load.excess.map(|excess| planned + excess)),
                planned,
            );
            if slot.rate == Rate::Live {
                for _ in 0..if slot.places.before.is_some() { 2 } else { 1 } {
                    load.live += time;
                    load.caution += slot.caution;
                }
                continue;
            }
            load.add_chore(time);
            if slot.rate == Rate::Slow {
                load.slow += time;
            }
            match slot.urgent && slot.failures == 0 {
                true if slot.depended_on => load.start_up_in_polls += time,
                true => load.start_up_between_polls += time,
                false => {}
            }
        }
        load.polled_every(self.interval)
    }
}
