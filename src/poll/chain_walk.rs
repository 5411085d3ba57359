//! Finds where a device keeps the models of a map's chain, and decides when to look again. No I/O.

use std::time::{Duration, Instant};

use crate::map::{Chain, Map, Misfit, Read};
use crate::protocol::Failure;

/// Far more than any device has. It bounds the time that a walk takes.
const MOST_MODELS: usize = 200;
/// Some devices close the connection after every reply, and some lines lose many.
const LEAST_PAUSE: Duration = Duration::from_secs(10);
/// Walks that break off at one header, after which the device is taken to have no end marker.
const BREAKS_TO_BELIEVE: u8 = 2;

/// Where one copy of a model is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Found {
    address: u16,
    length: u16,
}

/// What one walk has found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Locations {
    /// By slot.
    found: Vec<Option<Found>>,
    start: u16,
    /// The id of a model of which the device has more copies, or a longer one, than the map has room for.
    pub overflowing: Option<u16>,
}

impl Locations {
    /// The read on the wire for a planned one, cut off at its model's end. `None` if nothing is left.
    pub fn locate(&self, chain: &Chain, read: Read) -> Option<Read> {
        let (slot, offset) = chain.slot_at(read.address)?;
        let found = self.found[slot]?;
        let left = (found.length + Chain::HEADER).checked_sub(offset)?;
        (left > 0).then(|| Read {
            address: found.address + offset,
            count: read.count.min(left),
            ..read
        })
    }

    /// For each span, whether the device does not have it.
    pub fn absent_spans(&self, map: &Map, chain: &Chain) -> Vec<bool> {
        let is_cut = |read: Read| {
            self.locate(chain, read)
                .is_none_or(|on_wire| on_wire.count < read.count)
        };
        map.spans.iter().map(|span| is_cut(span.read)).collect()
    }

    /// False if the reply to a planned read starts with another model's id or another length.
    pub fn agrees_with(&self, chain: &Chain, read: Read, data: &[u8]) -> bool {
        let Some((slot, 0)) = chain.slot_at(read.address) else {
            return true;
        };
        let length = self.found[slot].map_or(0, |found| found.length);
        let header = [chain.slots[slot].model, length].map(u16::to_be_bytes);
        header
            .as_flattened()
            .iter()
            .zip(data)
            .all(|(known, read)| known == read)
    }
}

enum Step {
    /// The starts that are still to be tried, the next one last.
    Marker(Vec<u16>),
    Header(u16),
    Done,
}

/// One pass along the chain.
pub struct Walk<'a> {
    chain: &'a Chain,
    step: Step,
    models: usize,
    locations: Locations,
    /// Why the marker has not been found so far.
    failure: Failure,
}

impl<'a> Walk<'a> {
    /// It starts where the marker was `before`.
    pub fn new(chain: &'a Chain, before: Option<&Locations>) -> Self {
        let mut starts: Vec<_> = chain.starts.iter().rev().copied().collect();
        starts.sort_by_key(|&start| before.is_some_and(|before| before.start == start));
        Self {
            chain,
            step: Step::Marker(starts),
            models: 0,
            locations: Locations {
                found: vec![None; chain.slots.len()],
                start: 0,
                overflowing: None,
            },
            failure: Failure::Silence,
        }
    }

    pub fn next_read(&self) -> Option<Read> {
        match &self.step {
            Step::Marker(starts) => starts.last().copied().map(Chain::header_at),
            Step::Header(address) => Some(Chain::header_at(*address)),
            Step::Done => None,
        }
    }

    /// Takes the outcome of [`Self::next_read`]. A failure that it gives back ends the walk.
    pub fn take(
        &mut self,
        outcome: Result<&[u8], Failure>,
        due: &mut WalkDue,
    ) -> Result<(), Failure> {
        match (&mut self.step, outcome) {
            (_, Err(failure @ Failure::Link(_))) => return Err(failure),
            (Step::Marker(starts), outcome) => {
                let start = starts.pop().unwrap_or_default();
                self.take_marker(start, outcome)?;
            }
            (&mut Step::Header(address), Ok(&[a, b, c, d])) => {
                self.take_header(
                    address,
                    u16::from_be_bytes([a, b]),
                    u16::from_be_bytes([c, d]),
                );
            }
            (&mut Step::Header(address), Err(failure))
                if !due.believes_break(address, &failure) =>
            {
                return Err(failure);
            }
            _ => self.step = Step::Done,
        }
        Ok(())
    }

    fn take_marker(&mut self, start: u16, outcome: Result<&[u8], Failure>) -> Result<(), Failure> {
        match outcome {
            Ok(data) if data == self.chain.marker => {
                self.locations.start = start;
                self.step = Step::Header(start + Chain::HEADER);
            }
            // Some devices ignore a read of what they do not have.
            Err(failure) if failure.is_silence() => {
                if self.failure.is_silence() {
                    self.failure = failure;
                }
            }
            Err(failure) if !failure.is_refusal() => return Err(failure),
            _ => self.failure = Failure::Misfit(Misfit::NoMarker),
        }
        Ok(())
    }

    fn take_header(&mut self, address: u16, model: u16, length: u16) {
        let next = address
            .checked_add(Chain::HEADER)
            .and_then(|body| body.checked_add(length));
        self.models += 1;
        // A device with no end marker may serve zeros for ever.
        let is_model = model != self.chain.end && model != 0 && self.models <= MOST_MODELS;
        self.step = match next {
            Some(next) if is_model && next < u16::MAX => {
                self.fill_slot(model, Found { address, length });
                Step::Header(next)
            }
            _ => Step::Done,
        };
    }

    fn fill_slot(&mut self, model: u16, found: Found) {
        let slots = self.chain.slots.iter().zip(&mut self.locations.found);
        let mut fitting = slots
            .filter(|(slot, _)| slot.model == model && found.length >= slot.least_length)
            .peekable();
        let is_live = fitting.peek().is_some_and(|(slot, _)| slot.is_live);
        let mut has_room = false;
        if let Some((slot, place)) = fitting.find(|(_, place)| place.is_none()) {
            *place = Some(found);
            has_room = found.length <= slot.size - Chain::HEADER;
        }
        if is_live && !has_room {
            self.locations.overflowing = Some(model);
        }
    }

    pub fn finish(self) -> Result<Locations, Failure> {
        let mut slots = self.chain.slots.iter().zip(&self.locations.found);
        match self.step {
            Step::Marker(_) => Err(self.failure),
            _ if slots.any(|(slot, found)| slot.is_live && found.is_some()) => Ok(self.locations),
            _ => Err(Failure::Misfit(Misfit::NoLiveModel)),
        }
    }
}

/// How pressing the next walk is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    None,
    /// The device may have restarted.
    Soon,
    /// Nothing is known, or what is known is wrong.
    #[default]
    Now,
}

#[derive(Debug, Default)]
pub struct WalkDue {
    need: Need,
    not_before: Option<Instant>,
    /// The header at which the last walks got no answer, and how many did.
    broken_at: (u16, u8),
}

impl WalkDue {
    pub fn raise(&mut self, need: Need) {
        self.need = self.need.max(need);
    }

    pub fn is_due(&self, now: Instant) -> bool {
        match self.need {
            Need::None => false,
            Need::Soon => self.not_before.is_none_or(|earliest| now >= earliest),
            Need::Now => true,
        }
    }

    pub fn walked(&mut self, now: Instant) {
        if std::mem::replace(&mut self.need, Need::None) == Need::Soon {
            self.not_before = Some(now + LEAST_PAUSE);
        }
    }

    /// Whether the chain ends at a header that could not be read.
    fn believes_break(&mut self, address: u16, failure: &Failure) -> bool {
        let (before, times) = self.broken_at;
        let times = if before == address {
            times.saturating_add(1)
        } else {
            1
        };
        self.broken_at = (address, times);
        failure.is_refusal() || (failure.is_silence() && times >= BREAKS_TO_BELIEVE)
    }
}
