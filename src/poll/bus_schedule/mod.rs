//! Shares one bus between its devices: polls on time, and other reads in the time left over.

mod on_demand;

use std::time::{Duration, Instant};

pub use on_demand::{OnDemandJob, WantedRead};

use super::adaptive_plan::Urgency;
use super::device_schedule::{BackgroundRead, DeviceSchedule, Purpose};
use super::polled_device::PolledDevice;
use crate::map::Read;
use on_demand::OnDemandBudget;

/// What a device is allowed beyond the planner's estimate, when asking whether a read fits a gap.
const MARGIN: Duration = Duration::from_millis(10);
/// What a probe with a brief timeout is expected to take.
const BRIEF_PROBE: Duration = Duration::from_millis(100);
/// On a busy bus, one probe in this many waits the whole timeout, in case the device is only slow.
const FULL_PROBE_EVERY: u32 = 16;
/// On a bus with no spare time, reads of each urgency may take one part in this many.
const URGENT_SHARE: u32 = 2;
pub const ROUTINE_SHARE: u32 = 10;
const PROBE_SHARE: u32 = 40;
/// Urgent reads may run on this long before polls get their half.
pub const URGENT_BURST: Duration = Duration::from_millis(500);
/// However much an urgency has overdrawn its share, it waits no longer than this.
const LONGEST_SHARE_WAIT: Duration = Duration::from_secs(6);

/// One read that the bus is to make.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Job {
    pub device: usize,
    pub purpose: Purpose,
    pub read: Read,
    /// Wait only a little for the answer.
    pub brief: bool,
    /// It delays a poll, and so counts against this share.
    charged_to: Option<Urgency>,
}

impl Job {
    fn new(device: usize, purpose: Purpose, read: Read) -> Self {
        Self {
            device,
            purpose,
            read,
            brief: false,
            charged_to: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Ask(Job),
    AskOnDemand(OnDemandJob),
    WaitUntil(Instant),
    /// There is nothing left to do.
    Done,
}

/// The longest due is least, and of those the longest unpolled, which is what makes overload fair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct DuePoll {
    due: Instant,
    last_poll_end: Instant,
    device: usize,
}

/// A background read with the time at which it may start.
#[derive(Clone, Copy)]
struct PlacedRead {
    start: Instant,
    job: Job,
}

pub struct BusSchedule {
    timeout: Duration,
    /// By urgency: when its reads may next delay a poll.
    share_free_at: [Instant; 3],
    /// The time so far that has gone on anything but the live reads of polls.
    overhead: Duration,
    on_demand: OnDemandBudget,
}

impl BusSchedule {
    pub fn new(timeout: Duration, now: Instant) -> Self {
        Self {
            timeout,
            share_free_at: [now; 3],
            overhead: Duration::ZERO,
            on_demand: OnDemandBudget::new(now),
        }
    }

    pub fn next(
        &self,
        devices: &mut [PolledDevice],
        wanted: Option<WantedRead>,
        now: Instant,
    ) -> Next {
        if let Some(job) = continue_poll(devices, now) {
            return Next::Ask(job);
        }
        let poll = first_due_poll(devices);
        if let Some(poll) = poll
            && self.has_starved_poll(devices, now)
        {
            return self.begin_poll(devices, poll.device, now);
        }
        let poll_due = poll.map(|poll| poll.due);
        let background = self.first_background_read(devices, poll_due, now);
        let on_demand = wanted.map(|WantedRead { device, read }| {
            let longest = devices[device].schedule.plan.estimate(read) + self.timeout;
            self.on_demand.place(device, longest, poll_due, now)
        });
        match (background, on_demand, poll) {
            (Some(background), ..) if background.start <= now => Next::Ask(background.job),
            (_, Some((start, job)), _) if start <= now => Next::AskOnDemand(job),
            (.., Some(poll)) if poll.due <= now => self.begin_poll(devices, poll.device, now),
            _ => {
                let starts = [
                    background.map(|read| read.start),
                    on_demand.map(|(start, _)| start),
                    poll_due,
                ];
                starts
                    .into_iter()
                    .flatten()
                    .min()
                    .map_or(Next::Done, Next::WaitUntil)
            }
        }
    }

    fn begin_poll(&self, devices: &mut [PolledDevice], index: usize, now: Instant) -> Next {
        let device = &mut devices[index];
        device.overhead_at_last_poll = Some(self.overhead);
        match device.next_in_poll(now) {
            Some((purpose, read)) => Next::Ask(Job::new(index, purpose, read)),
            None => Next::WaitUntil(now),
        }
    }

    /// Whether a poll is due that is hurried, or has already waited a period for other reads. One
    /// more request, however slow, still fits in its readings' lifetime; two may not.
    fn has_starved_poll(&self, devices: &[PolledDevice], now: Instant) -> bool {
        let round: Duration = devices.iter().map(|device| device.load.live.total()).sum();
        devices.iter().any(|device| {
            let schedule = &device.schedule;
            let is_due = schedule.poll_due().is_some_and(|due| due <= now);
            let has_waited = device
                .overhead_at_last_poll
                .is_some_and(|then| self.overhead - then >= round.max(schedule.interval));
            is_due && (schedule.is_hurried() || has_waited)
        })
    }

    fn first_background_read(
        &self,
        devices: &mut [PolledDevice],
        poll_due: Option<Instant>,
        now: Instant,
    ) -> Option<PlacedRead> {
        let mut first = None;
        for (index, device) in devices.iter_mut().enumerate() {
            let Some(wanted) = device.schedule.next_background_read(now) else {
                continue;
            };
            let placed = self.place(index, &device.schedule, wanted, poll_due, now);
            let order = (placed.start, wanted.urgency, wanted.due);
            if first.is_none_or(|(least, _)| order < least) {
                first = Some((order, placed));
            }
        }
        first.map(|(_, placed)| placed)
    }

    /// Puts a background read before the next poll if it fits there, and otherwise into its share.
    fn place(
        &self,
        device: usize,
        schedule: &DeviceSchedule,
        wanted: BackgroundRead,
        poll_due: Option<Instant>,
        now: Instant,
    ) -> PlacedRead {
        let start = wanted.due.max(now);
        let end = start + schedule.plan.estimate(wanted.read);
        let fits = |waiting: Duration| poll_due.is_none_or(|poll_due| end + waiting <= poll_due);
        let mut job = Job::new(device, wanted.purpose, wanted.read);
        let waiting = if wanted.may_time_out {
            self.timeout
        } else {
            MARGIN
        };
        if fits(waiting) {
            return PlacedRead { start, job };
        }
        job.brief = wanted.urgency == Urgency::Probe
            && !(schedule.probes + 1).is_multiple_of(FULL_PROBE_EVERY);
        if job.brief && fits(BRIEF_PROBE) {
            return PlacedRead { start, job };
        }
        job.charged_to = Some(wanted.urgency);
        // The gap after the next poll may be wide enough, so only urgent reads push in at once.
        let earliest = match wanted.urgency {
            Urgency::Urgent => wanted.due,
            Urgency::Routine | Urgency::Probe => wanted.due + schedule.interval,
        };
        let share_free_at = self.share_free_at[wanted.urgency as usize];
        PlacedRead {
            start: earliest.max(share_free_at).max(now),
            job,
        }
    }

    /// Accounts for the time that a job took. Call before its device is told the outcome.
    pub fn charge(&mut self, job: &Job, device: &DeviceSchedule, started: Instant, ended: Instant) {
        let took = ended - started;
        if !device.is_live_read(job.purpose) {
            self.overhead += took;
        }
        let Some(urgency) = job.charged_to else {
            return;
        };
        let (share, credit) = match urgency {
            Urgency::Urgent => (URGENT_SHARE, URGENT_BURST),
            Urgency::Routine => (ROUTINE_SHARE, Duration::ZERO),
            Urgency::Probe => (PROBE_SHARE, Duration::ZERO),
        };
        let free_at = &mut self.share_free_at[urgency as usize];
        let from = started.checked_sub(credit).unwrap_or(started).max(*free_at);
        *free_at = (from + took * share).min(ended + LONGEST_SHARE_WAIT);
    }

    /// `live_share` is the part of the bus that its polls ask for.
    pub fn charge_on_demand(
        &mut self,
        job: OnDemandJob,
        live_share: f64,
        started: Instant,
        ended: Instant,
    ) {
        self.overhead += ended - started;
        self.on_demand.charge(job, live_share, started, ended);
    }
}

/// Nothing comes between the requests of one poll.
fn continue_poll(devices: &mut [PolledDevice], now: Instant) -> Option<Job> {
    for (index, device) in devices.iter_mut().enumerate() {
        if device.schedule.is_polling()
            && let Some((purpose, read)) = device.next_in_poll(now)
        {
            return Some(Job::new(index, purpose, read));
        }
    }
    None
}

fn first_due_poll(devices: &[PolledDevice]) -> Option<DuePoll> {
    let due_poll = |(index, device): (usize, &PolledDevice)| {
        Some(DuePoll {
            due: device.schedule.poll_due()?,
            last_poll_end: device.schedule.last_poll_end,
            device: index,
        })
    };
    devices.iter().enumerate().filter_map(due_poll).min()
}

#[cfg(test)]
mod tests;
