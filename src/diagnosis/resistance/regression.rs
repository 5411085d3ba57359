//! Resistance under a restless current: the least-squares slope of the changes in voltage against those
//! in the current.
//!
//! A voltage that is read late makes the slope too small, and its correlation with the current by the
//! same factor. So a high correlation bounds that error, and a low one gives no estimate.

use super::{
    Kept, LEAST_CURRENT_STEP, LEAST_EVIDENCE, LEAST_VOLTAGE_STEP, LONGEST_INTERVAL, Observation,
    Resolution,
};
use crate::diagnosis::statistics::median_of;

/// Resistance grows with the time that it is measured over, so quick sampling is thinned to about 4 s.
/// A change within that is then 2 s old on average.
const SHORTEST_INTERVAL: f64 = 3.8;
const LEAST_CORRELATION: f64 = 0.9;
const LATE_CORRELATION: f64 = 0.5;
/// With fewer changes, a high correlation may be chance.
const LEAST_CHANGES: u32 = 8;
/// The weight that earlier changes keep at each new one.
const DECAY: f64 = 0.99;

#[derive(Clone, Copy, Default)]
struct Sums {
    product: f64,
    current_square: f64,
    voltage_square: f64,
}

impl Sums {
    fn add(&mut self, current: f64, voltage: f64) {
        self.product = self.product * DECAY + current * voltage;
        self.current_square = self.current_square * DECAY + current * current;
        self.voltage_square = self.voltage_square * DECAY + voltage * voltage;
    }

    fn correlation(&self) -> f64 {
        self.product / (self.current_square * self.voltage_square).sqrt()
    }

    fn ohms(&self) -> Option<f64> {
        (self.correlation() > LEAST_CORRELATION).then(|| self.product / self.current_square)
    }
}

pub(super) struct Regression {
    resolution: Resolution,
    before: Kept,
    /// One for each voltage.
    sums: Vec<Sums>,
    /// Of the median change.
    typical: Sums,
    current_changes: u32,
}

impl Regression {
    pub fn new(voltages: usize, resolution: Resolution) -> Self {
        Self {
            resolution,
            before: Kept::new(voltages),
            sums: vec![Sums::default(); voltages],
            typical: Sums::default(),
            current_changes: 0,
        }
    }

    pub fn interrupt(&mut self) {
        self.before.time = None;
    }

    /// Says whether it has learnt from a change in the current.
    pub fn update(&mut self, observation: Observation, scratch: &mut Vec<f64>) -> bool {
        let interval = (self.before.time).map_or(f64::INFINITY, |at| observation.time - at);
        if interval < SHORTEST_INTERVAL {
            return false;
        }
        let has_learnt = interval <= LONGEST_INTERVAL && self.learn(observation, scratch);
        self.before.set(observation);
        has_learnt
    }

    fn learn(&mut self, observation: Observation, scratch: &mut Vec<f64>) -> bool {
        let changes = || self.before.changes_to(observation.voltages);
        let Some(typical) = median_of(changes(), scratch) else {
            return false;
        };
        let step = observation.current - self.before.current;
        let least_voltage = LEAST_VOLTAGE_STEP * self.resolution.volts;
        // Going by the current alone would let noise in, and by the voltage alone would hide lateness.
        let expected = self.typical.ohms().map(|ohms| ohms * step.abs());
        let is_step = step.abs() >= LEAST_CURRENT_STEP * self.resolution.amperes
            && expected.is_none_or(|volts| volts >= least_voltage / 2.0);
        if !is_step && typical.abs() < least_voltage {
            return false;
        }
        self.typical.add(step, typical);
        for (sums, change) in self.sums.iter_mut().zip(changes()) {
            if !change.is_nan() {
                sums.add(step, change);
            }
        }
        self.current_changes = self.current_changes.saturating_add(is_step.into());
        is_step
    }

    pub fn fits(&self) -> bool {
        self.current_changes >= LEAST_CHANGES
            && self.typical.voltage_square.sqrt() >= LEAST_EVIDENCE * self.resolution.volts
            && self.typical.ohms().is_some()
    }

    /// Whether the voltages move at other times than the current does.
    pub fn are_voltages_late(&self) -> bool {
        self.current_changes >= LEAST_CHANGES && self.typical.correlation() < LATE_CORRELATION
    }

    pub fn ohms(&self) -> impl Iterator<Item = Option<f64>> {
        let enough = self.typical.current_square / 2.0;
        let sums = self.sums.iter();
        sums.map(move |sums| sums.ohms().filter(|_| sums.current_square >= enough))
    }
}
