//! Which of a device's requests rest on which others within one poll.

use crate::map::{Map, NeededAs};

/// A chain of flags is followed this far. Beyond that, and in a circle, a request is simply made again.
const LONGEST_CHAIN: usize = 32;

/// The values of one slot need something live that another slot fetches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tie {
    pub values: usize,
    pub needed: usize,
    pub purpose: NeededAs,
}

/// `slots` gives the spans of each slot.
pub fn between(map: &Map, slots: &[&[usize]]) -> Vec<Tie> {
    let mut slot_of = vec![None; map.spans.len()];
    for (slot, spans) in slots.iter().enumerate() {
        spans.iter().for_each(|&span| slot_of[span] = Some(slot));
    }
    let mut ties = Vec::new();
    for (values, spans) in slots.iter().enumerate() {
        for need in spans.iter().flat_map(|&span| &map.spans[span].needs) {
            let needed = slot_of[need.span].filter(|&needed| needed != values);
            ties.extend(needed.map(|needed| Tie {
                values,
                needed,
                purpose: need.purpose,
            }));
        }
    }
    ties.sort_unstable();
    ties.dedup();
    ties.shrink_to_fit();
    ties
}

/// A slot's place among those of its rank. A scale's two reads are kept close around its values, so that
/// it has little time to change and change back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Scale,
    #[default]
    Plain,
    ScaleBeforehand,
    Scaled,
}

/// When in a poll a slot is asked; less is sooner.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// Above that of every slot that needs it.
    rank: u8,
    pub phase: Phase,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Places {
    pub main: Place,
    /// For a slot that scales another's values, that of its read before them.
    pub before: Option<Place>,
}

pub fn places(ties: &[Tie], slots: usize) -> Vec<Places> {
    let mut places = vec![Places::default(); slots];
    for _ in 0..LONGEST_CHAIN {
        for tie in ties {
            let least = places[tie.values].main.rank.saturating_add(1);
            places[tie.needed].main.rank = places[tie.needed].main.rank.max(least);
        }
    }
    let scales = || ties.iter().filter(|tie| tie.purpose == NeededAs::Scale);
    for tie in scales() {
        let before = Place {
            rank: places[tie.values].main.rank,
            phase: Phase::ScaleBeforehand,
        };
        let scale = &mut places[tie.needed];
        scale.before = Some(scale.before.map_or(before, |sooner| sooner.min(before)));
        scale.main.phase = Phase::Scale;
    }
    scales().for_each(|tie| places[tie.values].main.phase = Phase::Scaled);
    places
}
