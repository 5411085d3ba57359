//! One cell's verdict in each window, and which kind of fault it leans to.

use serde::{Deserialize, Serialize};

use super::lag::Lag;
use super::pack::Pack;
use super::{DAY, LEAST_OFFSET, SENSOR_ERROR};
use crate::diagnosis::cells::curve::Curve;
use crate::diagnosis::cells::tally::Tally;
use crate::diagnosis::finding::{Evidence, Kind};
use crate::diagnosis::statistics::retention;

/// As a share of the voltage, how far behind a sound cell often is at the top of a charge.
const LEVEL_WITHIN: f64 = 0.02;
/// A fault may show only at one point of the charge, so it takes days without it to clear it.
const PATIENCE: f64 = 3.0 * DAY;
/// How many windows it takes at most to change the kind of a finding.
const MOST_LEANING: i8 = 32;
const SURPLUS_MEMORY: f64 = 3.0 * DAY;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cell {
    pub tally: Tally,
    /// The median's voltage when the cell was last found faulty.
    found_at: f64,
    /// How far it was below the median when the pack was last at its fullest.
    pub(super) below_at_top: f64,
    /// The most charge by which it has lately been ahead of the median.
    surplus: f64,
    /// Recent faulty windows that look like low capacity, less those that look like self-discharge.
    leaning: i8,
    pub(super) lag: Lag,
}

impl Cell {
    pub(super) fn judge(&mut self, below: f64, pack: &Pack, curve: &Curve) {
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
