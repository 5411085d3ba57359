//! A map to the set of requests with the least time on the wire.

mod grouping;

use std::time::Duration;

use crate::config::{BusSettings, ModbusFraming};
use crate::map::{Map, Protocol, Rate, Read};
use crate::protocol::framing::Framing;

/// What a device is assumed to take between a request and its reply.
const TURNAROUND: Duration = Duration::from_millis(5);
const NETWORK_ROUND_TRIP: Duration = Duration::from_millis(1);
const NETWORK_BYTE_TIME: Duration = Duration::from_nanos(100);

/// What requests cost on one bus.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Cost {
    pub framing: Framing,
    pub per_request: Duration,
    pub per_byte: Duration,
    /// Replies say which request they answer, so requests of one length cannot be mixed up.
    pub has_transaction_ids: bool,
}

impl Cost {
    pub fn on(bus: &BusSettings, protocol: &Protocol) -> Self {
        let (turnaround, per_byte) = match bus.line {
            Some(line) => (
                TURNAROUND + line.silence().min(bus.pause()),
                bus.wire_time(1) - bus.wire_time(0),
            ),
            None => (NETWORK_ROUND_TRIP, NETWORK_BYTE_TIME),
        };
        let has_transaction_ids = bus.framing == ModbusFraming::Tcp && !bus.relaxed_transaction_id;
        Self {
            framing: Framing::of(protocol, bus.framing),
            per_request: turnaround + bus.pause(),
            per_byte,
            has_transaction_ids,
        }
    }

    pub fn of(&self, read: Read) -> Duration {
        let (request, reply) = self.framing.sizes(read);
        self.per_request + self.per_byte * (request + reply) as u32
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub read: Read,
    pub rate: Rate,
    /// Its block's own, if it is slow.
    pub interval: Option<Duration>,
    /// The spans that it fetches, by address if it is divisible.
    pub spans: Vec<usize>,
    /// Any run of its spans can be fetched alone.
    pub divisible: bool,
    /// Only the device can say whether it is needed, so the plan's times leave it out.
    pub is_conditional: bool,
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
        let mut requests: Vec<Request> = match cost.framing.protocol().fixed_reads() {
            Some(reads) => reads
                .into_iter()
                .filter_map(|read| fixed_request(map, read))
                .collect(),
            None => grouping::requests(map, &cost),
        };
        let mut reached = vec![false; map.spans.len()];
        for &span in requests.iter().flat_map(|request| &request.spans) {
            reached[span] = true;
        }
        let is_overheard = |&span: &usize| map.block_of(span).is_overheard;
        requests.retain(|request| !request.spans.iter().all(is_overheard));
        Self {
            cost,
            requests,
            unreachable: (0..reached.len()).filter(|&span| !reached[span]).collect(),
        }
    }

    /// The time that one round of the requests of this rate takes.
    pub fn time(&self, rate: Rate) -> Duration {
        self.requests
            .iter()
            .filter(|request| request.rate == rate && !request.is_conditional)
            .map(|request| self.cost.of(request.read))
            .sum()
    }

    /// The share of the bus that a device needs.
    pub fn load(&self, interval: Duration, slow_interval: Duration) -> f64 {
        let share = |request: &Request| {
            let period = match request.rate {
                Rate::Live => interval,
                Rate::Slow => request.interval.unwrap_or(slow_interval),
                Rate::Once => return 0.0,
            };
            self.cost.of(request.read).div_duration_f64(period)
        };
        let certain = self
            .requests
            .iter()
            .filter(|request| !request.is_conditional);
        certain.map(share).sum()
    }
}

/// A request whose range the protocol fixes, as often as its most urgent span needs.
fn fixed_request(map: &Map, read: Read) -> Option<Request> {
    let spans: Vec<_> = map.spans_in(read).collect();
    let rate = spans.iter().map(|&span| map.block_of(span).rate).min()?;
    Some(Request {
        read,
        rate,
        interval: None,
        spans,
        divisible: false,
        is_conditional: false,
    })
}

#[cfg(test)]
mod tests;
