//! What was wrong with rows that did not stop the reading: a count of each kind, and its first line.

use super::Notes;
use crate::analyze::words::count;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flaw {
    NoTime,
    WrongWidth,
    NotANumber,
    CutOff,
    SameTime,
    EarlierTime,
    ClockSetBack,
}

struct Tally {
    flaw: Flaw,
    times: u64,
    first_line: u64,
    example: String,
}

#[derive(Default)]
pub struct Flaws(Vec<Tally>);

impl Flaws {
    pub fn add(&mut self, flaw: Flaw, line: u64, example: impl FnOnce() -> String) {
        match self.0.iter_mut().find(|tally| tally.flaw == flaw) {
            Some(tally) => tally.times += 1,
            None => self.0.push(Tally {
                flaw,
                times: 1,
                first_line: line,
                example: example(),
            }),
        }
    }

    pub fn times(&self, flaw: Flaw) -> u64 {
        self.0
            .iter()
            .find(|tally| tally.flaw == flaw)
            .map_or(0, |tally| tally.times)
    }

    pub fn notes(&self) -> Notes {
        self.0.iter().map(Tally::note).collect()
    }
}

impl Tally {
    fn note(&self) -> String {
        let rows = count(self.times, "row");
        let what = match self.flaw {
            Flaw::NoTime => format!("left out {rows} with no time"),
            Flaw::WrongWidth => format!("left out {rows} with too few or too many fields"),
            Flaw::NotANumber => format!("left out {}", count(self.times, "unreadable value")),
            Flaw::CutOff => "left out the last value, which may be cut off".into(),
            Flaw::SameTime => {
                format!("left out the readings of {rows} with the time of the row before")
            }
            Flaw::EarlierTime => {
                format!("left out the readings of {rows} dated before an earlier one")
            }
            Flaw::ClockSetBack => format!(
                "the clock was set back {}, and later dates are counted on from the first row",
                count(self.times, "time")
            ),
        };
        let place = if self.times == 1 {
            "line"
        } else {
            "the first is on line"
        };
        format!("{what} ({place} {}: {})", self.first_line, self.example)
    }
}
