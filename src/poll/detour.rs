//! Other ways to ask, for when a late reply could pass for the answer to a request.

use std::collections::HashSet;

use super::slots::{Role, Slot, Slots};
use crate::map::{Map, NeededAs, Protocol, Read};
use crate::protocol::wire::ReplyKey;

const MOST_STARTS: usize = 3;

/// Ways to fetch these spans, which are in address order, with two requests instead of one. None parts a
/// value from its scale or its flag.
pub fn halves<'a>(map: &'a Map, spans: &'a [usize]) -> impl Iterator<Item = [Read; 2]> + 'a {
    let parted =
        [NeededAs::Scale, NeededAs::Condition].map(|purpose| map.parted_by_cuts(spans, purpose));
    let last = spans.len().saturating_sub(1);
    (1..=last)
        .filter(move |&cut| parted.iter().all(|parted| parted[cut] == 0))
        .map(move |cut| {
            [
                map.read_of(spans[0], spans[cut - 1]),
                map.read_of(spans[cut], spans[last]),
            ]
        })
}

/// Reads of another shape than `read` that show whether a unit is in step, the likeliest to be answered
/// first. Each is one of the device's own requests, or the start of one, so all are within the map.
pub fn probes(slots: &Slots, protocol: Protocol, read: Read) -> Vec<Read> {
    let is_served = |slot: &&Slot| slot.ever_served && slot.failures == 0;
    let mut served: Vec<Read> = slots
        .all
        .iter()
        .filter(is_served)
        .map(|slot| slot.read)
        .collect();
    served.sort_by_key(|probe| probe.count);
    let holds_read = |&slot: &usize| slots.map.position_in(slots.all[slot].read, read).is_some();
    let starts = (0..slots.all.len())
        .filter(holds_read)
        .flat_map(|slot| starts(slots, slot, protocol));
    let likely = of_other_shapes(served.into_iter().chain(starts), protocol, read);
    if !likely.is_empty() {
        return likely;
    }
    // A refusal shows as much as an answer does.
    let may_answer = |slot: &&Slot| slot.failures == 0 || slot.role == Role::Unsupported;
    of_other_shapes(
        slots.all.iter().filter(may_answer).map(|slot| slot.read),
        protocol,
        read,
    )
}

/// The first few values of a slot, and its first register alone.
fn starts(slots: &Slots, slot: usize, protocol: Protocol) -> Vec<Read> {
    if protocol != Protocol::Modbus {
        return Vec::new();
    }
    let (spans, whole) = (slots.spans(slot), slots.all[slot].read);
    let mut starts: Vec<_> = spans
        .iter()
        .map(|&last| slots.map.read_of(spans[0], last))
        .collect();
    starts.dedup_by_key(|start| ReplyKey::of(protocol, *start));
    starts.truncate(MOST_STARTS);
    starts.push(Read {
        count: whole.count.min(if whole.table.has_bits() { 8 } else { 1 }),
        ..whole
    });
    starts
}

/// The first read of each shape but that of `read`.
fn of_other_shapes(reads: impl Iterator<Item = Read>, protocol: Protocol, read: Read) -> Vec<Read> {
    let mut shapes = HashSet::from([ReplyKey::of(protocol, read)]);
    reads
        .filter(|&other| shapes.insert(ReplyKey::of(protocol, other)))
        .collect()
}
