//! Timed samples of one battery in, findings and estimates out. No I/O, and a fixed memory for each cell.
//!
//! The daemon feeds it each poll, and `cellbus analyze` each row of a log.

mod capacity;
mod cells;
mod finding;
mod load;
mod resistance;
pub mod statistics;
mod thermal;
mod wording;

use serde::{Deserialize, Serialize};

pub use finding::{Evidence, Finding, Kind, Lack, Severity};

use capacity::{Capacity, Terminals};
use cells::Cells;
use finding::Findings;
use load::Load;
use resistance::{Resistance, Resolution};
use statistics::median_of;
use thermal::Thermal;

/// Samples further apart have a gap between them, in which anything may have happened.
pub const LONGEST_INTERVAL: f64 = 330.0;
/// In seconds, how long after the current a device may refresh its voltages.
const LATEST_REFRESH: f64 = 22.0;
/// Less may be the offset of the current's sensor.
pub const LEAST_AMPERES: f64 = 0.5;
/// A longer forecast only says that the current is about zero.
pub const LONGEST_FORECAST_HOURS: f64 = 1000.0;

/// How many cells there are, and what one count of each reading is worth, in volts and amperes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sensors {
    pub cells: usize,
    /// Whether an input that never gives a reading, between others that do, is broken. A device says
    /// "no such reading" of the inputs that it does not use, wherever they are.
    pub all_fitted: bool,
    pub cell_resolution: f64,
    pub voltage_resolution: f64,
    pub current_resolution: f64,
}

impl Sensors {
    fn resolutions(&self) -> [f32; 3] {
        [
            self.cell_resolution,
            self.voltage_resolution,
            self.current_resolution,
        ]
        .map(|step| step as f32)
    }
}

/// What was read at one time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sample<'a> {
    /// In seconds, from any start. A sample that is older than the one before is ignored.
    pub time: f64,
    /// Positive is charging.
    pub current: Option<f64>,
    /// The pack's.
    pub voltage: Option<f64>,
    /// In volts, and NaN for a cell with no reading. Empty if the cells were not read this time.
    pub cells: &'a [f64],
    /// The hottest probe, in °C.
    pub temperature: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub value: f64,
    /// When the last evidence for it was seen.
    pub time: f64,
}

/// What is worth keeping across a restart. Its times are on the samples' clock.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learnt {
    /// What one count of each reading was worth. Another value means that a scale has been corrected.
    resolutions: Option<[f32; 3]>,
    resistance: resistance::Estimates,
    cell_resistance: resistance::Estimates,
    capacity: Option<Estimate>,
    thermal_event: Option<thermal::Event>,
    cells: cells::Learnt,
}

pub struct Diagnosis {
    sensors: Sensors,
    first_time: Option<f64>,
    last_time: f64,
    last_current_time: Option<f64>,
    resistance: Resistance,
    cell_resistance: Resistance,
    load: Load,
    capacity: Capacity,
    thermal: Thermal,
    cells: Cells,
    findings: Findings,
    /// Room to work in, so that a sample allocates nothing.
    numbers: Vec<f64>,
    gathered: Vec<Finding>,
}

impl Diagnosis {
    pub fn new(sensors: Sensors) -> Self {
        let resolution = |volts| Resolution {
            volts,
            amperes: sensors.current_resolution,
        };
        let mut diagnosis = Self {
            sensors,
            first_time: None,
            last_time: f64::NEG_INFINITY,
            last_current_time: None,
            resistance: Resistance::new(1, resolution(sensors.voltage_resolution)),
            cell_resistance: Resistance::new(sensors.cells, resolution(sensors.cell_resolution)),
            load: Load::default(),
            capacity: Capacity::default(),
            thermal: Thermal::default(),
            cells: Cells::new(sensors),
            findings: Findings::default(),
            numbers: Vec::with_capacity(sensors.cells.max(1)),
            gathered: Vec::with_capacity(1),
        };
        diagnosis.gather_findings();
        diagnosis
    }

    pub fn update(&mut self, sample: &Sample) {
        if !sample.time.is_finite() || sample.time < self.last_time {
            return;
        }
        self.last_time = sample.time;
        let sample = self.without_nonsense(sample);
        let mut has_news = self.first_time.is_none();
        self.first_time.get_or_insert(sample.time);
        if let Some(celsius) = sample.temperature {
            has_news |= self.thermal.update(sample.time, celsius);
        }
        if !self.thermal.spoils_readings() {
            has_news |= self.cells.update(&sample, &mut self.numbers);
        }
        self.update_estimates(&sample);
        if has_news {
            self.gather_findings();
        }
    }

    fn without_nonsense<'a>(&self, sample: &Sample<'a>) -> Sample<'a> {
        // Far beyond any battery, and small enough that no sum of squares overflows.
        let sensible = |value: Option<f64>| value.filter(|value| value.abs() < 1e6);
        let are_whole = sample.cells.len() == self.sensors.cells;
        Sample {
            time: sample.time,
            current: sensible(sample.current),
            voltage: sensible(sample.voltage),
            cells: if are_whole { sample.cells } else { &[] },
            temperature: sensible(sample.temperature),
        }
    }

    fn update_estimates(&mut self, sample: &Sample) {
        let time = sample.time;
        self.resistance.expire(time);
        self.cell_resistance.expire(time);
        let Some(current) = sample.current else {
            self.resistance.interrupt();
            self.cell_resistance.interrupt();
            return;
        };
        let interval = self.last_current_time.replace(time).map(|last| time - last);
        let interval = interval.filter(|interval| *interval <= LONGEST_INTERVAL);
        self.load.update(time, interval, current);
        if let Some(voltage) = sample.voltage {
            (self.resistance).update(time, current, &[voltage], &mut self.numbers);
        }
        if !sample.cells.is_empty() {
            (self.cell_resistance).update(time, current, sample.cells, &mut self.numbers);
        }
        if let Some((typical, lowest)) = self.typical_and_lowest(sample) {
            let terminals = Terminals {
                time,
                current,
                typical,
                lowest,
            };
            self.capacity.update(terminals);
        }
    }

    fn typical_and_lowest(&mut self, sample: &Sample) -> Option<(f64, f64)> {
        if self.sensors.cells == 0 {
            return sample.voltage.map(|voltage| (voltage, voltage));
        }
        // The cell that ends a discharge may be the one that cannot be seen.
        if self.cells.has_false_readings() {
            return None;
        }
        let median = median_of(sample.cells.iter().copied(), &mut self.numbers)?;
        let working = self.numbers.iter().filter(|cell| **cell > median / 2.0);
        let (sum, count, lowest) = working
            .fold((0.0, 0.0, median), |(sum, count, lowest), cell| {
                (sum + cell, count + 1.0, cell.min(lowest))
            });
        (count > 0.0).then(|| (sum / count, lowest))
    }

    fn gather_findings(&mut self) {
        self.gathered.clear();
        self.gathered.extend(self.thermal.finding());
        self.gathered.extend(self.cells.findings());
        if let (Some(lack), []) = (self.cells.lack(), &self.gathered[..]) {
            self.gathered
                .push(Finding::lacking(lack, self.first_time.unwrap_or_default()));
        }
        self.findings.replace(&mut self.gathered);
    }

    /// The pack is known to be full at the last sample.
    pub fn note_full(&mut self) {
        self.capacity.note_full();
    }

    /// No more samples will come.
    pub fn finish(&mut self) {
        self.capacity.finish(self.last_time);
    }

    /// The samples from now on may be of another pack.
    pub fn doubt(&mut self) {
        self.resistance.forget();
        self.cell_resistance.forget();
        self.load = Load::default();
        self.capacity = Capacity::default();
        self.thermal = Thermal::default();
        self.cells.doubt();
        self.gather_findings();
    }

    /// The gravest first.
    pub fn findings(&self) -> &[Finding] {
        self.findings.list()
    }

    /// Changes whenever the findings or their evidence do.
    pub fn revision(&self) -> u64 {
        self.findings.revision()
    }

    /// The pack's, in ohms.
    pub fn resistance(&self) -> Option<Estimate> {
        self.resistance.get(0)
    }

    pub fn cell_resistance(&self, cell: usize) -> Option<Estimate> {
        self.cell_resistance.get(cell)
    }

    /// In ampere-hours.
    pub fn capacity(&self) -> Option<Estimate> {
        self.capacity.estimate
    }

    /// In whole seconds, while it discharges.
    pub fn time_to_empty(&self, remaining_amperehours: f64) -> Option<f64> {
        let current_age = self.last_time - self.last_current_time?;
        let hours = remaining_amperehours.max(0.0) / self.load.get()?;
        (hours <= LONGEST_FORECAST_HOURS && current_age <= LONGEST_INTERVAL)
            .then(|| (hours * 3600.0).round())
    }

    pub fn learnt(&self) -> Learnt {
        Learnt {
            resolutions: Some(self.sensors.resolutions()),
            resistance: self.resistance.estimates().clone(),
            cell_resistance: self.cell_resistance.estimates().clone(),
            capacity: self.capacity.estimate,
            thermal_event: self.thermal.event,
            cells: self.cells.learnt(),
        }
    }

    /// Takes over what was learnt before a restart. A part that is of other cells is left out.
    pub fn restore(&mut self, learnt: Learnt) {
        if learnt
            .resolutions
            .is_some_and(|then| then != self.sensors.resolutions())
        {
            return;
        }
        self.resistance.restore(learnt.resistance);
        self.cell_resistance.restore(learnt.cell_resistance);
        self.capacity.estimate = learnt.capacity;
        self.thermal.event = learnt.thermal_event;
        self.cells.restore(learnt.cells);
        self.gather_findings();
    }
}

#[cfg(test)]
mod tests;
