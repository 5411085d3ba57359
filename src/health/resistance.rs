//! Internal resistance, estimated from steps in the current. Checked only in simulation.
//!
//! Voltages and current come in separate requests, so a voltage is paired with a current only when the
//! readings of the current before and after it agree. Two such settled samples make a step.

use std::time::{Duration, Instant};

use super::extremes::median;
use super::{Builder, Output, good, put, put_absent};
use crate::codec::BaseUnit;
use crate::store::{Age, Reading};

/// Over a longer time, the change in charge and in diffusion moves the voltage too.
const LONGEST_STEP: Duration = Duration::from_secs(20);
const LONGEST_SKEW: Duration = Duration::from_secs(2);
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// In counts of the device's resolution.
const LEAST_CURRENT_STEP: f64 = 50.0;
const LEAST_VOLTAGE_STEP: f64 = 10.0;
/// The root of the summed squares of the voltage steps, in counts, before anything is published.
const LEAST_EVIDENCE: f64 = 40.0;
/// How much the current may wander around a step, as a share of it.
const MOST_DRIFT: f64 = 0.04;
/// The weight that earlier steps keep at each new one.
const DECAY: f64 = 0.9;

pub struct Inputs {
    current: usize,
    voltages: Vec<usize>,
    outputs: Vec<Output>,
    current_count: f64,
    voltage_count: f64,
}

impl Inputs {
    /// For the pack and for its cells.
    pub fn all(builder: &mut Builder, cells: &[usize]) -> Vec<Self> {
        let Some(current) = builder.find("current", BaseUnit::Amperes) else {
            return Vec::new();
        };
        let pack: Vec<_> = builder
            .find("voltage", BaseUnit::Volts)
            .into_iter()
            .collect();
        let about = "An estimate from steps in the current, checked only in simulation";
        let inputs = |(name, voltages, float_count): (&str, &[usize], f64)| {
            Some(Self {
                current,
                voltage_count: builder.resolution(*voltages.first()?, float_count),
                current_count: builder.resolution(current, 0.01),
                outputs: builder.per_input(voltages, name, BaseUnit::Ohms, about),
                voltages: voltages.to_vec(),
            })
        };
        let kinds = [
            ("internal_resistance_estimate", &pack[..], 0.01),
            ("cell_internal_resistance_estimate", cells, 0.001),
        ];
        kinds.into_iter().filter_map(inputs).collect()
    }

    pub fn withhold(&self, readings: &mut [Reading]) {
        for &output in &self.outputs {
            put(readings, output, None);
        }
    }
}

#[derive(Default)]
struct Sample {
    at: Option<Instant>,
    current: f64,
    /// The most that the current differed in the samples next to it.
    drift: f64,
    /// NaN where there was no reading.
    voltages: Vec<f64>,
}

/// The least-squares sums of dV·dI and of dI².
#[derive(Clone, Copy, Default)]
struct Sums {
    product: f64,
    square: f64,
}

pub struct Estimator {
    latest: Sample,
    settled: Sample,
    /// One for each voltage.
    sums: Vec<Sums>,
    evidence: f64,
    last_step: Option<Instant>,
    scratch: Vec<f64>,
}

impl Estimator {
    pub fn new(inputs: &Inputs) -> Self {
        let sums = vec![Sums::default(); inputs.voltages.len()];
        Self {
            latest: Sample::default(),
            settled: Sample::default(),
            sums,
            evidence: 0.0,
            last_step: None,
            scratch: Vec::new(),
        }
    }

    pub fn update(&mut self, inputs: &Inputs, readings: &mut [Reading], now: Instant) {
        if self.last_step.is_some_and(|step| now > step + LIFETIME) {
            self.last_step = None;
            self.sums.fill(Sums::default());
            self.evidence = 0.0;
        }
        self.sample(inputs, readings);
        let is_enough = self.evidence.sqrt() >= LEAST_EVIDENCE * inputs.voltage_count;
        for ((&input, &output), sums) in inputs.voltages.iter().zip(&inputs.outputs).zip(&self.sums)
        {
            match good(readings, [Some(input), Some(inputs.current)]) {
                None => put(readings, output, None),
                Some((_, age)) if is_enough && sums.product > 0.0 => {
                    let age = Age {
                        at: self.last_step,
                        ..age
                    };
                    let ohms = three_digits(sums.product / sums.square);
                    put(readings, output, Some((ohms, age)));
                }
                Some(_) => put_absent(readings, output),
            }
        }
    }

    /// Takes a sample if the current and all the voltages have been read anew.
    fn sample(&mut self, inputs: &Inputs, readings: &[Reading]) {
        let Some(current) = readings[inputs.current].value() else {
            self.latest.at = None;
            return;
        };
        let members = inputs
            .voltages
            .iter()
            .chain([&inputs.current])
            .map(|&input| &readings[input]);
        let times = members.filter_map(|reading| reading.value().and(reading.at));
        let (Some(first), Some(last)) = (times.clone().min(), times.max()) else {
            return;
        };
        if Some(first) <= self.latest.at || last - first > LONGEST_SKEW {
            return;
        }
        let follows = self
            .latest
            .at
            .is_some_and(|before| last - before <= LONGEST_STEP);
        let change = if follows {
            (current - self.latest.current).abs()
        } else {
            f64::INFINITY
        };
        self.latest.drift = self.latest.drift.max(change);
        let tolerance = (current.abs() * MOST_DRIFT).max(inputs.current_count * LEAST_CURRENT_STEP);
        if self.latest.drift <= tolerance {
            self.learn_from_step(inputs);
            std::mem::swap(&mut self.settled, &mut self.latest);
        }
        self.latest.at = Some(last);
        self.latest.current = current;
        self.latest.drift = change;
        self.latest.voltages.clear();
        self.latest.voltages.extend(
            inputs
                .voltages
                .iter()
                .map(|&input| readings[input].value().unwrap_or(f64::NAN)),
        );
    }

    fn learn_from_step(&mut self, inputs: &Inputs) {
        let before = &self.settled;
        let after = &self.latest;
        let step = after.current - before.current;
        let is_prompt = before
            .at
            .zip(after.at)
            .is_some_and(|(before, after)| after - before <= LONGEST_STEP);
        let is_clean = before.drift.max(after.drift) <= step.abs() * MOST_DRIFT;
        if !is_prompt || !is_clean || step.abs() < LEAST_CURRENT_STEP * inputs.current_count {
            return;
        }
        let changes = || {
            after
                .voltages
                .iter()
                .zip(&before.voltages)
                .map(|(after, before)| after - before)
        };
        self.scratch.clear();
        self.scratch
            .extend(changes().filter(|change| !change.is_nan()));
        let typical = if self.scratch.is_empty() {
            0.0
        } else {
            median(&mut self.scratch)
        };
        if typical * step.signum() < LEAST_VOLTAGE_STEP * inputs.voltage_count {
            return;
        }
        for (sums, change) in self.sums.iter_mut().zip(changes()) {
            if change.is_nan() {
                // A cell that missed a step starts again rather than rest on less than the others.
                *sums = Sums::default();
            } else {
                sums.product = sums.product * DECAY + change * step;
                sums.square = sums.square * DECAY + step * step;
            }
        }
        self.evidence = self.evidence * DECAY + typical * typical;
        self.last_step = after.at;
    }
}

/// More digits would claim a precision that an estimate does not have.
fn three_digits(value: f64) -> f64 {
    let shift = 10_f64.powi(2 - value.log10().floor() as i32);
    (value * shift).round() / shift
}
