//! Finds where a device keeps the models of a map's chain, and decides when to look again. No I/O.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::map::{Chain, Map, Misfit, Read};
use crate::protocol::Failure;

/// Far more than any device has. It bounds the time that a walk takes.
const MOST_MODELS: usize = 200;
/// The pause between walks that nothing demands. It grows while they keep being wanted, since some devices close
/// the connection after every reply, or have no end marker.
const LEAST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
/// So that a lost reply does not pass for the chain's end.
const TRIES: u8 = 3;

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
    /// The ids of the models of which the device has more copies, or a longer one, than the map has room for.
    pub overflowing: BTreeSet<u16>,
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
    /// Of the present read.
    tries: u8,
    is_broken_off: bool,
    /// A read that got no answer, where the marker or more models might have been.
    failure: Option<Failure>,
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
                overflowing: BTreeSet::new(),
            },
            tries: 0,
            is_broken_off: false,
            failure: None,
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
    pub fn take(&mut self, outcome: Result<&[u8], Failure>) -> Result<(), Failure> {
        self.tries += 1;
        match outcome {
            Err(failure) if self.tries < self.most_tries(&failure) => return Ok(()),
            Err(failure @ Failure::Link(_)) => return Err(failure),
            _ => self.tries = 0,
        }
        match (&mut self.step, outcome) {
            (Step::Marker(starts), outcome) => {
                let start = starts.pop().unwrap_or_default();
                self.take_marker(start, outcome);
            }
            (&mut Step::Header(address), Ok(&[a, b, c, d])) => {
                self.take_header(
                    address,
                    u16::from_be_bytes([a, b]),
                    u16::from_be_bytes([c, d]),
                );
            }
            (_, outcome) => {
                self.failure = outcome.err().filter(|failure| !failure.is_answer());
                self.is_broken_off = true;
                self.step = Step::Done;
            }
        }
        Ok(())
    }

    /// A dead device costs one timeout for each start. Noise can draw a refusal too.
    fn most_tries(&self, failure: &Failure) -> u8 {
        match self.step {
            Step::Marker(_) if failure.is_silence() => 1,
            _ if failure.is_answer() => 2,
            _ => TRIES,
        }
    }

    fn take_marker(&mut self, start: u16, outcome: Result<&[u8], Failure>) {
        match outcome {
            Ok(data) if data == self.chain.marker => {
                self.locations.start = start;
                self.failure = None;
                self.step = Step::Header(start + Chain::HEADER);
            }
            // Some devices ignore a read of what they do not have.
            Err(failure) if !failure.is_answer() => {
                self.failure = self.failure.take().or(Some(failure))
            }
            _ => {}
        }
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
            self.locations.overflowing.insert(model);
        }
    }

    /// Whether it ended at a header that could not be read, after which there may be more.
    pub fn is_broken_off(&self) -> bool {
        self.is_broken_off
    }

    pub fn finish(mut self) -> Result<Locations, Failure> {
        self.drop_partial_sets();
        let mut slots = self.chain.slots.iter().zip(&self.locations.found);
        let misfit = match self.step {
            Step::Marker(_) => Misfit::NoMarker,
            _ if slots.any(|(slot, found)| slot.is_live && found.is_some()) => {
                return Ok(self.locations);
            }
            _ => Misfit::NoLiveModel,
        };
        Err(self.failure.unwrap_or(Failure::Misfit(misfit)))
    }

    /// Some of the copies of a repeated model must not pass for all: the worst cell may be in the rest.
    fn drop_partial_sets(&mut self) {
        let slots = &self.chain.slots;
        for (slot, found) in slots.iter().zip(&mut self.locations.found) {
            let is_repeated = slots
                .iter()
                .filter(|other| other.model == slot.model)
                .count()
                > 1;
            if is_repeated && self.locations.overflowing.contains(&slot.model) {
                *found = None;
            }
        }
    }
}

/// How pressing the next walk is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    None,
    /// The device may have restarted, or may have more models than were found.
    Soon,
    /// Nothing is known, or what is known is wrong.
    #[default]
    Now,
}

#[derive(Debug, Default)]
pub struct WalkDue {
    need: Need,
    /// When the last walk that nothing demanded was, and the pause after it.
    last: Option<(Instant, Duration)>,
}

impl WalkDue {
    pub fn raise(&mut self, need: Need) {
        self.need = self.need.max(need);
    }

    pub fn is_due(&self, now: Instant) -> bool {
        match self.need {
            Need::None => false,
            Need::Soon => self.last.is_none_or(|(at, pause)| now >= at + pause),
            Need::Now => true,
        }
    }

    pub fn walked(&mut self, is_broken_off: bool, now: Instant) {
        if self.need == Need::Soon || is_broken_off {
            let pause = match self.last {
                Some((at, pause)) if now < at + pause * 2 => (pause * 2).min(LONGEST_PAUSE),
                _ => LEAST_PAUSE,
            };
            self.last = Some((now, pause));
        }
        self.need = if is_broken_off {
            Need::Soon
        } else {
            Need::None
        };
    }
}
