//! Findings about single cells, each from comparing it with the others in series with it.
//!
//! `sight` says whether they can be seen at all, and `collapse` looks at every row for a hard short.
//! `sensors` sets aside readings that cannot be trusted. `slope` and `offset` each judge windows of the
//! rest, and a `tally` turns their verdicts into findings.

mod collapse;
mod curve;
mod moves;
mod offset;
mod outlier;
mod sensors;
mod sight;
mod slope;
mod standstill;
mod tally;

use serde::{Deserialize, Serialize};

use super::finding::{Finding, Kind, Lack};
use super::statistics::median_of;
use super::{LEAST_AMPERES, LONGEST_INTERVAL, Sample, Sensors};
use collapse::Collapse;
use offset::Offsets;
use sensors::SensorChecks;
use sight::Sight;
use slope::Slopes;
use tally::{Tally, WINDOWS_TO_RAISE};

const FEWEST_CELLS: usize = 4;
/// Of samples, not counting gaps.
const WINDOW_SECONDS: f64 = 900.0;
/// Quicker samples add little but work, and are more often of different moments.
const SHORTEST_INTERVAL: f64 = 9.5;
/// In volts. Finer digits are noise, and coarser readings hide all but the grossest faults.
const FINEST_RESOLUTION: f64 = 0.001;
const COARSEST_RESOLUTION: f64 = 0.02;
/// A move that every working sensor must show, as a share of the voltage and in counts.
const MOVED: f64 = 0.005;
const MOVED_COUNTS: f64 = 10.0;

/// A sample of the cells.
struct Row<'a> {
    time: f64,
    /// Since the row before; 0 after a gap.
    interval: f64,
    current: Option<f64>,
    voltage: Option<f64>,
    is_discharging: bool,
    /// Also when that is not known.
    may_be_discharging: bool,
    is_near_empty: bool,
    median: f64,
    least_move: f64,
    cells: &'a [f64],
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learnt {
    collapses: Vec<Collapse>,
    sensors: Vec<sensors::Sensor>,
    slopes: slope::Learnt,
    offsets: offset::Learnt,
}

pub struct Cells {
    inputs: Sensors,
    last_time: f64,
    sight: Sight,
    collapses: Vec<Collapse>,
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
    // One broken lead can take two of the fewest.
    median_of(working, scratch).filter(|_| scratch.len() >= FEWEST_CELLS - 2)
}

impl Cells {
    pub fn new(mut inputs: Sensors) -> Self {
        inputs.cell_resolution = inputs.cell_resolution.max(FINEST_RESOLUTION);
        let (cells, resolution) = (inputs.cells, inputs.cell_resolution);
        Self {
            inputs,
            last_time: f64::NEG_INFINITY,
            sight: Sight::default(),
            collapses: vec![Collapse::default(); cells],
            sensors: SensorChecks::new(inputs),
            slopes: Slopes::new(cells, resolution),
            offsets: Offsets::new(cells, resolution),
            trusted: vec![f64::NAN; cells],
        }
    }

    /// Says whether the findings may have changed.
    pub fn update(&mut self, sample: &Sample, scratch: &mut Vec<f64>) -> bool {
        if self.trusted.len() < FEWEST_CELLS {
            return false;
        }
        let has_gone_blind = self.sight.note_sample(sample.time);
        let Some(row) = self.take_row(sample, scratch) else {
            return has_gone_blind;
        };
        let ohms = self.slopes.learnt.median.ohms().unwrap_or(0.0);
        let mut has_news = self.sight.note_row(&row, ohms * row.current.unwrap_or(0.0));
        if !self.sight.is_blind() {
            for (cell, collapse) in self.collapses.iter_mut().enumerate() {
                has_news |= collapse.update(cell, &row);
            }
            has_news |= self.judge(row, scratch);
        }
        has_news
    }

    /// If it is time for one, and the sample has readings.
    fn take_row<'a>(&mut self, sample: &Sample<'a>, scratch: &mut Vec<f64>) -> Option<Row<'a>> {
        let interval = sample.time - self.last_time;
        if interval < SHORTEST_INTERVAL || sample.cells.len() < FEWEST_CELLS {
            return None;
        }
        let median = median_cell(sample.cells, scratch)?;
        self.last_time = sample.time;
        let resistance = &self.slopes.learnt.median;
        let is_loaded = |current| curve::rate(current, resistance, median) < -curve::LEAST_LOAD;
        let is_discharging = sample.current.is_some_and(is_loaded);
        let is_unknown =
            |current| current < -LEAST_AMPERES && resistance.order_of_magnitude().is_none();
        Some(Row {
            time: sample.time,
            interval: if interval <= LONGEST_INTERVAL {
                interval
            } else {
                0.0
            },
            current: sample.current,
            voltage: sample.voltage,
            is_discharging,
            is_near_empty: self.offsets.is_near_empty,
            may_be_discharging: is_discharging || sample.current.is_none_or(is_unknown),
            median,
            least_move: (MOVED * median).max(MOVED_COUNTS * self.inputs.cell_resolution),
            cells: sample.cells,
        })
    }

    fn judge(&mut self, row: Row, scratch: &mut Vec<f64>) -> bool {
        let of_sensors = self.sensors.update(&row, &mut self.trusted);
        let row = Row {
            cells: &self.trusted,
            ..row
        };
        let of_slopes = self.slopes.update(&row, scratch);
        let of_offsets = self.offsets.update(&row, &self.slopes.learnt, scratch);
        let time = row.time;
        if of_sensors || of_slopes {
            self.forget_explained_offsets(time);
        }
        if of_offsets {
            self.tallies().for_each(|tally| tally.expire(time));
        }
        of_sensors || of_slopes || of_offsets
    }

    /// Until it was found out, a stuck reading or a loose link may have passed for a cell that lacks charge.
    fn forget_explained_offsets(&mut self, time: f64) {
        for (index, cell) in self.offsets.learnt.cells.iter_mut().enumerate() {
            let of_resistance = self.slopes.learnt.cells[index].tally.finding(index);
            let mut findings = of_resistance
                .into_iter()
                .chain(self.sensors.learnt[index].finding(index));
            if findings
                .any(|finding| finding.since == time && finding.kind != Kind::SensorDisconnected)
            {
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
        let of_cells =
            (0..self.trusted.len()).flat_map(|cell| match self.collapses[cell].finding(cell) {
                // Their milder advice would be dangerous beside it.
                Some(collapse) => [Some(collapse), None, None],
                None => [
                    self.sensors.learnt[cell].finding(cell),
                    self.slopes.learnt.cells[cell].tally.finding(cell),
                    self.offsets.learnt.cells[cell].tally.finding(cell),
                ],
            });
        of_cells.flatten().chain(self.sight.finding())
    }

    pub fn has_false_readings(&self) -> bool {
        self.sight.is_blind() || self.sensors.are_in_doubt()
    }

    /// What is still needed before silence means that the cells are sound.
    pub fn lack(&self) -> Option<Lack> {
        let offsets = &self.offsets.learnt;
        if self.trusted.len() < FEWEST_CELLS {
            Some(Lack::Cells)
        } else if self.inputs.cell_resolution > COARSEST_RESOLUTION {
            Some(Lack::Resolution)
        } else if self.sight.is_blind() {
            Some(Lack::Readings)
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
        learnt.collapses.fill(Collapse::default());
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
            collapses: self.collapses.clone(),
            sensors: self.sensors.learnt.clone(),
            slopes: self.slopes.learnt.clone(),
            offsets: self.offsets.learnt.clone(),
        }
    }

    pub fn restore(&mut self, learnt: Learnt) {
        let counts = [
            learnt.collapses.len(),
            learnt.sensors.len(),
            learnt.slopes.cells.len(),
            learnt.offsets.cells.len(),
        ];
        if counts == [self.trusted.len(); 4] && learnt.offsets.curve.is_whole() {
            self.collapses = learnt.collapses;
            self.sensors.learnt = learnt.sensors;
            self.slopes.learnt = learnt.slopes;
            self.offsets.learnt = learnt.offsets;
        }
    }
}
