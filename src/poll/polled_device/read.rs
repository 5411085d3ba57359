//! Makes a device's reads through the master, with their retries, and stores what they bring.

use super::tries::{LinkBefore, Tries};
use super::{PolledDevice, resynchronisation};
use crate::link::now;
use crate::map::{Misfit, Read};
use crate::poll::bus_schedule::Job;
use crate::poll::chain_walk::Need;
use crate::poll::device_schedule::{Answer, Goal, Purpose};
use crate::poll::load::Load;
use crate::protocol::{Failure, Master, Target};
use crate::store::{Lifetimes, Reply};

/// The planned request that a read's data is stored for.
#[derive(Clone, Copy)]
struct Destination<'a> {
    request: usize,
    bus_load: &'a Load,
}

impl PolledDevice {
    pub fn target(&self, master: &Master) -> Target {
        let settings = self.writer.device.settings();
        Target {
            protocol: settings.protocol.clone(),
            unit: settings.unit,
            timeout: master.settings().timeout,
        }
    }

    pub async fn perform(
        &mut self,
        master: &mut Master,
        job: Job,
        bus_load: &Load,
    ) -> Result<(), Failure> {
        let target = self.target(master);
        // A device with a chain is probed by walking it.
        if matches!(job.purpose, Purpose::Probe(_)) && self.schedule.plan.map.chain.is_some() {
            self.chain.due.raise(Need::Now);
            return self.walk_if_due(master, &target).await;
        }
        let outcome = self.perform_planned(master, target, job, bus_load).await;
        if outcome.as_ref().is_err_and(Failure::is_refusal) && self.schedule.was_served(job.purpose)
        {
            self.chain.due.raise(Need::Now);
        }
        outcome
    }

    async fn perform_planned(
        &mut self,
        master: &mut Master,
        mut target: Target,
        job: Job,
        bus_load: &Load,
    ) -> Result<(), Failure> {
        if self.schedule.may_be_refused(job.purpose)
            && let Some(read) = self.locate(job.read)
        {
            master.expect_refusal(&target, read);
        }
        let (Purpose::Poll(request) | Purpose::Background(request)) = job.purpose else {
            if job.brief {
                target = master.briefly(target);
            }
            return self.read(master, &target, job.read).await;
        };
        if self.schedule.starts_round(job.purpose) {
            self.writer.image.begin_round();
        }
        self.choose_spans(request);
        let retries = self.retries(master, request);
        if self.needs_only_brief_wait(request) {
            target = master.briefly(target);
        }
        let halves = resynchronisation::halves(&self.schedule.plan, request, master, &target);
        let reads = match &halves {
            Some(halves) => halves.as_slice(),
            None => std::slice::from_ref(&job.read),
        };
        let destination = Some(Destination { request, bus_load });
        for &read in reads {
            self.read_with_retries(master, &target, read, retries, destination)
                .await?;
        }
        Ok(())
    }

    /// A second read in a poll is for flags and scales alone: the values beside them are confirmed.
    fn choose_spans(&mut self, request: usize) {
        let plan = &self.schedule.plan;
        let is_again = plan.requests[request].step.is_again();
        self.wanted_spans.clear();
        for &span in plan.spans(request) {
            if !is_again || plan.map.spans[span].depended_on {
                self.wanted_spans.push(span);
            }
        }
    }

    /// A failing request that no poll waits for is tried again later anyway.
    fn retries(&self, master: &Master, request: usize) -> u8 {
        let request = &self.schedule.plan.requests[request];
        if request.is_live() || request.failures == 0 {
            master.settings().retries
        } else {
            0
        }
    }

    /// Whether the device has never served it, and seems to be ignoring it.
    fn needs_only_brief_wait(&self, request: usize) -> bool {
        let request = &self.schedule.plan.requests[request];
        !request.is_live()
            && request.failures > 0
            && !request.support.was_served()
            && request.silence.is_between_tries()
    }

    /// Reads without storing the data, which is then the master's.
    pub async fn read(
        &mut self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<(), Failure> {
        self.read_with_retries(master, target, read, 0, None).await
    }

    /// Reads once, and again where the failure says that another try will do.
    async fn read_with_retries(
        &mut self,
        master: &mut Master,
        target: &Target,
        read: Read,
        retries: u8,
        destination: Option<Destination<'_>>,
    ) -> Result<(), Failure> {
        let mut tries = Tries::new(retries);
        loop {
            self.walk_if_due(master, target).await?;
            if self.chain.has_moved {
                return Ok(());
            }
            let before = LinkBefore::of(master);
            let Err(failure) = self.try_read(master, target, read, destination).await else {
                return Ok(());
            };
            if let Some(pause) = tries.after(failure, before, master)? {
                master.idle_until(now() + pause).await;
            }
        }
    }

    /// Works them out only if the master needs them.
    fn sync_reads(&self, read: Read) -> impl Fn() -> Vec<Read> + Sync {
        move || {
            let planned = resynchronisation::sync_reads(&self.schedule.plan, read);
            let located = planned.into_iter().filter_map(|read| self.locate(read));
            located.collect()
        }
    }

    async fn try_read(
        &mut self,
        master: &mut Master,
        target: &Target,
        read: Read,
        destination: Option<Destination<'_>>,
    ) -> Result<(), Failure> {
        let Some(on_wire) = self.locate(read) else {
            return Ok(());
        };
        let outcome = master.read(target, on_wire, &self.sync_reads(read)).await;
        let read = Read {
            count: on_wire.count,
            ..read
        };
        let outcome = outcome.and_then(|()| self.check_header(read, master.data()));
        let map = &self.schedule.plan.map;
        let mut outcome =
            outcome.and_then(|()| map.check_data(read, master.data()).map_err(Failure::Misfit));
        if let (Err(failure), frame @ [_, ..]) = (&outcome, master.misfit_frame()) {
            let why = match failure {
                Failure::Misfit(why) => *why,
                _ => Misfit::Dialect,
            };
            self.writer.map_fit.note_misfit(map, Some(read), why, frame);
        }
        if let Some(destination) = destination {
            self.check_clock(now());
            self.note_answer(&outcome, master, destination);
            if outcome.is_ok() {
                outcome = self.store(master, read, destination);
            }
        }
        self.writer.count(&outcome);
        outcome
    }

    /// Tells the schedule if the device itself replied.
    fn note_answer(
        &mut self,
        outcome: &Result<(), Failure>,
        master: &Master,
        destination: Destination,
    ) {
        let served = match outcome {
            Ok(()) => Some(destination.request),
            Err(failure) if failure.is_answer() => None,
            Err(_) => return,
        };
        let answer = Answer {
            served,
            reconnections: master.reconnections(),
            follows_failed_poll: destination.bus_load.last_failed_poll > self.writer.last_success,
        };
        self.schedule
            .answered(answer, &mut self.writer.image, now());
    }

    /// Stores the master's data, with its expiry.
    fn store(
        &mut self,
        master: &Master,
        read: Read,
        destination: Destination,
    ) -> Result<(), Failure> {
        let plan = &mut self.schedule.plan;
        plan.measure(destination.request, read, master.took());
        let settings = self.writer.device.settings();
        let timeout = master.settings().timeout;
        let excess = plan.excess.least();
        let slow_interval = plan.requests[destination.request]
            .interval
            .unwrap_or(settings.slow_interval);
        let lifetimes = match self.schedule.goal {
            Goal::KeepPolling => {
                destination
                    .bus_load
                    .lifetimes(settings, slow_interval, timeout, excess)
            }
            Goal::ReadOnce => Lifetimes::default(),
        };
        let reply = Reply {
            little_endian: settings.protocol.is_little_endian(),
            read,
            data: master.data(),
            at: master.answered_at(),
            lifetimes,
        };
        self.writer.store(&self.wanted_spans, reply)
    }
}
