//! Internal resistance, from the way that voltages follow the current.
//!
//! A restless current gives it by regression, but only if the voltages keep up with the current. Clean
//! steps give it however late the voltages are, and from a single step.

mod regression;
mod steps;

use serde::{Deserialize, Serialize};

use super::Estimate;
use super::statistics::three_digits;
use regression::Regression;
use steps::Steps;

const LIFETIME_SECONDS: f64 = 24.0 * 3600.0;
/// In counts of the device's resolution.
const LEAST_CURRENT_STEP: f64 = 50.0;
const LEAST_VOLTAGE_STEP: f64 = 10.0;
/// The root of the summed squares of the voltage steps, in counts, before anything is estimated.
const LEAST_EVIDENCE: f64 = 40.0;
/// Over a longer time between samples, the change in charge moves the voltage as much as the current does.
const LONGEST_INTERVAL: f64 = 65.0;

/// What one count of each reading is worth.
#[derive(Clone, Copy)]
pub struct Resolution {
    pub volts: f64,
    pub amperes: f64,
}

/// A current with the voltages that were read with it, which are NaN where there was no reading.
#[derive(Clone, Copy)]
struct Observation<'a> {
    time: f64,
    current: f64,
    voltages: &'a [f64],
}

/// An observation that is kept for the next to be compared with.
struct Kept {
    time: Option<f64>,
    current: f64,
    voltages: Vec<f64>,
}

impl Kept {
    fn new(voltages: usize) -> Self {
        Self {
            time: None,
            current: 0.0,
            voltages: vec![f64::NAN; voltages],
        }
    }

    fn set(&mut self, observation: Observation) {
        self.time = Some(observation.time);
        self.current = observation.current;
        self.voltages.copy_from_slice(observation.voltages);
    }

    fn changes_to<'a>(&'a self, voltages: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let pairs = voltages.iter().zip(&self.voltages);
        pairs.map(|(after, before)| after - before)
    }
}

/// The latest estimate for each voltage.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Estimates {
    time: Option<f64>,
    ohms: Vec<Option<f64>>,
}

/// For a pack, or for all of its cells.
pub struct Resistance {
    resolution: Resolution,
    steps: Steps,
    regression: Regression,
    estimates: Estimates,
}

impl Resistance {
    pub fn new(voltages: usize, resolution: Resolution) -> Self {
        Self {
            resolution,
            steps: Steps::new(voltages, resolution),
            regression: Regression::new(voltages, resolution),
            estimates: Estimates {
                time: None,
                ohms: vec![None; voltages],
            },
        }
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.estimates.ohms.len(), self.resolution);
    }

    pub fn expire(&mut self, time: f64) {
        if (self.estimates.time).is_some_and(|last| time > last + LIFETIME_SECONDS) {
            self.forget();
        }
    }

    /// Nothing is known of the current from the last observation to the next.
    pub fn interrupt(&mut self) {
        self.steps.interrupt();
        self.regression.interrupt();
    }

    pub fn update(&mut self, time: f64, current: f64, voltages: &[f64], scratch: &mut Vec<f64>) {
        let observation = Observation {
            time,
            current,
            voltages,
        };
        self.steps.expects_late_voltages = self.regression.are_voltages_late();
        let step = self.steps.update(observation, scratch);
        let has_moved = self.regression.update(observation, scratch);
        if self.regression.fits() {
            if has_moved {
                self.estimates.set(time, self.regression.ohms());
            }
        } else if let Some(time) = step {
            self.estimates.set(time, self.steps.ohms());
        }
    }

    pub fn get(&self, index: usize) -> Option<Estimate> {
        Some(Estimate {
            value: (*self.estimates.ohms.get(index)?)?,
            time: self.estimates.time?,
        })
    }

    pub fn estimates(&self) -> &Estimates {
        &self.estimates
    }

    pub fn restore(&mut self, estimates: Estimates) {
        if estimates.ohms.len() == self.estimates.ohms.len() {
            self.estimates = estimates;
        }
    }
}

impl Estimates {
    fn set(&mut self, time: f64, latest: impl Iterator<Item = Option<f64>>) {
        self.time = Some(time);
        for (ohms, latest) in self.ohms.iter_mut().zip(latest) {
            *ohms = latest.map(three_digits).filter(|ohms| ohms.is_normal());
        }
    }
}
