//! Groups spans into requests: values with their scales first, then the least time on the wire, and then
//! different lengths for neighbours.

use std::ops::Range;
use std::time::Duration;

use super::{Cost, Request};
use crate::map::{Map, NeededAs, Read, Table};

/// How far a boundary is moved to make two requests differ in length, in spans. Sixteen coils are two bytes.
const MOST_MOVED: usize = 16;
const PASSES: usize = 8;

/// What fetching some spans is worth; less is better.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Price {
    /// Less one for each live scale that is in the request of its value.
    parted: isize,
    time: Duration,
}

/// The cheapest way to fetch the spans up to some point.
#[derive(Clone, Copy, Default)]
struct Best {
    price: Price,
    /// The first span of the last request; `None` if the last span is left out.
    first: Option<usize>,
}

pub fn requests(map: &Map, cost: &Cost) -> Vec<Request> {
    let mut groups = cheapest_groups(map, cost);
    if !cost.has_transaction_ids {
        vary_lengths(map, cost, &mut groups);
    }
    let request = |group: Range<usize>| Request {
        read: read_of(map, &group),
        rate: map.block_of(group.start).rate,
        interval: map.block_of(group.start).interval,
        is_conditional: map.is_conditional(group.start),
        spans: group.collect(),
        divisible: true,
    };
    groups.into_iter().map(request).collect()
}

fn read_of(map: &Map, group: &Range<usize>) -> Read {
    map.read_of(group.start, group.end - 1)
}

/// For each span, the later spans that it scales or is scaled by.
fn scale_partners(map: &Map) -> Vec<Vec<usize>> {
    let mut partners = vec![Vec::new(); map.spans.len()];
    for (value, span) in map.spans.iter().enumerate() {
        for need in span
            .needs
            .iter()
            .filter(|need| need.purpose == NeededAs::Scale)
        {
            partners[value.min(need.span)].push(value.max(need.span));
        }
    }
    for later in &mut partners {
        later.sort_unstable();
    }
    partners
}

/// Dynamic programming over the spans in order: the cheapest way to fetch the first n ends in one request.
fn cheapest_groups(map: &Map, cost: &Cost) -> Vec<Range<usize>> {
    let partners = scale_partners(map);
    let mut best = vec![Best::default()];
    for last in 0..map.spans.len() {
        let mut cheapest: Option<Best> = None;
        let mut kept_together = 0;
        for first in (0..=last).rev() {
            let read = map.read_of(first, last);
            if read.table != Table::Object && read.count > map.limit(read.table) {
                break;
            }
            kept_together += partners[first].partition_point(|&partner| partner <= last) as isize;
            let before = best[first].price;
            let total = Price {
                parted: before.parted - kept_together,
                time: before.time + cost.of(read),
            };
            if cheapest.is_none_or(|least| total < least.price) {
                cheapest = Some(Best {
                    price: total,
                    first: Some(first),
                });
            }
            if !map.spans[first].joinable {
                break;
            }
        }
        let left_out = Best {
            price: best[last].price,
            first: None,
        };
        best.push(cheapest.unwrap_or(left_out));
    }
    let mut groups = Vec::new();
    let mut end = map.spans.len();
    while end > 0 {
        match best[end].first {
            Some(first) => {
                groups.push(first..end);
                end = first;
            }
            None => end -= 1,
        }
    }
    groups.reverse();
    groups
}

/// Moves boundaries between live requests, where that leaves fewer neighbours with one key. Each pass
/// carries spare room one request further back.
fn vary_lengths(map: &Map, cost: &Cost, groups: &mut [Range<usize>]) {
    for _ in 0..PASSES {
        for second in 1..groups.len() {
            if let Some(cut) = better_boundary(map, cost, groups, second) {
                groups[second - 1].end = cut;
                groups[second].start = cut;
            }
        }
    }
}

/// Which neighbours' replies have the same key as a request's own; less is better.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct KeyClashes {
    with_previous: bool,
    with_next: bool,
}

/// The nearest boundary between a group and the one before that tells that one from both its neighbours,
/// or at least from the one before it.
fn better_boundary(
    map: &Map,
    cost: &Cost,
    groups: &[Range<usize>],
    second: usize,
) -> Option<usize> {
    let key = |group: &Range<usize>| cost.framing.reply_key(read_of(map, group));
    let left = &groups[second - 1];
    let right = &groups[second];
    let before = second.checked_sub(2).map(|before| key(&groups[before]));
    let clashes = |cut: usize| {
        let own = key(&(left.start..cut));
        KeyClashes {
            with_previous: Some(own) == before,
            with_next: own == key(&(cut..right.end)),
        }
    };
    let can_move =
        left.end == right.start && map.spans[right.start].joinable && map.is_live(left.start);
    if !can_move || clashes(left.end) == KeyClashes::default() {
        return None;
    }
    let parted = map.parted_by_cuts(
        &(left.start..right.end).collect::<Vec<_>>(),
        NeededAs::Scale,
    );
    let fits = |group: Range<usize>| {
        read_of(map, &group).count <= map.limit(map.spans[group.start].read.table)
    };
    let is_allowed = |&cut: &usize| {
        (left.start + 1..right.end).contains(&cut)
            && parted[cut - left.start] <= parted[left.len()]
            && fits(left.start..cut)
            && fits(cut..right.end)
    };
    let nearby = (0..=MOST_MOVED).flat_map(|by| [left.end.saturating_sub(by), left.end + by]);
    nearby.filter(is_allowed).min_by_key(|&cut| clashes(cut))
}
