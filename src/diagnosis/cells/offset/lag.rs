//! A cell that stays behind while the pack floats or rests, where the discharge curve says nothing.
//!
//! Sound cells scatter widely there, but each keeps its place or creeps. One that leaks leaves its place
//! within days, or is further behind than scatter goes.

use serde::{Deserialize, Serialize};

use super::DAY;
use super::pack::Pack;
use crate::diagnosis::statistics::retention;

/// As shares of the voltage: how far a cell must have fallen from its place, and how far behind it must be
/// if it has always been there.
const FALLEN: f64 = 0.012;
const BEHIND: f64 = 0.05;
/// It outlasts the hours after a charge, in which the cells fan out further.
const HELD_SECONDS: f64 = 1.5 * DAY;
/// No sound cell is this far behind, even for an hour.
const FAR_BEHIND: f64 = 0.12;
/// How far a place may move in a day, as a share of the voltage. It must not keep up with a slow leak.
const CREEP: f64 = 0.0005;
const PLACE_MEMORY: f64 = 7.0 * DAY;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lag {
    /// How far below the median it usually is, and over how long that is a mean.
    place: f64,
    watched_seconds: f64,
    /// For how long it has been behind without catching up, and how far at the most.
    seconds: f64,
    furthest: f64,
    is_far_behind: bool,
}

impl Lag {
    pub fn growth(&self, below: f64) -> f64 {
        if self.watched_seconds > 0.0 {
            below - self.place
        } else {
            0.0
        }
    }

    /// `growth_limit` is the growth that stands out among the cells.
    pub fn update(&mut self, below: f64, pack: &Pack, growth_limit: f64) {
        let is_behind = |share: f64| below > pack.limit.max(share * pack.level);
        let has_fallen = self.growth(below) > growth_limit.max(pack.least_offset).max(below / 2.0)
            && self.growth(below).min(below) > FALLEN * pack.level;
        self.is_far_behind = pack.is_charged && is_behind(FAR_BEHIND);
        if pack.is_charged && (has_fallen || is_behind(BEHIND)) && below >= self.furthest * 0.8 {
            self.seconds += pack.seconds;
            self.furthest = self.furthest.max(below);
            return;
        }
        (self.seconds, self.furthest) = (0.0, 0.0);
        let shift = (below - self.place) * (1.0 - retention(pack.seconds, self.watched_seconds));
        let most = if self.watched_seconds < DAY {
            f64::INFINITY
        } else {
            CREEP * pack.level * pack.seconds / DAY
        };
        self.place += shift.min(most).max(-most);
        self.watched_seconds = PLACE_MEMORY.min(self.watched_seconds + pack.seconds);
    }

    pub fn has_lasted(&self) -> bool {
        self.seconds >= HELD_SECONDS || self.is_far_behind
    }
}
