//! High resistance: a cell whose voltage moves further than the median's when the current changes.
//!
//! The slope is taken against the median, not the current, so it matters little when the current was read.

use serde::{Deserialize, Serialize};

use super::outlier::{Spread, allowance};
use super::tally::Tally;
use super::{Row, WINDOW_SECONDS};
use crate::diagnosis::finding::{Evidence, Kind};

/// In counts of the cells' resolution: the least move of the median that counts, and the root of the
/// summed squares that makes a window.
const LEAST_MOVE: f64 = 4.0;
const LEAST_EVIDENCE: f64 = 30.0;
/// A step in the current is at least this share of it, and explains at least this share of the move.
const LEAST_STEP: f64 = 0.1;
const LEAST_EXPLAINED: f64 = 0.25;
/// As a share of the step, a smaller discharge may be the offset of the current's sensor.
const LEAST_DISCHARGE: f64 = 0.03;
/// Three cells in four must move by as much as the median, within this share.
const TOGETHER: f64 = 0.2;
/// The least excess over the median's resistance that is a fault, in a large pack.
const LEAST_EXCESS: f64 = 0.12;
/// A cell this share of the voltage from the median, before and after a move, is at one end of its
/// charge, where every cell's resistance is high.
const AT_ITS_END: f64 = 0.015;
/// The weight that earlier moves keep in the median's resistance at each new one.
const DECAY: f64 = 0.99;

/// Least-squares sums.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Sums {
    product: f64,
    square: f64,
}

impl Sums {
    fn add(&mut self, cause: f64, effect: f64, decay: f64) {
        self.product = self.product * decay + cause * effect;
        self.square = self.square * decay + cause * cause;
    }

    /// NaN if there are none.
    fn slope(&self) -> f64 {
        self.product / self.square
    }
}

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
    /// Of the median's moves against the current's.
    median: Sums,
}

impl Learnt {
    /// Roughly, in ohms.
    pub fn median_resistance(&self) -> Option<f64> {
        (self.median.product > 0.0).then(|| self.median.slope())
    }
}

#[derive(Default)]
struct Window {
    seconds: f64,
    evidence: f64,
    median: Sums,
}

pub struct Slopes {
    pub learnt: Learnt,
    resolution: f64,
    /// The last row's current and median, and its cells' offsets from that.
    before: Option<(Option<f64>, f64)>,
    offsets: Vec<f64>,
    window: Window,
    sums: Vec<Sums>,
}

impl Slopes {
    pub fn new(cells: usize, resolution: f64) -> Self {
        Self {
            learnt: Learnt {
                cells: vec![Cell::default(); cells],
                ..Learnt::default()
            },
            resolution,
            before: None,
            offsets: vec![f64::NAN; cells],
            window: Window::default(),
            sums: vec![Sums::default(); cells],
        }
    }

    /// Says whether a window has been judged.
    pub fn update(&mut self, row: &Row, scratch: &mut Vec<f64>) -> bool {
        let before = self.before.replace((row.current, row.median));
        if let Some((current, median)) = before.filter(|_| row.interval > 0.0) {
            self.add_move(row, row.median - median, current.zip(row.current));
        }
        for (offset, voltage) in self.offsets.iter_mut().zip(row.cells) {
            *offset = voltage - row.median;
        }
        self.window.seconds += row.interval;
        let is_whole = self.window.seconds >= WINDOW_SECONDS
            && self.window.evidence.sqrt() >= LEAST_EVIDENCE * self.resolution;
        if is_whole {
            self.judge(row.time, scratch);
            self.window = Window::default();
            self.sums.fill(Sums::default());
        }
        is_whole
    }

    /// Whether a move of the median comes from the resistance, and not from the charge changing or the cells
    /// coming to rest. A full pack's voltage has more behind it, so the step must begin in a discharge.
    fn is_resistive(&self, moved: f64, (before, after): (f64, f64)) -> bool {
        let step = after - before;
        let explained = self
            .learnt
            .median_resistance()
            .map(|ohms| ohms * step / moved);
        step * moved > 0.0
            && step.abs() >= LEAST_STEP * before.abs()
            && before < -LEAST_DISCHARGE * step.abs()
            && explained.is_none_or(|share| share >= LEAST_EXPLAINED)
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

    /// `currents` are those before and after the move.
    fn add_move(&mut self, row: &Row, moved: f64, currents: Option<(f64, f64)>) {
        if moved.abs() < LEAST_MOVE * self.resolution {
            return;
        }
        if currents.is_some_and(|currents| !self.is_resistive(moved, currents))
            || !self.moved_together(row, moved)
        {
            return;
        }
        if let Some((before, after)) = currents {
            self.learnt.median.add(after - before, moved, DECAY);
            self.window.median.add(after - before, moved, 1.0);
        }
        self.window.evidence += moved * moved;
        for ((sums, before), voltage) in self.sums.iter_mut().zip(&self.offsets).zip(row.cells) {
            let after = voltage - row.median;
            let is_at_its_end = before.abs().min(after.abs()) > AT_ITS_END * row.median;
            if !is_at_its_end && (after - before).is_finite() {
                sums.add(moved, after - before, 1.0);
            }
        }
    }

    fn judge(&mut self, time: f64, scratch: &mut Vec<f64>) {
        let enough = self.window.evidence / 2.0;
        let slope = |sums: &Sums| {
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
