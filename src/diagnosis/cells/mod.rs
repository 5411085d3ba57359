//! Findings about single cells, each from comparing it with the others in series with it.
//!
//! `sensors` sets aside readings that cannot be trusted. `slope` and `offset` each judge windows of the
//! rest, and a `tally` turns their verdicts into findings.

mod curve;
mod lag;
mod offset;
mod outlier;
mod sensors;
mod slope;
mod tally;

use serde::{Deserialize, Serialize};

use super::finding::{Finding, Lack};
use super::statistics::median_of;
use super::{LONGEST_INTERVAL, Sample, Sensors};
use offset::Offsets;
use sensors::SensorChecks;
use slope::Slopes;
use tally::{Tally, WINDOWS_TO_RAISE};

const FEWEST_CELLS: usize = 4;
/// Of samples, not counting gaps.
const WINDOW_SECONDS: f64 = 900.0;
/// Quicker samples add little but work, and are more often of different moments.
const SHORTEST_INTERVAL: f64 = 9.5;
/// In volts. Coarser readings hide all but the grossest faults.
const COARSEST_RESOLUTION: f64 = 0.02;

/// A sample of the cells.
struct Row<'a> {
    time: f64,
    /// Since the row before; 0 after a gap.
    interval: f64,
    current: Option<f64>,
    median: f64,
    cells: &'a [f64],
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learnt {
    sensors: Vec<sensors::Sensor>,
    slopes: slope::Learnt,
    offsets: offset::Learnt,
}

pub struct Cells {
    inputs: Sensors,
    last_time: f64,
    sensors: SensorChecks,
    slopes: Slopes,
    offsets: Offsets,
    trusted: Vec<f64>,
}

/// Of the inputs that have a cell: those that have none may read 0, and be the greater part.
fn median_cell(cells: &[f64], scratch: &mut Vec<f64>) -> Option<f64> {
    let working = cells
        .iter()
        .copied()
        .filter(|cell| (0.1..1e3).contains(cell));
    // One of the fewest may be disconnected.
    median_of(working, scratch).filter(|_| scratch.len() >= FEWEST_CELLS - 1)
}

impl Cells {
    pub fn new(inputs: Sensors) -> Self {
        let (cells, resolution) = (inputs.cells, inputs.cell_resolution);
        Self {
            inputs,
            last_time: f64::NEG_INFINITY,
            sensors: SensorChecks::new(inputs),
            slopes: Slopes::new(cells, resolution),
            offsets: Offsets::new(cells, resolution),
            trusted: vec![f64::NAN; cells],
        }
    }

    /// Says whether the findings may have changed.
    pub fn update(&mut self, sample: &Sample, scratch: &mut Vec<f64>) -> bool {
        let interval = sample.time - self.last_time;
        if interval < SHORTEST_INTERVAL || sample.cells.len() < FEWEST_CELLS {
            return false;
        }
        let Some(median) = median_cell(sample.cells, scratch) else {
            return false;
        };
        self.last_time = sample.time;
        let mut row = Row {
            time: sample.time,
            interval: if interval <= LONGEST_INTERVAL {
                interval
            } else {
                0.0
            },
            current: sample.current,
            median,
            cells: sample.cells,
        };
        let of_sensors = self.sensors.update(&row, &mut self.trusted);
        if of_sensors {
            self.forget_stuck_cells();
        }
        row.cells = &self.trusted;
        let of_slopes = self.slopes.update(&row, scratch);
        let of_offsets = self.offsets.update(&row, &self.slopes.learnt, scratch);
        if of_offsets {
            self.tallies().for_each(|tally| tally.expire(sample.time));
        }
        of_sensors || of_slopes || of_offsets
    }

    /// Until it was found out, a stuck reading may have passed for a low cell.
    fn forget_stuck_cells(&mut self) {
        for (sensor, cell) in self
            .sensors
            .learnt
            .iter()
            .zip(&mut self.offsets.learnt.cells)
        {
            if sensor.is_stuck() {
                *cell = offset::Cell::default();
            }
        }
    }

    fn tallies(&mut self) -> impl Iterator<Item = &mut Tally> {
        let of_slopes = self.slopes.learnt.cells.iter_mut();
        let of_offsets = self.offsets.learnt.cells.iter_mut();
        (of_slopes.map(|cell| &mut cell.tally)).chain(of_offsets.map(|cell| &mut cell.tally))
    }

    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        (0..self.trusted.len()).flat_map(|cell| {
            let findings = [
                self.sensors.learnt[cell].finding(cell),
                self.slopes.learnt.cells[cell].tally.finding(cell),
                self.offsets.learnt.cells[cell].tally.finding(cell),
            ];
            findings.into_iter().flatten()
        })
    }

    pub fn has_false_readings(&self) -> bool {
        self.sensors.are_in_doubt()
    }

    /// What is still needed before silence means that the cells are sound.
    pub fn lack(&self) -> Option<Lack> {
        let offsets = &self.offsets.learnt;
        if self.trusted.len() < FEWEST_CELLS {
            Some(Lack::Cells)
        } else if self.inputs.cell_resolution > COARSEST_RESOLUTION {
            Some(Lack::Resolution)
        } else if offsets.windows < WINDOWS_TO_RAISE {
            Some(Lack::Time)
        } else if self.slopes.learnt.telling_windows < WINDOWS_TO_RAISE {
            Some(Lack::Load)
        } else {
            (offsets.telling_windows < WINDOWS_TO_RAISE).then_some(Lack::Discharge)
        }
    }

    /// They may be another pack's from now on. It keeps only what lets it bear out old findings quickly.
    pub fn doubt(&mut self) {
        let mut learnt = self.learnt();
        learnt.sensors.fill(sensors::Sensor::default());
        learnt.slopes.telling_windows = 0;
        learnt.offsets.telling_windows = 0;
        learnt.offsets.windows = 0;
        *self = Self::new(self.inputs);
        self.restore(learnt);
        self.tallies().for_each(Tally::doubt);
    }

    pub fn learnt(&self) -> Learnt {
        Learnt {
            sensors: self.sensors.learnt.clone(),
            slopes: self.slopes.learnt.clone(),
            offsets: self.offsets.learnt.clone(),
        }
    }

    pub fn restore(&mut self, learnt: Learnt) {
        let counts = [
            learnt.sensors.len(),
            learnt.slopes.cells.len(),
            learnt.offsets.cells.len(),
        ];
        if counts == [self.trusted.len(); 3] && learnt.offsets.curve.is_whole() {
            self.sensors.learnt = learnt.sensors;
            self.slopes.learnt = learnt.slopes;
            self.offsets.learnt = learnt.offsets;
        }
    }
}
