//! Capacity: the charge that flows between a full pack and an empty one, in either direction.
//!
//! Both ends are known by their shape. At full, the current dies away under a voltage that holds. At
//! empty, the lowest voltage dives under a load that has not grown.

use super::statistics::{retention, three_digits};
use super::{Estimate, LONGEST_INTERVAL};

/// Over a longer time, the offset of the current's sensor adds up to too much.
const LONGEST_HOURS: f64 = 48.0;
/// Capacity fades slowly, but a figure of last year is no longer the pack's.
const LIFETIME_SECONDS: f64 = 180.0 * 24.0 * 3600.0;
/// A charger holds its voltage this closely, while the current falls to this share.
const HELD_WITHIN: f64 = 0.002;
const TAPERED_TO: f64 = 0.2;
/// A sunset on the flat of an LFP curve looks the same. A full pack's voltage has also climbed by this share
/// within the last `CLIMB_CHARGE` of the charge.
const CLIMB: f64 = 0.022;
const CLIMB_CHARGE: f64 = 0.4;
/// An empty pack's voltage is below this share of its mean during the discharge.
const EMPTY_LEVEL: f64 = 0.885;
/// It has also fallen by this share within the last `DIVE_CHARGE` of the discharge.
const DIVE: f64 = 0.015;
const DIVE_CHARGE: f64 = 0.02;
/// A load that has grown by more, against the last `LOAD_CHARGE` of the discharge, pulls the voltage down without the pack being empty.
const GROWN_LOAD: f64 = 1.3;
const LOAD_CHARGE: f64 = 0.2;
/// The discharge has stopped when the load has been below this share for this long.
const STOPPED_LOAD: f64 = 0.05;
const STOPPED_HOURS: f64 = 1.0 / 60.0;
/// Only a lithium-ion cell near full rests at this voltage. It lets a log begin with the discharge.
const FULL_LITHIUM_ION: std::ops::Range<f64> = 4.12..4.45;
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

/// The count of charge since the pack was at one end.
#[derive(Default)]
struct Count {
    hours: f64,
    /// Positive is in.
    amperehours: f64,
    /// The first sample, if the count began there. Whether it was full shows once the capacity does.
    start: Option<Terminals>,
}

impl Count {
    /// `direction` is the sign that the count has between the two ends.
    fn estimate(&self, direction: f64, time: f64) -> Option<Estimate> {
        let value = three_digits(self.amperehours * direction);
        (value.is_normal() && value > 0.0 && self.hours >= SHORTEST_HOURS)
            .then_some(Estimate { value, time })
    }

    fn began_full(&self) -> bool {
        self.start.is_none_or(|start| {
            let at_rest = start.typical + start.current / self.amperehours * DROP_AT_FULL_RATE;
            FULL_LITHIUM_ION.contains(&at_rest)
        })
    }
}

/// The discharge since the pack was last full. Charges and loads are positive here.
#[derive(Default)]
struct Descent {
    amperehours: f64,
    hours: f64,
    mean_voltage: f64,
    /// The lowest voltage and the load, trailing by their shares of the discharge.
    trailing_voltage: f64,
    trailing_load: f64,
    stopped_hours: f64,
    has_dived: bool,
}

impl Descent {
    fn add(&mut self, load: f64, hours: f64, voltage: f64) {
        let drawn = load * hours;
        let trail = |mean: f64, latest, memory| latest + (mean - latest) * retention(drawn, memory);
        let recent = self.amperehours * DIVE_CHARGE;
        self.mean_voltage = trail(self.mean_voltage, voltage, self.amperehours);
        self.trailing_voltage = trail(self.trailing_voltage, voltage, recent);
        self.trailing_load = trail(self.trailing_load, load, self.amperehours * LOAD_CHARGE);
        self.stopped_hours = 0.0;
        self.amperehours += drawn;
        self.hours += hours;
        let is_low = voltage < self.mean_voltage * EMPTY_LEVEL;
        let dives = voltage < self.trailing_voltage * (1.0 - DIVE)
            && load <= self.trailing_load * GROWN_LOAD;
        self.has_dived = is_low && (self.has_dived || dives) && self.hours >= SHORTEST_HOURS;
    }
}

/// A charge under a voltage that holds.
#[derive(Default)]
struct Taper {
    voltage: f64,
    highest_current: f64,
    /// The highest voltage of any charge. A cloud can hold a lower one by chance.
    highest_voltage: f64,
    /// What this charge has put in, and its voltage, trailing by `CLIMB_CHARGE` of that.
    amperehours: f64,
    trailing_voltage: f64,
}

impl Taper {
    fn is_complete(&mut self, terminals: Terminals, hours: f64) -> bool {
        let Terminals {
            current, typical, ..
        } = terminals;
        if current <= 0.0 || (typical - self.voltage).abs() > typical * HELD_WITHIN {
            (self.voltage, self.highest_current) = (typical, 0.0);
        }
        self.highest_current = self.highest_current.max(current);
        self.highest_voltage = self.highest_voltage.max(typical);
        if current > 0.0 && hours > 0.0 {
            let kept = retention(current * hours, self.amperehours * CLIMB_CHARGE);
            self.trailing_voltage = typical + (self.trailing_voltage - typical) * kept;
        }
        self.amperehours = (self.amperehours + current * hours).max(0.0);
        let is_highest = typical >= self.highest_voltage * (1.0 - 5.0 * HELD_WITHIN);
        let has_climbed = typical >= self.trailing_voltage * (1.0 + CLIMB);
        current > 0.0 && current <= self.highest_current * TAPERED_TO && is_highest && has_climbed
    }
}

#[derive(Default)]
pub struct Capacity {
    before: Option<Terminals>,
    /// Since the pack was last full, or the samples began, and since it was last empty.
    from_full: Option<Count>,
    from_empty: Option<Count>,
    descent: Descent,
    taper: Taper,
    pub estimate: Option<Estimate>,
}

impl Capacity {
    pub fn update(&mut self, terminals: Terminals) {
        let time = terminals.time;
        self.estimate
            .take_if(|made| time > made.time + LIFETIME_SECONDS);
        match self.before.replace(terminals) {
            None => {
                self.from_full = Some(Count {
                    start: Some(terminals),
                    ..Count::default()
                });
            }
            Some(before) if time - before.time > LONGEST_INTERVAL => {
                self.finish(before.time);
                (self.from_full, self.from_empty) = (None, None);
                self.descent = Descent::default();
            }
            Some(before) => self.advance(before, terminals),
        }
    }

    fn advance(&mut self, before: Terminals, now: Terminals) {
        let hours = (now.time - before.time) / 3600.0;
        for count in [&mut self.from_full, &mut self.from_empty] {
            count.take_if(|count| {
                count.hours += hours;
                count.amperehours += before.current.midpoint(now.current) * hours;
                count.hours > LONGEST_HOURS
            });
        }
        let (load, descent) = (-now.current, &mut self.descent);
        if descent.has_dived && load < descent.trailing_load * STOPPED_LOAD {
            descent.stopped_hours += hours;
        } else if load > 0.0 && hours > 0.0 {
            descent.add(load, hours, now.lowest);
        }
        if descent.stopped_hours >= STOPPED_HOURS {
            self.finish(now.time);
        }
        if self.taper.is_complete(now, hours) {
            let count = self.from_empty.take();
            self.estimate = count
                .and_then(|count| count.estimate(1.0, now.time))
                .or(self.estimate);
            self.note_full();
        }
    }

    /// The discharge is over, if there was one.
    pub fn finish(&mut self, time: f64) {
        if !std::mem::take(&mut self.descent.has_dived) {
            return;
        }
        self.descent.stopped_hours = 0.0;
        if let Some(count) = self.from_full.as_ref().filter(|count| count.began_full()) {
            self.estimate = count.estimate(-1.0, time).or(self.estimate);
        }
        self.from_empty = Some(Count::default());
    }

    /// A device may say so before the charge is over, so this begins a count and ends none.
    pub fn note_full(&mut self) {
        self.descent = Descent::default();
        self.from_full = Some(Count::default());
    }
}
