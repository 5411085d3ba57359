//! A reading that does not change while something else shows that it should.

use super::WINDOW_SECONDS;

/// On a flat stretch of its curve a sound cell may stand still for a while, as the others move one way.
const LONGEST_STANDSTILL: f64 = 2.0 * 3600.0;

#[derive(Clone, Copy, Default)]
pub struct Standstill {
    reading: f64,
    pub seconds: f64,
    /// Of the witness, meanwhile.
    lowest: f64,
    highest: f64,
    /// The furthest that it has risen from its lowest, and fallen from its highest.
    rise: f64,
    fall: f64,
}

impl Standstill {
    /// `witness` is a voltage that the reading should move with.
    pub fn update(&mut self, reading: f64, witness: f64, interval: f64) {
        if reading != self.reading {
            *self = Self {
                reading,
                lowest: witness,
                highest: witness,
                ..Self::default()
            };
            return;
        }
        self.seconds += interval;
        self.lowest = self.lowest.min(witness);
        self.highest = self.highest.max(witness);
        self.rise = self.rise.max(witness - self.lowest);
        self.fall = self.fall.max(self.highest - witness);
    }

    pub fn witness_moved(&self) -> f64 {
        self.highest - self.lowest
    }

    pub fn missed_moves_both_ways(&self, least_move: f64) -> bool {
        self.seconds >= WINDOW_SECONDS && self.rise.min(self.fall) >= least_move
    }

    pub fn missed_a_long_fall(&self, least_move: f64) -> bool {
        self.seconds >= LONGEST_STANDSTILL && self.fall >= least_move * 2.0
    }
}
