//! The pack's own discharge curve: how much charge it has given at each resting voltage of its median cell.
//!
//! It says what a voltage offset is worth in charge, whatever the chemistry. At the ends of an LFP cell's
//! charge 100 mV is next to nothing, and in the middle 15 mV is a lot.

use serde::{Deserialize, Serialize};

use super::Row;
use super::moves::MedianResistance;

/// Each bin is this share of the voltage higher than the last. They wrap around, after a span that is
/// wider than any cell's.
const BIN_WIDTH: f64 = 0.002;
const BINS: usize = 288;
/// A cell of any common kind loses roughly this share of its voltage at one capacity an hour. So the
/// resistance gives a rough capacity, which is enough to tell a real discharge from a trickle.
const DROP_AT_FULL_RATE: f64 = 0.03;
/// In rough capacities an hour. Less may be the offset of the current's sensor.
pub const LEAST_LOAD: f64 = 0.005;
/// In rough capacities: the discharges that begin to show the curve, and that show most of it.
const LEAST_DEPTH: f64 = 0.05;
const FULL_DEPTH: f64 = 0.3;
/// In rough capacities. The curve moves with age and season, so older discharges fade.
const MEMORY: f64 = 20.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    bins: Vec<f32>,
    total: f64,
    /// Until the resistance is known, its voltages are those under load.
    is_at_rest: bool,
    /// The present discharge and the deepest.
    pub depth: f64,
    deepest: f64,
}

impl Default for Curve {
    fn default() -> Self {
        Self {
            bins: vec![0.0; BINS],
            total: 0.0,
            is_at_rest: false,
            depth: 0.0,
            deepest: 0.0,
        }
    }
}

/// The current in rough capacities an hour; 0 while there is nothing to go by.
pub fn rate(current: f64, resistance: &MedianResistance, voltage: f64) -> f64 {
    current * resistance.order_of_magnitude().unwrap_or(0.0) / voltage / DROP_AT_FULL_RATE
}

fn place(voltage: f64) -> f64 {
    voltage.ln() / BIN_WIDTH
}

fn index(bin: i64) -> usize {
    bin.rem_euclid(BINS as i64) as usize
}

impl Curve {
    pub fn is_whole(&self) -> bool {
        self.bins.len() == BINS
    }

    pub fn add(&mut self, row: &Row, resistance: &MedianResistance) {
        let current = row.current.unwrap_or(0.0);
        if resistance.ohms().is_some() && !self.is_at_rest {
            *self = Self {
                is_at_rest: true,
                ..Self::default()
            };
        }
        let voltage = row.median - resistance.ohms().unwrap_or(0.0) * current;
        let rate = rate(current, resistance, row.median);
        if rate.abs() < LEAST_LOAD || voltage <= 0.0 {
            return;
        }
        let drawn = -rate * row.interval / 3600.0;
        self.depth = (self.depth + drawn).max(0.0);
        self.deepest = self.deepest.max(self.depth);
        if drawn > 0.0 {
            self.bins[index(place(voltage).floor() as i64)] += drawn as f32;
            self.total += drawn;
        }
        if self.total > MEMORY {
            self.bins.iter_mut().for_each(|bin| *bin /= 2.0);
            self.total /= 2.0;
        }
    }

    pub fn is_known(&self) -> bool {
        self.deepest >= LEAST_DEPTH
    }

    /// Whether the pack has given hardly any charge below this voltage.
    pub fn is_lowest(&self, voltage: f64) -> bool {
        self.charge_between(voltage / 2.0, voltage)
            < self.charge_between(voltage, voltage * 1.3) / 4.0
    }

    /// The share of the capacity that lies between two voltages, as far as the pack was seen there.
    pub fn charge_between(&self, low: f64, high: f64) -> f64 {
        if !(self.is_known() && 0.0 < low && low < high) {
            return 0.0;
        }
        let high = place(high);
        let low = place(low).max(high - BINS as f64 / 2.0);
        let within = |bin: i64| {
            let overlap = high.min(bin as f64 + 1.0) - low.max(bin as f64);
            f64::from(self.bins[index(bin)]) * overlap
        };
        let charge: f64 = (low.floor() as i64..=high.floor() as i64).map(within).sum();
        charge / self.total * (self.deepest / FULL_DEPTH).min(1.0)
    }
}
