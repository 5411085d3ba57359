//! The weeks before a simulation's start: a battery that the sun charges and a house discharges.

use std::f64::consts::TAU;
use std::time::Duration;

use super::{Battery, Moment};

const DAY_SECONDS: f64 = 24.0 * 3600.0;
/// How far the state of charge goes each way in a day.
const SWING: f64 = 0.28;
/// The most that clouds and appliances add to the current, in capacities per hour.
const GUSTS: f64 = 0.15;
/// Each lasts this long, and the next one makes up for it.
const GUST_SECONDS: f64 = 1200.0;
/// A weak cell's link began to loosen this long ago.
const LOOSENING_SECONDS: f64 = 12.0 * DAY_SECONDS;

impl Battery {
    /// It leads up to the moment at time 0, which is in the middle of a day's charge.
    pub fn before_start(&self, earlier: Duration) -> Moment {
        let seconds = earlier.as_secs_f64();
        let angle = -seconds / DAY_SECONDS * TAU;
        let gust = (seconds / GUST_SECONDS) as u64;
        let size = fastrand::Rng::with_seed((gust / 2).wrapping_mul(0x9E37_79B9_7F4A_7C15)).f64();
        let sign = if gust.is_multiple_of(2) { 1.0 } else { -1.0 };
        let rate = SWING * TAU / 24.0 * angle.cos() + sign * size * GUSTS;
        let then = Self {
            weakness: self.weakness * (1.0 - seconds / LOOSENING_SECONDS).max(0.0),
            ..*self
        };
        let mut moment = then.at(Duration::ZERO);
        moment.current = self.capacity * if self.charger { rate.max(0.0) } else { rate };
        moment.state_of_charge += SWING * angle.sin();
        moment.warming += 2.0 * angle.sin();
        moment
    }
}
