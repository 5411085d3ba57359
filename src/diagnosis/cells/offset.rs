//! Self-discharge and low capacity: a cell that holds less charge than the others.
//!
//! Its voltage, less what the current explains, stands out below theirs, and by the pack's curve that is
//! a real amount of charge. A cell that is level with the others when the pack is full has a low capacity.
//! One that is behind even then has lost charge.

use serde::{Deserialize, Serialize};

use super::curve::{self, Curve};
use super::lag::Lag;
use super::outlier::{Spread, allowance};
use super::tally::Tally;
use super::{Row, WINDOW_SECONDS, slope};
use crate::diagnosis::finding::{Evidence, Kind};
use crate::diagnosis::statistics::retention;

const DAY: f64 = 24.0 * 3600.0;
/// As shares of the voltage: what sensors differ by, and the least offset that is a fault.
const SENSOR_ERROR: f64 = 0.001;
const LEAST_OFFSET: f64 = 0.004;
/// Sensors differ by as many millivolts at 2 V as at 3.
const LEAST_VOLTS: f64 = 0.012;
/// While the cells' resistances are not known, each may have this share more than the median.
const UNKNOWN_EXCESS: f64 = 0.15;
/// In counts of the cells' resolution.
const LEAST_COUNTS: f64 = 3.0;
/// The least share of the capacity that a faulty cell lacks, in a large pack.
const LEAST_DEFICIT: f64 = 0.015;
/// Where the curve turns steep, the lowest of any sound pack stands out in voltage.
const LEAST_DEFICIT_AT_A_KNEE: f64 = 0.06;
/// In rough capacities an hour. A charge lifts the voltage off the curve.
const CHARGING: f64 = 0.01;
/// As a share of the voltage, how far behind a sound cell often is at the top of a charge.
const LEVEL_WITHIN: f64 = 0.02;
/// In rough capacities, the least discharge that can leave a cell of low capacity behind.
const LEAST_DEPTH: f64 = 0.03;
/// A fault may show only at one point of the charge, so it takes days without it to clear it.
const PATIENCE: f64 = 3.0 * DAY;
/// How many windows it takes at most to change the kind of a finding.
const MOST_LEANING: i8 = 32;
const SURPLUS_MEMORY: f64 = 3.0 * DAY;
/// As a share of the highest voltage, what counts as charged while there is no curve.
const NEAR_THE_TOP: f64 = 0.97;
/// By this share a day, the highest voltage gives way to newer and lower ones.
const TOP_FADING: f64 = 0.002;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cell {
    pub tally: Tally,
    /// The median's voltage when the cell was last found faulty.
    found_at: f64,
    /// How far it was below the median when the pack was last at its fullest.
    below_at_top: f64,
    /// The most charge by which it has lately been ahead of the median.
    surplus: f64,
    /// Recent faulty windows that look like low capacity, less those that look like self-discharge.
    leaning: i8,
    lag: Lag,
}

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

/// What a whole window says of the pack.
pub struct Pack {
    pub time: f64,
    pub seconds: f64,
    pub level: f64,
    is_charging: bool,
    is_drawn_down: bool,
    spread: Spread,
    /// How far below the median a cell must be to stand out, and how far above.
    pub limit: f64,
    upper_limit: f64,
    pub least_offset: f64,
    least_deficit: f64,
    /// The share of the capacity drawn since the top.
    depth: f64,
    /// Whether it is known to be far from empty, where sound cells are far apart.
    pub is_charged: bool,
}

impl Pack {
    /// Whether a cell that is so far `below` lacks a real amount of charge, counting its earlier `surplus`.
    fn lacks_charge(&self, below: f64, surplus: f64, curve: &Curve) -> bool {
        let certain = below - SENSOR_ERROR * self.level;
        let above = |volts| curve.charge_between(self.level, self.level + volts);
        let seen = curve.charge_between(self.level - certain, self.level);
        // The median may never have been as low as the cell is. The curve just above it then shows how flat
        // the stretch is that the cell has fallen from.
        let deficit = seen.max(above((certain / 4.0).min(self.least_offset)));
        let is_at_a_knee = seen < above(certain) / 2.0;
        deficit + surplus
            >= if is_at_a_knee {
                LEAST_DEFICIT_AT_A_KNEE
            } else {
                self.least_deficit
            }
    }

    /// On charge and on float it is above the curve.
    fn is_on_curve(&self) -> bool {
        !self.is_charging && self.depth >= LEAST_DEPTH
    }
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
        let spread = Spread::of(self.below.iter().copied(), scratch)?;
        let upwards = Spread::of(self.below.iter().map(|below| -below), scratch)?;
        let unknown_sag = match slopes.median.ohms() {
            Some(_) => 0.0,
            None => {
                UNKNOWN_EXCESS * slopes.median.order_of_magnitude().unwrap_or(0.0) * current.abs()
            }
        };
        let least = (LEAST_OFFSET * level)
            .max(LEAST_VOLTS)
            .max(LEAST_COUNTS * self.resolution)
            + unknown_sag;
        let (curve, top) = (&self.learnt.curve, self.learnt.top);
        let depth = curve.charge_between(level, top);
        self.is_near_empty = curve.is_lowest(level);
        let is_charged =
            level >= top * NEAR_THE_TOP || (curve.is_known() && depth < 0.5 && !self.is_near_empty);
        Some(Pack {
            time,
            seconds,
            level,
            is_charging: curve::rate(current, &slopes.median, level) > CHARGING,
            is_drawn_down: self.learnt.curve.depth >= LEAST_DEPTH,
            spread,
            limit: spread.limit().max(least),
            upper_limit: upwards.limit().max(least),
            least_offset: least,
            least_deficit: LEAST_DEFICIT * allowance(self.sums.len()),
            depth,
            is_charged,
        })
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

impl Cell {
    fn judge(&mut self, below: f64, pack: &Pack, curve: &Curve) {
        let error = SENSOR_ERROR * pack.level;
        let own_level = pack.level - below;
        let spread = pack.spread.deviation;
        let mut surplus = 0.0;
        if -below > pack.upper_limit && pack.is_on_curve() {
            surplus = curve.charge_between(pack.level, own_level - error);
        }
        self.surplus = surplus.max(self.surplus * retention(pack.seconds, SURPLUS_MEMORY));
        // A small cell that was balanced at empty is far ahead near full, and only just behind at the end.
        let lacks_charge = below > pack.limit
            && pack.is_on_curve()
            && pack.lacks_charge(below, self.surplus, curve);
        if lacks_charge || self.lag.has_lasted() {
            let kind = self.decide_kind(below, pack);
            self.tally
                .faulty(pack.time, kind, Evidence::Low { below, spread });
            self.found_at = pack.level;
        } else if (pack.level - self.found_at).abs() <= LEAST_OFFSET * pack.level
            && below < pack.limit / 2.0
        {
            self.tally.sound(pack.time, PATIENCE);
        }
    }

    fn decide_kind(&mut self, below: f64, pack: &Pack) -> Kind {
        let was_level = self.below_at_top < (below / 3.0).min(LEVEL_WITHIN * pack.level);
        let is_capacity = was_level && pack.is_drawn_down && !self.lag.has_lasted();
        let leaning = self
            .leaning
            .saturating_add(if is_capacity { 1 } else { -1 });
        self.leaning = leaning.clamp(-MOST_LEANING, MOST_LEANING);
        if self.leaning > 0 {
            Kind::LowCapacity
        } else {
            Kind::SelfDischarge
        }
    }
}
