//! Capacity: the charge that flows between a full pack and an empty one, in either direction.
//!
//! Both ends are known by their shape. At full, the current dies away under a voltage that holds. At
//! empty, the lowest voltage dives under a load that has not grown.

use super::Estimate;
use super::statistics::{retention, three_digits};

/// Over a longer time, the offset of the current's sensor adds up to too much.
const LONGEST_HOURS: f64 = 48.0;
/// Capacity fades slowly, but a figure of last year is no longer the pack's.
const LIFETIME_SECONDS: f64 = 180.0 * 24.0 * 3600.0;
/// A charger holds its voltage this closely, while the current falls to this share.
const HELD_WITHIN: f64 = 0.002;
const TAPERED_TO: f64 = 0.2;
/// An empty pack's voltage is below this share of its mean during the discharge.
const EMPTY_LEVEL: f64 = 0.9;
/// It has also fallen by this share within the last `DIVE_CHARGE` of the discharge.
const DIVE: f64 = 0.015;
const DIVE_CHARGE: f64 = 0.02;
/// A load beyond this many times the mean pulls the voltage down without the pack being empty.
const HEAVY_LOAD: f64 = 2.0;
/// Only a lithium-ion cell near full rests above this. It lets a log begin with the discharge.
const FULL_LITHIUM_ION: f64 = 4.12;
/// What such a cell loses under a load of one capacity an hour, at most, in volts.
const DROP_AT_FULL_RATE: f64 = 0.15;
/// A discharge that is over sooner was a fault or a collapse of the voltage.
const SHORTEST_HOURS: f64 = 0.1;

/// What a sample says of the pack.
#[derive(Clone, Copy)]
pub struct Terminals {
    pub time: f64,
    pub current: f64,
    /// Of the pack or of its median cell, whichever the device has.
    pub typical: f64,
    /// Of the lowest cell, or else of the pack.
    pub lowest: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Full,
    Empty,
    /// The first sample, with its voltage and current. Whether it was full shows once the capacity does.
    Start(f64, f64),
}

/// The count of charge since the pack was at one end.
struct Count {
    from: End,
    hours: f64,
    /// Positive is in.
    amperehours: f64,
}

/// The discharge since the pack was last full. Charges and loads are positive here.
#[derive(Default)]
struct Descent {
    amperehours: f64,
    hours: f64,
    mean_voltage: f64,
    /// The lowest voltage, trailing by `DIVE_CHARGE`.
    trailing_voltage: f64,
    has_dived: bool,
}

impl Descent {
    fn add(&mut self, load: f64, hours: f64, voltage: f64) {
        let drawn = load * hours;
        let trail = |mean: f64, memory| voltage + (mean - voltage) * retention(drawn, memory);
        self.mean_voltage = trail(self.mean_voltage, self.amperehours);
        self.trailing_voltage = trail(self.trailing_voltage, self.amperehours * DIVE_CHARGE);
        self.amperehours += drawn;
        self.hours += hours;
        let is_low = voltage < self.mean_voltage * EMPTY_LEVEL;
        let dives =
            voltage < self.trailing_voltage * (1.0 - DIVE) && load <= self.load() * HEAVY_LOAD;
        self.has_dived = is_low && (self.has_dived || dives) && self.hours >= SHORTEST_HOURS;
    }

    fn load(&self) -> f64 {
        self.amperehours / self.hours
    }
}

/// A charge under a voltage that holds.
#[derive(Default)]
struct Taper {
    voltage: f64,
    highest_current: f64,
    /// The highest voltage of any charge. A cloud can hold a lower one by chance.
    highest_voltage: f64,
}

impl Taper {
    fn is_complete(&mut self, terminals: Terminals) -> bool {
        let Terminals {
            current, typical, ..
        } = terminals;
        if current <= 0.0 || (typical - self.voltage).abs() > typical * HELD_WITHIN {
            (self.voltage, self.highest_current) = (typical, 0.0);
        }
        self.highest_current = self.highest_current.max(current);
        self.highest_voltage = self.highest_voltage.max(typical);
        let is_highest = typical >= self.highest_voltage * (1.0 - 5.0 * HELD_WITHIN);
        current > 0.0 && current <= self.highest_current * TAPERED_TO && is_highest
    }
}

#[derive(Default)]
pub struct Capacity {
    before: Option<Terminals>,
    count: Option<Count>,
    descent: Descent,
    taper: Taper,
    pub estimate: Option<Estimate>,
}

impl Capacity {
    pub fn update(&mut self, terminals: Terminals, longest_interval: f64) {
        let time = terminals.time;
        self.estimate
            .take_if(|made| time > made.time + LIFETIME_SECONDS);
        match self.before.replace(terminals) {
            None => self.begin(End::Start(terminals.typical, terminals.current)),
            Some(before) if time - before.time > longest_interval => {
                self.finish();
                self.count = None;
            }
            Some(before) => self.advance(before, terminals),
        }
    }

    fn advance(&mut self, before: Terminals, now: Terminals) {
        let hours = (now.time - before.time) / 3600.0;
        self.count.take_if(|count| {
            count.hours += hours;
            count.amperehours += before.current.midpoint(now.current) * hours;
            count.hours > LONGEST_HOURS
        });
        let load = -now.current;
        if self.descent.has_dived && load < self.descent.load() * TAPERED_TO {
            self.finish();
        } else if load > 0.0 && hours > 0.0 {
            self.descent.add(load, hours, now.lowest);
        }
        if self.taper.is_complete(now) {
            self.note_full();
        }
    }

    /// The discharge is over, if there was one.
    pub fn finish(&mut self) {
        if self.descent.has_dived {
            self.reach(End::Empty);
        }
    }

    pub fn note_full(&mut self) {
        self.reach(End::Full);
    }

    fn reach(&mut self, end: End) {
        let measured = self.count.as_ref().and_then(|count| count.capacity(end));
        if let (Some(amperehours), Some(last)) = (measured, self.before) {
            self.estimate = Some(Estimate {
                value: three_digits(amperehours),
                time: last.time,
            });
        }
        self.begin(end);
    }

    fn begin(&mut self, from: End) {
        self.descent = Descent::default();
        self.count = Some(Count {
            from,
            hours: 0.0,
            amperehours: 0.0,
        });
    }
}

impl Count {
    fn capacity(&self, to: End) -> Option<f64> {
        let drawn = -self.amperehours;
        let capacity = match (self.from, to) {
            (End::Empty, End::Full) => self.amperehours,
            (End::Full, End::Empty) => drawn,
            (End::Start(voltage, current), End::Empty) => {
                let at_rest = voltage - current / drawn * DROP_AT_FULL_RATE;
                let is_full = (FULL_LITHIUM_ION..FULL_LITHIUM_ION + 0.3).contains(&at_rest);
                is_full.then_some(drawn)?
            }
            _ => return None,
        };
        (capacity.is_normal() && capacity > 0.0 && self.hours >= SHORTEST_HOURS).then_some(capacity)
    }
}
