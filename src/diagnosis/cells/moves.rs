//! Which moves of the median cell's voltage come from its resistance, and roughly what that resistance is.

use serde::{Deserialize, Serialize};

use super::Row;
use crate::diagnosis::LATEST_REFRESH;
use crate::diagnosis::statistics::Line;

/// A step in the current is at least this share of it, and explains at least this share of the move.
const LEAST_STEP: f64 = 0.1;
const LEAST_EXPLAINED: f64 = 0.25;
/// As a share of the step, a smaller discharge may be the offset of the current's sensor.
const LEAST_DISCHARGE: f64 = 0.03;
/// The weight that earlier moves keep at each new one.
const DECAY: f64 = 0.99;

/// A change in the current.
#[derive(Clone, Copy)]
pub struct Step {
    pub before: f64,
    pub after: f64,
}

impl Step {
    pub fn size(self) -> f64 {
        self.after - self.before
    }

    /// A full pack's voltage has more behind it than the resistance, and a pack in discharge is not full.
    pub fn begins_in_discharge(self) -> bool {
        self.before < -LEAST_DISCHARGE * self.size().abs()
    }
}

/// The times and currents of the last rows, the newest first.
#[derive(Default)]
pub struct RecentCurrents([Option<(f64, f64)>; 3]);

impl RecentCurrents {
    pub fn add(&mut self, row: &Row) {
        self.0.rotate_right(1);
        if row.interval == 0.0 {
            self.0.fill(None);
        }
        self.0[0] = row.current.map(|current| (row.time, current));
    }

    /// The newest step up to `after` that can have `moved` the median, rather than the charge changing or
    /// the cells coming to rest.
    pub fn step_behind(
        &self,
        moved: f64,
        after: f64,
        resistance: &MedianResistance,
    ) -> Option<Step> {
        let (last_time, _) = self.0[0]?;
        let recent = self
            .0
            .iter()
            .flatten()
            .filter(|(time, _)| last_time - time <= LATEST_REFRESH);
        recent
            .map(|&(_, before)| Step { before, after })
            .find(|step| {
                let explained = resistance.ohms().map(|ohms| ohms * step.size() / moved);
                step.size() * moved > 0.0
                    && step.size().abs() >= LEAST_STEP * step.before.abs()
                    && explained.is_none_or(|share| share >= LEAST_EXPLAINED)
            })
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MedianResistance {
    in_discharge: Line,
    /// From steps into a discharge, which may be several times too high.
    into_discharge: Line,
}

impl MedianResistance {
    pub fn add(&mut self, step: Step, moved: f64) {
        if step.begins_in_discharge() {
            self.in_discharge.add(step.size(), moved, DECAY);
        } else if step.after < 0.0 {
            self.into_discharge.add(step.size(), moved, DECAY);
        }
    }

    pub fn ohms(&self) -> Option<f64> {
        self.in_discharge.positive_slope()
    }

    /// Only to tell a large current from a small one.
    pub fn order_of_magnitude(&self) -> Option<f64> {
        self.ohms().or(self.into_discharge.positive_slope())
    }
}
