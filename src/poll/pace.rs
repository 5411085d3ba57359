//! How often a healthy bus really gets round to a block, and so how long a reading lasts.
//!
//! Only the time of requests that went well is counted, so failures never stretch it.

use std::ops::AddAssign;
use std::time::{Duration, Instant};

use super::schedule::{ROUTINE_SHARE, URGENT_BURST};
use crate::config::DeviceSettings;
use crate::store::Lifetimes;

/// A reading outlasts two lost polls, and not three.
const PERIODS: u32 = 3;

/// The last few times that something took. One slow reply counts for little, and is soon forgotten.
#[derive(Debug, Clone, Copy, Default)]
pub struct Recent(Option<[Duration; 4]>);

impl Recent {
    pub fn add(&mut self, time: Duration) {
        let times = self.0.get_or_insert([time; 4]);
        times.rotate_right(1);
        times[0] = time;
    }

    pub fn least(&self) -> Option<Duration> {
        self.0?.into_iter().min()
    }

    pub fn mean(&self) -> Option<Duration> {
        self.0.map(|times| times.iter().sum::<Duration>() / 4)
    }
}

/// The time that some requests take.
#[derive(Debug, Clone, Copy, Default)]
pub struct Time {
    /// As measured, or else as planned.
    total: Duration,
    /// How many of them have only been planned.
    unmeasured: u32,
}

impl Time {
    pub fn of_request(measured: Option<Duration>, planned: Duration) -> Self {
        Self {
            total: measured.unwrap_or(planned),
            unmeasured: measured.is_none().into(),
        }
    }

    pub fn total(self) -> Duration {
        self.total
    }

    /// `excess` is how much longer than planned a request has been seen to take.
    fn estimate(self, excess: Duration) -> Duration {
        self.total + excess * self.unmeasured
    }
}

impl AddAssign for Time {
    fn add_assign(&mut self, other: Self) {
        self.total += other.total;
        self.unmeasured += other.unmeasured;
    }
}

/// What some devices ask of their bus.
#[derive(Debug, Clone, Copy, Default)]
pub struct Load {
    /// One poll of each.
    pub live: Time,
    /// What one poll of each takes on top, while answers are only believed after listening on.
    pub caution: Duration,
    /// What the slowest device's requests take beyond the plan. It stands in for those that have not answered.
    pub excess: Option<Duration>,
    /// The share of the bus that their polls take.
    pub live_share: f64,
    /// One read of each slow block.
    pub slow: Time,
    /// What is still to be read after a start: within the first polls, and between them.
    pub start_up_in_polls: Time,
    pub start_up_between_polls: Time,
    /// When a whole poll last failed.
    pub last_failed_poll: Option<Instant>,
    /// The longest request outside polls.
    pub longest_chore: Duration,
}

impl Load {
    pub fn add_chore(&mut self, time: Time) {
        self.longest_chore = self.longest_chore.max(time.total);
    }

    pub fn polled_every(self, interval: Duration) -> Self {
        Self {
            live_share: self.live.total.div_duration_f64(interval),
            ..self
        }
    }

    pub fn total(loads: impl Iterator<Item = Self>) -> Self {
        let mut total = Self::default();
        for load in loads {
            total.live += load.live;
            total.caution += load.caution;
            total.excess = total.excess.max(load.excess);
            total.live_share += load.live_share;
            total.slow += load.slow;
            total.start_up_in_polls += load.start_up_in_polls;
            total.start_up_between_polls += load.start_up_between_polls;
            total.last_failed_poll = total.last_failed_poll.max(load.last_failed_poll);
            total.longest_chore = total.longest_chore.max(load.longest_chore);
        }
        total
    }

    /// The time from one poll of a device to its next, if the bus never rests.
    fn live_period(&self, excess: Duration) -> Duration {
        let polls = self.live.estimate(excess) + self.start_up_in_polls.estimate(excess);
        // Start-up reads take at most half of a full bus.
        let between = self
            .start_up_between_polls
            .estimate(excess)
            .min(polls + URGENT_BURST);
        (polls + between).max(self.longest_chore)
    }

    /// The time in which all slow blocks get their turn: in the gaps between polls if they fit there,
    /// and otherwise in their share of the bus.
    fn slow_period(&self, interval: Duration, excess: Duration) -> Duration {
        let spare = (1.0 - self.live_share).max(0.0);
        let least = 1.0 / f64::from(ROUTINE_SHARE);
        let share = if self.longest_chore < interval.mul_f64(spare) {
            spare.max(least)
        } else {
            least
        };
        let reads = self.slow.estimate(excess) + self.start_up_between_polls.estimate(excess);
        reads
            .div_f64(share)
            .max(self.live_period(excess))
            .max(interval)
    }

    /// For a device on a polled bus that carries this load, and whose own requests take `own_excess`.
    pub fn lifetimes(
        &self,
        device: &DeviceSettings,
        timeout: Duration,
        own_excess: Option<Duration>,
    ) -> Lifetimes {
        let excess = self.excess.max(own_excess).unwrap_or_default();
        let period = self.live_period(excess);
        // Our own caution after a fault must not take down devices that answer every request, so a reading
        // lasts at least two of those rounds.
        let live = device
            .interval
            .max(period)
            .max((period + self.caution) * 2 / PERIODS);
        let slow = device
            .slow_interval
            .max(self.slow_period(device.interval, excess));
        lifetimes(live, slow, timeout, device.max_age)
    }
}

/// The rule for every reading, given how often live and slow blocks come round.
pub fn lifetimes(
    live: Duration,
    slow: Duration,
    timeout: Duration,
    max_age: Option<Duration>,
) -> Lifetimes {
    let lifetime = |period: Duration| period.saturating_mul(PERIODS).saturating_add(timeout);
    Lifetimes {
        live: max_age.or(Some(lifetime(live))),
        slow: Some(lifetime(slow)),
        // A `max_age` that ends between polls says nothing against the device.
        device: max_age
            .filter(|&max_age| max_age > live)
            .or(Some(lifetime(live))),
    }
}
