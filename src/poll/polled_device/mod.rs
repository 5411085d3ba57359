//! One device on a polled bus: joins its schedule to its state in the store.

mod chain;
mod client_backoff;
mod client_zeros;
mod for_client;
mod read;
mod resynchronisation;
mod tries;

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Assignment;
use super::adaptive_plan::AdaptivePlan;
use super::bus_schedule::Job;
use super::device_schedule::{DeviceSchedule, Goal, Publish, Purpose};
use super::error_text::ErrorCause;
use super::load::Load;
use super::state_writer::{Presence, StateWriter};
use crate::link::now;
use crate::map::Read;
use crate::protocol::Failure;
use crate::store::{Events, Expiry, OVERDUE, Recognition, Source};

pub struct PolledDevice {
    pub schedule: DeviceSchedule,
    pub writer: StateWriter,
    /// What it asks of the bus, as of its last request.
    pub load: Load,
    /// The bus schedule's `overhead` as its last poll began.
    pub overhead_at_last_poll: Option<Duration>,
    /// The spans that the request under way is for.
    wanted_spans: Vec<usize>,
    chain: chain::ChainState,
    client_backoff: client_backoff::ClientBackoff,
}

impl PolledDevice {
    pub fn new(assignment: &Assignment, events: &Arc<Events>, goal: Goal, start: Instant) -> Self {
        let writer = StateWriter::new(assignment, events.clone(), Source::Polled);
        let config = &assignment.device.config;
        let plan = AdaptivePlan::new(config.map.clone(), assignment.plan.clone());
        let mut schedule = DeviceSchedule::new(plan, &config.settings, goal, start);
        schedule.polls = writer.counts.polls;
        schedule.missed_polls = writer.counts.missed_polls;
        Self {
            load: schedule.load(),
            schedule,
            writer,
            overhead_at_last_poll: None,
            wanted_spans: Vec::new(),
            chain: chain::ChainState::default(),
            client_backoff: Default::default(),
        }
    }

    pub fn next_in_poll(&mut self, now: Instant) -> Option<(Purpose, Read)> {
        self.schedule.next_in_poll(&mut self.writer.image, now)
    }

    pub fn finish(&mut self, job: Job, outcome: Result<(), Failure>, now: Instant) {
        if self.follow_moved_models(now) {
            return;
        }
        let image = &mut self.writer.image;
        if self.schedule.finish(job.purpose, outcome, image, now) == Publish::Now {
            self.check_identity(now);
            self.publish(now);
        }
        self.load = self.schedule.load();
    }

    /// When it will be down by the clock.
    pub fn up_until(&self) -> Expiry {
        if self.schedule.is_up() {
            self.writer.up_until()
        } else {
            Expiry::Never
        }
    }

    /// Catches up with the store, which has it down once its last answer has expired.
    pub fn check_clock(&mut self, now: Instant) {
        if self.up_until().has_passed(now) {
            self.schedule.expire(&mut self.writer.image, now);
            self.publish(now);
        }
    }

    /// Its replies from `since` on were one request behind.
    pub fn discard_since(&mut self, since: Instant) {
        self.writer.count(&Err(Failure::Ambiguous));
        let image = &mut self.writer.image;
        image.discard_since(since);
        // The image keeps its note of this, since a read that is just ending would put its own repeat off.
        self.schedule.read_pending_again(image, now());
        self.publish(now());
    }

    fn check_identity(&mut self, now: Instant) {
        // A single read has no predecessor to tell the device from.
        if self.schedule.goal == Goal::ReadOnce {
            self.writer.image.recognise();
        } else if self.writer.recognise() == Some(Recognition::Another) {
            self.schedule.replaced(&mut self.writer.image, now);
        }
    }

    fn publish(&mut self, now: Instant) {
        let schedule = &self.schedule;
        self.writer.counts.polls = schedule.polls;
        self.writer.counts.missed_polls = schedule.missed_polls;
        let has_been_up = self.writer.last_success.is_some();
        let presence = if schedule.is_up() {
            Presence::Up
        } else if has_been_up || schedule.keeps_failing() {
            Presence::Down
        } else {
            Presence::Unknown
        };
        let cause = match schedule.last_failure.clone() {
            Some((read, failure)) => Some(ErrorCause::Request(read, failure)),
            None if has_been_up && !schedule.is_up() => Some(ErrorCause::Other(OVERDUE.into())),
            None => None,
        };
        self.writer.publish(presence, cause, now);
    }
}
