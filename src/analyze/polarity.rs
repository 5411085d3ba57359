//! Whether positive current is charging, by how the voltage moves with it. No I/O.
//!
//! The voltage steps up when the current does, and drifts up under a steady charge. Steps are judged from row to
//! row and between means over longer times, since voltages that refresh late make the shortest a matter of chance.

use super::log::{Row, Unreadable};
use crate::diagnosis::{LONGEST_INTERVAL, Sensors};

/// The seconds over which each judge of steps takes its means.
const WINDOWS: [f64; 3] = [0.0, 60.0, 300.0];
/// A step changes the current by this share, and one towards zero leaves less than `TAPER` of it.
const STEP_SHARE: f64 = 0.3;
const TAPER: f64 = 0.25;
/// Less than this many counts of either reading is noise.
const COUNTS: f64 = 3.0;
/// A current of less may be all a sensor's offset.
const LEAST_AMPERES: f64 = 0.5;
/// A drift is judged after the step that began it has died away, and if it moves the voltage by this share.
const SETTLING_SECONDS: f64 = 120.0;
const DRIFT_SHARE: f64 = 0.03;
/// Many votes decide if they lean this far to one side, and this many standard deviations from chance.
const LEAST_BALANCE: f64 = 0.4;
const SIGMAS: f64 = 2.5;
/// A few decide only if they are all but unanimous.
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

#[derive(Debug, Clone, Copy, Default)]
struct Point {
    time: f64,
    current: f64,
    voltage: f64,
    line: u64,
}

/// Weights of evidence for and against the sign.
#[derive(Debug, Clone, Copy, Default)]
struct Votes {
    agreeing: f64,
    opposing: f64,
    squares: f64,
    /// The weight and the line of the heaviest that opposes.
    plainest: (f64, u64),
}

impl Votes {
    fn add(&mut self, weight: f64, line: u64) {
        self.agreeing += weight.max(0.0);
        self.opposing -= weight.min(0.0);
        self.squares += weight * weight;
        if -weight > self.plainest.0 {
            self.plainest = (-weight, line);
        }
    }

    /// From 1 if all agree to -1 if all oppose; `None` without a vote.
    fn balance(&self) -> Option<f64> {
        let total = self.agreeing + self.opposing;
        (total > 0.0).then(|| (self.agreeing - self.opposing) / total)
    }

    /// Whether votes cast by chance would hardly lean this far to one side.
    fn is_beyond_chance(&self) -> bool {
        (self.agreeing - self.opposing).abs() > SIGMAS * self.squares.sqrt()
            && self
                .balance()
                .is_some_and(|balance| balance.abs() > LEAST_BALANCE)
    }
}

/// Compares each window's mean with the one before.
#[derive(Debug, Default)]
struct Steps {
    window: f64,
    /// Sums of the current and the voltage, with the time and the line of the window's first row.
    sum: Point,
    rows: f64,
    before: Option<Point>,
    votes: Votes,
}

impl Steps {
    fn update(&mut self, point: Point, noise: Point) {
        if self.rows > 0.0 && point.time - self.sum.time >= self.window {
            self.close(noise);
        }
        if self.rows == 0.0 {
            self.sum = point;
        } else {
            self.sum.current += point.current;
            self.sum.voltage += point.voltage;
        }
        self.rows += 1.0;
    }

    fn close(&mut self, noise: Point) {
        let rows = std::mem::take(&mut self.rows);
        let mean = Point {
            current: self.sum.current / rows,
            voltage: self.sum.voltage / rows,
            ..self.sum
        };
        let Some(before) = self.before.replace(mean) else {
            return;
        };
        let (amperes, volts) = (mean.current - before.current, mean.voltage - before.voltage);
        let least = noise
            .current
            .max(STEP_SHARE * mean.current.abs().max(before.current.abs()));
        // At the end of a charge the current does fall while the voltage rises.
        let may_be_taper = (TAPER..1.0).contains(&(mean.current / before.current));
        if amperes.abs() > least && volts.abs() > noise.voltage && !may_be_taper {
            // The root keeps one great step from outvoting many.
            let weight = amperes * volts;
            self.votes
                .add(weight.abs().sqrt().copysign(weight), mean.line);
        }
    }

    fn interrupt(&mut self, noise: Point) {
        if self.rows > 0.0 {
            self.close(noise);
        }
        self.before = None;
    }
}

/// Follows stretches of steady current.
#[derive(Debug, Default)]
struct Drifts {
    start: Option<Point>,
    settled: Option<Point>,
    latest: Point,
    votes: Votes,
}

impl Drifts {
    fn update(&mut self, point: Point) {
        let is_steady = |start: Point| {
            (point.current - start.current).abs() <= STEP_SHARE * start.current.abs()
        };
        if !self.start.is_some_and(is_steady) {
            self.interrupt();
        }
        if point.time - self.start.get_or_insert(point).time >= SETTLING_SECONDS {
            self.settled.get_or_insert(point);
        }
        self.latest = point;
    }

    fn interrupt(&mut self) {
        self.start = None;
        let Some(from) = self.settled.take() else {
            return;
        };
        let volts = self.latest.voltage - from.voltage;
        if from.current.abs() >= LEAST_AMPERES && volts.abs() > DRIFT_SHARE * from.voltage {
            let charge = from.current * (self.latest.time - from.time);
            self.votes.add(charge * volts.signum(), from.line);
        }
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
            steps: WINDOWS.map(|window| Steps {
                window,
                ..Steps::default()
            }),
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

/// By the cells where it has them, with their mean for any that give no reading, so that one dead sensor does not
/// end the check.
fn voltage(row: &Row) -> Option<f64> {
    let working = || row.cells.iter().filter(|cell| (0.1..60.0).contains(*cell));
    match working().count() {
        0 => row.voltage.filter(|&volts| volts > 0.0),
        count => Some(working().sum::<f64>() / count as f64 * row.cells.len() as f64),
    }
}
