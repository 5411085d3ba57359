use std::time::Instant;

use super::*;

/// Of 48 bytes a poll.
fn add(trips: &Trips, device: &str, cause: usize, polls: usize) {
    let now = Instant::now();
    let mut before = Polls::new(16, now);
    before.reserve(polls);
    let record = Record::new(before, Arc::default(), now);
    trips.add(Arc::new(Trip::new(device, &cause.to_string(), record, now)));
}

fn causes(trips: &Trips, device: &str) -> Vec<usize> {
    let all = trips.all();
    let own = all.iter().filter(|trip| trip.device == device);
    own.map(|trip| trip.cause.parse().unwrap()).collect()
}

#[test]
fn a_flapping_device_pushes_out_only_its_own_records() {
    for (polls, kept) in [(300, 10), (10_000, 2)] {
        let trips = Trips::default();
        add(&trips, "quiet", 0, polls);
        add(&trips, "quiet", 1, polls);
        (0..50).for_each(|cause| add(&trips, "flapping", cause, polls));
        assert_eq!(causes(&trips, "quiet"), [0, 1]);
        assert_eq!(causes(&trips, "flapping"), Vec::from_iter(50 - kept..50));
    }
}

#[test]
fn a_first_record_takes_its_room_from_the_device_with_the_most() {
    let trips = Trips::default();
    add(&trips, "quiet", 0, 10_000);
    (0..3).for_each(|cause| add(&trips, "flapping", cause, 10_000));
    add(&trips, "new", 0, 10_000);
    let kept = ["quiet", "flapping", "new"].map(|device| causes(&trips, device));
    assert_eq!(kept, [vec![0], vec![1, 2], vec![0]]);
}

#[test]
fn a_reading_that_does_not_fit_is_left_out() {
    let kept =
        [3.3214, -0.2, 32.767, 32.768, -40.0].map(|volts| Millivolts::new(Some(volts)).get());
    assert_eq!(kept, [Some(3.321), Some(-0.2), Some(32.767), None, None]);
}
