//! The pack's own discharge curve: how much charge it has given at each voltage of its median cell.
//!
//! It says what a voltage offset is worth in charge, whatever the chemistry. At the ends of an LFP cell's
//! charge 100 mV is next to nothing, and in the middle 15 mV is a lot.

use serde::{Deserialize, Serialize};

/// Each bin is this share of the voltage higher than the last. They wrap around, after a span that is
/// wider than any cell's.
const BIN_WIDTH: f64 = 0.002;
const BINS: usize = 288;
/// A cell of any common kind loses roughly this share of its voltage at one capacity an hour. So the
/// resistance gives a rough capacity, which is enough to tell a real discharge from a trickle.
const DROP_AT_FULL_RATE: f64 = 0.03;
/// In rough capacities an hour. Less may be the offset of the current's sensor.
const LEAST_LOAD: f64 = 0.005;
/// In rough capacities: the discharges that begin to show the curve, and that show most of it.
const LEAST_DEPTH: f64 = 0.05;
const FULL_DEPTH: f64 = 0.3;
/// In rough capacities. The curve moves with age and season, so older discharges fade.
const MEMORY: f64 = 20.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    bins: Vec<f32>,
    total: f64,
    /// The present discharge and the deepest.
    pub depth: f64,
    deepest: f64,
}

impl Default for Curve {
    fn default() -> Self {
        Self {
            bins: vec![0.0; BINS],
            total: 0.0,
            depth: 0.0,
            deepest: 0.0,
        }
    }
}

/// In rough capacities an hour, for a current that moves the voltage by `drop`.
pub fn rate(drop: f64, voltage: f64) -> f64 {
    drop / voltage / DROP_AT_FULL_RATE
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

    /// `voltage` is as it would be at rest, and `rate` is positive for a charge.
    pub fn add(&mut self, voltage: f64, rate: f64, seconds: f64) {
        if rate.abs() < LEAST_LOAD || voltage <= 0.0 {
            return;
        }
        let drawn = -rate * seconds / 3600.0;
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
