//! High resistance: a cell whose voltage moves further than the median's when the current changes.
//!
//! The slope is taken against the median, not the current, so it matters little when the current was read.

use serde::{Deserialize, Serialize};

use super::moves::{MedianResistance, RecentCurrents, Step};
use super::outlier::{Spread, allowance};
use super::tally::Tally;
use super::{Row, WINDOW_SECONDS};
use crate::diagnosis::finding::{Evidence, Kind};
use crate::diagnosis::statistics::Line;

/// In counts of the cells' resolution: the least move of the median that counts, and the root of the
/// summed squares that makes a window.
const LEAST_MOVE: f64 = 4.0;
const LEAST_EVIDENCE: f64 = 30.0;
/// Three cells in four must move by as much as the median, within this share.
const TOGETHER: f64 = 0.2;
/// The least excess over the median's resistance that is a fault, in a large pack.
const LEAST_EXCESS: f64 = 0.12;
/// A cell this share of the voltage from the median, whatever the current, is at one end of its
/// charge, where every cell's resistance is high.
const AT_ITS_END: f64 = 0.015;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cell {
    pub tally: Tally,
    /// Its resistance less the median's, roughly.
    pub excess_ohms: f64,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learnt {
    pub cells: Vec<Cell>,
    /// How many windows would have shown a doubled resistance.
    pub telling_windows: u8,
    pub median: MedianResistance,
}

#[derive(Default)]
struct Window {
    seconds: f64,
    evidence: f64,
    median: Line,
}

pub struct Slopes {
    pub learnt: Learnt,
    resolution: f64,
    currents: RecentCurrents,
    /// The last row's median, and its cells' offsets from that.
    median: f64,
    offsets: Vec<f64>,
    window: Window,
    sums: Vec<Line>,
}

impl Slopes {
    pub fn new(cells: usize, resolution: f64) -> Self {
        Self {
            learnt: Learnt {
                cells: vec![Cell::default(); cells],
                ..Learnt::default()
            },
            resolution,
            currents: RecentCurrents::default(),
            median: f64::NAN,
            offsets: vec![f64::NAN; cells],
            window: Window::default(),
            sums: vec![Line::default(); cells],
        }
    }

    /// Says whether a window has been judged.
    pub fn update(&mut self, row: &Row, scratch: &mut Vec<f64>) -> bool {
        let moved = row.median - std::mem::replace(&mut self.median, row.median);
        if row.interval > 0.0 && moved.abs() >= LEAST_MOVE * self.resolution {
            self.consider_move(row, moved);
        }
        self.currents.add(row);
        for (offset, voltage) in self.offsets.iter_mut().zip(row.cells) {
            *offset = voltage - row.median;
        }
        self.window.seconds += row.interval;
        let is_whole = self.window.seconds >= WINDOW_SECONDS
            && self.window.evidence.sqrt() >= LEAST_EVIDENCE * self.resolution;
        if is_whole {
            self.judge(row.time, scratch);
            self.window = Window::default();
            self.sums.fill(Line::default());
        }
        is_whole
    }

    /// Cells that were read at different moments of a restless current move by different amounts.
    fn moved_together(&self, row: &Row, moved: f64) -> bool {
        let changes = self.offsets.iter().zip(row.cells);
        let apart = changes.map(|(before, voltage)| (voltage - row.median - before).abs());
        let most = TOGETHER * moved.abs() + 2.0 * self.resolution;
        let count = |(together, all), apart: f64| {
            (
                together + usize::from(apart <= most),
                all + usize::from(!apart.is_nan()),
            )
        };
        let (together, all) = apart.fold((0, 0), count);
        together * 4 >= all * 3
    }

    fn consider_move(&mut self, row: &Row, moved: f64) {
        let are_together = self.moved_together(row, moved);
        let Some(current) = row.current else {
            if are_together {
                self.add_move(row, moved, None);
            }
            return;
        };
        match self
            .currents
            .step_behind(moved, current, &self.learnt.median)
        {
            Some(step) if !step.begins_in_discharge() => self.learnt.median.add(step, moved),
            Some(step) if are_together => {
                self.learnt.median.add(step, moved);
                self.window.median.add(step.size(), moved, 1.0);
                self.add_move(row, moved, Some(step));
            }
            _ => {}
        }
    }

    fn add_move(&mut self, row: &Row, moved: f64, step: Option<Step>) {
        self.window.evidence += moved * moved;
        for ((sums, &before), voltage) in self.sums.iter_mut().zip(&self.offsets).zip(row.cells) {
            let after = voltage - row.median;
            let at_rest = step.map_or(before, |step| {
                before - (after - before) * step.before / step.size()
            });
            let is_at_its_end = [before, after, at_rest]
                .iter()
                .all(|offset| offset.abs() > AT_ITS_END * row.median);
            if !is_at_its_end && (after - before).is_finite() {
                sums.add(moved, after - before, 1.0);
            }
        }
    }

    fn judge(&mut self, time: f64, scratch: &mut Vec<f64>) {
        let enough = self.window.evidence / 2.0;
        let slope = |sums: &Line| {
            if sums.square >= enough {
                sums.slope()
            } else {
                f64::NAN
            }
        };
        let Some(spread) = Spread::of(self.sums.iter().map(slope), scratch) else {
            return;
        };
        let least = LEAST_EXCESS * allowance(self.sums.len());
        let limit = spread.limit().max(least);
        let is_precise = limit <= least * 2.0;
        let learnt = &mut self.learnt;
        learnt.telling_windows = learnt.telling_windows.saturating_add((limit < 1.0).into());
        for (cell, sums) in learnt.cells.iter_mut().zip(&self.sums) {
            let excess = slope(sums) - spread.centre;
            if excess > limit {
                let evidence = Evidence::Resistance {
                    ratio: 1.0 + excess,
                    spread: spread.deviation,
                };
                cell.tally.faulty(time, Kind::HighResistance, evidence);
            } else if is_precise && excess < least * 0.7 {
                cell.tally.sound(time, 0.0);
            }
            let ohms = excess * self.window.median.slope();
            if (excess > limit || is_precise) && ohms.is_finite() {
                cell.excess_ohms = ohms;
            }
        }
    }
}
