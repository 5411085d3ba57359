//! Where times and values go in a plot, and where its ticks are.

use super::buckets::{Bucket, Range};
use crate::analyze::calendar::Calendar;

/// The size of every plot's own coordinates. The browser stretches them to fit.
pub const WIDTH: f64 = 2000.0;
pub const HEIGHT: f64 = 500.0;
/// Room for the label of a time.
const TICK_ROOM: f64 = WIDTH / 8.0;

/// A place along an axis, and its label.
pub type Tick = (f64, String);

pub struct TimeAxis<'a> {
    pub buckets: &'a [Bucket],
    pub calendar: Calendar,
}

impl TimeAxis<'_> {
    fn x_of_logged(&self, logged: f64) -> f64 {
        match self.buckets.last() {
            Some(last) if last.logged[1] > 0.0 => logged / last.logged[1] * WIDTH,
            _ => WIDTH / 2.0,
        }
    }

    pub fn middle(&self, bucket: &Bucket) -> f64 {
        self.x_of_logged(bucket.logged[0].midpoint(bucket.logged[1]))
    }

    pub fn start(&self, bucket: &Bucket) -> f64 {
        self.x_of_logged(bucket.logged[0])
    }

    /// A time in a gap is where the gap is.
    pub fn x(&self, time: f64) -> f64 {
        let at = self
            .buckets
            .partition_point(|bucket| bucket.times[0] <= time);
        let Some(bucket) = self.buckets.get(at.saturating_sub(1)) else {
            return 0.0;
        };
        let end = self
            .buckets
            .get(at)
            .map_or(bucket.logged[1], |next| next.logged[0]);
        self.x_of_logged((bucket.logged[0] + time - bucket.times[0]).min(end))
    }

    /// At round times where there is room, and at the ends of gaps where no round time was logged.
    pub fn ticks(&self) -> Vec<Tick> {
        let logged = self.buckets.last().map_or(0.0, |last| last.logged[1]);
        let step = round_duration(logged / 7.0, self.calendar);
        let start = self.calendar.start();
        let mut ticks: Vec<Tick> = Vec::new();
        for (at, bucket) in self.buckets.iter().enumerate() {
            let next = self.buckets.get(at + 1).filter(|next| next.gap == 0.0);
            let end = next.map_or(bucket.times[1], |next| next.times[0]);
            let (time, room) = match ((start + bucket.times[0]) / step).ceil() * step - start {
                round if round <= end => (round, TICK_ROOM),
                _ if bucket.gap > 0.0 => (bucket.times[0], 1.5 * TICK_ROOM),
                _ => continue,
            };
            if ticks
                .last()
                .is_none_or(|(before, _)| self.x(time) - before >= room)
            {
                ticks.push((self.x(time), self.calendar.tick(time)));
            }
        }
        ticks
    }
}

fn round_duration(least: f64, calendar: Calendar) -> f64 {
    let seconds = [1.0, 2.0, 5.0, 10.0, 30.0]
        .into_iter()
        .filter(|_| calendar == Calendar::Undated);
    let minutes = [
        1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0,
    ]
    .map(|minutes| minutes * 60.0);
    let days = (least / 86_400.0).ceil() * 86_400.0;
    seconds
        .chain(minutes)
        .find(|&step| step >= least)
        .unwrap_or(days)
}

pub struct ValueAxis {
    bottom: f64,
    top: f64,
    step: f64,
    /// What a value is multiplied by in a label.
    scale: f64,
}

impl ValueAxis {
    /// An axis that shows `range`, and is at least `least_span` high so that noise does not fill it.
    pub fn new(range: Range, least_span: f64, scale: f64) -> Self {
        let (least, most) = (f64::from(range.least), f64::from(range.most));
        let span = (most - least).max(least_span).max(most.abs() * 1e-4);
        let power = 10_f64.powf((span / 6.0).log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
        let middle = least.midpoint(most);
        Self {
            bottom: middle - span * 0.55,
            top: middle + span * 0.55,
            step: steps
                .find(|step| span / step <= 6.0)
                .unwrap_or(10.0 * power),
            scale,
        }
    }

    pub fn y(&self, value: f64) -> f64 {
        ((self.top - value) / (self.top - self.bottom) * HEIGHT).clamp(0.0, HEIGHT)
    }

    pub fn ticks(&self) -> Vec<Tick> {
        let decimals = (-(self.step * self.scale).log10() - 1e-9).ceil().max(0.0) as usize;
        let counts =
            (self.bottom / self.step).ceil() as i64..=(self.top / self.step).floor() as i64;
        let values = counts.take(20).map(|count| count as f64 * self.step);
        values
            .map(|value| {
                (
                    self.y(value),
                    format!("{:.decimals$}", value * self.scale).replace('-', "−"),
                )
            })
            .collect()
    }
}
