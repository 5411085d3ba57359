//! The task of a polled bus: asks the schedule, asks the device, and tells the store.

use std::time::{Duration, Instant};

use tokio::sync::mpsc::error::TryRecvError;

use super::meter::Meter;
use super::pace::Load;
use super::schedule::{Next, Schedule};
use super::seat::Seat;
use super::track::{Goal, Purpose};
use super::{Assignment, BusTask, Control, carry_over, command};
use crate::link::now;
use crate::protocol::Master;
use crate::store::Bus;

const LONGEST_IDLE: Duration = Duration::from_secs(5);
/// Covers connecting, and a machine that is briefly too busy to run us.
pub const REPORT_SLACK: Duration = Duration::from_secs(15);

pub async fn run(task: BusTask, mut master: Master) {
    let BusTask {
        bus,
        devices,
        events,
        goal,
        mut control,
        ..
    } = task;
    let settings = bus.settings.clone();
    let seat_all = |seats: Vec<Seat>, devices: &[Assignment]| {
        let start = now();
        let longest = devices
            .iter()
            .map(|assignment| assignment.device.settings().interval)
            .max()
            .unwrap_or_default();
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
    let one_try =
        settings.timeout * 2 + settings.pause() + settings.connect_pause + settings.wire_time(320);
    let longest_job = one_try * 8 * (u32::from(settings.retries) + 5) + REPORT_SLACK;
    let mut busy = Duration::ZERO;
    loop {
        let started = now();
        let utilization = meter.update(std::mem::take(&mut busy), started);
        discard_shifted(&mut master, &mut seats);
        seats.iter_mut().for_each(|seat| seat.check_clock(started));
        let mut message = match control.try_recv() {
            Err(TryRecvError::Disconnected) => return,
            message => message.ok(),
        };
        match message
            .is_none()
            .then(|| schedule.next(&mut seats, started))
        {
            None => report(&bus, &master, utilization, started + longest_job),
            Some(Next::Ask(job)) => {
                report(&bus, &master, utilization, started + longest_job);
                let load = Load::total(seats.iter().map(|seat| seat.load));
                let is_live_read = seats[job.device].track.is_live_read(job.purpose);
                let outcome = seats[job.device].perform(&mut master, job, &load).await;
                let ended = now();
                schedule.charge(&job, started, ended);
                if !is_live_read {
                    schedule.time_aside += ended - started;
                }
                if !matches!(job.purpose, Purpose::Probe(_)) {
                    busy = ended - started;
                }
                discard_shifted(&mut master, &mut seats);
                seats[job.device].finish(job, outcome, ended);
                if master.take_reconnected() {
                    seats
                        .iter_mut()
                        .for_each(|seat| seat.track.reconnected(ended));
                }
            }
            Some(Next::Rest) if goal == Goal::ReadOnce => {
                if !seats
                    .iter_mut()
                    .any(|seat| seat.track.poll_again(&seat.keeper.image, started))
                {
                    return;
                }
            }
            Some(next) => {
                let until = if let Next::WaitUntil(until) = next {
                    until.min(started + LONGEST_IDLE)
                } else {
                    started + LONGEST_IDLE
                };
                let until = seats
                    .iter()
                    .filter_map(|seat| seat.up_until().instant())
                    .fold(until, Instant::min);
                if settings.release_connection {
                    master.release();
                }
                report(&bus, &master, utilization, until + REPORT_SLACK);
                tokio::select! {
                    biased;
                    () = master.watch_until(until) => {}
                    received = control.recv() => match received {
                        None => return,
                        received => message = received,
                    },
                }
            }
        }
        match message {
            Some(Control::Devices(devices)) => (seats, meter) = seat_all(seats, &devices),
            Some(Control::Command {
                device,
                command,
                result,
            }) => {
                report(&bus, &master, utilization, now() + longest_job * 3);
                let seat = seats
                    .iter_mut()
                    .find(|seat| seat.keeper.device.name() == device);
                Box::pin(command::serve(&mut master, seat, &command, result)).await;
            }
            None => {}
        }
    }
}

/// Takes back what was read while a unit's replies were one request behind.
fn discard_shifted(master: &mut Master, seats: &mut [Seat]) {
    while let Some(shift) = master.take_shift() {
        let shifted = seats
            .iter_mut()
            .filter(|seat| seat.keeper.device.settings().unit == shift.unit);
        shifted.for_each(|seat| seat.discard_since(shift.since));
    }
}

fn report(bus: &Bus, master: &Master, utilization: f64, next_report: Instant) {
    let mut state = bus.state();
    (state.connected, state.error) = (
        master.receiver().is_open(),
        master.receiver().error().cloned(),
    );
    (state.utilization, state.other_master, state.traffic) =
        (utilization, master.hears_other_master(), master.traffic());
    state.next_report = Some(next_report);
}
