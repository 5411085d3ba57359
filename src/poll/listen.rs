//! The task of a bus that another master runs. It holds a [`Receiver`], so it cannot transmit.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::error_text::ErrorCause;
use super::overheard_device::OverheardDevice;
use super::utilization::UtilizationMeter;
use super::{Assignment, BusTask, CommandResult, Control, Goal, REPORT_SLACK, carry_over};
use crate::link::{Receiver, now};
use crate::map::Protocol;
use crate::protocol::wire::Dialect;
use crate::protocol::{Heard, Sniffer, TrafficMonitor, UnaskedRule};
use crate::store::{Bus, Events, UnknownUnit};

const TICK: Duration = Duration::from_millis(250);
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// A socket can die without a word, and a listener sends nothing that would show it.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// Noise can pass for a short frame once; a unit that is really there is heard again.
const REPLIES_TO_REPORT: u64 = 2;

struct OverheardBus {
    bus: Arc<Bus>,
    events: Arc<Events>,
    goal: Goal,
    devices: Vec<OverheardDevice>,
    control: mpsc::Receiver<Control>,
    sniffer: Sniffer,
    receiver: Receiver,
    meter: UtilizationMeter,
    metered_bytes: u64,
    next_tick: Instant,
    next_open: Instant,
    last_reply: Option<Instant>,
}

/// What ended a wait.
enum Wakeup {
    BytesOrTick,
    Message(Control),
    ControlClosed,
}

pub async fn run(task: BusTask, receiver: Receiver, monitor: TrafficMonitor) {
    let mut bus = OverheardBus::new(task, receiver, monitor);
    while bus.step().await.is_continue() {}
}

impl OverheardBus {
    fn new(task: BusTask, receiver: Receiver, monitor: TrafficMonitor) -> Self {
        let dialect = Dialect::of(Protocol::Modbus, task.bus.settings.framing);
        let mut bus = Self {
            bus: task.bus,
            events: task.events,
            goal: task.goal,
            devices: Vec::new(),
            control: task.control,
            sniffer: Sniffer::new(dialect, Vec::new(), monitor),
            receiver,
            meter: UtilizationMeter::new(TICK, now()),
            metered_bytes: 0,
            next_tick: now(),
            next_open: now(),
            last_reply: None,
        };
        bus.assign(&task.devices);
        bus
    }

    fn assign(&mut self, assignments: &[Assignment]) {
        self.devices = carry_over(
            std::mem::take(&mut self.devices),
            |device| &device.writer.device,
            assignments,
            |new| OverheardDevice::new(new, &self.events, self.bus.settings.timeout, now()),
        );
        self.sniffer.rules = unasked_rules(&self.devices);
    }

    async fn step(&mut self) -> ControlFlow<()> {
        self.open_if_due().await;
        let (wakeup, time) = self.receive_and_feed().await;
        if self.sniffer.take_garbage() {
            for device in &mut self.devices {
                device.note_garbage(time);
            }
        }
        match wakeup {
            Wakeup::BytesOrTick => {}
            Wakeup::Message(message) => self.obey(message),
            Wakeup::ControlClosed => return ControlFlow::Break(()),
        }
        if time >= self.next_tick {
            self.tick(time);
            if self.is_single_read_over() {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    async fn open_if_due(&mut self) {
        if self.receiver.is_open() || now() < self.next_open {
            return;
        }
        self.sniffer.interrupt();
        for device in &mut self.devices {
            device.interrupt(now());
        }
        if self.receiver.open().await.is_ok() {
            self.sniffer.monitor.traffic.connections += 1;
        }
        self.next_open = now() + REOPEN_PAUSE;
    }

    /// Waits for bytes, the next tick or a message, and delivers the frames that are then whole.
    async fn receive_and_feed(&mut self) -> (Wakeup, Instant) {
        let is_deadline_exact = false;
        let wakeup = tokio::select! {
            _ = self.receiver.receive(self.next_tick, is_deadline_exact) => Wakeup::BytesOrTick,
            message = self.control.recv() => message.map_or(Wakeup::ControlClosed, Wakeup::Message),
        };
        let time = now();
        // A frame that broke off would hide those after it until more bytes came, which may be never.
        let is_patient = time < self.receiver.quiet_since() + TICK * 2;
        let inbox = &mut self.receiver.inbox;
        self.sniffer.feed(inbox, is_patient, &mut |heard| {
            if heard.is_reply() {
                self.last_reply = Some(time);
            }
            deliver(&heard, &mut self.devices, &self.bus, time);
        });
        (wakeup, time)
    }

    fn obey(&mut self, message: Control) {
        match message {
            Control::Command { result, .. } => {
                let _ = result.send(CommandResult::Refused("the bus only listens".into()));
            }
            Control::Devices(assignments) => {
                self.assign(&assignments);
                let mut state = self.bus.state();
                for assignment in &assignments {
                    let unit = assignment.device.settings().unit;
                    state.unknown_units.remove(&unit);
                }
            }
        }
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        if now > self.receiver.quiet_since() + LONGEST_SILENCE && self.receiver.may_be_dead() {
            self.receiver.close();
        }
        let silence_cause = self.silence_cause(now);
        for device in &mut self.devices {
            device.tick(&silence_cause, now);
        }
        self.report(now);
    }

    fn has_recent_reply(&self, now: Instant) -> bool {
        self.last_reply.is_some_and(|at| now < at + LONGEST_SILENCE)
    }

    /// Why a configured device might not be heard, from what the line has carried.
    fn silence_cause(&self, now: Instant) -> ErrorCause {
        let receiver = &self.receiver;
        if let Some(error) = receiver.error() {
            return ErrorCause::Other(error.0.clone());
        }
        let text = if self.has_recent_reply(now) {
            "nothing heard from this unit: check that it is on and its `unit`; /api/v1/buses lists the units heard that are not in the config"
        } else if receiver.has_received() && now < receiver.quiet_since() + LONGEST_SILENCE {
            "garbage heard: check the baud rate and parity, and whether wires A and B are swapped"
        } else {
            "nothing heard on the line: check the wiring; with no other master on it, remove `mode = \"listen\"`"
        };
        ErrorCause::Other(text.into())
    }

    /// Updates the bus's state in the store.
    fn report(&mut self, now: Instant) {
        let settings = &self.bus.settings;
        let traffic = self.sniffer.monitor.traffic;
        let bytes = traffic.received_bytes - self.metered_bytes;
        self.metered_bytes = traffic.received_bytes;
        let busy = match settings.line {
            Some(line) => line.byte_time() * bytes as u32,
            None => Duration::ZERO,
        };
        let mut state = self.bus.state();
        state.utilization = self.meter.update(busy, now);
        state.connected = self.receiver.is_open();
        state.error = self.receiver.error().cloned();
        state.traffic = traffic;
        state.other_master = self.has_recent_reply(now);
        state.next_report = Some(self.next_tick + settings.timeout + REPORT_SLACK);
    }

    fn is_single_read_over(&self) -> bool {
        self.goal == Goal::ReadOnce
            && (self.receiver.error().is_some()
                || self.devices.iter().all(OverheardDevice::is_settled))
    }
}

fn unasked_rules(devices: &[OverheardDevice]) -> Vec<UnaskedRule> {
    let mut rules = Vec::new();
    for device in devices {
        let config = &device.writer.device.config;
        for block in &config.map.blocks {
            if let Some(unasked) = &block.unasked {
                rules.push(UnaskedRule {
                    unit: Some(config.settings.unit),
                    unasked: unasked.clone(),
                });
            }
        }
    }
    rules
}

fn deliver(heard: &Heard, devices: &mut [OverheardDevice], bus: &Bus, at: Instant) {
    let unit = heard.unit();
    let mut is_configured = false;
    for device in devices {
        if device.writer.device.settings().unit == unit {
            is_configured = true;
            device.hear(heard, at);
        }
    }
    if !is_configured && heard.is_reply() {
        note_unknown_unit(bus, unit, at);
    }
}

fn note_unknown_unit(bus: &Bus, unit: u8, at: Instant) {
    let mut state = bus.state();
    let unknown = state.unknown_units.entry(unit).or_insert(UnknownUnit {
        replies: 0,
        last_heard: at,
    });
    unknown.replies += 1;
    unknown.last_heard = at;
    let is_news = unknown.replies == REPLIES_TO_REPORT;
    drop(state);
    if is_news {
        tracing::warn!(
            bus = bus.settings.name,
            unit,
            "heard a unit that is not in the config"
        );
    }
}
