//! Resistance from clean steps in the current.
//!
//! Voltages and current come in separate requests, so a voltage is paired with a current only when the
//! readings of the current before and after it agree. Two such settled samples make a step.
//! Some devices refresh their voltages many seconds late, so a step also waits until they have followed it.

use super::{
    Kept, LEAST_CURRENT_STEP, LEAST_EVIDENCE, LEAST_VOLTAGE_STEP, LONGEST_INTERVAL, Observation,
    Resolution,
};
use crate::diagnosis::LATEST_REFRESH;
use crate::diagnosis::statistics::{Line, median_of};

/// Over a longer time diffusion moves the voltage too. Slow sampling may take longer, since it must.
const LONGEST_STEP_SECONDS: f64 = 30.0;
/// The settled samples around a step are three intervals apart, and a little more for jitter.
const INTERVALS_OF_A_STEP: f64 = 3.5;
/// How much the current may wander around a step, as a share of it.
const MOST_DRIFT: f64 = 0.04;
/// A voltage has followed a step when it moves on by less than this share of it in a second, and by less
/// than the second share in any one interval.
const CREEP_PER_SECOND: f64 = 0.04;
const MOST_CREEP: f64 = 0.2;
/// In counts.
const NOISE: f64 = 3.0;
/// The weight that earlier steps keep at each new one.
const DECAY: f64 = 0.9;

struct Sample {
    kept: Kept,
    /// The most that the current differed in the samples next to it.
    drift: f64,
    /// For how long the current had held by then.
    steady_seconds: f64,
}

/// What a settled sample makes of the one before it.
enum Outcome {
    NoStep,
    VoltagesAreLate,
    Step,
}

pub(super) struct Steps {
    resolution: Resolution,
    latest: Sample,
    settled: Sample,
    /// One for each voltage.
    sums: Vec<Line>,
    evidence: f64,
    pub expects_late_voltages: bool,
}

impl Steps {
    pub fn new(voltages: usize, resolution: Resolution) -> Self {
        let sample = || Sample {
            kept: Kept::new(voltages),
            drift: 0.0,
            steady_seconds: 0.0,
        };
        Self {
            resolution,
            latest: sample(),
            settled: sample(),
            sums: vec![Line::default(); voltages],
            evidence: 0.0,
            expects_late_voltages: false,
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
        let steady_seconds = if change <= tolerance {
            self.latest.steady_seconds + interval
        } else {
            0.0
        };
        let mut step = None;
        if self.latest.drift <= tolerance {
            let outcome = self.compare(observation, interval, scratch);
            if let Outcome::Step = outcome {
                step = self.learn_from_step(scratch);
            }
            if !matches!(outcome, Outcome::VoltagesAreLate) {
                std::mem::swap(&mut self.settled, &mut self.latest);
            }
        }
        self.latest.kept.set(observation);
        self.latest.drift = change;
        self.latest.steady_seconds = steady_seconds;
        step.filter(|_| self.evidence.sqrt() >= LEAST_EVIDENCE * self.resolution.volts)
    }

    /// `next` came `interval` after the latest sample.
    fn compare(&self, next: Observation, interval: f64, scratch: &mut Vec<f64>) -> Outcome {
        let (before, after) = (&self.settled, &self.latest);
        let step = after.kept.current - before.kept.current;
        let longest = LONGEST_STEP_SECONDS.max(interval * INTERVALS_OF_A_STEP);
        let times = before.kept.time.zip(after.kept.time);
        let is_prompt = times.is_some_and(|(before, after)| after - before <= longest);
        let is_clean = before.drift.max(after.drift) <= step.abs() * MOST_DRIFT;
        // Voltages that take this long to follow must have had as long before the step.
        let had_time = before.steady_seconds + interval * 1.5 >= after.steady_seconds;
        let has_waited = !self.expects_late_voltages || after.steady_seconds >= LATEST_REFRESH;
        if !(is_prompt && is_clean && had_time)
            || step.abs() < LEAST_CURRENT_STEP * self.resolution.amperes
        {
            Outcome::NoStep
        } else if has_waited && self.have_followed(step.signum(), next, interval, scratch) {
            Outcome::Step
        } else {
            Outcome::VoltagesAreLate
        }
    }

    fn have_followed(
        &self,
        direction: f64,
        next: Observation,
        interval: f64,
        scratch: &mut Vec<f64>,
    ) -> bool {
        let (before, after) = (&self.settled.kept, &self.latest.kept);
        let Some(creep) = median_of(after.changes_to(next.voltages), scratch) else {
            return false;
        };
        let moves = before
            .changes_to(&after.voltages)
            .map(|change| change * direction);
        let typical = median_of(moves, scratch).unwrap_or(0.0);
        // One may be stuck. More are still to be refreshed.
        let unmoved = scratch
            .iter()
            .filter(|moved| **moved < typical / 4.0)
            .count();
        let most_creep = typical * MOST_CREEP.min(CREEP_PER_SECOND * interval);
        typical >= LEAST_VOLTAGE_STEP * self.resolution.volts
            && unmoved <= 1
            && creep * direction <= most_creep.max(NOISE * self.resolution.volts)
    }

    fn learn_from_step(&mut self, scratch: &mut Vec<f64>) -> Option<f64> {
        let (before, after) = (&self.settled.kept, &self.latest.kept);
        let step = after.current - before.current;
        let typical = median_of(before.changes_to(&after.voltages), scratch)?;
        for (sums, change) in self.sums.iter_mut().zip(before.changes_to(&after.voltages)) {
            if change.is_nan() {
                // A cell that missed a step starts again rather than rest on less than the others.
                *sums = Line::default();
            } else {
                sums.add(step, change, DECAY);
            }
        }
        self.evidence = self.evidence * DECAY + typical * typical;
        after.time
    }

    pub fn ohms(&self) -> impl Iterator<Item = Option<f64>> {
        // A voltage that has hardly moved is stuck, or was not refreshed.
        let least = (self.evidence.sqrt() / 4.0).min(LEAST_VOLTAGE_STEP * self.resolution.volts);
        let ohms =
            move |sums: &Line| (sums.product > least * sums.square.sqrt()).then(|| sums.slope());
        self.sums.iter().map(ohms)
    }
}
