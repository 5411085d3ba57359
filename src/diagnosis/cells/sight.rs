//! Whether the cells as a whole can be seen. Comparing them with each other cannot show that they all have
//! no reading, or that all the readings are frozen.

use super::standstill::Standstill;
use super::{Row, WINDOW_SECONDS};
use crate::diagnosis::LONGEST_INTERVAL;
use crate::diagnosis::finding::{Evidence, Finding, Kind, Severity};

const FROZEN_SECONDS: f64 = 3600.0;

#[derive(Default)]
pub struct Sight {
    last_sample: Option<f64>,
    /// Of samples since the last with readings of the cells.
    unread_seconds: f64,
    median: Standstill,
    is_still: bool,
    frozen: Option<Finding>,
}

impl Sight {
    /// Call for every sample. Says whether it has just become blind.
    pub fn note_sample(&mut self, time: f64) -> bool {
        let interval = self.last_sample.replace(time).map(|last| time - last);
        let was_blind = self.is_blind();
        self.unread_seconds += interval
            .filter(|&seconds| seconds <= LONGEST_INTERVAL)
            .unwrap_or(0.0);
        self.is_blind() != was_blind
    }

    /// `drop` is what the current should add to a cell's voltage. Says whether anything has changed.
    pub fn note_row(&mut self, row: &Row, drop: f64) -> bool {
        let before = (self.is_blind(), self.frozen.is_some());
        self.unread_seconds = 0.0;
        self.median.update(row.median, drop, row.interval);
        self.is_still = self.median.missed_moves_both_ways(row.least_move);
        self.frozen.take_if(|_| !self.is_still);
        if self.is_still && self.median.seconds >= FROZEN_SECONDS {
            self.frozen.get_or_insert(Finding {
                kind: Kind::SensorStuck,
                cell: None,
                severity: Severity::Warning,
                since: row.time,
                evidence: Evidence::Frozen {
                    reading: row.median,
                    should_have_moved: self.median.witness_moved(),
                },
            });
        }
        before != (self.is_blind(), self.frozen.is_some())
    }

    pub fn is_blind(&self) -> bool {
        self.is_still || self.unread_seconds >= WINDOW_SECONDS
    }

    pub fn finding(&self) -> Option<Finding> {
        self.frozen
    }
}
