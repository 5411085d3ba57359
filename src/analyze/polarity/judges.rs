//! The two ways of seeing how the voltage moves with the current, and the votes that they cast.

use crate::diagnosis::LEAST_AMPERES;

/// A step changes the current by this share, and one towards zero leaves less than `TAPER` of it.
const STEP_SHARE: f64 = 0.3;
const TAPER: f64 = 0.25;
/// A drift is judged after the step that began it has died away, and if it moves the voltage by this share.
const SETTLING_SECONDS: f64 = 120.0;
const DRIFT_SHARE: f64 = 0.03;
/// Many votes decide if they lean this far to one side, and this many standard deviations from chance.
pub const LEAST_BALANCE: f64 = 0.4;
const SIGMAS: f64 = 2.5;

#[derive(Debug, Clone, Copy, Default)]
pub struct Point {
    pub time: f64,
    pub current: f64,
    pub voltage: f64,
    pub line: u64,
}

/// Weights of evidence for and against the sign.
#[derive(Debug, Clone, Copy, Default)]
pub struct Votes {
    agreeing: f64,
    opposing: f64,
    squares: f64,
    /// The weight and the line of the heaviest that opposes.
    pub plainest: (f64, u64),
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
    pub fn balance(&self) -> Option<f64> {
        let total = self.agreeing + self.opposing;
        (total > 0.0).then(|| (self.agreeing - self.opposing) / total)
    }

    /// Whether votes cast by chance would hardly lean this far to one side.
    pub fn is_beyond_chance(&self) -> bool {
        (self.agreeing - self.opposing).abs() > SIGMAS * self.squares.sqrt()
            && self
                .balance()
                .is_some_and(|balance| balance.abs() > LEAST_BALANCE)
    }
}

/// Compares each window's mean with the one before.
#[derive(Debug, Default)]
pub struct Steps {
    window: f64,
    /// Sums of the current and the voltage, with the time and the line of the window's first row.
    sum: Point,
    rows: f64,
    before: Option<Point>,
    pub votes: Votes,
}

impl Steps {
    pub fn new(window: f64) -> Self {
        Self {
            window,
            ..Self::default()
        }
    }

    pub fn update(&mut self, point: Point, noise: Point) {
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
        let may_be_taper = (TAPER..1.0).contains(&(mean.current / before.current))
            || (volts > 0.0 && mean.current > 0.0 && amperes < 0.0);
        if amperes.abs() > least && volts.abs() > noise.voltage && !may_be_taper {
            // The root keeps one great step from outvoting many.
            let weight = amperes * volts;
            self.votes
                .add(weight.abs().sqrt().copysign(weight), mean.line);
        }
    }

    pub fn interrupt(&mut self, noise: Point) {
        if self.rows > 0.0 {
            self.close(noise);
        }
        self.before = None;
    }
}

/// Follows stretches of steady current.
#[derive(Debug, Default)]
pub struct Drifts {
    start: Option<Point>,
    settled: Option<Point>,
    latest: Point,
    pub votes: Votes,
}

impl Drifts {
    pub fn update(&mut self, point: Point) {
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

    pub fn interrupt(&mut self) {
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
