//! What a scan needs of a map: what to probe with, and what to read to be sure.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{DEFAULT_UNITS, Options};
use crate::link::now;
use crate::map::expr::{Expr, Position};
use crate::map::{Chain, Map, Protocol, Rate, Read, builtin};
use crate::store::{Image, Lifetimes, Reading, Reply, Source};

/// So few that every make is asked at each.
const FEW_UNITS: usize = 4;

pub struct Make {
    pub name: &'static str,
    pub map: Arc<Map>,
    /// The shortest read that such a device is sure to answer.
    pub probe: Read,
    /// The spans of each signature; the one that holds the probe is first.
    pub signatures: Vec<Vec<usize>>,
}

impl Make {
    /// The built-in maps that have a signature. One that needs an address sheet has nothing to ask for.
    pub fn built_in() -> Vec<Self> {
        builtin::compiled()
            .filter_map(|(name, map)| Self::new(name, Arc::new(map)))
            .collect()
    }

    pub fn named<'a>(makes: &'a [Self], name: Option<&str>) -> Option<&'a Self> {
        makes.iter().find(|make| Some(make.name) == name)
    }

    /// `None` if the map has nothing to know a device by.
    pub fn new(name: &'static str, map: Arc<Map>) -> Option<Self> {
        if let Some(chain) = &map.chain {
            let probe = Chain::header_at(chain.starts[0]);
            let signatures = Vec::new();
            return Some(Self {
                name,
                map,
                probe,
                signatures,
            });
        }
        let spans_of = |signature: &Expr| {
            let mut spans = Vec::new();
            signature.visit_points(Position::default(), &mut |point| {
                spans.push(map.points[point].span)
            });
            in_order(spans)
        };
        // Some ports and firmwares serve the live values and little else.
        let live = |spans: &[usize]| {
            spans
                .iter()
                .copied()
                .find(|&span| map.block_of(span).rate == Rate::Live)
        };
        let mut signatures: Vec<_> = map.signatures.iter().map(spans_of).collect();
        signatures.sort_by_key(|spans| live(spans).is_none());
        let first = signatures.first()?;
        let probe = map.spans[live(first).or(first.first().copied())?].read;
        Some(Self {
            name,
            map,
            probe,
            signatures,
        })
    }

    pub fn is_built_in(&self) -> bool {
        builtin::names().any(|name| name == self.name)
    }

    /// The pause that it needs after another reply.
    pub fn gap(&self) -> Duration {
        self.map.line.gap.map(|gap| gap.0).unwrap_or_default()
    }

    /// One query reaches it whatever its unit id.
    pub fn answers_broadcasts(&self) -> bool {
        self.map.protocol.has_broadcast()
    }

    /// Whether it is looked for at every unit id. Long replies of a maker's own make that too slow.
    pub fn is_swept(&self) -> bool {
        self.map.protocol.objects().is_none() || self.answers_broadcasts()
    }

    /// The units at which it is asked, if its map gives reason not to ask at all of the user's.
    pub fn own_units(&self, options: &Options) -> Option<Vec<u8>> {
        let map = &self.map;
        let has_no_line = map.line.baud.is_none() && map.line.other_bauds.is_empty();
        let is_placed =
            has_no_line || !map.other_units.is_empty() || map.unit > *DEFAULT_UNITS.end();
        if !is_placed || (options.names_units && options.units.len() <= FEW_UNITS) {
            return None;
        }
        let own = [map.unit]
            .into_iter()
            .chain(map.other_units.iter().copied());
        Some(
            own.filter(|unit| !options.names_units || options.units.contains(unit))
                .collect(),
        )
    }

    /// Whether its devices answer this read of another make's, if only with a refusal.
    pub fn answers(&self, read: Read) -> bool {
        let mut blocks = self.map.blocks.iter().filter(|_| self.map.chain.is_none());
        self.map.protocol.objects().is_none()
            && blocks.any(|block| block.table == read.table && block.range.contains(&read.address))
    }

    /// Whether one device could well have the signatures of both.
    pub fn may_pass_for(&self, other: &Self) -> bool {
        !self.is_built_in() || self.map.resembles.iter().any(|name| name == other.name)
    }

    /// None where other makes answer the same frames: one maker's read is another's write.
    pub fn identity_spans(&self) -> Vec<usize> {
        if !self.map.resembles.is_empty() && self.map.protocol.objects().is_some() {
            return Vec::new();
        }
        let parts = self.map.series().filter(|(_, series)| series.is_identity());
        in_order(
            parts
                .map(|(point, _)| self.map.points[point].span)
                .collect(),
        )
    }

    /// Groups spans, which are in order, into runs that one request can fetch.
    pub fn runs<'a>(&self, mut spans: &'a [usize]) -> Vec<&'a [usize]> {
        let map = &self.map;
        let mut runs = Vec::new();
        while let [first, ref others @ ..] = *spans {
            let joins = |&&last: &&usize| {
                map.spans[first + 1..=last].iter().all(|span| span.joinable)
                    && map.read_of(first, last).count <= map.limit(map.spans[first].read.table)
            };
            let (run, rest) = spans.split_at(1 + others.iter().take_while(joins).count());
            runs.push(run);
            spans = rest;
        }
        runs
    }
}

fn in_order(mut spans: Vec<usize>) -> Vec<usize> {
    spans.sort_unstable();
    spans.dedup();
    spans
}

/// Each part is empty where it is not known.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Identity {
    pub model: String,
    pub serial: String,
}

/// What one unit has said, read as one make.
pub struct SignatureCheck(Image);

impl SignatureCheck {
    pub fn new(make: &Make) -> Self {
        Self(Image::new(make.map.clone(), Source::Overheard))
    }

    pub fn add_reply(&mut self, protocol: &Protocol, read: Read, data: &[u8], at: Instant) {
        let map = self.0.map();
        if !map.understands(protocol) {
            return;
        }
        self.0.overhear(Reply {
            little_endian: protocol.is_little_endian(),
            read,
            data,
            at,
            lifetimes: Lifetimes::default(),
        });
    }

    pub fn matches(&mut self) -> bool {
        self.0.has_signature()
    }

    pub fn identity(mut self) -> Identity {
        let mut readings = vec![Reading::default(); self.0.map().points.len()];
        let [model, serial, _] = self
            .0
            .decode(&mut readings, now())
            .and_then(|texts| texts.identity)
            .unwrap_or_default();
        Identity { model, serial }
    }
}
