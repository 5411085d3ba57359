//! Self-discharge and low capacity: a cell that holds less charge than the others.
//!
//! Its voltage, less what the current explains, stands out below theirs, and by the pack's curve that is
//! a real amount of charge. A cell that is level with the others when the pack is full has a low capacity.
//! One that is behind even then has lost charge.

mod cell;
mod lag;
mod pack;

use serde::{Deserialize, Serialize};

pub use cell::Cell;

use super::curve::Curve;
use super::outlier::Spread;
use super::{Row, WINDOW_SECONDS, slope};
use pack::{Means, Pack};

const DAY: f64 = 24.0 * 3600.0;
/// As shares of the voltage: what sensors differ by, and the least offset that is a fault.
const SENSOR_ERROR: f64 = 0.001;
const LEAST_OFFSET: f64 = 0.004;
/// By this share a day, the highest voltage gives way to newer and lower ones.
const TOP_FADING: f64 = 0.002;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Learnt {
    pub cells: Vec<Cell>,
    pub curve: Curve,
    pub windows: u8,
    /// How many of them could have shown a fault by the curve.
    pub telling_windows: u8,
    /// The median's voltage when the pack was last at its fullest.
    top: f64,
}

/// Sums over time.
#[derive(Default)]
struct Window {
    seconds: f64,
    /// The median as it would be at rest.
    level: f64,
    current: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    seconds: f64,
    offset: f64,
}

pub struct Offsets {
    pub learnt: Learnt,
    /// In the last window.
    pub is_near_empty: bool,
    resolution: f64,
    window: Window,
    sums: Vec<Sums>,
    below: Vec<f64>,
}

impl Offsets {
    pub fn new(cells: usize, resolution: f64) -> Self {
        Self {
            learnt: Learnt {
                cells: vec![Cell::default(); cells],
                ..Learnt::default()
            },
            is_near_empty: false,
            resolution,
            window: Window::default(),
            sums: vec![Sums::default(); cells],
            below: vec![0.0; cells],
        }
    }

    /// Says whether a window has been judged.
    pub fn update(&mut self, row: &Row, slopes: &slope::Learnt, scratch: &mut Vec<f64>) -> bool {
        let current = row.current.unwrap_or(0.0);
        let level = row.median - slopes.median.ohms().unwrap_or(0.0) * current;
        (self.learnt.curve).add(row, &slopes.median);
        self.window.seconds += row.interval;
        self.window.level += level * row.interval;
        self.window.current += current * row.interval;
        for (sums, voltage) in self.sums.iter_mut().zip(row.cells) {
            if !voltage.is_nan() {
                sums.seconds += row.interval;
                sums.offset += (voltage - row.median) * row.interval;
            }
        }
        let is_whole = self.window.seconds >= WINDOW_SECONDS;
        if is_whole {
            if let Some(pack) = self.summarise(row.time, slopes, scratch) {
                self.judge(&pack, scratch);
            }
            self.window = Window::default();
            self.sums.fill(Sums::default());
        }
        is_whole
    }

    /// Also fills `self.below`, with NaN for a cell that was not read for most of the window.
    fn summarise(
        &mut self,
        time: f64,
        slopes: &slope::Learnt,
        scratch: &mut Vec<f64>,
    ) -> Option<Pack> {
        let seconds = self.window.seconds;
        let (level, current) = (self.window.level / seconds, self.window.current / seconds);
        for ((below, sums), slope) in self.below.iter_mut().zip(&self.sums).zip(&slopes.cells) {
            *below = if sums.seconds > seconds * 0.75 {
                // An excess is only roughly known, so it is given the benefit of the doubt.
                let sag = (-slope.excess_ohms * current).max(0.0) * 1.5;
                -sums.offset / sums.seconds - sag
            } else {
                f64::NAN
            };
        }
        let means = Means {
            time,
            seconds,
            level,
            current,
        };
        let below = self.below.iter().copied();
        let spreads = [
            Spread::of(below.clone(), scratch)?,
            Spread::of(below.map(|volts| -volts), scratch)?,
        ];
        let least_offset = pack::least_offset(means, &slopes.median, self.resolution);
        let pack = Pack::new(means, spreads, least_offset, &self.learnt, &slopes.median);
        self.is_near_empty = pack.is_near_empty;
        Some(pack)
    }

    fn judge(&mut self, pack: &Pack, scratch: &mut Vec<f64>) {
        let learnt = &mut self.learnt;
        learnt.top *= 1.0 - TOP_FADING * pack.seconds / DAY;
        let is_refilled = learnt.curve.is_known() && learnt.curve.depth == 0.0 && !pack.is_charging;
        let is_top = is_refilled || pack.level >= learnt.top * (1.0 - SENSOR_ERROR);
        learnt.top = learnt.top.max(pack.level);
        learnt.windows = learnt.windows.saturating_add(1);
        let is_telling = pack.is_on_curve() && pack.depth >= pack.least_deficit * 4.0;
        learnt.telling_windows = learnt.telling_windows.saturating_add(is_telling.into());
        let cells = learnt.cells.iter().zip(&self.below);
        let growths = cells.map(|(cell, below)| cell.lag.growth(below - pack.spread.centre));
        let growth_limit =
            Spread::of(growths, scratch).map_or(f64::INFINITY, |growths| growths.limit());
        for (cell, below) in learnt.cells.iter_mut().zip(&self.below) {
            let below = below - pack.spread.centre;
            if below.is_nan() {
                continue;
            }
            if is_top {
                cell.below_at_top = below;
            }
            cell.lag.update(below, pack, growth_limit);
            cell.judge(below, pack, &learnt.curve);
        }
    }
}
