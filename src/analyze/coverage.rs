//! How much time a log covers, and how much of that is gaps.

use super::log::Row;
use super::words::{count, duration};
use crate::diagnosis::LONGEST_INTERVAL;

/// The diagnosis is made for intervals up to 30 s, and a log with intervals over this gets a note.
const LONG_INTERVAL: f64 = 90.0;

const SHORTEST_LIKELY_STEP: f64 = 0.005;

#[derive(Debug, Default)]
pub struct Coverage {
    pub rows: u64,
    /// Seconds from the first row to the latest.
    pub span: f64,
    pub gaps: u64,
    pub gap_seconds: f64,
    intervals: u64,
    long_intervals: u64,
}

impl Coverage {
    pub fn update(&mut self, row: &Row) {
        self.rows += 1;
        let step = row.time - self.span;
        if step <= 0.0 {
            return;
        }
        self.span = row.time;
        self.intervals += 1;
        self.long_intervals += u64::from(step > LONG_INTERVAL);
        if step > LONGEST_INTERVAL {
            self.gaps += 1;
            self.gap_seconds += step;
        }
    }

    pub fn describe_gaps(&self) -> String {
        match self.gaps {
            0 => "none".into(),
            1 => format!("1, of {}", duration(self.gap_seconds)),
            gaps => format!("{gaps}, of {} in all", duration(self.gap_seconds)),
        }
    }

    pub fn describe_rows(&self) -> String {
        let rows = format!("{} over {}", count(self.rows, "row"), duration(self.span));
        match self.intervals - self.gaps {
            0 => rows,
            intervals => {
                let mean = (self.span - self.gap_seconds) / intervals as f64;
                format!("{rows}, about {} apart", duration(mean))
            }
        }
    }

    pub fn note(&self) -> Option<String> {
        if self.span > 0.0 && self.span / (self.rows as f64) < SHORTEST_LIKELY_STEP {
            return Some("the rows are under 5 ms apart; if the time is not in seconds, give its unit, as in --unit time=h".into());
        }
        (self.long_intervals * 2 > self.intervals).then(|| {
            format!(
                "most rows are over {LONG_INTERVAL} s apart, and the diagnosis is made for 1 to 30 s; if the time \
                 is not in seconds, give its unit, as in --unit time=ms"
            )
        })
    }
}
