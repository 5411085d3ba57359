//! What must hold among the values of any battery. The limits are wide: a check that fails on a right map
//! teaches its reader to ignore the next one.

mod cells;
mod charge;
mod extremes;
mod flow;
mod range;

use super::values::{Value, Values};

/// What a check is about, with the points that tell like ones apart. Failures are told in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    CellSum,
    CellLevel,
    /// The first point of a line of the map.
    Range(usize),
    Power,
    Direction(usize),
    Remaining,
    StateOfCharge,
    AmongCells(usize),
    InOrder(usize, usize),
    /// All that there was no room to tell.
    Others,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Fails,
    /// No cause for a warning, and no proof of a slip.
    Tolerable,
    Fits,
}

impl Verdict {
    fn of(error: f64, fits: f64, tolerable: f64) -> Self {
        if error.abs() <= fits {
            Self::Fits
        } else if error.abs() <= tolerable {
            Self::Tolerable
        } else {
            Self::Fails
        }
    }
}

/// How unlikely it is that a wrong number fits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    Loose,
    Narrow,
    /// An equation.
    Exact,
}

/// How much of a line of the map a failure concerns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// Other copies are as usual, so their scale is right: one probe at 290 °C may be a fire.
    SomeCopies,
}

#[derive(Debug)]
pub struct Check {
    pub subject: Subject,
    pub strength: Strength,
    pub verdict: Verdict,
    /// The points in which a slip would make it fail.
    pub suspects: Vec<usize>,
    pub extent: Extent,
    /// Empty unless it fails.
    pub symptom: String,
    /// For when no slip explains it.
    pub hint: Option<String>,
}

impl Check {
    fn new(subject: Subject, strength: Strength, verdict: Verdict) -> Self {
        Self {
            subject,
            strength,
            verdict,
            suspects: Vec::new(),
            extent: Extent::Whole,
            symptom: String::new(),
            hint: None,
        }
    }

    fn blaming(mut self, suspects: &[&Value], symptom: impl FnOnce() -> String) -> Self {
        if self.verdict == Verdict::Fails {
            self.suspects = suspects.iter().map(|value| value.point).collect();
            self.symptom = symptom();
        }
        self
    }
}

/// Those that these values allow.
pub fn all(values: &Values) -> Vec<Check> {
    let cells = cells::Cells::of(values);
    let power = flow::power(values);
    let is_flow_confirmed = power
        .as_ref()
        .is_some_and(|power| power.verdict == Verdict::Fits);
    let mut checks = range::all(values, is_flow_confirmed);
    checks.extend(power);
    checks.extend(flow::directions(values));
    checks.extend(cells::sum(values, cells.as_ref()));
    checks.extend(cells.as_ref().map(cells::level));
    checks.extend(extremes::all(values, cells.as_ref()));
    checks.extend(charge::remaining(values));
    checks.extend(charge::state_of_charge(values));
    checks
}
