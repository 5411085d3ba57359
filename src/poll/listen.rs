//! The task of a bus that another master runs. It holds a [`Receiver`], so it cannot transmit.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::keeper::{Condition, Keeper, Trouble};
use super::meter::Meter;
use super::rhythm::Rhythm;
use super::task::REPORT_SLACK;
use super::{Assignment, BusTask, CommandResult, Control, Goal, carry_over};
use crate::link::{Receiver, now};
use crate::map::{Protocol, Rate};
use crate::protocol::wire::Dialect;
use crate::protocol::{Failure, Heard, Refusal, Sniffer, UnaskedRule, Witness};
use crate::store::{Bus, Events, Status, UnknownUnit};

const TICK: Duration = Duration::from_millis(250);
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
/// A socket can die without a word, and a listener sends nothing that would show it.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// Noise can pass for a short frame once; a unit that is really there is heard again.
const REPLIES_TO_REPORT: u64 = 2;

/// One device on a listened bus.
struct Ear {
    keeper: Keeper,
    /// One for each span, and one for the device.
    rhythms: Vec<Rhythm>,
    rhythm: Rhythm,
    round: Duration,
    since: Instant,
    /// It has been listened for long enough to have been heard.
    has_waited: bool,
    up: bool,
    /// Every live value has been heard, or a whole round has been.
    is_complete: bool,
    published_trouble: Option<Option<Trouble>>,
}

impl Ear {
    fn new(assignment: &Assignment, events: &Arc<Events>) -> Self {
        let (map, interval) = (&assignment.device.config.map, assignment.device.settings().interval);
        Self {
            keeper: Keeper::new(assignment, events.clone(), true),
            rhythms: vec![Rhythm::default(); map.spans.len()],
            rhythm: Rhythm::default(),
            round: map.cycle.unwrap_or_default().max(interval).max(Duration::from_secs(1)),
            since: now(),
            has_waited: false,
            up: false,
            is_complete: false,
            published_trouble: None,
        }
    }

    fn hear(&mut self, heard: &Heard, at: Instant) {
        let map = self.keeper.image.map().clone();
        match *heard {
            Heard::Data { protocol, read, ref data, .. }
                if protocol == map.protocol
                    || map.also_speaks.contains(&protocol)
                    || protocol == Protocol::Modbus =>
            {
                let spans: Vec<_> = (0..map.spans.len())
                    .filter(|&span| map.position_in(read, map.spans[span].read).is_some())
                    .collect();
                self.keeper.count(&Ok(()));
                let Some(&first) = spans.first() else { return };
                let is_repeat = self.keeper.image.status(first) == Status::Fresh;
                self.keeper.image.store(&spans, protocol, read, data, at);
                spans.iter().for_each(|&span| self.rhythms[span].heard(at));
                self.rhythm.heard(at);
                self.is_complete |= is_repeat
                    || (0..map.spans.len()).all(|span| {
                        map.block_of(span).rate != Rate::Live
                            || self.keeper.image.status(span) == Status::Fresh
                    });
                (self.up, self.keeper.last_success) = (true, Some(at));
                self.publish(None, at);
            }
            Heard::Dropped { .. } => self.keeper.count(&Err(Failure::Ambiguous)),
            Heard::Other { refused: true, .. } => {
                self.keeper.count(&Err(Failure::Refused(Refusal::Address, 0)))
            }
            _ => return,
        }
        self.keeper.device.state().counts = self.keeper.counts;
    }

    /// Withdraws what has not been heard for too long. `silence` says why a device might not be.
    fn age(&mut self, silence: &Trouble, now: Instant) {
        let (map, slow_interval) =
            (self.keeper.image.map().clone(), self.keeper.device.settings().slow_interval);
        let mut changed = false;
        for span in 0..map.spans.len() {
            let round = match map.block_of(span).rate {
                Rate::Live => self.round,
                Rate::Slow => self.round.max(slow_interval),
                Rate::Once => continue,
            };
            if self.keeper.image.status(span) == Status::Fresh && self.rhythms[span].is_overdue(round, now) {
                self.keeper.image.mark(span, Status::Failed);
                changed = true;
            }
        }
        let has_live = (0..map.spans.len()).any(|span| {
            map.block_of(span).rate == Rate::Live && self.keeper.image.status(span) == Status::Fresh
        });
        if self.up && !has_live && self.rhythm.is_overdue(self.round, now) {
            self.keeper.image.lapse();
            (self.up, self.is_complete) = (false, false);
        }
        let trouble = (!self.up).then(|| silence.clone());
        let has_just_waited_out = !self.has_waited && now >= self.since + self.round * 3;
        self.has_waited |= has_just_waited_out;
        if changed || has_just_waited_out || self.published_trouble.as_ref() != Some(&trouble) {
            self.publish(trouble, now);
        }
    }

    fn publish(&mut self, trouble: Option<Trouble>, now: Instant) {
        self.published_trouble = Some(trouble.clone());
        let is_surely_down = self.keeper.last_success.is_some() || self.has_waited;
        self.keeper.publish(Condition { up: self.up, is_surely_down, trouble }, now);
    }
}

fn rules(ears: &[Ear]) -> Vec<UnaskedRule> {
    let of_device = |ear: &Ear| -> Vec<_> {
        let config = &ear.keeper.device.config;
        let unasked = config.map.blocks.iter().filter_map(|block| block.unasked.clone());
        unasked.map(|unasked| UnaskedRule { unit: Some(config.settings.unit), unasked }).collect()
    };
    ears.iter().flat_map(of_device).collect()
}

fn deliver(heard: &Heard, ears: &mut [Ear], bus: &Bus, at: Instant) {
    let (Heard::Data { unit, .. } | Heard::Dropped { unit } | Heard::Other { unit, .. }) = *heard;
    let mut ears = ears.iter_mut().filter(|ear| ear.keeper.device.settings().unit == unit).peekable();
    if ears.peek().is_some() {
        return ears.for_each(|ear| ear.hear(heard, at));
    }
    let mut state = bus.state();
    let known = state.unknown_units.entry(unit).or_insert(UnknownUnit { replies: 0, last_heard: at });
    (known.replies, known.last_heard) = (known.replies + 1, at);
    let is_news = known.replies == REPLIES_TO_REPORT;
    drop(state);
    if is_news {
        tracing::warn!(bus = bus.settings.name, unit, "heard a unit that is not in the config");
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

pub async fn run(task: BusTask, mut receiver: Receiver, witness: Witness) {
    let BusTask { bus, devices, events, goal, mut control, .. } = task;
    let seat_all = |ears: Vec<Ear>, devices: &[Assignment]| {
        carry_over(ears, |ear| &ear.keeper.device, devices, |new| Ear::new(new, &events))
    };
    let mut ears = seat_all(Vec::new(), &devices);
    let mut sniffer =
        Sniffer::new(Dialect::of(Protocol::Modbus, bus.settings.framing), rules(&ears), witness);
    let (mut meter, mut metered_bytes) = (Meter::new(TICK, now()), 0);
    let (mut tick_at, mut open_at, mut last_frame) = (now(), now(), None);
    loop {
        if !receiver.is_open() && now() >= open_at {
            sniffer.interrupt();
            sniffer.witness.tally.connections += u64::from(receiver.open().await.is_ok());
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
            last_frame = Some(time);
            deliver(&heard, &mut ears, &bus, time);
        });
        match message {
            Some(None) => return,
            Some(Some(Control::Command { result, .. })) => {
                drop(result.send(CommandResult::Refused("the bus only listens".into())))
            }
            Some(Some(Control::Devices(devices))) => {
                ears = seat_all(ears, &devices);
                sniffer.rules = rules(&ears);
                bus.state()
                    .unknown_units
                    .retain(|unit, _| devices.iter().all(|new| new.device.settings().unit != *unit));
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
        let tally = sniffer.witness.tally;
        let bytes = tally.received_bytes - std::mem::replace(&mut metered_bytes, tally.received_bytes);
        let mut state = bus.state();
        state.utilization = meter
            .update(bus.settings.line.map_or(Duration::ZERO, |line| line.byte_time() * bytes as u32), time);
        (state.connected, state.error, state.tally) = (receiver.is_open(), receiver.error().cloned(), tally);
        (state.other_master, state.next_report) = (
            last_frame.is_some_and(|at| time < at + LONGEST_SILENCE),
            Some(tick_at + bus.settings.timeout + REPORT_SLACK),
        );
        let is_settled = |ear: &Ear| ear.is_complete || ear.has_waited;
        if goal == Goal::ReadOnce && (state.error.is_some() || ears.iter().all(is_settled)) {
            return;
        }
    }
}
