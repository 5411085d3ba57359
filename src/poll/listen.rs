//! The task of a bus that another master runs. It holds a [`Receiver`], so it cannot transmit.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::error_text::ErrorCause;
use super::overheard_device::OverheardDevice;
use super::utilization::UtilizationMeter;
use super::{
    Assignment, BusTask, CommandResult, Control, Goal, REPORT_SLACK, ReadFailure, RecordingRequest,
    carry_over,
};
use crate::config::ModbusFraming;
use crate::link::{Receiver, longest_lookup, now};
use crate::protocol::framing::Framing;
use crate::protocol::{Heard, Listener, OverheardMatcher, ReplyForms, TrafficMonitor, UnaskedRule};
use crate::store::{Bus, Events, UnknownUnit};

const TICK: Duration = Duration::from_millis(250);
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// A socket can die without a word, and a listener sends nothing that would show it.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
const SHORTEST_RECORDING: Duration = Duration::from_secs(3);
const LONGEST_RECORDING: Duration = Duration::from_secs(45);
/// Noise can pass for a short frame once; a unit that is really there is heard again.
const REPLIES_TO_REPORT: u64 = 2;

struct OverheardBus {
    bus: Arc<Bus>,
    events: Arc<Events>,
    goal: Goal,
    devices: Vec<OverheardDevice>,
    control: mpsc::Receiver<Control>,
    listener: Listener,
    meter: UtilizationMeter,
    metered_bytes: u64,
    next_tick: Instant,
    next_open: Instant,
    last_reply: Option<Instant>,
    /// Each with its end.
    recordings: Vec<(RecordingRequest, Instant)>,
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
        let matcher = OverheardMatcher::new(Vec::new(), Vec::new(), monitor);
        let mut bus = Self {
            bus: task.bus,
            events: task.events,
            goal: task.goal,
            devices: Vec::new(),
            control: task.control,
            listener: Listener { receiver, matcher },
            meter: UtilizationMeter::new(TICK, now()),
            metered_bytes: 0,
            next_tick: now(),
            next_open: now(),
            last_reply: None,
            recordings: Vec::new(),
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
        self.listener.matcher.rules = unasked_rules(&self.devices);
        let settings = assignments.iter().map(|new| new.device.settings());
        self.listener.matcher.forms =
            ReplyForms::of_devices(settings, self.bus.settings.relaxed_length);
        self.listener.matcher.framings = framings(assignments, self.bus.settings.framing);
    }

    async fn step(&mut self) -> ControlFlow<()> {
        self.open_if_due().await;
        let wakeup = self.listen().await;
        let time = now();
        if self.listener.matcher.take_garbage() {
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
        if self.listener.receiver.is_open() || now() < self.next_open {
            return;
        }
        self.listener.matcher.interrupt();
        for device in &mut self.devices {
            device.interrupt(now());
        }
        if self.listener.receiver.open().await.is_ok() {
            self.listener.matcher.monitor.traffic.connections += 1;
        }
        self.next_open = now() + REOPEN_PAUSE;
    }

    /// Waits for a message, bytes or the next tick, and delivers the frames that are then whole.
    async fn listen(&mut self) -> Wakeup {
        let hear = |heard: Heard, at| {
            if heard.is_reply() {
                self.last_reply = Some(at);
            }
            deliver(&heard, &mut self.devices, &self.bus, at);
        };
        tokio::select! {
            biased;
            message = self.control.recv() => message.map_or(Wakeup::ControlClosed, Wakeup::Message),
            _ = self.listener.listen(self.next_tick, hear) => Wakeup::BytesOrTick,
        }
    }

    fn obey(&mut self, message: Control) {
        match message {
            Control::Command { result, .. } => {
                let _ = result.send(CommandResult::Refused("the bus only listens".into()));
            }
            Control::Read(read) => drop(read.result.send(Err(ReadFailure::NoSuchUnit))),
            Control::Record(request) => self.begin_recording(request),
            Control::Devices(assignments) => {
                // They do not know the new devices' secrets.
                self.recordings.clear();
                self.renew_recorders();
                self.assign(&assignments);
                let mut state = self.bus.state();
                for assignment in &assignments {
                    let unit = assignment.device.settings().unit;
                    state.unknown_units.remove(&unit);
                }
            }
        }
    }

    /// Nothing can be asked for, so it takes all that passes in a round of the other master and a half.
    fn begin_recording(&mut self, request: RecordingRequest) {
        let mut devices = self.devices.iter();
        let Some(device) =
            devices.find(|device| Arc::ptr_eq(&device.writer.device, &request.device))
        else {
            return;
        };
        let length = (device.live_round() * 3 / 2).clamp(SHORTEST_RECORDING, LONGEST_RECORDING);
        self.recordings.push((request, now() + length));
        self.renew_recorders();
    }

    fn end_recordings(&mut self, now: Instant) {
        for (request, _) in self.recordings.extract_if(.., |(_, end)| *end <= now) {
            let _ = request.result.send(Vec::new());
        }
        self.renew_recorders();
    }

    fn renew_recorders(&mut self) {
        let observers = self
            .recordings
            .iter()
            .map(|(request, _)| request.observer.clone());
        self.listener.matcher.monitor.recorders = observers.collect();
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        self.end_recordings(now);
        if now > self.listener.receiver.quiet_since() + LONGEST_SILENCE
            && self.listener.receiver.may_be_dead()
        {
            self.listener.receiver.close();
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
        let receiver = &self.listener.receiver;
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
        let traffic = self.listener.matcher.monitor.traffic;
        let bytes = traffic.received_bytes - self.metered_bytes;
        self.metered_bytes = traffic.received_bytes;
        let busy = match settings.line {
            Some(line) => line.byte_time() * bytes as u32,
            None => Duration::ZERO,
        };
        let mut state = self.bus.state();
        state.utilization = self.meter.update(busy, now);
        state.connected = self.listener.receiver.is_open();
        state.error = self.listener.receiver.error().cloned();
        state.traffic = traffic;
        state.other_master = self.has_recent_reply(now);
        let longest_wait = settings.timeout + longest_lookup(&settings.port);
        state.next_report = Some(self.next_tick + longest_wait + REPORT_SLACK);
    }

    fn is_single_read_over(&self) -> bool {
        self.goal == Goal::ReadOnce
            && (self.listener.receiver.error().is_some()
                || self.devices.iter().all(OverheardDevice::is_settled))
    }
}

/// Those of the devices, and Modbus, which any line may carry.
fn framings(assignments: &[Assignment], modbus: ModbusFraming) -> Vec<Framing> {
    let mut framings = Vec::new();
    for assignment in assignments {
        for protocol in assignment.device.config.map.protocols() {
            let framing = Framing::of(protocol, modbus);
            let is_carried = modbus == ModbusFraming::Rtu || !protocol.needs_plain_bytes();
            if is_carried && !framings.contains(&framing) {
                framings.push(framing);
            }
        }
    }
    if !framings.contains(&Framing::Modbus(modbus)) {
        framings.push(Framing::Modbus(modbus));
    }
    framings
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
