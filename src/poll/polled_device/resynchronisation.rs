//! Other ways to ask, for when a late reply could pass for the answer to a request.

use std::collections::HashSet;

use crate::map::{Map, NeededAs, Read};
use crate::poll::adaptive_plan::{AdaptivePlan, FAILURE_LIMIT};
use crate::protocol::framing::Framing;
use crate::protocol::{Master, Standing, Target};

const MOST_PREFIXES: usize = 3;

/// While a late reply could pass for this request's, two reads with other keys that fetch the same.
/// The last try before it leaves the polls is the request itself.
pub fn halves(
    plan: &AdaptivePlan,
    index: usize,
    master: &mut Master,
    target: &Target,
) -> Option<[Read; 2]> {
    let request = &plan.requests[index];
    let is_wanted = master.standing(target, request.read) >= Standing::Overtaken
        && plan.is_divisible(index)
        && request.failures < FAILURE_LIMIT - 1
        && !request.refused_once;
    if !is_wanted {
        return None;
    }
    let mut is_clear = |half: Read| master.standing(target, half) == Standing::Clear;
    ways_to_halve(&plan.map, plan.spans(index))
        .find(|&[first, second]| is_clear(first) && is_clear(second))
}

/// The spans are in address order. No way parts a value from its scale or its flag.
fn ways_to_halve<'a>(map: &'a Map, spans: &'a [usize]) -> impl Iterator<Item = [Read; 2]> + 'a {
    let scales_parted = map.parted_by_cuts(spans, NeededAs::Scale);
    let flags_parted = map.parted_by_cuts(spans, NeededAs::Condition);
    let last = spans.len().saturating_sub(1);
    (1..=last)
        .filter(move |&cut| scales_parted[cut] == 0 && flags_parted[cut] == 0)
        .map(move |cut| {
            [
                map.read_of(spans[0], spans[cut - 1]),
                map.read_of(spans[cut], spans[last]),
            ]
        })
}

/// Reads with another key than `read` that show whether a unit is in step, the likeliest to be
/// answered first. Each is one of the device's own requests or a prefix of one, so within the map.
pub fn sync_reads(plan: &AdaptivePlan, read: Read) -> Vec<Read> {
    let framing = &plan.original.cost.framing;
    let mut candidates = Vec::new();
    for request in &plan.requests {
        if request.support.was_served() && request.failures == 0 {
            candidates.push(request.read);
        }
    }
    candidates.sort_by_key(|served| served.count);
    for (index, request) in plan.requests.iter().enumerate() {
        if plan.map.position_in(request.read, read).is_some() {
            candidates.extend(prefixes(plan, index, framing));
        }
    }
    let likely = with_other_keys(candidates.into_iter(), framing, read);
    if !likely.is_empty() {
        return likely;
    }
    // A refusal shows as much as an answer does.
    let may_answer = plan
        .requests
        .iter()
        .filter(|request| request.failures == 0 || request.is_unsupported());
    with_other_keys(may_answer.map(|request| request.read), framing, read)
}

/// The first few values of a request, and its first register alone.
fn prefixes(plan: &AdaptivePlan, index: usize, framing: &Framing) -> Vec<Read> {
    if !framing.protocol().fetches_any_range() {
        return Vec::new();
    }
    let spans = plan.spans(index);
    let mut prefixes: Vec<_> = spans
        .iter()
        .map(|&last| plan.map.read_of(spans[0], last))
        .collect();
    prefixes.dedup_by_key(|prefix| framing.reply_key(*prefix));
    prefixes.truncate(MOST_PREFIXES);
    let whole = plan.requests[index].read;
    let smallest = if whole.table.has_bits() { 8 } else { 1 };
    prefixes.push(Read {
        count: whole.count.min(smallest),
        ..whole
    });
    prefixes
}

/// The first read with each key but that of `read`.
fn with_other_keys(reads: impl Iterator<Item = Read>, framing: &Framing, read: Read) -> Vec<Read> {
    let mut keys = HashSet::from([framing.reply_key(read)]);
    reads
        .filter(|&other| keys.insert(framing.reply_key(other)))
        .collect()
}
