//! A device's main values over the last day, as the mean of every five minutes.

mod packed;
mod saved;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub use saved::SavedTrends;

use super::Clock;
use packed::PackedStep;

pub const STEP: Duration = Duration::from_secs(300);
pub const STEPS: usize = 288;
pub const MOST_TRENDS: usize = 8;

/// A bus adds to them, and a publisher copies them out.
pub type SharedTrends = Arc<Mutex<Trends>>;

/// In the order of the catalog's `trended`; NaN where there was no reading.
pub type Means = [f32; MOST_TRENDS];
const NO_MEANS: Means = [f32::NAN; MOST_TRENDS];

#[derive(Debug, Clone, Copy)]
struct Step {
    /// Counts from 1970.
    number: i32,
    means: Means,
}

impl Step {
    fn moved_by(self, steps: i32) -> Self {
        let number = self.number.saturating_add(steps);
        Self { number, ..self }
    }
}

/// The step that readings are being added to.
#[derive(Debug, Clone, Copy)]
struct OpenStep {
    number: i32,
    ends: Instant,
    sums: [f64; MOST_TRENDS],
    counts: [u32; MOST_TRENDS],
}

impl OpenStep {
    fn so_far(&self) -> Step {
        let mean = |column: usize| (self.sums[column] / f64::from(self.counts[column])) as f32;
        Step {
            number: self.number,
            means: std::array::from_fn(mean),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Trends {
    /// When the step `origin_number` began. The steps go by the monotonic clock from there.
    origin: Instant,
    origin_number: i32,
    finished: VecDeque<PackedStep>,
    /// How many of the first `finished` are of earlier runs. Those go by the wall clock.
    restored: usize,
    open: Option<OpenStep>,
}

/// The last day, oldest first.
pub struct Day {
    pub start: Instant,
    pub steps: Vec<Means>,
}

impl Trends {
    /// `clock` only makes the steps begin at round times.
    pub fn new(now: Instant, clock: Clock) -> Self {
        let seconds = clock.unix_seconds(now);
        let into_step = Duration::from_secs_f64(seconds.rem_euclid(STEP.as_secs_f64()));
        Self {
            origin: now.checked_sub(into_step).unwrap_or(now),
            origin_number: seconds.div_euclid(STEP.as_secs_f64()) as i32,
            finished: VecDeque::with_capacity(STEPS),
            restored: 0,
            open: None,
        }
    }

    fn number_at(&self, at: Instant) -> i32 {
        let seconds = match at.checked_duration_since(self.origin) {
            Some(later) => later.as_secs_f64(),
            None => -(self.origin - at).as_secs_f64(),
        };
        self.origin_number + seconds.div_euclid(STEP.as_secs_f64()) as i32
    }

    fn start_of(&self, number: i32) -> Instant {
        let apart = STEP * number.abs_diff(self.origin_number);
        let start = if number >= self.origin_number {
            self.origin.checked_add(apart)
        } else {
            self.origin.checked_sub(apart)
        };
        start.unwrap_or(self.origin)
    }

    pub fn add(&mut self, now: Instant, values: [Option<f64>; MOST_TRENDS]) {
        let open = self.step_at(now);
        for (column, value) in values.into_iter().enumerate() {
            if let Some(value) = value {
                open.sums[column] += value;
                open.counts[column] = open.counts[column].saturating_add(1);
            }
        }
    }

    fn step_at(&mut self, now: Instant) -> &mut OpenStep {
        if let Some(ended) = self.open.take_if(|open| open.ends <= now) {
            if self.finished.len() == STEPS {
                self.finished.pop_front();
                self.restored = self.restored.saturating_sub(1);
            }
            self.finished.push_back(ended.so_far().into());
        }
        let open = self.open.unwrap_or_else(|| {
            let number = self.number_at(now);
            OpenStep {
                number,
                ends: self.start_of(number + 1),
                sums: Default::default(),
                counts: Default::default(),
            }
        });
        self.open.insert(open)
    }

    /// By how many steps the wall clock has been set since the `origin`.
    fn correction(&self, clock: Clock) -> i32 {
        (clock.unix_seconds(self.origin) / STEP.as_secs_f64()).round() as i32 - self.origin_number
    }

    fn restored_steps(&self) -> impl Iterator<Item = Step> {
        self.finished.iter().map(Step::from).take(self.restored)
    }

    fn own_steps(&self) -> impl Iterator<Item = Step> {
        let finished = self.finished.iter().map(Step::from).skip(self.restored);
        finished.chain(self.open.map(|open| open.so_far()))
    }

    /// Its last step is the one that `now` is in.
    pub fn day(&self, now: Instant, clock: Clock) -> Day {
        let first = self.number_at(now) + 1 - STEPS as i32;
        let mut steps = vec![NO_MEANS; STEPS];
        let correction = self.correction(clock);
        let restored = self.restored_steps().map(|step| step.moved_by(-correction));
        // One that seems later than this run's start shows that the clock is behind.
        let restored = restored.filter(|step| step.number <= self.origin_number);
        for step in restored.chain(self.own_steps()) {
            let index = usize::try_from(step.number.saturating_sub(first)).ok();
            if let Some(means) = index.and_then(|index| steps.get_mut(index)) {
                *means = step.means;
            }
        }
        Day {
            start: self.start_of(first),
            steps,
        }
    }
}
