//! A sensor that is stuck or disconnected. Its readings are kept from the other rules.

use serde::{Deserialize, Serialize};

use super::standstill::Standstill;
use super::{Row, WINDOW_SECONDS};
use crate::diagnosis::Sensors;
use crate::diagnosis::finding::{Evidence, Finding, Kind, Severity};

/// As multiples of the median: no working cell in series with the others is outside them.
const POSSIBLE: std::ops::Range<f64> = 0.3..1.25;
/// As a share of the voltage, the least that an open lead moves from one cell to the next.
const OPEN_LEAD: f64 = 0.04;
/// In a discharge, no single cell is this many times the median.
const POSSIBLE_IN_DISCHARGE: f64 = 1.1;
/// A fault must last this long, and so must a recovery.
const HELD_SECONDS: f64 = WINDOW_SECONDS / 3.0;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sensor {
    /// Whether it has ever given a possible reading.
    has_worked: bool,
    /// With the time at which it was raised.
    fault: Option<Box<(f64, Evidence)>>,
    /// For how long the readings have disagreed with `fault`.
    #[serde(skip)]
    disagreed_seconds: f64,
    #[serde(skip)]
    lacked_a_reading: bool,
}

impl Sensor {
    /// Says whether the finding has changed.
    fn update(&mut self, evidence: Option<Evidence>, row: &Row) -> bool {
        let raised = self.evidence().map(kind);
        // However slow the sampling, it takes three readings.
        let seconds = row.interval.min(HELD_SECONDS / 3.0);
        if evidence.map(kind) == raised {
            // A loose lead comes and goes. But some logs have each cell in only some of their rows.
            let kept = if self.lacked_a_reading {
                0.0
            } else {
                self.disagreed_seconds - seconds
            };
            self.disagreed_seconds = kept.max(0.0);
            return false;
        }
        self.disagreed_seconds += seconds;
        self.lacked_a_reading = evidence == Some(Evidence::NoReading);
        let has_lasted = self.disagreed_seconds >= HELD_SECONDS;
        if has_lasted {
            self.fault = evidence.map(|evidence| Box::new((row.time, evidence)));
            self.disagreed_seconds = 0.0;
        }
        has_lasted
    }

    fn evidence(&self) -> Option<Evidence> {
        self.fault.as_ref().map(|fault| fault.1)
    }

    pub fn finding(&self, cell: usize) -> Option<Finding> {
        self.fault.as_deref().map(|&(since, evidence)| Finding {
            kind: kind(evidence),
            cell: Some(cell),
            severity: Severity::Warning,
            since,
            evidence,
        })
    }
}

fn kind(evidence: Evidence) -> Kind {
    match evidence {
        Evidence::Unchanged { .. } => Kind::SensorStuck,
        _ => Kind::SensorDisconnected,
    }
}

pub struct SensorChecks {
    pub learnt: Vec<Sensor>,
    inputs: Sensors,
    standstills: Vec<Standstill>,
}

fn is_possible(reading: f64, median: f64) -> bool {
    POSSIBLE.contains(&(reading / median))
}

impl SensorChecks {
    pub fn new(inputs: Sensors) -> Self {
        Self {
            learnt: vec![Sensor::default(); inputs.cells],
            inputs,
            standstills: vec![Standstill::default(); inputs.cells],
        }
    }

    /// Fills `trusted` with the row's cells, NaN where a sensor is in doubt. Says whether a finding has changed.
    pub fn update(&mut self, row: &Row, trusted: &mut [f64]) -> bool {
        let open_lead = self.open_lead(row);
        let mut has_news = false;
        let fitted = self.count_fitted(row);
        for (cell, &reading) in row.cells.iter().enumerate() {
            let sensor = &self.learnt[cell];
            let is_used = if reading.is_nan() && !self.inputs.all_fitted {
                sensor.has_worked
            } else {
                cell < fitted
            };
            let (evidence, is_trusted) = match open_lead {
                Some((low, _, evidence)) if cell == low => (Some(evidence), false),
                Some((_, high, _)) if cell == high => (None, false),
                _ => self.examine(cell, row),
            };
            trusted[cell] = if is_trusted { reading } else { f64::NAN };
            has_news |= self.learnt[cell].update(evidence.filter(|_| is_used), row);
        }
        has_news
    }

    /// Inputs past the last one that has ever worked have no cell, unless the pack's voltage shows one more.
    fn count_fitted(&mut self, row: &Row) -> usize {
        for (sensor, &reading) in self.learnt.iter_mut().zip(row.cells) {
            sensor.has_worked |= is_possible(reading, row.median);
        }
        let last = self.learnt.iter().rposition(|sensor| sensor.has_worked);
        let worked = last.map_or(0, |last| last + 1);
        let shows_one_more =
            |voltage: f64| (voltage / row.median - (worked + 1) as f64).abs() < 0.25;
        worked + usize::from(row.voltage.is_some_and(shows_one_more))
    }

    /// What is wrong with one reading by itself, and whether to trust it.
    fn examine(&mut self, cell: usize, row: &Row) -> (Option<Evidence>, bool) {
        let (reading, median) = (row.cells[cell], row.median);
        if !reading.is_finite() {
            return (Some(Evidence::NoReading), false);
        }
        if !is_possible(reading, median) || self.is_alone_and_high(cell, row) {
            return (Some(Evidence::Impossible { reading, median }), false);
        }
        let standstill = &mut self.standstills[cell];
        standstill.update(reading, median, row.interval);
        // What was found before a restart holds until the reading moves.
        if let Some(evidence @ Evidence::Unchanged { reading: stuck, .. }) =
            self.learnt[cell].evidence()
            && stuck == reading
        {
            return (Some(evidence), false);
        }
        let (least_move, others_moved) = (row.least_move, standstill.witness_moved());
        let is_stuck = standstill.missed_moves_both_ways(least_move)
            || (row.is_discharging && standstill.missed_a_long_fall(least_move));
        let is_suspect = standstill.seconds >= HELD_SECONDS && others_moved >= least_move / 2.0;
        (
            is_stuck.then_some(Evidence::Unchanged {
                reading,
                others_moved,
            }),
            !is_suspect,
        )
    }

    /// A sound cell can run far ahead of the others in a charge, but falls back as a discharge begins.
    fn is_alone_and_high(&self, cell: usize, row: &Row) -> bool {
        let above = row.cells[cell] - row.median;
        let least = row.median * (POSSIBLE_IN_DISCHARGE - 1.0);
        if matches!(
            self.learnt[cell].evidence(),
            Some(Evidence::Impossible { .. })
        ) {
            return above > least / 2.0;
        }
        let far = || {
            row.cells
                .iter()
                .filter(|other| (*other - row.median).abs() > above / 3.0)
        };
        row.is_discharging && above > least && far().count() == 1
    }

    /// Two neighbours that share their sum unevenly: the low one and the high one.
    fn open_lead(&self, row: &Row) -> Option<(usize, usize, Evidence)> {
        let offset = |cell: usize| row.cells[cell] - row.median;
        let is_open = |&(low, high): &(usize, usize)| {
            // It takes less to keep the finding, since the cells' own offsets come and go on top.
            if matches!(self.learnt[low].evidence(), Some(Evidence::OpenLead { .. })) {
                return offset(high) - offset(low) > OPEN_LEAD * row.median && offset(high) > 0.0;
            }
            let is_far = |cell: usize| {
                is_possible(row.cells[cell], row.median) && offset(cell).abs() > offset(high) / 3.0
            };
            // Near empty, two sound cells may fan out to opposite sides.
            !row.is_near_empty
                && offset(low) < -OPEN_LEAD * row.median
                && (offset(low) + offset(high)).abs() < offset(high) * 0.15
                && !(0..row.cells.len()).any(|cell| cell != low && cell != high && is_far(cell))
        };
        let neighbours = (1..row.cells.len()).flat_map(|cell| [(cell - 1, cell), (cell, cell - 1)]);
        let (low, high) = neighbours.into_iter().find(is_open)?;
        let evidence = Evidence::OpenLead {
            below: -offset(low),
            neighbour_above: offset(high),
        };
        Some((low, high, evidence))
    }

    /// Whether a reading is or may be false.
    pub fn are_in_doubt(&self) -> bool {
        let is_in_doubt =
            |sensor: &Sensor| sensor.fault.is_some() || sensor.disagreed_seconds > 0.0;
        self.learnt.iter().any(is_in_doubt)
    }
}
