//! The few statistics that the rules share.

use serde::{Deserialize, Serialize};

/// The least-squares sums of a line through the origin.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub product: f64,
    /// Of the causes.
    pub square: f64,
}

impl Line {
    /// `decay` is the weight that the earlier points keep.
    pub fn add(&mut self, cause: f64, effect: f64, decay: f64) {
        self.product = self.product * decay + cause * effect;
        self.square = self.square * decay + cause * cause;
    }

    /// NaN if there are no points.
    pub fn slope(&self) -> f64 {
        self.product / self.square
    }

    pub fn positive_slope(&self) -> Option<f64> {
        Some(self.slope()).filter(|slope| slope.is_normal() && *slope > 0.0)
    }
}

/// Reorders `values`, which must not be empty.
pub fn median(values: &mut [f64]) -> f64 {
    let is_even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if is_even {
        below
            .iter()
            .copied()
            .fold(f64::MIN, f64::max)
            .midpoint(middle)
    } else {
        middle
    }
}

/// The median of those values that are numbers.
pub fn median_of(values: impl Iterator<Item = f64>, scratch: &mut Vec<f64>) -> Option<f64> {
    scratch.clear();
    scratch.extend(values.filter(|value| value.is_finite()));
    (!scratch.is_empty()).then(|| median(scratch))
}

/// The share of a running mean that is kept when `passed` goes by, if it remembers `memory`.
pub fn retention(passed: f64, memory: f64) -> f64 {
    memory / (memory + passed)
}

/// More digits would claim a precision that an estimate does not have.
pub fn three_digits(value: f64) -> f64 {
    let shift = 10_f64.powi(2 - value.log10().floor() as i32);
    (value * shift).round() / shift
}
