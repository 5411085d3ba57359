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
            ties.extend(needed.map(|needed| Tie { values, needed, purpose: need.purpose }));
        }
    }
    ties.sort_unstable();
    ties.dedup();
    ties.shrink_to_fit();
    ties
}

/// For each slot, a rank above that of every slot that needs it.
pub fn ranks(ties: &[Tie], slots: usize) -> Vec<usize> {
    let mut ranks = vec![0; slots];
    for _ in 0..LONGEST_CHAIN {
        for tie in ties {
            ranks[tie.needed] = ranks[tie.needed].max(ranks[tie.values] + 1);
        }
    }
    ranks
}
