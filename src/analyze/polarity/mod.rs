//! Whether positive current is charging, by how the voltage moves with it. No I/O.
//!
//! The voltage steps up when the current does, and drifts up under a steady charge. Steps are judged from row to
//! row and between means over longer times, since voltages that refresh late make the shortest a matter of chance.

mod judges;

use judges::{Drifts, LEAST_BALANCE, Point, Steps, Votes};

use super::log::{Row, Unreadable};
use crate::diagnosis::{LEAST_AMPERES, LONGEST_INTERVAL, Sensors};

/// The seconds over which each judge of steps takes its means.
const WINDOWS: [f64; 3] = [0.0, 60.0, 300.0];
/// Less than this many counts of either reading is noise.
const COUNTS: f64 = 3.0;
/// A few votes decide only if they are all but unanimous.
const UNANIMOUS: f64 = 0.8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Or the log cannot show it.
    Agrees,
    /// Some judges oppose the sign, and some do not.
    Divided,
    /// The line is that of the plainest evidence.
    Reversed { line: u64 },
    /// The current has one sign, in charge and in discharge.
    Unsigned { line: u64 },
}

impl Verdict {
    /// An error if the log is not to be used, and otherwise what to warn of.
    pub fn doubt(self, is_inverted: bool, is_trusted: bool) -> Result<Option<String>, Unreadable> {
        let (line, cause, cure) = match self {
            Self::Agrees => return Ok(None),
            Self::Divided if is_trusted => return Ok(None),
            Self::Divided => {
                return Ok(Some(
                    "the voltage moves now with the current and now against it, so the current's sign is in doubt; \
                     positive must be charging (--invert-current turns it, and --trust-sign vouches for it)"
                        .into(),
                ));
            }
            Self::Reversed { line } => (
                line,
                "the current's sign disagrees with the voltage, which falls when the current says charging and \
                 rises when it says discharging",
                if is_inverted {
                    "leave out --invert-current"
                } else {
                    "if positive is discharging in this log, add --invert-current"
                },
            ),
            Self::Unsigned { line } => (
                line,
                "the current has the same sign while the voltage rises and while it falls",
                "export it with a sign, or leave it out with --column ignore=HEADING",
            ),
        };
        if is_trusted {
            return Ok(Some(format!(
                "{cause} (line {line}); if it is wrong, so are the findings and estimates"
            )));
        }
        Err(Unreadable::at(
            line,
            format_args!("{cause}; {cure}; if the sign is right, add --trust-sign"),
        ))
    }
}

pub struct Polarity {
    /// The least changes of the current and the voltage that are no noise.
    noise: Point,
    steps: [Steps; WINDOWS.len()],
    drifts: Drifts,
    latest_time: f64,
    has_positive: bool,
    has_negative: bool,
}

impl Polarity {
    pub fn new(sensors: Sensors) -> Self {
        let cells = (sensors.cells as f64).sqrt();
        let volts = sensors
            .voltage_resolution
            .max(sensors.cell_resolution * cells);
        Self {
            noise: Point {
                current: (COUNTS * sensors.current_resolution).max(LEAST_AMPERES),
                voltage: COUNTS * volts,
                ..Point::default()
            },
            steps: WINDOWS.map(Steps::new),
            drifts: Drifts::default(),
            latest_time: 0.0,
            has_positive: false,
            has_negative: false,
        }
    }

    pub fn update(&mut self, row: &Row) {
        let (Some(current), Some(voltage)) = (row.current, voltage(row)) else {
            return;
        };
        if row.time - std::mem::replace(&mut self.latest_time, row.time) > LONGEST_INTERVAL {
            self.interrupt();
        }
        let point = Point {
            time: row.time,
            current,
            voltage,
            line: row.line,
        };
        self.steps
            .iter_mut()
            .for_each(|steps| steps.update(point, self.noise));
        self.drifts.update(point);
        self.has_positive |= current > 0.0;
        self.has_negative |= current < 0.0;
    }

    fn interrupt(&mut self) {
        self.steps
            .iter_mut()
            .for_each(|steps| steps.interrupt(self.noise));
        self.drifts.interrupt();
    }

    pub fn verdict(mut self) -> Verdict {
        self.interrupt();
        let drifts = self.drifts.votes;
        let line = drifts.plainest.1;
        let is_split = drifts
            .balance()
            .is_some_and(|balance| balance.abs() < LEAST_BALANCE);
        if is_split && self.has_positive != self.has_negative {
            return Verdict::Unsigned { line };
        }
        let judges: Vec<_> = self
            .steps
            .iter()
            .map(|steps| steps.votes)
            .chain([drifts])
            .collect();
        decide(&judges)
    }
}

/// Judges that are sure decide alone. Failing those, all are heard, and it takes more than a bare lean.
fn decide(judges: &[Votes]) -> Verdict {
    let has_sure = judges.iter().any(Votes::is_beyond_chance);
    let heard = || {
        judges
            .iter()
            .filter(|votes| votes.is_beyond_chance() || !has_sure)
    };
    let balances = || heard().filter_map(Votes::balance);
    let against = if has_sure { 0.0 } else { -UNANIMOUS };
    let Some(first) =
        heard().find(|votes| votes.balance().is_some_and(|balance| balance < against))
    else {
        return Verdict::Agrees;
    };
    let sum: f64 = balances().sum();
    if balances().all(|balance| balance < against) || sum < -1.5 * UNANIMOUS {
        Verdict::Reversed {
            line: first.plainest.1,
        }
    } else if has_sure || sum < -0.5 * UNANIMOUS {
        Verdict::Divided
    } else {
        Verdict::Agrees
    }
}

/// By the cells where it has them, as their mean without the lowest, so that neither a dead sensor nor a
/// shorted cell sways the check.
fn voltage(row: &Row) -> Option<f64> {
    let working = row.cells.iter().filter(|cell| (0.1..60.0).contains(*cell));
    let add =
        |(count, sum, lowest): (f64, f64, f64), &cell| (count + 1.0, sum + cell, lowest.min(cell));
    let (count, sum, lowest) = working.fold((0.0, 0.0, f64::MAX), add);
    let mean = match count {
        0.0 => return row.voltage.filter(|&volts| volts > 0.0),
        1.0 => sum,
        _ => (sum - lowest) / (count - 1.0),
    };
    Some(mean * row.cells.len() as f64)
}
