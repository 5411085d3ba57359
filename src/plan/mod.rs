//! A map to the set of requests with the least time on the wire.

use std::time::Duration;

use crate::config::BusSettings;
use crate::map::{Map, Protocol, Rate, Read};
use crate::protocol::wire::{frame_sizes, jk};

/// What a device is assumed to take between a request and its reply.
const TURNAROUND: Duration = Duration::from_millis(5);
const NETWORK_ROUND_TRIP: Duration = Duration::from_millis(1);
const NETWORK_BYTE_TIME: Duration = Duration::from_nanos(100);

/// What requests cost on one bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cost {
    pub protocol: Protocol,
    pub per_request: Duration,
    pub per_byte: Duration,
}

impl Cost {
    pub fn on(bus: &BusSettings, protocol: Protocol) -> Self {
        let (turnaround, per_byte) = match bus.line {
            Some(line) => (TURNAROUND + line.silence().min(bus.pause()), bus.wire_time(1) - bus.wire_time(0)),
            None => (NETWORK_ROUND_TRIP, NETWORK_BYTE_TIME),
        };
        Self { protocol, per_request: turnaround + bus.pause(), per_byte }
    }

    pub fn of(self, read: Read) -> Duration {
        let (request, reply) = frame_sizes(self.protocol, read);
        self.per_request + self.per_byte * (request + reply) as u32
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub read: Read,
    pub rate: Rate,
    /// The spans that it fetches, by address if it is divisible.
    pub spans: Vec<usize>,
    /// Any run of its spans can be fetched alone.
    pub divisible: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Plan {
    pub cost: Cost,
    pub requests: Vec<Request>,
    /// Spans that no request within the limits can fetch.
    pub unreachable: Vec<usize>,
}

impl Plan {
    pub fn new(map: &Map, cost: Cost) -> Self {
        let requests = match cost.protocol {
            Protocol::JkFrames => {
                jk::Block::ALL.iter().filter_map(|block| fixed_request(map, block.read())).collect()
            }
            Protocol::Modbus | Protocol::Ea => cheapest_requests(map, cost),
        };
        let mut reached = vec![false; map.spans.len()];
        requests.iter().flat_map(|request: &Request| &request.spans).for_each(|&span| reached[span] = true);
        Self { cost, requests, unreachable: (0..reached.len()).filter(|&span| !reached[span]).collect() }
    }

    /// The time that one round of the requests of this rate takes.
    pub fn time(&self, rate: Rate) -> Duration {
        self.requests
            .iter()
            .filter(|request| request.rate == rate)
            .map(|request| self.cost.of(request.read))
            .sum()
    }

    /// The share of the bus that a device needs.
    pub fn load(&self, interval: Duration, slow_interval: Duration) -> f64 {
        self.time(Rate::Live).div_duration_f64(interval)
            + self.time(Rate::Slow).div_duration_f64(slow_interval)
    }
}

/// A request whose range the protocol fixes, as often as its most urgent span needs.
fn fixed_request(map: &Map, read: Read) -> Option<Request> {
    let spans: Vec<_> =
        (0..map.spans.len()).filter(|&span| map.position_in(read, map.spans[span].read).is_some()).collect();
    let rate = spans.iter().map(|&span| map.block_of(span).rate).min()?;
    Some(Request { read, rate, spans, divisible: false })
}

/// Dynamic programming over the spans in order: the cheapest way to fetch the first n ends in one request.
fn cheapest_requests(map: &Map, cost: Cost) -> Vec<Request> {
    // For each n: the least cost, and the first span of the last request (`None` if span n-1 is left out).
    let mut best: Vec<(Duration, Option<usize>)> = vec![(Duration::ZERO, None)];
    for last in 0..map.spans.len() {
        let mut cheapest = None;
        for first in (0..=last).rev() {
            let read = map.read_of(first, last);
            if cost.protocol == Protocol::Modbus && read.count > map.limit(read.table) {
                break;
            }
            let total = best[first].0 + cost.of(read);
            if cheapest.is_none_or(|(least, _)| total < least) {
                cheapest = Some((total, Some(first)));
            }
            if !map.spans[first].joinable {
                break;
            }
        }
        best.push(cheapest.unwrap_or((best[last].0, None)));
    }
    let (mut requests, mut end) = (Vec::new(), map.spans.len());
    while end > 0 {
        if let Some(first) = best[end].1 {
            let (read, rate) = (map.read_of(first, end - 1), map.block_of(first).rate);
            requests.push(Request { read, rate, spans: (first..end).collect(), divisible: true });
        }
        end = best[end].1.unwrap_or(end - 1);
    }
    requests.reverse();
    requests
}

#[cfg(test)]
mod tests;
