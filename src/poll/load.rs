//! What devices ask of their bus, and so how often it really gets round to each block.
//!
//! Only the time of requests that went well is counted, so failures never stretch it.

use std::ops::AddAssign;
use std::time::{Duration, Instant};

use super::bus_schedule::{ROUTINE_SHARE, URGENT_BURST};
use super::lifetime::{PERIODS, lifetimes};
use crate::config::DeviceSettings;
use crate::store::Lifetimes;

/// The last few times that something took. One slow reply counts for little, and is soon forgotten.
#[derive(Debug, Clone, Copy, Default)]
pub struct RecentTimes(Option<[Duration; 4]>);

impl RecentTimes {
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
pub struct BusTime {
    /// As measured, or else as planned.
    total: Duration,
    /// How many of them have only been planned.
    unmeasured: u32,
}

impl BusTime {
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

impl AddAssign for BusTime {
    fn add_assign(&mut self, other: Self) {
        self.total += other.total;
        self.unmeasured += other.unmeasured;
    }
}

/// What some devices ask of their bus.
#[derive(Debug, Clone, Copy, Default)]
pub struct Load {
    /// One poll of each.
    pub live: BusTime,
    /// What one poll of each takes on top, while answers are only believed after listening on.
    pub extra_listening: Duration,
    /// What the slowest device's requests take beyond the plan. It stands in for those that have not answered.
    pub excess: Option<Duration>,
    /// The share of the bus that their polls take.
    pub live_share: f64,
    /// One read of each slow block.
    pub slow: BusTime,
    /// What is still to be read after a start: within the first polls, and between them.
    pub start_up_in_polls: BusTime,
    pub start_up_between_polls: BusTime,
    /// When a whole poll last failed.
    pub last_failed_poll: Option<Instant>,
    /// The longest request outside polls.
    pub longest_background_read: Duration,
}

impl Load {
    pub fn add_live_read(&mut self, time: BusTime, extra_listening: Duration) {
        self.live += time;
        self.extra_listening += extra_listening;
    }

    pub fn add_background_read(&mut self, time: BusTime) {
        self.longest_background_read = self.longest_background_read.max(time.total);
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
            total.extra_listening += load.extra_listening;
            total.excess = total.excess.max(load.excess);
            total.live_share += load.live_share;
            total.slow += load.slow;
            total.start_up_in_polls += load.start_up_in_polls;
            total.start_up_between_polls += load.start_up_between_polls;
            total.last_failed_poll = total.last_failed_poll.max(load.last_failed_poll);
            total.longest_background_read = total
                .longest_background_read
                .max(load.longest_background_read);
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
        (polls + between).max(self.longest_background_read)
    }

    /// The time in which all slow blocks get their turn: in the gaps between polls if they fit there,
    /// and otherwise in their share of the bus.
    fn slow_period(&self, interval: Duration, excess: Duration) -> Duration {
        let spare = (1.0 - self.live_share).max(0.0);
        let least = 1.0 / f64::from(ROUTINE_SHARE);
        let share = if self.longest_background_read < interval.mul_f64(spare) {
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
        slow_interval: Duration,
        timeout: Duration,
        own_excess: Option<Duration>,
    ) -> Lifetimes {
        let excess = self.excess.max(own_excess).unwrap_or_default();
        let period = self.live_period(excess);
        // Listening on after a fault must not take down devices that answer every request, so a
        // reading lasts at least two of those rounds.
        let live = device
            .interval
            .max(period)
            .max((period + self.extra_listening) * 2 / PERIODS);
        let slow = slow_interval.max(self.slow_period(device.interval, excess));
        lifetimes(live, slow, timeout, device.max_age)
    }
}
