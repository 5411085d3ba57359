//! A device's registers as a function of time, and what each truly means under `pack.toml`.
//!
//! A register with no role holds a stamp of its unit, its address and the time, so any mix-up shows.

use std::ops::Range;
use std::time::{Duration, Instant};

use cellbus::config::Mode;
use cellbus::link::now;
use cellbus::map::{Map, Point};

/// How long a register holds still.
pub const TICK: Duration = Duration::from_millis(40);

/// For the clients of a shared bus.
pub const UNMAPPED: Range<u16> = 32..64;
pub const VOLTAGE: u16 = 64;
const CURRENT: u16 = 65;
const CELLS: Range<u16> = 66..68;
const NEAR_SCALED: u16 = 72;
const NEAR_SCALE: u16 = 73;
const NEAR_GUARDED: u16 = 74;
const NEAR_FAULTY: u16 = 75;
const FAR_SCALED: u16 = 80;
const FAR_SCALE: u16 = 84;
const FAR_GUARDED: u16 = 88;
const METERED: u16 = 89;
const OPTIONAL: u16 = 90;
const FAR_FAULTY: u16 = 94;
pub const ALARM_LEVEL: u16 = 95;
const SHUNT: u16 = 100;
pub const MODEL: Range<u16> = 108..111;
pub const SERIAL: Range<u16> = 111..113;

const GARBAGE: u16 = 0xFFFF;
const UNKNOWN_LEVEL: u16 = 4;
const LEVELS: [u16; 8] = [0, 1, 3, 3, UNKNOWN_LEVEL, UNKNOWN_LEVEL, 3, 2];
/// In ticks of each cycle. A flag outlasts the garbage by more than a poll takes: one that has come and
/// gone between two reads is beyond any poller.
const NEAR_CYCLE: u64 = 370;
const FAR_CYCLE: u64 = 400;
const FLAGGED: u64 = 150;
const GARBLED: u64 = 50;

/// That of a point's first register.
pub fn address_of(map: &Map, point: &Point) -> u16 {
    let span = &map.spans[point.span];
    span.read.address + (point.offset - span.offset) as u16 / 2
}

pub fn is_live(address: u16) -> bool {
    !(SHUNT..SERIAL.end).contains(&address) && !UNMAPPED.contains(&address)
}

/// What a value needs besides its own register.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dependency {
    Nothing,
    LiveScale,
    LiveFlag,
    Identity,
    KnownCode,
}

pub fn dependency(address: u16) -> Dependency {
    match address {
        NEAR_SCALED | FAR_SCALED => Dependency::LiveScale,
        NEAR_GUARDED | FAR_GUARDED => Dependency::LiveFlag,
        CURRENT | METERED | SHUNT => Dependency::Identity,
        ALARM_LEVEL => Dependency::KnownCode,
        _ => Dependency::Nothing,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Its model says that the current is in tenths of an ampere.
    Large,
    RefusesModel,
    RefusesOptional,
}

#[derive(Debug, Clone, Copy)]
pub struct Pack {
    pub since: Instant,
    unit: u8,
    mode: Mode,
    number: u16,
    /// So that packs do not change in step with each other or with the polls.
    head_start: Duration,
}

impl Pack {
    pub fn first(unit: u8, mode: Mode, random: &mut fastrand::Rng) -> Self {
        let head_start = Duration::from_millis(random.u64(..60_000));
        Self {
            since: now(),
            unit,
            mode,
            number: random.u16(..300),
            head_start,
        }
    }

    /// Of another kind, with another serial number and shunt.
    pub fn successor(self, random: &mut fastrand::Rng) -> Self {
        Self {
            number: self.number + random.u16(1..=2),
            ..Self::first(self.unit, self.mode, random)
        }
    }

    fn kind(self) -> Kind {
        match (self.mode, self.number % 3) {
            (Mode::Poll, 0) => Kind::Large,
            (Mode::Poll, 1) => Kind::RefusesModel,
            // A listener assumes the model until it hears it, so an overheard pack must fit that.
            _ => Kind::RefusesOptional,
        }
    }

    pub fn model(self) -> &'static str {
        match self.kind() {
            Kind::Large => "BIG300",
            Kind::RefusesModel => "",
            Kind::RefusesOptional => "LOW100",
        }
    }

    pub fn serial(self) -> String {
        format!("{:04}", self.number % 10_000)
    }

    pub fn refuses(self, address: u16) -> bool {
        match self.kind() {
            Kind::Large => false,
            Kind::RefusesModel => MODEL.contains(&address),
            Kind::RefusesOptional => address == OPTIONAL,
        }
    }

    fn tick(self, at: Instant) -> u64 {
        ((at.saturating_duration_since(self.since) + self.head_start).as_millis()
            / TICK.as_millis()) as u64
    }

    /// Climbs to 400 and falls again, by one each tick.
    fn wave(self, at: Instant) -> u16 {
        (self.tick(at) % 800).abs_diff(400) as u16
    }

    fn deciamperes(self, at: Instant) -> i16 {
        (800 + self.wave(at) as i16) * if self.unit.is_multiple_of(2) { -1 } else { 1 }
    }

    pub fn register(self, address: u16, at: Instant) -> u16 {
        let tick = self.tick(at);
        let text = |text: &str, start: u16| {
            let pair = text.as_bytes().chunks(2).nth(usize::from(address - start));
            pair.map_or(0, |pair| u16::from_be_bytes([pair[0], pair[1]]))
        };
        match address {
            VOLTAGE => 4000 + 500 * u16::from(self.unit) + self.wave(at),
            CURRENT => {
                (self.deciamperes(at) * if self.kind() == Kind::Large { 1 } else { 10 }) as u16
            }
            // A scale that changes and changes back between its two reads is beyond any poller.
            NEAR_SCALE => 1 + (tick / 3 % 61) as u16,
            FAR_SCALE => 1 + (tick / 100 % 7) as u16,
            NEAR_FAULTY => (tick % NEAR_CYCLE < FLAGGED).into(),
            FAR_FAULTY => (tick % FAR_CYCLE < FLAGGED).into(),
            NEAR_GUARDED if tick % NEAR_CYCLE < GARBLED => GARBAGE,
            FAR_GUARDED if tick % FAR_CYCLE < GARBLED => GARBAGE,
            ALARM_LEVEL => LEVELS[(tick / 50 % 8) as usize],
            SHUNT => 1 + self.number % 5,
            _ if MODEL.contains(&address) => text(self.model(), MODEL.start),
            _ if SERIAL.contains(&address) => text(&self.serial(), SERIAL.start),
            _ => u16::from(self.unit & 3) << 14 | (address & 63) << 8 | u16::from(tick as u8),
        }
    }

    /// The right value in its base unit, if there is one.
    pub fn truth(self, address: u16, at: Instant) -> Option<f64> {
        let register = |address| f64::from(self.register(address, at));
        let raw = register(address);
        match address {
            _ if self.refuses(address) => None,
            VOLTAGE => Some(raw / 100.0),
            CURRENT => Some(self.amperes(at)),
            _ if CELLS.contains(&address) => Some(raw / 1000.0),
            NEAR_SCALED => Some(raw * register(NEAR_SCALE)),
            FAR_SCALED => Some(raw * register(FAR_SCALE)),
            METERED => Some(raw * register(SHUNT)),
            NEAR_GUARDED => (register(NEAR_FAULTY) == 0.0).then_some(raw),
            FAR_GUARDED => (register(FAR_FAULTY) == 0.0).then_some(raw),
            ALARM_LEVEL => (raw != f64::from(UNKNOWN_LEVEL)).then_some(raw),
            _ => Some(raw),
        }
    }

    /// Like the truth, but also what is sound under a flag that has not yet cleared: the flag is read
    /// later, and may have cleared by then.
    pub fn sound_value(self, address: u16, at: Instant) -> Option<f64> {
        match address {
            NEAR_GUARDED | FAR_GUARDED => Some(self.register(address, at))
                .filter(|&raw| raw != GARBAGE)
                .map(f64::from),
            _ => self.truth(address, at),
        }
    }

    pub fn amperes(self, at: Instant) -> f64 {
        f64::from(self.deciamperes(at)) / 10.0
    }

    pub fn watts(self, at: Instant) -> f64 {
        self.amperes(at) * f64::from(self.register(VOLTAGE, at)) / 100.0
    }
}

/// A moment in every tick from `from` to `to`, the latest first.
pub fn moments(from: Instant, to: Instant) -> impl Iterator<Item = Instant> {
    std::iter::successors(Some(to), move |&at| (at > from).then(|| at - TICK))
}
