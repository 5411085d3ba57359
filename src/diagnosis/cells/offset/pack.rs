//! What a whole window says of the pack: where on its curve it is, and what a faulty cell would show there.

use super::{LEAST_OFFSET, Learnt, SENSOR_ERROR};
use crate::diagnosis::cells::curve::{self, Curve};
use crate::diagnosis::cells::moves::MedianResistance;
use crate::diagnosis::cells::outlier::{Spread, allowance};

/// Sensors differ by as many millivolts at 2 V as at 3.
const LEAST_VOLTS: f64 = 0.012;
/// While the cells' resistances are not known, each may have this share more than the median.
const UNKNOWN_EXCESS: f64 = 0.15;
/// In counts of the cells' resolution.
const LEAST_COUNTS: f64 = 3.0;
/// The least share of the capacity that a faulty cell lacks, in a large pack.
const LEAST_DEFICIT: f64 = 0.015;
/// It takes twice that while the others are this share of the voltage apart, as at the ends of a charge.
const FANNED_OUT: f64 = 0.002;
/// Where the curve turns steep, the lowest of any sound pack stands out in voltage.
const LEAST_DEFICIT_AT_A_KNEE: f64 = 0.06;
/// In rough capacities an hour. A charge lifts the voltage off the curve.
const CHARGING: f64 = 0.01;
/// In rough capacities, the least discharge that can leave a cell of low capacity behind.
const LEAST_DEPTH: f64 = 0.03;
/// As a share of the highest voltage, what counts as charged while there is no curve.
const NEAR_THE_TOP: f64 = 0.97;

/// Of one window.
#[derive(Clone, Copy)]
pub struct Means {
    pub time: f64,
    pub seconds: f64,
    /// The median's voltage as it would be at rest.
    pub level: f64,
    pub current: f64,
}

pub struct Pack {
    pub time: f64,
    pub seconds: f64,
    pub level: f64,
    pub is_charging: bool,
    pub is_drawn_down: bool,
    pub is_near_empty: bool,
    pub spread: Spread,
    /// How far below the median a cell must be to stand out, and how far above.
    pub limit: f64,
    pub upper_limit: f64,
    pub least_offset: f64,
    pub least_deficit: f64,
    /// The share of the capacity drawn since the top.
    pub depth: f64,
    /// Whether it is known to be far from empty, where sound cells are far apart.
    pub is_charged: bool,
}

/// How far below the median a cell must be at least, however alike the others are.
pub fn least_offset(means: Means, resistance: &MedianResistance, resolution: f64) -> f64 {
    let unknown_ohms = resistance
        .order_of_magnitude()
        .filter(|_| resistance.ohms().is_none());
    let unknown_sag = UNKNOWN_EXCESS * unknown_ohms.unwrap_or(0.0) * means.current.abs();
    (LEAST_OFFSET * means.level)
        .max(LEAST_VOLTS)
        .max(LEAST_COUNTS * resolution)
        + unknown_sag
}

impl Pack {
    /// The spreads are of how far the cells are below the median, and above it.
    pub fn new(
        means: Means,
        [spread, upwards]: [Spread; 2],
        least_offset: f64,
        learnt: &Learnt,
        resistance: &MedianResistance,
    ) -> Self {
        let (level, curve) = (means.level, &learnt.curve);
        let depth = curve.charge_between(level, learnt.top);
        let is_near_empty = curve.is_lowest(level);
        let is_high_on_curve = curve.is_known() && depth < 0.5 && !is_near_empty;
        let is_fanned_out = spread.deviation > FANNED_OUT * level;
        let fanning = if is_fanned_out { 2.0 } else { 1.0 };
        Self {
            time: means.time,
            seconds: means.seconds,
            level,
            is_charging: curve::rate(means.current, resistance, level) > CHARGING,
            is_drawn_down: curve.depth >= LEAST_DEPTH,
            is_near_empty,
            spread,
            limit: spread.limit().max(least_offset),
            upper_limit: upwards.limit().max(least_offset),
            least_offset,
            least_deficit: LEAST_DEFICIT * allowance(learnt.cells.len()) * fanning,
            depth,
            is_charged: level >= learnt.top * NEAR_THE_TOP || is_high_on_curve,
        }
    }

    /// Whether a cell that is so far `below` lacks a real amount of charge, counting its earlier `surplus`.
    pub fn lacks_charge(&self, below: f64, surplus: f64, curve: &Curve) -> bool {
        let certain = below - SENSOR_ERROR * self.level;
        let above = |volts| curve.charge_between(self.level, self.level + volts);
        let seen = curve.charge_between(self.level - certain, self.level);
        // The median may never have been as low as the cell is. The curve just above it then shows how flat
        // the stretch is that the cell has fallen from.
        let deficit = seen.max(above((certain / 4.0).min(self.least_offset)));
        let is_at_a_knee = seen < above(certain) / 2.0;
        let least = if is_at_a_knee {
            LEAST_DEFICIT_AT_A_KNEE
        } else {
            0.0
        };
        deficit + surplus >= self.least_deficit.max(least)
    }

    /// On charge and on float it is above the curve.
    pub fn is_on_curve(&self) -> bool {
        !self.is_charging && self.depth >= LEAST_DEPTH
    }
}
