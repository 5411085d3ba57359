//! The devices' side of one bus: who hears a request, and what is on its way back.

mod noise;
mod reply;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use cellbus::config::{self, BusSettings, Mode};
use cellbus::link::now;
use cellbus::map::ReplyForm;

use super::fault::Fault;
use super::frame::{Framing, Request};
use super::pack::Pack;
use super::traffic::{Entry, Traffic};
use super::unit::Unit;

const TURNAROUND: Duration = Duration::from_millis(4);

#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub at: Instant,
    pub unit: u8,
    pub function: u8,
    pub address: u16,
    pub count: u16,
    pub refused: bool,
}

/// Bytes, each piece after its pause.
type Pieces = Vec<(Duration, Vec<u8>)>;

#[derive(Clone, Copy)]
enum Content {
    Data(Request),
    Duplicate(Request),
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Connection {
    Working,
    HalfDead,
    Closing,
}

pub struct Line {
    /// As first configured; a reload changes nothing that the line goes by.
    pub settings: Arc<BusSettings>,
    pub framing: Framing,
    pub units: BTreeMap<u8, Unit>,
    /// Each with its chance per request.
    pub faults: BTreeMap<Fault, f64>,
    pub injected: BTreeSet<Fault>,
    pub dead_until: BTreeMap<u8, Instant>,
    pub unplugged_until: Instant,
    pub refuses: fn(u16, u16) -> bool,
    pub ignores: fn(u16, u16) -> bool,
    /// By address: how long a unit thinks before it answers, and whether the answer is damaged.
    pub thinks: fn(u16) -> Duration,
    pub damages: fn(u16) -> bool,
    /// By address: how long a reply is held back while later ones pass it, as by a gateway.
    pub holds_back: Box<dyn Fn(u16) -> Option<Duration> + Send>,
    pub hangs_up_after_replies: bool,
    pub asked: Vec<Asked>,
    pub traffic: Traffic,
    /// Each unit bends Modbus as its config says.
    reply_forms: BTreeMap<u8, ReplyForm>,
    random: fastrand::Rng,
    connection: Connection,
    /// No poller can tell a stray reply from the answer if the answer itself is missing, so while one is
    /// about, only harmless faults are injected.
    spared_until: Instant,
    queue: BTreeMap<(Instant, u64), (Content, Pieces)>,
    queued: u64,
    /// The latest request, until its own reply leaves.
    awaited: Option<Request>,
    last_duplicate: Option<(Request, Instant)>,
}

impl Line {
    pub fn new(bus: &config::Bus, mut random: fastrand::Rng) -> Self {
        let units = bus.devices.iter().map(|device| device.settings.unit);
        Self {
            settings: bus.settings.clone(),
            framing: Framing::of(bus),
            units: units
                .map(|unit| {
                    (
                        unit,
                        Unit::new(Pack::first(unit, bus.settings.mode, &mut random)),
                    )
                })
                .collect(),
            faults: BTreeMap::new(),
            injected: BTreeSet::new(),
            dead_until: BTreeMap::new(),
            unplugged_until: now(),
            refuses: |_, _| false,
            ignores: |_, _| false,
            thinks: |_| Duration::ZERO,
            damages: |_| false,
            holds_back: Box::new(|_| None),
            hangs_up_after_replies: false,
            asked: Vec::new(),
            traffic: Traffic::default(),
            reply_forms: bus
                .devices
                .iter()
                .map(|device| (device.settings.unit, device.settings.reply))
                .collect(),
            random,
            connection: Connection::Working,
            spared_until: now(),
            queue: BTreeMap::new(),
            queued: 0,
            awaited: None,
            last_duplicate: None,
        }
    }

    /// From a read to the end of its reply, when nothing goes wrong.
    pub fn reply_time(&self, count: u16) -> Duration {
        self.settings.wire_time(self.framing.bytes(count)) + TURNAROUND
    }

    /// No fault is set, and none still has an effect.
    pub fn is_calm(&self) -> bool {
        self.faults.is_empty()
            && self.connection == Connection::Working
            && now() >= self.unplugged_until.max(self.spared_until)
            && self.all_are_present()
    }

    fn all_are_present(&self) -> bool {
        self.dead_until.values().all(|until| now() > *until)
            && self.units.values().all(|unit| unit.swap_after.is_none())
    }

    pub fn connected(&mut self) {
        self.connection = Connection::Working;
        self.traffic.push(Entry::Note("connected".into()));
    }

    pub fn is_closing(&self) -> bool {
        self.connection == Connection::Closing
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        let request = Request::parse(self.framing, bytes);
        let Request {
            unit,
            function,
            address,
            count,
            ..
        } = request;
        let refused = (self.refuses)(address, count);
        self.asked.push(Asked {
            at: now(),
            unit,
            function,
            address,
            count,
            refused,
        });
        if self.injects(Fault::Echo) {
            self.send(
                now(),
                Content::Other,
                vec![(Duration::ZERO, bytes.to_vec())],
            );
        }
        self.carry(request);
    }

    pub fn overhear(&mut self, request: Request) {
        let pieces = self.add_noise(request.to_rtu(), request.unit);
        self.send(now(), Content::Other, pieces);
        self.carry(request);
    }

    fn carry(&mut self, request: Request) {
        self.traffic.push(Entry::Asked(request));
        self.awaited = Some(request);
        self.note_misleading_duplicate();
        self.break_connection();
        self.silence_units(request.unit);
        if self.is_heard(request) {
            self.answer(request);
        }
    }

    fn break_connection(&mut self) {
        if self.injects(Fault::HalfDead) {
            self.connection = Connection::HalfDead;
        }
        if self.injects(Fault::Unplugged) {
            self.unplugged_until = now() + Duration::from_millis(self.random.u64(..10_000));
            self.connection = Connection::Closing;
        }
        if self.injects(Fault::Hangup) {
            self.connection = Connection::Closing;
        }
    }

    fn silence_units(&mut self, unit: u8) {
        let until = now() + Duration::from_millis(self.random.u64(500..15_000));
        if self.injects(Fault::Dead) {
            self.dead_until.insert(unit, until);
        }
        if self.injects(Fault::Cut) {
            self.dead_until
                .extend(self.units.keys().map(|&unit| (unit, until)));
        }
        if self
            .units
            .get(&unit)
            .is_some_and(|unit| now() > unit.stalled_until)
            && self.injects(Fault::Swap)
        {
            let missed = match self.settings.mode {
                // The poll under way may take two silences, and the next takes two more.
                Mode::Poll => self.random.u32(4..10) * (1 + u32::from(self.settings.retries)),
                // Enough rounds for a listener to take the pack for gone, at its longest interval.
                Mode::Listen => self.random.u32(70..120),
            };
            self.units
                .entry(unit)
                .and_modify(|unit| unit.swap_after = Some(missed));
        }
    }

    fn is_heard(&mut self, request: Request) -> bool {
        let Some(unit) = self.units.get_mut(&request.unit) else {
            return false;
        };
        !unit.misses_request(request.address, &mut self.random)
            && self.connection != Connection::HalfDead
            && self
                .dead_until
                .get(&request.unit)
                .is_none_or(|until| now() >= *until)
            && !(self.ignores)(request.address, request.count)
    }

    fn injects(&mut self, fault: Fault) -> bool {
        let Some(&chance) = self.faults.get(&fault) else {
            return false;
        };
        let is_injected =
            (now() > self.spared_until || fault.is_harmless()) && self.random.f64() < chance;
        if is_injected {
            self.injected.insert(fault);
            self.traffic.push(Entry::Injected(fault));
        }
        is_injected
    }

    fn unit(&mut self, unit: u8) -> &mut Unit {
        self.units.get_mut(&unit).unwrap()
    }

    fn send(&mut self, at: Instant, content: Content, pieces: Pieces) {
        self.queued += 1;
        self.queue.insert((at, self.queued), (content, pieces));
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.queue.keys().next().map(|(due, _)| *due)
    }

    pub fn take_next(&mut self) -> Pieces {
        let (_, (content, pieces)) = self.queue.pop_first().unwrap();
        match content {
            Content::Data(request) => {
                self.unit(request.unit).last_served = Some(now());
                self.awaited.take_if(|awaited| *awaited == request);
            }
            Content::Duplicate(request) => {
                self.last_duplicate = Some((request, now()));
                self.note_misleading_duplicate();
            }
            Content::Other => {}
        }
        pieces
    }

    /// A duplicate and a request of the same instant may reach the poller in either order.
    fn note_misleading_duplicate(&mut self) {
        let Some(((repeated, at), awaited)) = self.last_duplicate.zip(self.awaited) else {
            return;
        };
        if at == now() && (repeated.unit, repeated.count) == (awaited.unit, awaited.count) {
            self.unit(repeated.unit).misleading_duplicates += 1;
            self.traffic
                .push(Entry::Note("the duplicate fits the request".into()));
        }
    }
}
