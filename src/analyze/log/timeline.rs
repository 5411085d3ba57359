//! The clock's readings to seconds from the first row, which never run backwards.

use super::options::BackwardTime;

/// Where a row stands among those before it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Order {
    Later,
    Same,
    /// It is dated before the latest, and is to be left out.
    Earlier,
    /// It is dated before the latest, and the time goes on from there.
    ClockSetBack,
}

#[derive(Debug, Default)]
pub struct Timeline {
    backward: Option<BackwardTime>,
    /// The clock's first reading.
    first: Option<f64>,
    latest: f64,
    last_step: f64,
    /// How far the clock has been set back in all.
    set_back: f64,
}

impl Timeline {
    pub fn new(backward: Option<BackwardTime>) -> Self {
        Self {
            backward,
            last_step: 1.0,
            ..Self::default()
        }
    }

    pub fn first(&self) -> Option<f64> {
        self.first
    }

    /// A row's time and order. An error says how the time ran backwards, and what to do.
    pub fn place(&mut self, reading: f64) -> Result<(f64, Order), String> {
        let Some(first) = self.first else {
            self.first = Some(reading);
            return Ok((0.0, Order::Later));
        };
        // Rounding takes away what subtracting two large numbers leaves.
        let time = ((reading - first + self.set_back) * 1e6).round() / 1e6;
        let step = time - self.latest;
        if step > 0.0 {
            (self.latest, self.last_step) = (time, step);
            return Ok((time, Order::Later));
        }
        match self.backward {
            _ if step == 0.0 => Ok((time, Order::Same)),
            Some(BackwardTime::Skip) => Ok((time, Order::Earlier)),
            Some(BackwardTime::Continue) => {
                self.set_back += self.last_step - step;
                self.latest += self.last_step;
                Ok((self.latest, Order::ClockSetBack))
            }
            None if self.latest == 0.0 => Err(
                "is before the first row's; if the newest row comes first, add --newest-first"
                    .into(),
            ),
            None => Err(format!(
                "runs backwards by {}; if the clock was set back, as when summer time ends, add --backward-time \
                 continue; to leave such rows out, --backward-time skip",
                crate::analyze::words::duration(-step)
            )),
        }
    }
}
