//! What the scheduler promises, measured in virtual time.

use std::time::Duration;

use cellbus::link::now;
use cellbus::store::Quality::{self, Good, Stale, Unsupported};

use super::line::Asked;
use super::rig::Rig;
use super::{on_virtual_clock, pass};

pub const FOREVER: Duration = Duration::from_secs(100_000);

/// Blocks of `(rate, address, count)`.
pub fn map(blocks: &[(&str, u16, u16)]) -> String {
    let block = |(rate, address, count): &(&str, u16, u16)| {
        format!(
            "[[block]]\nname = 'b{address}'\ntable = 'holding'\nrate = '{rate}'\npoints = [{{ name = 'p{address}', address = {address}, type = 'u16', count = {count}, index = 'n' }}]\n"
        )
    };
    blocks.iter().map(block).collect()
}

/// The requests of the next `seconds`.
pub async fn asked_in(rig: &Rig, seconds: f64) -> Vec<Asked> {
    rig.world().asked.clear();
    pass(seconds).await;
    rig.assert_values_are_right();
    rig.world().asked.clone()
}

pub fn count(asked: &[Asked], unit: u8, address: u16) -> usize {
    asked
        .iter()
        .filter(|asked| (asked.unit, asked.address) == (unit, address))
        .count()
}

#[test]
fn live_blocks_keep_their_interval_and_the_others_take_spare_time() {
    on_virtual_clock(async {
        let (rig, started) = (
            Rig::start(
                &map(&[("live", 0, 10), ("slow", 20, 30), ("once", 60, 2)]),
                "unit = 1\ninterval = '700ms'",
            )
            .await,
            now(),
        );
        pass(0.2).await;
        assert!(rig.qualities(0).iter().all(|quality| *quality == Good));
        let asked = asked_in(&rig, 700.0).await;
        assert_eq!(
            [0, 20, 60].map(|address| count(&asked, 1, address)),
            [1000, 11, 0]
        );
        assert_eq!(asked.len(), 1011, "a healthy bus carries nothing else");
        assert!(
            asked
                .iter()
                .filter(|asked| asked.address == 0)
                .all(|asked| (asked.at - started).as_millis() % 700 <= 3)
        );
    });
}

#[test]
fn an_overloaded_bus_is_shared_fairly_and_stays_published() {
    on_virtual_clock(async {
        let rig = Rig::start(
            &map(&[("live", 0, 40), ("slow", 50, 5)]),
            "units = '1-8'\ninterval = '100ms'\nslow_interval = '20s'",
        )
        .await;
        pass(5.0).await;
        let asked = asked_in(&rig, 100.0).await;
        let polls: Vec<_> = (1..=8).map(|unit| count(&asked, unit, 0)).collect();
        assert!(
            polls
                .iter()
                .all(|polled| polled.abs_diff(polls[0]) <= 1 && *polled > 200),
            "{polls:?}"
        );
        assert!((1..=8).all(|unit| count(&asked, unit, 50) >= 4));
        assert!((0..8).all(|device| rig.qualities(device).iter().all(|quality| *quality == Good)));
        assert!(rig.devices[0].state().counts.missed_polls > 500);
    });
}

#[test]
fn two_dead_packs_of_sixteen_cost_the_rest_under_a_twentieth_and_come_back() {
    let rate = |units: &'static str, dead: &'static [u8]| {
        on_virtual_clock(async move {
            let rig = Rig::start(
                &map(&[("live", 0, 17), ("live", 20, 26)]),
                &format!("units = '{units}'\ninterval = '1ms'"),
            )
            .await;
            dead.iter()
                .for_each(|&unit| _ = rig.world().dead_until.insert(unit, now() + FOREVER));
            pass(10.0).await;
            let asked = asked_in(&rig, 120.0).await;
            assert!(
                asked
                    .iter()
                    .filter(|asked| dead.contains(&asked.unit))
                    .all(|asked| asked.count <= 3),
                "a probe is short"
            );
            rig.world().dead_until.clear();
            pass(20.0).await;
            assert!(rig.devices.iter().all(|device| device.state().up));
            count(&asked, 1, 0) as f64
        })
    };
    assert!(rate("1-16", &[15, 16]) / rate("1-14", &[]) > 0.95);
}

#[test]
fn three_failed_polls_take_a_device_down_and_its_once_blocks_are_read_on_its_return() {
    on_virtual_clock(async {
        let rig = Rig::start(
            &map(&[("live", 0, 2), ("once", 9, 1)]),
            "unit = 1\ninterval = '1s'",
        )
        .await;
        pass(0.9).await;
        rig.world()
            .dead_until
            .insert(1, now() + Duration::from_secs(600));
        pass(2.0).await;
        assert_eq!(
            (rig.qualities(0), rig.devices[0].state().up),
            (vec![Good; 3], true)
        );
        pass(1.0).await;
        assert_eq!(
            (rig.qualities(0), rig.devices[0].state().up),
            (vec![Stale; 3], false)
        );
        pass(603.0).await;
        assert_eq!(rig.qualities(0), [Good; 3]);
    });
}

#[test]
fn an_ignored_request_loses_only_its_own_readings() {
    on_virtual_clock(async {
        let rig = Rig::start(
            &map(&[
                ("live", 0, 2),
                ("live", 8, 2),
                ("live", 16, 2),
                ("live", 24, 2),
            ]),
            "unit = 1\ninterval = '1s'",
        )
        .await;
        pass(0.9).await;
        rig.world().ignores = |address, _| address < 24;
        for _ in 0..120 {
            pass(0.5).await;
            assert_eq!(rig.qualities(0)[6..], [Good; 2]);
        }
        assert_eq!(rig.qualities(0)[..6], [Stale; 6]);
        rig.world().ignores = |_, _| false;
        pass(10.0).await;
        assert_eq!(rig.qualities(0), [Good; 8]);
    });
}

#[test]
fn what_is_refused_is_found_remembered_and_tried_again_rarely() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[("live", 0, 60)]), "unit = 1\ninterval = '1s'").await;
        rig.world().refuses =
            |address, count| (address..address + count).contains(&37) || count > 20;
        pass(3.0).await;
        let expected: Vec<Quality> = (0..60)
            .map(|address| if address == 37 { Unsupported } else { Good })
            .collect();
        assert_eq!(rig.qualities(0), expected);
        let asked = asked_in(&rig, 100.0).await;
        assert!(
            asked.len() <= 500 && asked.iter().all(|asked| !asked.refused),
            "{}",
            asked.len()
        );
        let in_an_hour = asked_in(&rig, 3600.0)
            .await
            .iter()
            .filter(|asked| asked.refused)
            .count();
        assert!((1..25).contains(&in_an_hour), "{in_an_hour}");

        rig.world().refuses = |_, _| false;
        pass(3700.0).await;
        assert_eq!(rig.qualities(0), [Good; 60]);
        assert_eq!(asked_in(&rig, 10.0).await.len(), 10);
    });
}

#[test]
fn a_device_that_refuses_everything_is_down_until_it_stops() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[("live", 0, 4)]), "unit = 1\ninterval = '1s'").await;
        rig.world().refuses = |_, _| true;
        pass(30.0).await;
        assert_eq!(
            (rig.qualities(0), rig.devices[0].state().up),
            (vec![Unsupported; 4], false)
        );
        assert!(
            rig.devices[0]
                .state()
                .error
                .as_ref()
                .unwrap()
                .contains("refused address")
        );
        rig.world().refuses = |_, _| false;
        pass(6.0).await;
        assert_eq!(rig.qualities(0), [Good; 4]);
    });
}

#[test]
fn requests_that_keep_failing_do_not_starve_a_slow_block() {
    on_virtual_clock(async {
        let blocks = [
            ("live", 0, 30),
            ("live", 40, 2),
            ("live", 44, 3),
            ("slow", 50, 4),
        ];
        let rig = Rig::start(
            &map(&blocks),
            "unit = 1\ninterval = '1ms'\nslow_interval = '1s'",
        )
        .await;
        rig.world().ignores = |address, _| (40..50).contains(&address);
        pass(60.0).await;
        assert!(count(&asked_in(&rig, 60.0).await, 1, 50) >= 5);
    });
}

#[test]
fn a_device_that_hangs_up_all_the_time_is_not_asked_for_its_identity_all_the_time() {
    on_virtual_clock(async {
        let rig = Rig::start(
            &map(&[("live", 0, 2), ("once", 9, 1), ("slow", 20, 3)]),
            "unit = 1\ninterval = '1s'\nslow_interval = '5s'",
        )
        .await;
        rig.world().hangs_up_after_replies = true;
        let asked = asked_in(&rig, 100.0).await;
        assert!(
            (5..25).contains(&count(&asked, 1, 9)) && count(&asked, 1, 20) >= 15,
            "{}",
            asked.len()
        );
    });
}

/// Whether the first point of each device is published at every look for this long.
async fn stays_published(rig: &Rig, seconds: u32) -> bool {
    for _ in 0..seconds * 50 {
        pass(0.02).await;
        if (0..rig.devices.len()).any(|device| rig.qualities(device)[0] != Good) {
            return false;
        }
    }
    true
}

#[test]
fn settings_that_are_slow_to_come_take_no_neighbour_down() {
    on_virtual_clock(async {
        let blocks = [
            ("live", 0, 2),
            ("slow", 20, 3),
            ("slow", 30, 4),
            ("slow", 40, 5),
        ];
        let rig = Rig::start(
            &map(&blocks),
            "units = '1-3'\ninterval = '60ms'\nslow_interval = '20s'",
        )
        .await;
        rig.world().thinks = |address| Duration::from_millis(if address > 0 { 170 } else { 0 });
        pass(1.0).await;
        assert!(stays_published(&rig, 60).await);
        assert!((0..3).all(|device| rig.qualities(device) == [Good; 14]));
    });
}

#[test]
fn settings_that_never_come_whole_are_asked_for_at_every_poll_and_cost_only_what_rests_on_them() {
    on_virtual_clock(async {
        let resting = "[[block]]\nname = 'r'\ntable = 'holding'
            points = [{ name = 'r', address = 9, type = 'u16', when = 'p20[1] + p30[1] + p40[1] > 0' }]";
        let map = map(&[
            ("live", 0, 2),
            ("slow", 20, 3),
            ("slow", 30, 4),
            ("once", 40, 5),
        ]) + resting;
        let rig = Rig::start(&map, "unit = 1\ninterval = '100ms'").await;
        rig.world().damages = |address| address >= 20;
        pass(5.0).await;
        rig.world().asked.clear();
        assert!(stays_published(&rig, 30).await);
        let asked = rig.world().asked.clone();
        assert!(
            [20, 30, 40]
                .iter()
                .all(|&address| count(&asked, 1, address) > 20)
        );
        assert_ne!(rig.qualities(0)[14], Good);
        rig.world().damages = |_| false;
        pass(2.0).await;
        assert_eq!(rig.qualities(0), [Good; 15]);
    });
}

#[test]
fn a_value_waits_for_an_ignored_setting_only_as_long_as_that_takes_to_tell() {
    on_virtual_clock(async {
        let resting = "[[block]]\nname = 'r'\ntable = 'holding'
            points = [{ name = 'r', address = 9, type = 'u16', when = 'k' }]
            [[block]]\nname = 'k'\ntable = 'holding'\nrate = 'slow'
            points = [{ id = 'k', address = 20, type = 'u32', assume = 1 }]";
        let others: Vec<_> = (3..9).map(|count| ("slow", count * 10, count)).collect();
        let rig = Rig::start(
            &(resting.to_owned() + "\n" + &map(&others)),
            "unit = 1\ninterval = '1s'",
        )
        .await;
        rig.world().ignores = |address, _| address >= 20;
        pass(0.5).await;
        assert_ne!(rig.qualities(0)[0], Good);
        pass(1.0).await;
        assert_eq!(rig.qualities(0)[0], Good);
    });
}
