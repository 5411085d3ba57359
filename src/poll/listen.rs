//! The task of a bus that another master runs. It holds a [`Receiver`], so it cannot transmit.

use std::time::{Duration, Instant};

use super::ear::Ear;
use super::meter::Meter;
use super::task::REPORT_SLACK;
use super::wording::Trouble;
use super::{Assignment, BusTask, CommandResult, Control, Goal, carry_over};
use crate::link::{Receiver, now};
use crate::map::Protocol;
use crate::protocol::wire::Dialect;
use crate::protocol::{Heard, Sniffer, TrafficMonitor, UnaskedRule};
use crate::store::{Bus, UnknownUnit};

const TICK: Duration = Duration::from_millis(250);
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// A socket can die without a word, and a listener sends nothing that would show it.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// Noise can pass for a short frame once; a unit that is really there is heard again.
const REPLIES_TO_REPORT: u64 = 2;

fn rules(ears: &[Ear]) -> Vec<UnaskedRule> {
    let of_device = |ear: &Ear| -> Vec<_> {
        let config = &ear.keeper.device.config;
        let unasked = config
            .map
            .blocks
            .iter()
            .filter_map(|block| block.unasked.clone());
        unasked
            .map(|unasked| UnaskedRule {
                unit: Some(config.settings.unit),
                unasked,
            })
            .collect()
    };
    ears.iter().flat_map(of_device).collect()
}

fn deliver(heard: &Heard, ears: &mut [Ear], bus: &Bus, at: Instant) {
    let unit = heard.unit();
    let mut ears = ears
        .iter_mut()
        .filter(|ear| ear.keeper.device.settings().unit == unit)
        .peekable();
    if ears.peek().is_some() {
        return ears.for_each(|ear| ear.hear(heard, at));
    }
    if !heard.is_reply() {
        return;
    }
    let mut state = bus.state();
    let known = state.unknown_units.entry(unit).or_insert(UnknownUnit {
        replies: 0,
        last_heard: at,
    });
    (known.replies, known.last_heard) = (known.replies + 1, at);
    let is_news = known.replies == REPLIES_TO_REPORT;
    drop(state);
    if is_news {
        tracing::warn!(
            bus = bus.settings.name,
            unit,
            "heard a unit that is not in the config"
        );
    }
}

/// Why a configured device might not be heard, from what the line has carried.
fn silence(receiver: &Receiver, last_frame: Option<Instant>, now: Instant) -> Trouble {
    let is_recent = |at: Instant| now < at + LONGEST_SILENCE;
    Trouble::Other(match receiver.error() {
        Some(error) => error.0.clone(),
        None if last_frame.is_some_and(is_recent) => {
            "nothing heard from this unit: check that it is on and its `unit`; /api/v1/buses lists the units heard that are not in the config".into()
        }
        None if receiver.has_received() && is_recent(receiver.quiet_since()) => {
            "garbage heard: check the baud rate and parity, and whether wires A and B are swapped".into()
        }
        None => "nothing heard on the line: check the wiring; with no other master on it, remove `mode = \"listen\"`".into(),
    })
}

pub async fn run(task: BusTask, mut receiver: Receiver, monitor: TrafficMonitor) {
    let BusTask {
        bus,
        devices,
        events,
        goal,
        mut control,
        ..
    } = task;
    let seat_all = |ears: Vec<Ear>, devices: &[Assignment]| {
        carry_over(
            ears,
            |ear| &ear.keeper.device,
            devices,
            |new| Ear::new(new, &events, bus.settings.timeout, now()),
        )
    };
    let mut ears = seat_all(Vec::new(), &devices);
    let mut sniffer = Sniffer::new(
        Dialect::of(Protocol::Modbus, bus.settings.framing),
        rules(&ears),
        monitor,
    );
    let (mut meter, mut metered_bytes) = (Meter::new(TICK, now()), 0);
    let (mut tick_at, mut open_at, mut last_frame) = (now(), now(), None);
    loop {
        if !receiver.is_open() && now() >= open_at {
            sniffer.interrupt();
            ears.iter_mut().for_each(|ear| ear.interrupt(now()));
            sniffer.monitor.traffic.connections += u64::from(receiver.open().await.is_ok());
            open_at = now() + REOPEN_PAUSE;
        }
        let message = tokio::select! {
            _ = receiver.receive(tick_at, false) => None,
            message = control.recv() => Some(message),
        };
        let time = now();
        // A frame that broke off would hide those after it until more bytes came, which might be never.
        let is_patient = time < receiver.quiet_since() + TICK * 2;
        sniffer.feed(&mut receiver.inbox, is_patient, &mut |heard| {
            if heard.is_reply() {
                last_frame = Some(time);
            }
            deliver(&heard, &mut ears, &bus, time);
        });
        if sniffer.take_garbage() {
            ears.iter_mut().for_each(|ear| ear.disturb(time));
        }
        match message {
            Some(None) => return,
            Some(Some(Control::Command { result, .. })) => {
                drop(result.send(CommandResult::Refused("the bus only listens".into())))
            }
            Some(Some(Control::Devices(devices))) => {
                ears = seat_all(ears, &devices);
                sniffer.rules = rules(&ears);
                bus.state().unknown_units.retain(|unit, _| {
                    devices
                        .iter()
                        .all(|new| new.device.settings().unit != *unit)
                });
            }
            None => {}
        }
        if time < tick_at {
            continue;
        }
        tick_at = time + TICK;
        if time > receiver.quiet_since() + LONGEST_SILENCE && receiver.may_be_dead() {
            receiver.close();
        }
        let silence = silence(&receiver, last_frame, time);
        ears.iter_mut().for_each(|ear| ear.age(&silence, time));
        let traffic = sniffer.monitor.traffic;
        let bytes =
            traffic.received_bytes - std::mem::replace(&mut metered_bytes, traffic.received_bytes);
        let mut state = bus.state();
        state.utilization = meter.update(
            bus.settings
                .line
                .map_or(Duration::ZERO, |line| line.byte_time() * bytes as u32),
            time,
        );
        (state.connected, state.error, state.traffic) =
            (receiver.is_open(), receiver.error().cloned(), traffic);
        (state.other_master, state.next_report) = (
            last_frame.is_some_and(|at| time < at + LONGEST_SILENCE),
            Some(tick_at + bus.settings.timeout + REPORT_SLACK),
        );
        if goal == Goal::ReadOnce && (state.error.is_some() || ears.iter().all(Ear::is_settled)) {
            return;
        }
    }
}
