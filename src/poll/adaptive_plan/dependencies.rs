//! Which of a device's requests depend on which others within one poll, and the order that follows.

use crate::map::{Map, NeededAs};

/// A chain of flags is followed this far. Beyond that, and in a circle, a request is made again.
const LONGEST_CHAIN: usize = 32;

/// The values of one request need something live that another request fetches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dependency {
    pub dependent: usize,
    pub needed: usize,
    pub purpose: NeededAs,
}

/// `requests` gives the spans of each request.
pub fn between(map: &Map, requests: &[&[usize]]) -> Vec<Dependency> {
    let mut request_of = vec![None; map.spans.len()];
    for (request, spans) in requests.iter().enumerate() {
        for &span in *spans {
            request_of[span] = Some(request);
        }
    }
    let mut dependencies = Vec::new();
    for (dependent, spans) in requests.iter().enumerate() {
        for need in spans.iter().flat_map(|&span| &map.spans[span].needs) {
            if let Some(needed) = request_of[need.span]
                && needed != dependent
            {
                dependencies.push(Dependency {
                    dependent,
                    needed,
                    purpose: need.purpose,
                });
            }
        }
    }
    dependencies.sort_unstable();
    dependencies.dedup();
    dependencies.shrink_to_fit();
    dependencies
}

/// The order of requests of one rank. A scale's two reads are kept close around its values, so that
/// it has little time to change and change back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Scale,
    #[default]
    Plain,
    ScaleBeforehand,
    Scaled,
}

/// When in a poll a request is sent; less is sooner.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// Above that of every request that needs it.
    rank: u8,
    pub phase: Phase,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Positions {
    pub main: Position,
    /// For a request that scales another's values, that of its read before them.
    pub before: Option<Position>,
}

/// The positions of each of `count` requests.
pub fn positions(dependencies: &[Dependency], count: usize) -> Vec<Positions> {
    let mut positions = vec![Positions::default(); count];
    for _ in 0..LONGEST_CHAIN {
        for dependency in dependencies {
            let least = positions[dependency.dependent].main.rank.saturating_add(1);
            let needed = &mut positions[dependency.needed].main;
            needed.rank = needed.rank.max(least);
        }
    }
    let on_scales = dependencies
        .iter()
        .filter(|dependency| dependency.purpose == NeededAs::Scale);
    for dependency in on_scales.clone() {
        let before = Position {
            rank: positions[dependency.dependent].main.rank,
            phase: Phase::ScaleBeforehand,
        };
        let scale = &mut positions[dependency.needed];
        scale.before = Some(scale.before.map_or(before, |sooner| sooner.min(before)));
        scale.main.phase = Phase::Scale;
    }
    for dependency in on_scales {
        positions[dependency.dependent].main.phase = Phase::Scaled;
    }
    positions
}
