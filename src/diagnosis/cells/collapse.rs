//! A hard short: a cell whose voltage slides away within minutes or hours. A broken lead jumps instead.

use serde::{Deserialize, Serialize};

use super::Row;
use crate::diagnosis::finding::{Evidence, Finding, Kind, Severity};

/// As shares of the median. No protection lets a cell go below the first, and one that has collapsed has
/// recovered when it is above the second.
const COLLAPSED: f64 = 0.65;
const RECOVERED: f64 = 0.95;
/// With no load to explain it, a cell has collapsed when it falls by the first share of its own voltage,
/// and to the second share of the median.
const FALL: f64 = 0.06;
const FALLEN_TO: f64 = 0.88;
/// A slide is at least this many falls in a row, each of at least this share of the voltage.
const LEAST_FALLS: u8 = 3;
const LEAST_FALL: f64 = 0.003;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Collapse {
    /// With the time at which it was raised.
    found: Option<Box<(f64, Evidence)>>,
    #[serde(skip)]
    slide: Slide,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
struct Slide {
    /// The voltage at its last fall, and how many there have been since it last rose.
    level: f64,
    falls: u8,
    /// Its highest voltage since the pack was last discharged.
    unloaded: f64,
}

impl Slide {
    fn update(&mut self, reading: f64, row: &Row) {
        if reading < self.level * (1.0 - LEAST_FALL) {
            (self.level, self.falls) = (reading, self.falls.saturating_add(1));
        } else if reading > self.level * (1.0 + LEAST_FALL) {
            (self.level, self.falls) = (reading, 0);
        }
        if reading > row.median * RECOVERED {
            self.falls = 0;
        }
        self.unloaded = if row.may_be_discharging {
            0.0
        } else {
            self.unloaded.max(reading)
        };
    }

    fn has_collapsed(&self, reading: f64, median: f64) -> bool {
        let has_fallen = reading < self.unloaded * (1.0 - FALL) && reading < median * FALLEN_TO;
        self.falls >= LEAST_FALLS && (has_fallen || reading < median * COLLAPSED)
    }
}

impl Collapse {
    /// Says whether the finding has changed.
    pub fn update(&mut self, cell: usize, row: &Row) -> bool {
        let (reading, median) = (row.cells[cell], row.median);
        if reading.is_nan() || reading.abs() > median * 2.0 {
            return false;
        }
        self.slide.update(reading, row);
        if self.found.is_some() {
            return self
                .found
                .take_if(|_| reading > median * RECOVERED)
                .is_some();
        }
        // What an open lead takes from one cell, it gives to the next.
        let neighbours = [cell.wrapping_sub(1), cell + 1].map(|next| row.cells.get(next));
        let mut surpluses = neighbours.into_iter().flatten().map(|next| next - median);
        if self.slide.has_collapsed(reading, median)
            && !surpluses.any(|volts| volts > (median - reading) / 2.0)
        {
            self.found = Some(Box::new((
                row.time,
                Evidence::Collapsed { reading, median },
            )));
        }
        self.found.is_some()
    }

    pub fn finding(&self, cell: usize) -> Option<Finding> {
        self.found.as_deref().map(|&(since, evidence)| Finding {
            kind: Kind::SelfDischarge,
            cell: Some(cell),
            severity: Severity::Critical,
            since,
            evidence,
        })
    }
}
