use std::sync::Arc;

use super::*;
use crate::config::DeviceSettings;
use crate::poll::Goal;
use crate::poll::testing::{INTERVAL, assignment, block, map, millis, seconds, settings};
use crate::protocol::Failure;

const TIMEOUT: Duration = Duration::from_millis(200);
const ANSWER_TIME: Duration = Duration::from_millis(50);
/// An interval that leaves the bus no spare time.
const NO_REST: Duration = Duration::from_millis(1);

struct Rig {
    schedule: BusSchedule,
    devices: Vec<PolledDevice>,
    start: Instant,
    now: Instant,
    dead: Vec<usize>,
    /// What a background read takes.
    background_time: Duration,
}

/// A job that has been done.
#[derive(Debug)]
struct Sent {
    job: Job,
    /// Since the start.
    at: Duration,
    took: Duration,
}

impl Sent {
    fn is_poll(&self) -> bool {
        matches!(self.job.purpose, Purpose::Poll(_))
    }
}

impl Rig {
    fn new(count: usize, blocks: &[String], settings: DeviceSettings) -> Self {
        Self::with_goal(count, blocks, settings, Goal::KeepPolling)
    }

    fn with_goal(count: usize, blocks: &[String], settings: DeviceSettings, goal: Goal) -> Self {
        let start = Instant::now();
        let device = |_| {
            let assignment = assignment(map(blocks), settings.clone());
            PolledDevice::new(&assignment, &Arc::default(), goal, start)
        };
        Self {
            schedule: BusSchedule::new(TIMEOUT, start),
            devices: (0..count).map(device).collect(),
            start,
            now: start,
            dead: Vec::new(),
            background_time: ANSWER_TIME,
        }
    }

    /// Runs for this long, or until nothing is left to do.
    fn run(&mut self, time: Duration) -> Vec<Sent> {
        let end = self.now + time;
        let mut sent = Vec::new();
        while self.now < end {
            match self.schedule.next(&mut self.devices, None, self.now) {
                Next::Ask(job) => sent.push(self.perform(job)),
                Next::WaitUntil(until) => self.now = until,
                Next::AskOnDemand(_) | Next::Done => break,
            }
        }
        sent
    }

    fn perform(&mut self, job: Job) -> Sent {
        let is_dead = self.dead.contains(&job.device);
        let took = match job.purpose {
            _ if is_dead && job.brief => BRIEF_PROBE,
            _ if is_dead => TIMEOUT,
            Purpose::Background(_) => self.background_time,
            _ => ANSWER_TIME,
        };
        let outcome = if is_dead {
            Err(Failure::Silence)
        } else {
            Ok(())
        };
        let started = self.now;
        self.now += took;
        let device = &mut self.devices[job.device];
        self.schedule
            .charge(&job, &device.schedule, started, self.now);
        let image = &mut device.writer.image;
        device
            .schedule
            .finish(job.purpose, outcome, image, self.now);
        Sent {
            job,
            at: started - self.start,
            took,
        }
    }
}

fn every(interval: Duration) -> DeviceSettings {
    DeviceSettings {
        interval,
        ..settings()
    }
}

/// A live block, and this many others.
fn with_blocks(rate: &str, count: u16) -> Vec<String> {
    let mut blocks = vec![block("live", 0, 2)];
    blocks.extend((1..=count).map(|number| block(rate, number * 20, 3)));
    blocks
}

fn devices(sent: &[Sent]) -> Vec<usize> {
    sent.iter().map(|sent| sent.job.device).collect()
}

fn poll_times(sent: &[Sent]) -> Vec<Duration> {
    let polls = sent.iter().filter(|sent| sent.is_poll());
    polls.map(|poll| poll.at).collect()
}

/// The share of the time that went on anything but polls.
fn background_share(sent: &[Sent]) -> f64 {
    let background = sent.iter().filter(|sent| !sent.is_poll());
    let background: Duration = background.map(|sent| sent.took).sum();
    background.div_duration_f64(sent.iter().map(|sent| sent.took).sum())
}

#[test]
fn the_bus_rests_until_the_next_poll_is_due() {
    let mut rig = Rig::new(1, &[block("live", 0, 2)], settings());
    rig.run(ANSWER_TIME);
    let next = rig.schedule.next(&mut rig.devices, None, rig.now);
    assert_eq!(next, Next::WaitUntil(rig.start + INTERVAL));
}

#[test]
fn nothing_comes_between_the_requests_of_a_poll() {
    let mut rig = Rig::new(2, &with_blocks("live", 1), every(NO_REST));
    let sent = rig.run(ANSWER_TIME * 8);
    assert_eq!(devices(&sent), [0, 0, 1, 1, 0, 0, 1, 1]);
}

#[test]
fn an_overloaded_bus_polls_its_devices_in_turn() {
    let mut rig = Rig::new(3, &[block("live", 0, 2)], every(NO_REST));
    let sent = rig.run(ANSWER_TIME * 30);
    assert_eq!(devices(&sent), [0, 1, 2].repeat(10));
}

#[test]
fn slow_blocks_go_in_the_gaps_and_delay_no_poll() {
    let settings = DeviceSettings {
        slow_interval: millis(2900),
        ..settings()
    };
    let mut rig = Rig::new(1, &with_blocks("slow", 3), settings);
    rig.background_time = millis(30);
    let sent = rig.run(seconds(30));
    assert_eq!(poll_times(&sent), (0..30).map(seconds).collect::<Vec<_>>());
    assert!(sent.len() >= 30 + 3 * 10, "{}", sent.len());
}

#[test]
fn on_a_full_bus_first_reads_take_up_to_half_the_time() {
    let mut rig = Rig::new(4, &with_blocks("once", 40), every(NO_REST));
    rig.run(seconds(2));
    let share = background_share(&rig.run(seconds(10)));
    assert!((0.35..=0.5).contains(&share), "{share}");
}

#[test]
fn on_a_full_bus_slow_blocks_take_a_tenth_of_the_time() {
    let settings = DeviceSettings {
        slow_interval: NO_REST,
        ..every(NO_REST)
    };
    let mut rig = Rig::new(2, &with_blocks("slow", 2), settings);
    rig.run(seconds(5));
    let share = background_share(&rig.run(seconds(100)));
    assert!((0.09..=0.11).contains(&share), "{share}");
}

#[test]
fn on_a_full_bus_probes_take_a_fortieth_of_the_time_however_many_devices_are_dead() {
    let mut rig = Rig::new(5, &[block("live", 0, 2)], every(NO_REST));
    rig.dead = vec![1, 2, 3, 4];
    let share = background_share(&rig.run(seconds(200)));
    assert!((0.02..=0.03).contains(&share), "{share}");
}

#[test]
fn on_a_full_bus_one_probe_in_sixteen_waits_the_whole_timeout() {
    let mut rig = Rig::new(2, &[block("live", 0, 2)], every(NO_REST));
    rig.dead = vec![1];
    let sent = rig.run(seconds(200));
    let probes = sent.iter().filter(|sent| !sent.is_poll()).take(32);
    assert_eq!(probes.filter(|probe| !probe.job.brief).count(), 2);
}

#[test]
fn a_probe_that_fits_a_gap_waits_the_whole_timeout() {
    let mut rig = Rig::new(2, &[block("live", 0, 2)], settings());
    rig.dead = vec![1];
    let sent = rig.run(seconds(2));
    let probe = sent.iter().find(|sent| !sent.is_poll()).unwrap();
    assert_eq!((probe.job.device, probe.job.brief), (1, false));
}

#[test]
fn a_poll_that_has_waited_a_period_for_background_reads_goes_before_the_next() {
    let interval = millis(100);
    let mut rig = Rig::new(1, &with_blocks("once", 4), every(interval));
    rig.background_time = interval;
    let sent = rig.run(millis(450));
    let polls: Vec<_> = sent.iter().map(Sent::is_poll).collect();
    assert_eq!(polls, [true, false, true, false, true, false]);
}

#[test]
fn a_single_read_leaves_nothing_to_do_once_every_device_has_been_read() {
    let mut rig = Rig::with_goal(2, &with_blocks("slow", 1), settings(), Goal::ReadOnce);
    assert_eq!(rig.run(seconds(100)).len(), 4);
    assert_eq!(
        rig.schedule.next(&mut rig.devices, None, rig.now),
        Next::Done
    );
}
