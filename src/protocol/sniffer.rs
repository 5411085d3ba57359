//! Pairs another master's requests with their replies, from the bytes alone. No I/O and no clock.

use std::collections::HashMap;

use super::wire::{self, Dialect, Found, Frame, Kind, ReplyKey, pdu};
use super::{Refusal, TrafficMonitor, Verdict};
use crate::map::{Protocol, Read, Unasked};

/// More junk than this between a request and a reply could have been another request.
const MOST_PADDING: usize = 5;
/// After a request goes unanswered, its reply may come during any of the next few of its shape.
const DOUBTFUL_REPLIES: u8 = 3;
const MAX_HABITS: usize = 4096;

/// A reply that a pack sends with no request.
#[derive(Debug, Clone)]
pub struct UnaskedRule {
    /// `None` for any unit.
    pub unit: Option<u8>,
    pub unasked: Unasked,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Heard {
    /// `data` is as [`super::Master::data`] gives it.
    Data {
        unit: u8,
        protocol: Protocol,
        read: Read,
        data: Vec<u8>,
    },
    /// A reply that could belong to more than one range, or to none that is known.
    Dropped { unit: u8 },
    /// An exception, or a write's acknowledgement.
    Other { unit: u8, refused: bool },
    /// A read was asked for, and no data for it came.
    Missed { unit: u8, read: Read, why: Miss },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Miss {
    Silence,
    Refusal,
    /// Something came that could not be used, or the device was busy.
    Damage,
}

impl Heard {
    pub fn unit(&self) -> u8 {
        let (Self::Data { unit, .. }
        | Self::Dropped { unit }
        | Self::Other { unit, .. }
        | Self::Missed { unit, .. }) = *self;
        unit
    }

    /// Whether the unit itself sent something.
    pub fn is_reply(&self) -> bool {
        !matches!(self, Self::Missed { .. })
    }
}

/// What the master asks one unit for with one shape.
struct Habit {
    read: Read,
    /// It asks for several ranges of this size.
    mixed: bool,
    doubt: u8,
}

struct Request {
    unit: u8,
    shape: ReplyKey,
    read: Option<Read>,
    bytes: Vec<u8>,
    padding: usize,
    /// The padding is more than an idle line's, so it may be what is left of another request.
    may_be_followed: bool,
}

pub struct Sniffer {
    pub monitor: TrafficMonitor,
    pub rules: Vec<UnaskedRule>,
    dialect: Dialect,
    request: Option<Request>,
    habits: HashMap<(u8, ReplyKey), Habit>,
    /// The unit whose unasked reply was the last frame.
    announcing: Option<u8>,
    has_met_garbage: bool,
}

impl Sniffer {
    pub fn new(dialect: Dialect, rules: Vec<UnaskedRule>, monitor: TrafficMonitor) -> Self {
        Self {
            monitor,
            rules,
            dialect,
            request: None,
            habits: HashMap::new(),
            announcing: None,
            has_met_garbage: false,
        }
    }

    /// Forgets the request in flight, after a gap in the bytes.
    pub fn interrupt(&mut self) {
        self.abandon_request();
        self.announcing = None;
    }

    /// Whether bytes that form no frame, and are not an idle line's, have come since the last call.
    pub fn take_garbage(&mut self) -> bool {
        std::mem::take(&mut self.has_met_garbage)
    }

    /// Consumes what can be understood of `inbox`. Unless `patient`, it also looks past a frame that has
    /// begun and not ended.
    pub fn feed(&mut self, inbox: &mut Vec<u8>, patient: bool, heard: &mut dyn FnMut(Heard)) {
        let mut used = 0;
        loop {
            let rest = &inbox[used..];
            // A repeated read is known by its bytes, like an echo.
            let repeat = self
                .request
                .as_ref()
                .filter(|request| request.read.is_some())
                .map_or(&[][..], |request| &request.bytes);
            let search = wire::search(
                self.dialect,
                rest,
                repeat,
                &|unit, shape| self.awaits(unit, shape),
                patient,
            );
            let (junk, rest) = rest.split_at(search.junk);
            let found = match search.found {
                Found::Frame(frame) => Some(frame),
                Found::Echo => match self.dialect.scan(rest, &|_, _| false) {
                    wire::Scan::Frame(frame) => Some(frame),
                    _ => None,
                },
                Found::Nothing => None,
            };
            self.monitor.note_junk(self.dialect, junk, search.damaged);
            let is_garbage = junk.iter().any(|byte| ![0x00, 0xFF].contains(byte));
            self.has_met_garbage |= is_garbage;
            if let Some(request) = &mut self.request {
                request.padding += junk.len();
                request.may_be_followed |= is_garbage;
            }
            used += junk.len();
            let Some(frame) = found else { break };
            used += frame.length;
            let asked = self
                .request
                .as_ref()
                .and_then(|asked| Some((asked.unit, asked.read?, asked.padding)));
            let taken = self.take(&frame, &rest[..frame.length]);
            if let Some((unit, read, padding)) = asked
                && !matches!(taken, Some(Heard::Data { read: given, .. }) if given == read)
            {
                heard(Heard::Missed {
                    unit,
                    read,
                    why: miss(&frame, unit, padding),
                });
            }
            taken.into_iter().for_each(&mut *heard);
        }
        inbox.drain(..used);
    }

    fn rules_for(&self, unit: u8, shape: ReplyKey) -> impl Iterator<Item = &Unasked> {
        let applying = self
            .rules
            .iter()
            .filter(move |rule| rule.unit.is_none_or(|only| only == unit));
        applying
            .map(|rule| &rule.unasked)
            .filter(move |unasked| ReplyKey::of(Protocol::Modbus, unasked.read) == shape)
    }

    fn awaits(&self, unit: u8, shape: ReplyKey) -> bool {
        self.request
            .as_ref()
            .is_some_and(|request| (request.unit, request.shape) == (unit, shape))
            || self.rules_for(unit, shape).next().is_some()
    }

    fn abandon_request(&mut self) {
        if let Some(habit) = self
            .request
            .take()
            .and_then(|request| self.habits.get_mut(&(request.unit, request.shape)))
        {
            habit.doubt = DOUBTFUL_REPLIES;
        }
    }

    fn take(&mut self, frame: &Frame, bytes: &[u8]) -> Option<Heard> {
        let Frame { unit, shape, .. } = *frame;
        let announcing = self.announcing.take();
        let answered = self.request.take_if(|request| {
            let fits = match frame.kind {
                Kind::Request => false,
                Kind::Refusal(_) => request.shape.function == shape.function,
                Kind::Reply | Kind::JkBlock(_) => request.shape == shape,
            };
            fits && request.unit == unit && request.padding <= MOST_PADDING
        });
        self.abandon_request();
        let heard = match frame.kind {
            Kind::Request => {
                let read = pdu::requested(&frame.payload);
                self.remember(unit, shape, read);
                self.request = Some(Request {
                    unit,
                    shape,
                    read,
                    bytes: bytes.to_vec(),
                    padding: 0,
                    may_be_followed: false,
                });
                self.monitor
                    .note(self.dialect, Verdict::Request, bytes, Some(frame), read);
                return None;
            }
            Kind::JkBlock(block) => Heard::Data {
                unit,
                protocol: Protocol::JkFrames,
                read: block.read(),
                data: frame.payload.to_vec(),
            },
            Kind::Reply if shape.function <= 4 => {
                let read = match answered {
                    Some(request) => request.read.filter(|_| self.trusts_pairing(&request)),
                    None => self
                        .unasked(unit, shape, announcing)
                        .inspect(|_| self.announcing = Some(unit)),
                };
                match read.and_then(|read| Some((read, pdu::reply_data(read, &frame.payload)?))) {
                    Some((read, data)) => Heard::Data {
                        unit,
                        protocol: Protocol::Modbus,
                        read,
                        data,
                    },
                    None => Heard::Dropped { unit },
                }
            }
            kind => Heard::Other {
                unit,
                refused: matches!(kind, Kind::Refusal(_)),
            },
        };
        let (verdict, read) = match heard {
            Heard::Data { read, .. } => (Verdict::Accepted, Some(read)),
            Heard::Dropped { .. } | Heard::Missed { .. } => (Verdict::Ambiguous, None),
            Heard::Other { .. } => (Verdict::Accepted, None),
        };
        self.monitor
            .note(self.dialect, verdict, bytes, Some(frame), read);
        Some(heard)
    }

    fn remember(&mut self, unit: u8, shape: ReplyKey, read: Option<Read>) {
        let Some(read) = read else { return };
        if self.habits.len() >= MAX_HABITS {
            self.habits.retain(|_, habit| habit.mixed);
            if self.habits.len() >= MAX_HABITS / 2 {
                self.habits.clear();
            }
        }
        let habit = self.habits.entry((unit, shape)).or_insert(Habit {
            read,
            mixed: false,
            doubt: 0,
        });
        habit.mixed |= habit.read != read;
    }

    fn trusts_pairing(&mut self, request: &Request) -> bool {
        self.habits
            .get_mut(&(request.unit, request.shape))
            .is_some_and(|habit| {
                let in_doubt = (habit.doubt > 0 || request.may_be_followed) && habit.mixed;
                habit.doubt = habit.doubt.saturating_sub(1);
                !in_doubt
            })
    }

    /// The one range that a reply with no request can hold.
    fn unasked(&self, unit: u8, shape: ReplyKey, announcing: Option<u8>) -> Option<Read> {
        let mut rules = self.rules_for(unit, shape);
        let rule = rules.next()?;
        let has_rival = rules.any(|other| other.read != rule.read)
            || self
                .habits
                .get(&(unit, shape))
                .is_some_and(|habit| habit.mixed || habit.read.address != rule.read.address);
        let is_doubtful = rule.doubtful_units.contains(&unit) && announcing != Some(unit);
        (!has_rival && !is_doubtful).then_some(rule.read)
    }
}

/// Why a request to `unit` brought no data, given the frame that followed it after `padding` stray bytes.
fn miss(next: &Frame, unit: u8, padding: usize) -> Miss {
    match next.kind {
        _ if padding > MOST_PADDING => Miss::Damage,
        Kind::Refusal(code) if next.unit == unit => match Refusal::modbus(code) {
            Refusal::Address | Refusal::Function => Miss::Refusal,
            Refusal::Gateway => Miss::Silence,
            Refusal::Busy | Refusal::Other => Miss::Damage,
        },
        Kind::Request => Miss::Silence,
        _ => Miss::Damage,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::map::Table;

    fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        wire::rtu::wrap(unit, pdu, &mut out);
        out
    }

    fn ask(unit: u8, address: u8) -> Vec<u8> {
        frame(unit, &[3, address, 0, 0, 2])
    }

    /// Its data names the address that it is from.
    fn reply(unit: u8, address: u8) -> Vec<u8> {
        frame(unit, &[3, 4, address, 1, 2, 3])
    }

    /// The address of each reply as it was decoded, or `None` if dropped; fed a byte at a time.
    fn addresses(frames: &[Vec<u8>]) -> Vec<Option<u8>> {
        let unasked = Unasked {
            read: Read {
                table: Table::Holding,
                address: 0x0900,
                count: 2,
            },
            doubtful_units: vec![],
        };
        let mut sniffer = Sniffer::new(
            Dialect::Rtu,
            vec![UnaskedRule {
                unit: Some(9),
                unasked,
            }],
            TrafficMonitor::new("bus", None),
        );
        let (mut inbox, mut all) = (Vec::new(), Vec::new());
        for byte in frames.concat() {
            inbox.push(byte);
            sniffer.feed(&mut inbox, true, &mut |heard| match heard {
                Heard::Data { read, data, .. } => {
                    assert_eq!(
                        read.address >> 8,
                        u16::from(data[0]),
                        "data under the wrong address"
                    );
                    all.push(Some(data[0]));
                }
                Heard::Missed { .. } => {}
                _ => all.push(None),
            });
        }
        all
    }

    #[test]
    fn replies_pair_with_their_requests_through_padding_and_repeats() {
        let frames = [
            ask(0, 4),
            ask(0, 4),
            reply(0, 4),
            vec![0xFF; 30],
            ask(1, 2),
            vec![0, 0],
            reply(1, 2),
            ask(1, 3),
            reply(1, 3),
        ];
        assert_eq!(addresses(&frames), [Some(4), Some(2), Some(3)]);
    }

    #[test]
    fn a_late_reply_is_dropped_and_trust_returns() {
        let mut frames = vec![ask(1, 1), ask(1, 2), reply(1, 1)];
        frames.extend(
            [1, 2, 1, 2]
                .into_iter()
                .flat_map(|address| [ask(1, address), reply(1, address)]),
        );
        assert_eq!(addresses(&frames), [None, None, None, Some(1), Some(2)]);
    }

    #[test]
    fn a_reply_after_a_damaged_request_is_dropped() {
        let mut damaged = ask(1, 2);
        damaged[7] ^= 1;
        assert_eq!(addresses(&[ask(1, 1), damaged, reply(1, 2)]), [None]);
    }

    #[test]
    fn a_reply_after_the_stump_of_a_request_is_dropped() {
        let frames = [
            ask(1, 2),
            reply(1, 2),
            ask(1, 1),
            ask(1, 2)[..3].to_vec(),
            reply(1, 2),
        ];
        assert_eq!(addresses(&frames), [Some(2), None]);
    }

    #[test]
    fn an_unasked_reply_needs_a_rule_and_no_rival() {
        assert_eq!(
            addresses(&[
                reply(1, 9),
                reply(9, 9),
                ask(9, 5),
                reply(9, 5),
                reply(9, 5)
            ]),
            [None, Some(9), Some(5), None]
        );
    }
}
