use super::*;
use crate::poll::adaptive_plan::{StepEvent, Support};
use crate::poll::testing::{
    INTERVAL, SLOW_INTERVAL, block, block_of, map, millis, plan, seconds, settings,
};
use crate::protocol::Refusal;
use crate::store::{Image, Source, Status};

/// How the device responds to a read at an address.
type Device = fn(u16) -> Result<(), Failure>;

const REFUSED: Failure = Failure::Refused(Refusal::Address, 2);
const HEALTHY: Device = |_| Ok(());
const DEAD: Device = |_| Err(Failure::Silence);
const REFUSING: Device = |_| Err(REFUSED);

struct Rig {
    schedule: DeviceSchedule,
    image: Image,
    now: Instant,
    reconnections: u64,
    has_poll_failed_on_bus: bool,
}

impl Rig {
    fn new(blocks: &[String]) -> Self {
        Self::with(blocks, &settings(), Goal::KeepPolling)
    }

    fn with(blocks: &[String], settings: &DeviceSettings, goal: Goal) -> Self {
        let map = map(blocks);
        let now = Instant::now();
        let plan = AdaptivePlan::new(map.clone(), plan(&map));
        Self {
            schedule: DeviceSchedule::new(plan, settings, goal, now),
            image: Image::new(map, Source::Polled),
            now,
            reconnections: 0,
            has_poll_failed_on_bus: false,
        }
    }

    /// A device that is up, with live values at 0, settings at 20 and an identity at 40, all read.
    fn running() -> Self {
        let blocks = [
            block("live", 0, 2),
            block("slow", 20, 3),
            block("once", 40, 4),
        ];
        let mut rig = Self::new(&blocks);
        assert_eq!(rig.poll(HEALTHY), [0]);
        assert_eq!(rig.background(HEALTHY), [40, 20]);
        rig
    }

    fn read(&mut self, purpose: Purpose, outcome: Result<(), Failure>) -> Publish {
        if let Purpose::Poll(index) | Purpose::Background(index) = purpose
            && outcome.as_ref().err().is_none_or(Failure::is_answer)
        {
            let answer = Answer {
                served: outcome.is_ok().then_some(index),
                reconnections: self.reconnections,
                follows_failed_poll: self.has_poll_failed_on_bus,
            };
            self.schedule.answered(answer, &mut self.image, self.now);
            if outcome.is_ok() {
                for &span in self.schedule.plan.spans(index) {
                    self.image.mark(span, Status::Fresh);
                }
                self.image.recognise();
            }
        }
        self.schedule
            .finish(purpose, outcome, &mut self.image, self.now)
    }

    /// Waits for the next poll and makes it. Gives the addresses read.
    fn poll(&mut self, device: Device) -> Vec<u16> {
        self.now = self.now.max(self.schedule.poll_due().unwrap());
        let mut addresses = Vec::new();
        while addresses.is_empty() || self.schedule.is_polling() {
            let (purpose, read) = self
                .schedule
                .next_in_poll(&mut self.image, self.now)
                .unwrap();
            addresses.push(read.address);
            self.read(purpose, device(read.address));
        }
        addresses
    }

    fn polls(&mut self, count: u32, device: Device) {
        for _ in 0..count {
            self.poll(device);
        }
    }

    /// Makes the background reads that are due. Gives their addresses.
    fn background(&mut self, device: Device) -> Vec<u16> {
        let mut addresses = Vec::new();
        while let Some(next) = self.schedule.next_background_read(self.now)
            && next.due <= self.now
        {
            addresses.push(next.read.address);
            self.read(next.purpose, device(next.read.address));
        }
        addresses
    }

    /// Waits for the next probe and makes it. Gives the wait.
    fn probe(&mut self, device: Device) -> Duration {
        let probe = self.schedule.next_background_read(self.now).unwrap();
        assert!(matches!(probe.purpose, Purpose::Probe(_)), "{probe:?}");
        assert_eq!(probe.read.count, 1, "a probe is short");
        let wait = probe.due - self.now;
        self.now = probe.due;
        self.read(probe.purpose, device(probe.read.address));
        wait
    }

    fn status_at(&self, address: u16) -> Status {
        let mut spans = self.image.map().spans.iter();
        let span = spans.position(|span| span.read.address == address);
        self.image.status(span.unwrap())
    }
}

fn three_live_blocks() -> [String; 3] {
    [
        block("live", 0, 2),
        block("live", 20, 3),
        block("live", 40, 4),
    ]
}

/// A live value at 0 that depends on a setting at 20.
fn value_with_setting() -> [String; 2] {
    [
        block_of("live", "value", "{ name = 'v', address = 0, when = 'k' }"),
        block_of("slow", "setting", "{ id = 'k', address = 20, assume = 1 }"),
    ]
}

fn ignoring_20(address: u16) -> Result<(), Failure> {
    if address == 20 { DEAD(address) } else { Ok(()) }
}

#[test]
fn a_device_is_down_until_a_poll_is_served() {
    let mut rig = Rig::new(&three_live_blocks());
    assert!(!rig.schedule.is_up());
    assert_eq!(rig.poll(HEALTHY), [0, 20, 40]);
    assert!(rig.schedule.is_up());
}

#[test]
fn a_device_is_down_after_three_failed_polls() {
    let mut rig = Rig::running();
    rig.polls(2, DEAD);
    assert!(rig.schedule.is_up());
    rig.poll(DEAD);
    assert!(!rig.schedule.is_up());
    assert_eq!(rig.schedule.poll_due(), None);
}

#[test]
fn with_max_age_only_the_clock_takes_a_device_down() {
    let settings = DeviceSettings {
        max_age: Some(seconds(30)),
        ..settings()
    };
    let mut rig = Rig::with(&[block("live", 0, 2)], &settings, Goal::KeepPolling);
    rig.poll(HEALTHY);
    rig.polls(3, DEAD);
    assert!(rig.schedule.is_up());
    rig.schedule.expire(&mut rig.image, rig.now);
    assert!(!rig.schedule.is_up());
}

#[test]
fn a_device_that_has_never_answered_costs_one_timeout_and_is_then_only_probed() {
    let mut rig = Rig::new(&three_live_blocks());
    assert_eq!(rig.poll(DEAD), [0]);
    assert_eq!(rig.schedule.poll_due(), None);
}

#[test]
fn two_unanswered_requests_in_a_row_end_a_poll() {
    let mut rig = Rig::new(&three_live_blocks());
    rig.poll(HEALTHY);
    assert_eq!(rig.poll(DEAD), [0, 20]);
}

#[test]
fn a_dead_device_is_probed_at_growing_intervals_up_to_four_seconds() {
    let mut rig = Rig::running();
    rig.polls(3, DEAD);
    let waits: Vec<_> = (0..8).map(|_| rig.probe(DEAD).as_secs()).collect();
    assert_eq!(waits, [1, 1, 2, 2, 4, 4, 4, 4]);
}

#[test]
fn a_new_connection_brings_the_next_probe_forward() {
    let mut rig = Rig::running();
    rig.polls(3, DEAD);
    rig.schedule.reconnected(rig.now);
    assert_eq!(rig.probe(DEAD), millis(200));
}

#[test]
fn a_device_that_was_down_has_everything_read_again() {
    let mut rig = Rig::running();
    rig.polls(3, DEAD);
    rig.probe(HEALTHY);
    assert!(!rig.schedule.is_up(), "a probe brings no data");
    assert_eq!(rig.poll(HEALTHY), [0]);
    assert_eq!(rig.background(HEALTHY), [40, 20]);
}

#[test]
fn one_failed_poll_has_the_identity_and_the_settings_read_again() {
    let mut rig = Rig::running();
    rig.poll(DEAD);
    rig.poll(HEALTHY);
    assert_eq!(rig.background(HEALTHY), [40, 20]);
}

#[test]
fn new_connections_have_the_identity_read_again_but_not_at_every_poll() {
    let mut rig = Rig::running();
    let mut identity_reads = Vec::new();
    for _ in 0..6 {
        rig.reconnections += 1;
        rig.poll(HEALTHY);
        identity_reads.push(rig.background(HEALTHY) == [40]);
    }
    assert_eq!(identity_reads, [true, true, true, false, false, false]);
}

#[test]
fn a_device_that_was_only_kept_waiting_keeps_its_settings() {
    let mut rig = Rig::running();
    rig.schedule.expire(&mut rig.image, rig.now);
    assert!(!rig.schedule.is_up());
    rig.poll(HEALTHY);
    assert!(rig.schedule.is_up());
    assert_eq!(rig.status_at(20), Status::Fresh);
    assert!(rig.background(HEALTHY).is_empty());
}

#[test]
fn a_device_that_was_kept_waiting_while_polls_failed_has_everything_read_again() {
    let mut rig = Rig::running();
    rig.schedule.expire(&mut rig.image, rig.now);
    rig.has_poll_failed_on_bus = true;
    rig.poll(HEALTHY);
    assert_eq!(rig.status_at(20), Status::Pending);
    assert_eq!(rig.background(HEALTHY), [40, 20]);
}

#[test]
fn polls_keep_to_a_fixed_grid_and_those_that_are_missed_are_counted() {
    let mut rig = Rig::running();
    let start = rig.now;
    rig.now += INTERVAL + millis(300);
    rig.poll(HEALTHY);
    assert_eq!(rig.schedule.poll_due(), Some(start + INTERVAL * 2));
    rig.now = start + INTERVAL * 5 + millis(300);
    rig.poll(HEALTHY);
    assert_eq!(rig.schedule.poll_due(), Some(start + INTERVAL * 5));
    assert_eq!(rig.schedule.missed_polls, 2);
}

#[test]
fn a_slow_block_is_read_at_its_interval_and_a_once_block_is_not_read_again() {
    let mut rig = Rig::running();
    rig.now += SLOW_INTERVAL - millis(1);
    assert!(rig.background(HEALTHY).is_empty());
    rig.now += millis(1);
    assert_eq!(rig.background(HEALTHY), [20]);
}

#[test]
fn a_request_that_fails_goes_last_and_after_three_failures_leaves_the_polls() {
    let mut rig = Rig::new(&three_live_blocks());
    assert_eq!(rig.poll(ignoring_20), [0, 20, 40]);
    assert_eq!(rig.poll(ignoring_20), [0, 40, 20]);
    assert_eq!(rig.poll(ignoring_20), [0, 40, 20]);
    assert_eq!(rig.poll(ignoring_20), [0, 40]);
    assert_eq!(rig.background(HEALTHY), [20]);
    assert_eq!(rig.poll(HEALTHY), [0, 20, 40]);
}

#[test]
fn a_poll_is_published_at_its_end_or_before_a_request_that_may_time_out() {
    let mut rig = Rig::new(&three_live_blocks());
    rig.poll(ignoring_20);
    let mut published = Vec::new();
    for _ in 0..3 {
        let (purpose, _) = rig.schedule.next_in_poll(&mut rig.image, rig.now).unwrap();
        published.push(rig.read(purpose, Ok(())));
    }
    assert_eq!(published, [Publish::Later, Publish::Now, Publish::Now]);
}

#[test]
fn a_flag_is_read_after_the_value_that_it_confirms() {
    let mut rig = Rig::new(&[
        block_of("live", "flag", "{ name = 'f', address = 0 }"),
        block_of("live", "value", "{ name = 'v', address = 20, when = 'f' }"),
    ]);
    // A device that is not up is asked for its first values first, so the flag is read again.
    assert_eq!(rig.poll(HEALTHY), [0, 20, 0]);
    assert_eq!(rig.poll(HEALTHY), [20, 0]);
}

#[test]
fn a_scale_in_another_request_is_read_before_and_after_its_value() {
    let mut rig = Rig::new(&[
        block_of("live", "value", "{ name = 'v', address = 0, factor = 'k' }"),
        block_of("live", "scale", "{ name = 'k', address = 20 }"),
    ]);
    rig.poll(HEALTHY);
    assert_eq!(rig.poll(HEALTHY), [20, 0, 20]);
}

#[test]
fn a_setting_is_in_every_poll_while_a_live_value_waits_for_it() {
    let mut rig = Rig::new(&value_with_setting());
    for _ in 0..10 {
        let damaging_20: Device = |at| if at == 20 { Err(Failure::Crc) } else { Ok(()) };
        assert_eq!(rig.poll(damaging_20), [0, 20]);
    }
    assert_eq!(rig.status_at(20), Status::Failed, "damage is no refusal");
    assert_eq!(rig.poll(HEALTHY), [0, 20]);
    assert_eq!(rig.poll(HEALTHY), [0]);
}

#[test]
fn a_request_that_alone_goes_unanswered_in_four_polls_counts_as_refused() {
    let mut rig = Rig::new(&value_with_setting());
    for _ in 0..4 {
        rig.poll(ignoring_20);
        assert_ne!(rig.status_at(20), Status::Ignored);
        assert!(rig.schedule.is_hurried());
        rig.now += millis(200);
    }
    assert_eq!(rig.poll(ignoring_20), [0]);
    assert_eq!(rig.status_at(20), Status::Ignored);
}

#[test]
fn a_request_that_used_to_be_answered_counts_as_refused_only_after_twelve_seconds() {
    let mut rig = Rig::new(&value_with_setting());
    rig.poll(HEALTHY);
    rig.poll(DEAD);
    rig.poll(ignoring_20);
    let start = rig.now;
    while rig.now < start + seconds(12) {
        rig.poll(ignoring_20);
        assert_ne!(rig.status_at(20), Status::Ignored);
        rig.now += millis(100);
    }
    rig.polls(2, ignoring_20);
    assert_eq!(rig.status_at(20), Status::Ignored);
}

#[test]
fn a_refusal_is_believed_only_when_it_is_repeated() {
    let mut rig = Rig::new(&[block("live", 0, 1)]);
    let (purpose, _) = rig.schedule.next_in_poll(&mut rig.image, rig.now).unwrap();
    rig.read(purpose, Err(REFUSED));
    assert_eq!(rig.status_at(0), Status::Pending);
    let (purpose, _) = rig.schedule.next_in_poll(&mut rig.image, rig.now).unwrap();
    rig.read(purpose, Err(REFUSED));
    assert_eq!(rig.status_at(0), Status::Unsupported);
}

#[test]
fn busy_is_never_taken_for_a_refusal() {
    let mut rig = Rig::running();
    rig.polls(2, |_| Err(Failure::Refused(Refusal::Busy, 6)));
    assert_eq!(rig.schedule.plan.requests[0].support, Support::Served);
    assert_eq!(rig.schedule.plan.requests.len(), 3);
}

#[test]
fn a_device_that_refuses_everything_is_down_until_it_serves_a_probe() {
    let mut rig = Rig::new(&[block("live", 0, 2)]);
    rig.poll(REFUSING);
    rig.background(REFUSING);
    rig.probe(REFUSING);
    assert!(rig.schedule.keeps_failing());
    rig.probe(HEALTHY);
    assert_eq!(rig.poll(HEALTHY), [0], "in one request again");
    assert!(rig.schedule.is_up());
}

#[test]
fn what_was_refused_while_all_was_refused_is_forgotten_when_anything_is_served() {
    let mut rig = Rig::running();
    rig.poll(REFUSING);
    assert_eq!(rig.schedule.plan.requests.len(), 4);
    rig.background(HEALTHY);
    assert_eq!(rig.schedule.plan.requests.len(), 3);
}

#[test]
fn another_device_inherits_no_refusals() {
    let mut rig = Rig::new(&[block("live", 0, 1), block("live", 20, 1)]);
    rig.poll(|at| if at == 20 { Err(REFUSED) } else { Ok(()) });
    assert_eq!(rig.poll(HEALTHY), [0]);
    rig.schedule.replaced(&mut rig.image, rig.now);
    assert_eq!(rig.poll(HEALTHY), [0, 20]);
}

#[test]
fn a_single_read_ends_when_each_block_has_been_read_once() {
    let blocks = [block("live", 0, 2), block("slow", 20, 3)];
    let mut rig = Rig::with(&blocks, &settings(), Goal::ReadOnce);
    rig.poll(HEALTHY);
    assert_eq!(rig.background(HEALTHY), [20]);
    assert_eq!(rig.schedule.poll_due(), None);
    assert!(rig.schedule.next_background_read(rig.now).is_none());
}

#[test]
fn a_single_read_gives_a_dead_device_three_polls_and_no_probe() {
    let mut rig = Rig::with(&[block("live", 0, 2)], &settings(), Goal::ReadOnce);
    rig.polls(3, DEAD);
    assert_eq!(rig.schedule.poll_due(), None);
    assert!(rig.schedule.next_background_read(rig.now).is_none());
}

#[test]
fn a_poll_that_loses_its_last_request_is_followed_by_another() {
    let mut rig = Rig::new(&[block("live", 0, 2)]);
    rig.schedule.next_in_poll(&mut rig.image, rig.now).unwrap();
    rig.schedule.plan.requests[0].advance(StepEvent::Dropped);
    assert!(rig.schedule.next_in_poll(&mut rig.image, rig.now).is_none());
    assert_eq!(rig.schedule.poll_due(), Some(rig.now + INTERVAL));
}
