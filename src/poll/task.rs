//! The task of a polled bus: asks the schedule, asks the device, and tells the store.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::error::TryRecvError;

use super::keeper::{Condition, Keeper, Trouble};
use super::meter::Meter;
use super::schedule::{Job, Next, Schedule};
use super::slots::Slots;
use super::track::{Goal, Purpose, STRIKES, Track};
use super::{Assignment, BusTask, Control, carry_over, command, detour};
use crate::link::now;
use crate::map::{Protocol, Read};
use crate::protocol::{Failure, Master, Refusal, Standing, Target};
use crate::store::{Bus, Events};

const BUSY_PAUSES: [Duration; 3] =
    [Duration::from_millis(30), Duration::from_millis(100), Duration::from_millis(200)];
const LONGEST_IDLE: Duration = Duration::from_secs(5);
/// Covers connecting, and a machine that is briefly too busy to run us.
pub const REPORT_SLACK: Duration = Duration::from_secs(15);

/// One device on a polled bus.
pub struct Seat {
    pub track: Track,
    pub keeper: Keeper,
}

impl AsMut<Track> for Seat {
    fn as_mut(&mut self) -> &mut Track {
        &mut self.track
    }
}

impl Seat {
    fn new(assignment: &Assignment, events: &Arc<Events>, goal: Goal, start: Instant) -> Self {
        let (map, settings) = (assignment.device.config.map.clone(), assignment.device.settings());
        let track = Track::new(
            Slots::new(map, assignment.plan.clone()),
            settings.interval,
            settings.slow_interval,
            goal,
            start,
        );
        Self { track, keeper: Keeper::new(assignment, events.clone(), false) }
    }

    pub fn target(&self, master: &Master) -> Target {
        let settings = self.keeper.device.settings();
        Target { protocol: settings.protocol, unit: settings.unit, timeout: master.settings().timeout }
    }

    /// Reads once, and again where the failure says that another try will do.
    pub async fn read(
        &mut self,
        master: &mut Master,
        target: Target,
        read: Read,
        retries: u8,
    ) -> Result<(), Failure> {
        let slots = &self.track.slots;
        let probes = || {
            let served = slots.all.iter().filter(|slot| slot.ever_served && slot.failures == 0);
            detour::probes(&slots.map, target.protocol, read, served.map(|slot| slot.read))
        };
        let (mut retries, mut busy_pauses, mut may_repeat) = (retries, BUSY_PAUSES.iter(), true);
        loop {
            let was_open = master.receiver().is_open();
            let mut outcome = master.read(target, read, &probes).await;
            // An EA answer states its own length, and only a text may be shorter than the map says.
            if target.protocol == Protocol::Ea && outcome.is_ok() && master.data().len() != read.bytes() {
                let is_text =
                    slots.map.spans.iter().any(|span| span.read.address == read.address && span.has_text);
                outcome = if is_text { Ok(()) } else { Err(Failure::WrongLength) };
            }
            self.keeper.count(&outcome);
            match &outcome {
                Err(Failure::Refused(Refusal::Busy, _)) => match busy_pauses.next() {
                    Some(pause) => master.idle_until(now() + *pause).await,
                    None => return outcome,
                },
                // The peer dropped an idle connection just as it was used, or a late reply got in the way.
                Err(Failure::Link(_)) if was_open && may_repeat => may_repeat = false,
                Err(Failure::Ambiguous) if may_repeat => may_repeat = false,
                Ok(())
                | Err(Failure::Refused(Refusal::Address | Refusal::Function, _) | Failure::Link(_)) => {
                    return outcome;
                }
                Err(_) if retries > 0 => retries -= 1,
                Err(_) => return outcome,
            }
        }
    }

    /// While a late reply could pass for this slot's, two requests of other lengths that fetch the same.
    /// The last try before its readings are withdrawn is the request itself.
    fn detour(&self, master: &mut Master, target: Target, slot: usize) -> Option<[Read; 2]> {
        let slots = &self.track.slots;
        let is_wanted = master.standing(target, slots.all[slot].read) >= Standing::Overtaken
            && slots.is_divisible(slot)
            && slots.all[slot].failures < STRIKES - 1
            && !slots.all[slot].refused_once;
        let is_clear =
            |halves: &[Read; 2]| halves.iter().all(|&half| master.standing(target, half) == Standing::Clear);
        is_wanted.then(|| detour::halves(&slots.map, slots.spans(slot)).find(is_clear))?
    }

    async fn perform(&mut self, master: &mut Master, job: Job) -> Result<(), Failure> {
        let target = self.target(master);
        let retries = master.settings().retries;
        let (Purpose::Poll(slot) | Purpose::Chore(slot)) = job.purpose else {
            let target = if job.brief { master.briefly(target) } else { target };
            return self.read(master, target, job.read, 0).await;
        };
        let halves = self.detour(master, target, slot);
        for &read in halves.as_ref().map_or(&[job.read][..], |halves| halves) {
            self.read(master, target, read, retries).await?;
            let at = now();
            self.keeper.image.store(self.track.slots.spans(slot), target.protocol, read, master.data(), at);
            self.keeper.last_success = Some(at);
        }
        Ok(())
    }

    fn publish(&mut self, now: Instant) {
        let track = &self.track;
        (self.keeper.counts.polls, self.keeper.counts.missed_polls) = (track.polls, track.missed_polls);
        let trouble = track.trouble.clone().map(|(read, failure)| Trouble::Request(read, failure));
        self.keeper.publish(
            Condition { up: track.up, is_surely_down: track.failures >= STRIKES.into(), trouble },
            now,
        );
    }
}

pub async fn run(task: BusTask, mut master: Master) {
    let BusTask { bus, devices, events, goal, mut control, .. } = task;
    let settings = bus.settings.clone();
    let seat_all = |seats: Vec<Seat>, devices: &[Assignment]| {
        let start = now();
        let longest =
            devices.iter().map(|assignment| assignment.device.settings().interval).max().unwrap_or_default();
        (
            carry_over(
                seats,
                |seat| &seat.keeper.device,
                devices,
                |new| Seat::new(new, &events, goal, start),
            ),
            Meter::new(longest, start),
        )
    };
    let (mut seats, mut meter) = seat_all(Vec::new(), &devices);
    drop(devices);
    let mut schedule = Schedule::new(settings.timeout, now());
    // A job is two halves, each tried several times, each after a few probes.
    let one_try = settings.timeout * 2 + settings.pause() + settings.connect_pause + settings.wire_time(320);
    let longest_job = one_try * 8 * (u32::from(settings.retries) + 5) + REPORT_SLACK;
    let mut busy = Duration::ZERO;
    loop {
        let started = now();
        let utilization = meter.update(std::mem::take(&mut busy), started);
        let mut message = match control.try_recv() {
            Err(TryRecvError::Disconnected) => return,
            message => message.ok(),
        };
        match message.is_none().then(|| schedule.next(&mut seats, started)) {
            None => report(&bus, &master, utilization, started + longest_job),
            Some(Next::Ask(job)) => {
                report(&bus, &master, utilization, started + longest_job);
                let seat = &mut seats[job.device];
                let outcome = seat.perform(&mut master, job).await;
                let ended = now();
                schedule.charge(&job, started, ended);
                if !matches!(job.purpose, Purpose::Probe(_)) {
                    busy = ended - started;
                }
                if seat.track.finish(job.purpose, outcome, &mut seat.keeper.image, ended) {
                    seat.publish(ended);
                }
                if master.take_reconnected() {
                    seats.iter_mut().for_each(|seat| seat.track.reconnected(ended));
                }
            }
            Some(Next::Rest) if goal == Goal::ReadOnce => return,
            Some(next) => {
                let until = if let Next::WaitUntil(until) = next {
                    until.min(started + LONGEST_IDLE)
                } else {
                    started + LONGEST_IDLE
                };
                if settings.release_connection {
                    master.release();
                }
                report(&bus, &master, utilization, until + REPORT_SLACK);
                tokio::select! {
                    biased;
                    () = master.idle_until(until) => {}
                    received = control.recv() => match received {
                        None => return,
                        received => message = received,
                    },
                }
            }
        }
        match message {
            Some(Control::Devices(devices)) => (seats, meter) = seat_all(seats, &devices),
            Some(Control::Command { device, command, result }) => {
                report(&bus, &master, utilization, now() + longest_job * 3);
                let seat = seats.iter_mut().find(|seat| seat.keeper.device.name() == device);
                Box::pin(command::serve(&mut master, seat, &command, result)).await;
            }
            None => {}
        }
    }
}

fn report(bus: &Bus, master: &Master, utilization: f64, next_report: Instant) {
    let mut state = bus.state();
    (state.connected, state.error) = (master.receiver().is_open(), master.receiver().error().cloned());
    (state.utilization, state.other_master, state.tally) =
        (utilization, master.hears_other_master(), master.tally());
    state.next_report = Some(next_report);
}
