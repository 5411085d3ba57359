//! The task of a polled bus: asks the schedule, asks the device, and tells the store.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{self, error::TryRecvError};

use super::bus_schedule::{BusSchedule, Job, Next, OnDemandJob};
use super::device_schedule::{Goal, Purpose};
use super::load::Load;
use super::on_demand::Demands;
use super::polled_device::PolledDevice;
use super::utilization::UtilizationMeter;
use super::{Assignment, BusTask, Control, REPORT_SLACK, carry_over, command};
use crate::config::BusSettings;
use crate::link::{longest_lookup, now};
use crate::protocol::{Master, ReplyForms};
use crate::store::{Bus, Events};

const LONGEST_IDLE: Duration = Duration::from_secs(5);

struct PolledBus {
    bus: Arc<Bus>,
    events: Arc<Events>,
    goal: Goal,
    devices: Vec<PolledDevice>,
    control: mpsc::Receiver<Control>,
    master: Master,
    schedule: BusSchedule,
    demands: Demands,
    meter: UtilizationMeter,
    /// The time on the wire that the meter has yet to be told.
    unmetered: Duration,
    utilization: f64,
    longest_job: Duration,
}

pub async fn run(task: BusTask, master: Master) {
    let mut bus = PolledBus::new(task, master);
    while bus.step().await.is_continue() {}
}

impl PolledBus {
    fn new(task: BusTask, master: Master) -> Self {
        let mut bus = Self {
            schedule: BusSchedule::new(task.bus.settings.timeout, now()),
            longest_job: longest_job(&task.bus.settings),
            bus: task.bus,
            events: task.events,
            goal: task.goal,
            devices: Vec::new(),
            control: task.control,
            master,
            demands: Demands::default(),
            meter: UtilizationMeter::new(Duration::ZERO, now()),
            unmetered: Duration::ZERO,
            utilization: 0.0,
        };
        bus.assign(&task.devices);
        bus
    }

    fn assign(&mut self, assignments: &[Assignment]) {
        let start = now();
        self.devices = carry_over(
            std::mem::take(&mut self.devices),
            |device| &device.writer.device,
            assignments,
            |new| PolledDevice::new(new, &self.events, self.goal, start),
        );
        self.master.expect_replies(self.reply_forms(assignments));
        let intervals = self.devices.iter().map(|device| device.schedule.interval);
        self.meter = UtilizationMeter::new(intervals.max().unwrap_or_default(), start);
    }

    fn reply_forms(&self, assignments: &[Assignment]) -> ReplyForms {
        let devices = assignments.iter().map(|new| &new.device.config);
        let settings = assignments.iter().map(|new| new.device.settings());
        let mut forms = ReplyForms::of_devices(settings, self.bus.settings.relaxed_length);
        // A map knows how the device answers on its own line, and nothing of a gateway before it.
        if self.master.checks_transactions() {
            let bent = devices.filter(|device| device.map.reply.unit != device.map.unit);
            forms.allow_restored_ids(bent.map(|device| device.settings.unit));
        }
        forms
    }

    /// Obeys one message, makes one read, or waits.
    async fn step(&mut self) -> ControlFlow<()> {
        let started = now();
        self.catch_up(started);
        match self.control.try_recv() {
            Ok(message) => {
                self.report(started + self.longest_job);
                self.obey(message).await;
                return ControlFlow::Continue(());
            }
            Err(TryRecvError::Disconnected) => return ControlFlow::Break(()),
            Err(TryRecvError::Empty) => {}
        }
        let wanted = self.demands.first(&self.devices, started);
        match self.schedule.next(&mut self.devices, wanted, started) {
            Next::AskOnDemand(job) => {
                // Boxed, so that a bus does not carry this rare future all its life.
                Box::pin(self.perform_on_demand(job, started)).await;
                ControlFlow::Continue(())
            }
            Next::Ask(job) => {
                self.perform(job, started).await;
                ControlFlow::Continue(())
            }
            Next::WaitUntil(until) => self.idle(until.min(started + LONGEST_IDLE)).await,
            Next::Done => match self.goal {
                Goal::KeepPolling => self.idle(started + LONGEST_IDLE).await,
                Goal::ReadOnce => self.poll_again_or_stop(started),
            },
        }
    }

    /// Takes in what has happened since the last step.
    fn catch_up(&mut self, now: Instant) {
        let busy = std::mem::take(&mut self.unmetered);
        self.utilization = self.meter.update(busy, now);
        self.discard_shifted();
        for device in &mut self.devices {
            device.check_clock(now);
        }
    }

    async fn perform(&mut self, job: Job, started: Instant) {
        self.report(started + self.longest_job);
        let load = Load::total(self.devices.iter().map(|device| device.load));
        let device = &mut self.devices[job.device];
        let outcome = device.perform(&mut self.master, job, &load).await;
        let ended = now();
        self.schedule.charge(&job, &device.schedule, started, ended);
        if !matches!(job.purpose, Purpose::Probe(_)) {
            self.unmetered = ended - started;
        }
        self.discard_shifted();
        self.devices[job.device].finish(job, outcome, ended);
        self.pass_on_reconnection(ended);
    }

    async fn perform_on_demand(&mut self, job: OnDemandJob, started: Instant) {
        self.report(started + self.longest_job);
        let device = &mut self.devices[job.device];
        self.demands
            .serve_first(&mut self.master, device, job)
            .await;
        let ended = now();
        let live_share = self
            .devices
            .iter()
            .map(|device| device.load.live_share)
            .sum();
        self.schedule
            .charge_on_demand(job, live_share, started, ended);
        self.unmetered = ended - started;
        self.pass_on_reconnection(ended);
    }

    fn pass_on_reconnection(&mut self, now: Instant) {
        if self.master.take_reconnected() {
            for device in &mut self.devices {
                device.schedule.reconnected(now);
            }
        }
    }

    /// Watches the line until `until`, a device's expiry or a message, whichever is first.
    async fn idle(&mut self, mut until: Instant) -> ControlFlow<()> {
        for device in &self.devices {
            if let Some(expiry) = device.up_until().instant() {
                until = until.min(expiry);
            }
        }
        if self.bus.settings.release_connection {
            self.master.release();
        }
        self.report(until + REPORT_SLACK);
        let received = tokio::select! {
            biased;
            () = self.master.watch_until(until) => return ControlFlow::Continue(()),
            received = self.control.recv() => received,
        };
        let Some(message) = received else {
            return ControlFlow::Break(());
        };
        self.obey(message).await;
        ControlFlow::Continue(())
    }

    fn poll_again_or_stop(&mut self, now: Instant) -> ControlFlow<()> {
        for device in &mut self.devices {
            if device.schedule.poll_again(&device.writer.image, now) {
                return ControlFlow::Continue(());
            }
        }
        ControlFlow::Break(())
    }

    async fn obey(&mut self, message: Control) {
        match message {
            Control::Devices(assignments) => self.assign(&assignments),
            Control::Read(read) => self.demands.add_client_read(read),
            Control::Record(request) => self.demands.add_recording(request, &self.devices),
            Control::Command {
                device: name,
                command,
                result,
            } => {
                self.report(now() + self.longest_job * 3);
                let mut devices = self.devices.iter_mut();
                let device = devices.find(|device| device.writer.device.name() == name);
                // Boxed, so that a bus does not carry this rare future all its life.
                Box::pin(command::serve(&mut self.master, device, &command, result)).await;
            }
        }
    }

    /// Takes back what was read while a unit's replies were one request behind.
    fn discard_shifted(&mut self) {
        while let Some(shift) = self.master.take_shift() {
            for device in &mut self.devices {
                if device.writer.device.settings().unit == shift.unit {
                    device.discard_since(shift.since);
                }
            }
        }
    }

    /// Updates the bus's state in the store, and promises to do so again by `next_report`.
    fn report(&self, next_report: Instant) {
        let receiver = self.master.receiver();
        let mut state = self.bus.state();
        state.connected = receiver.is_open();
        state.error = receiver.error().cloned();
        state.utilization = self.utilization;
        state.other_master = self.master.hears_other_master();
        state.traffic = self.master.traffic();
        state.next_report = Some(next_report);
    }
}

/// A job is two halves, each tried several times, each after a few reads to resynchronise.
fn longest_job(settings: &BusSettings) -> Duration {
    let one_try =
        settings.timeout * 2 + settings.pause() + settings.connect_pause + settings.wire_time(320);
    (one_try + longest_lookup(&settings.port)) * 8 * (u32::from(settings.retries) + 5)
        + REPORT_SLACK
}
