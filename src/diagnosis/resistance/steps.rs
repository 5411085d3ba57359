//! Resistance from clean steps in the current.
//!
//! Voltages and current come in separate requests, so a voltage is paired with a current only when the
//! readings of the current before and after it agree. Two such settled samples make a step.

use super::{
    Kept, LEAST_CURRENT_STEP, LEAST_EVIDENCE, LEAST_VOLTAGE_STEP, LONGEST_INTERVAL, Observation,
    Resolution,
};
use crate::diagnosis::statistics::median_of;

/// Over a longer time diffusion moves the voltage too. Slow sampling may take longer, since it must.
const LONGEST_STEP_SECONDS: f64 = 20.0;
/// The settled samples around a step are three intervals apart, and a little more for jitter.
const INTERVALS_OF_A_STEP: f64 = 3.5;
/// How much the current may wander around a step, as a share of it.
const MOST_DRIFT: f64 = 0.04;
/// The weight that earlier steps keep at each new one.
const DECAY: f64 = 0.9;

struct Sample {
    kept: Kept,
    /// The most that the current differed in the samples next to it.
    drift: f64,
}

/// The least-squares sums of dV·dI and of dI².
#[derive(Clone, Copy, Default)]
struct Sums {
    product: f64,
    square: f64,
}

pub(super) struct Steps {
    resolution: Resolution,
    latest: Sample,
    settled: Sample,
    /// One for each voltage.
    sums: Vec<Sums>,
    evidence: f64,
}

impl Steps {
    pub fn new(voltages: usize, resolution: Resolution) -> Self {
        let sample = || Sample {
            kept: Kept::new(voltages),
            drift: 0.0,
        };
        Self {
            resolution,
            latest: sample(),
            settled: sample(),
            sums: vec![Sums::default(); voltages],
            evidence: 0.0,
        }
    }

    pub fn interrupt(&mut self) {
        self.latest.kept.time = None;
    }

    /// Gives the time of a step that this observation completes, if the steps so far make an estimate.
    pub fn update(&mut self, observation: Observation, scratch: &mut Vec<f64>) -> Option<f64> {
        let before = &self.latest.kept;
        let interval = before
            .time
            .map_or(f64::INFINITY, |at| observation.time - at);
        let change = if interval <= LONGEST_INTERVAL {
            (observation.current - before.current).abs()
        } else {
            f64::INFINITY
        };
        self.latest.drift = self.latest.drift.max(change);
        let tolerance = (observation.current.abs() * MOST_DRIFT)
            .max(self.resolution.amperes * LEAST_CURRENT_STEP);
        let mut step = None;
        if self.latest.drift <= tolerance {
            let longest = LONGEST_STEP_SECONDS.max(interval * INTERVALS_OF_A_STEP);
            step = self.learn_from_step(longest, scratch);
            std::mem::swap(&mut self.settled, &mut self.latest);
        }
        self.latest.kept.set(observation);
        self.latest.drift = change;
        step.filter(|_| self.evidence.sqrt() >= LEAST_EVIDENCE * self.resolution.volts)
    }

    fn learn_from_step(&mut self, longest: f64, scratch: &mut Vec<f64>) -> Option<f64> {
        let (before, after) = (&self.settled.kept, &self.latest.kept);
        let step = after.current - before.current;
        let is_prompt = after.time? - before.time? <= longest;
        let is_clean = self.settled.drift.max(self.latest.drift) <= step.abs() * MOST_DRIFT;
        if !is_prompt || !is_clean || step.abs() < LEAST_CURRENT_STEP * self.resolution.amperes {
            return None;
        }
        let typical = median_of(before.changes_to(&after.voltages), scratch)?;
        if typical * step.signum() < LEAST_VOLTAGE_STEP * self.resolution.volts {
            return None;
        }
        for (sums, change) in self.sums.iter_mut().zip(before.changes_to(&after.voltages)) {
            if change.is_nan() {
                // A cell that missed a step starts again rather than rest on less than the others.
                *sums = Sums::default();
            } else {
                sums.product = sums.product * DECAY + change * step;
                sums.square = sums.square * DECAY + step * step;
            }
        }
        self.evidence = self.evidence * DECAY + typical * typical;
        after.time
    }

    pub fn ohms(&self) -> impl Iterator<Item = Option<f64>> {
        let ohms = |sums: &Sums| (sums.product > 0.0).then(|| sums.product / sums.square);
        self.sums.iter().map(ohms)
    }
}
