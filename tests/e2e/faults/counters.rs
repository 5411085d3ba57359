//! A counter covers the time for which its reading was published.

use std::thread::sleep;
use std::time::{Duration, Instant};

use super::on;
use super::rig::{Route, Switch, holding, map_of};
use crate::support::{Daemon, Metrics, Request};

const CURRENT: &str = "battery_current_amperes device=pack-1";
const CHARGE: &str = "battery_charge_in_amperehours_total device=pack-1";
const AMPEREHOURS_PER_SECOND: f64 = 0.1;
const KEYS: &str = "units = '1-2'\ninterval = '100ms'";

fn map() -> String {
    map_of(&["{ name = 'current', address = 0, unit = 'A' }"])
}

fn charging(request: &Request) -> Vec<u8> {
    holding(request, &[(0, 360)])
}

/// Times a current's presence from outside. A slow scrape only widens the bounds.
struct Stopwatch {
    last: (Instant, bool),
    start: f64,
    /// Seconds between scrapes that both had the current, and that either had.
    least: f64,
    most: f64,
}

impl Stopwatch {
    fn start(daemon: &Daemon) -> Self {
        let metrics =
            daemon.scrape_until(|metrics| metrics.get(CURRENT).and(metrics.get(CHARGE)).is_some());
        Self {
            last: (Instant::now(), true),
            start: metrics.get(CHARGE).unwrap(),
            least: 0.0,
            most: 0.0,
        }
    }

    fn note(&mut self, metrics: &Metrics) -> bool {
        let now = (Instant::now(), metrics.get(CURRENT).is_some());
        let (then, was_there) = std::mem::replace(&mut self.last, now);
        let seconds = (now.0 - then).as_secs_f64();
        self.least += if was_there && now.1 { seconds } else { 0.0 };
        self.most += if was_there || now.1 { seconds } else { 0.0 };
        now.1
    }

    /// Runs until the current has been there for `seconds` in all, and holds the counter to that time.
    #[track_caller]
    fn check_after(mut self, daemon: &Daemon, seconds: f64) {
        // The counter moves when a reading arrives, so it may be a reading behind at either end.
        const SLACK: f64 = 1.5;
        let metrics = daemon.scrape_until(|metrics| self.note(metrics) && self.least > seconds);
        let counted = (metrics.get(CHARGE).unwrap() - self.start) / AMPEREHOURS_PER_SECOND;
        let Self { least, most, .. } = self;
        assert!(
            (least - SLACK..most + SLACK).contains(&counted),
            "{counted} s counted of {least} to {most} s"
        );
    }
}

#[test]
fn a_neighbours_timeouts_do_not_shrink_a_counter() {
    on(Route::ALL, |route| {
        let mut count = 0;
        let line = route.line(1..=2, &[(3, 0, 1)], move |request, wire| {
            count += u32::from(request.unit == 2);
            match route {
                _ if request.unit == 1 || count % 3 != 0 => wire.send(&charging(request)),
                // The other master's timeout.
                Route::Overheard(_) => sleep(Duration::from_millis(500)),
                Route::Polled(_) => {}
            }
        });
        let daemon = line.daemon("", &map(), KEYS);
        Stopwatch::start(&daemon).check_after(&daemon, 5.0);
    });
}

#[test]
fn an_outage_is_not_counted() {
    on(Route::ALL, |route| {
        let (cut, is_cut) = Switch::pair();
        let line = route.line([1], &[(3, 0, 1)], move |request, wire| {
            if !is_cut.is_on() {
                wire.send(&charging(request));
            }
        });
        let daemon = line.daemon("timeout = '200ms'", &map(), &KEYS.replace("1-2", "1"));
        let mut watch = Stopwatch::start(&daemon);
        cut.turn(true);
        daemon.scrape_until(|metrics| !watch.note(metrics));
        let gone_at = Instant::now();
        daemon.scrape_until(|metrics| {
            !watch.note(metrics) && gone_at.elapsed() > Duration::from_secs(3)
        });
        cut.turn(false);
        let seconds = watch.least + 0.5;
        watch.check_after(&daemon, seconds);
    });
}

#[test]
fn a_reload_that_leaves_the_device_the_same_keeps_its_counters() {
    on(Route::ALL, |route| {
        let line = route.line(1..=2, &[(3, 0, 1)], |request, wire| {
            wire.send(&charging(request))
        });
        let daemon = line.daemon("timeout = '1s'", &map(), KEYS);
        let before = daemon.scrape_until(|metrics| metrics.get(CHARGE) > Some(0.2));
        assert!(daemon.try_reload(&line.config("timeout = '2s'", "m.toml", KEYS)));
        daemon.scrape_until(|metrics| {
            let now = metrics.get(CHARGE);
            let then = before.get(CHARGE);
            assert!(
                now.is_none() || now >= then,
                "the counter fell from {then:?} to {now:?}"
            );
            now > then
        });
    });
}

#[test]
fn a_reload_of_a_limit_does_not_raise_an_active_alarm_again() {
    let line = Route::POLLED[3].line([], &[], |request, wire| wire.send(&request.registers([1])));
    let daemon = line.daemon(
        "",
        &map_of(&["{ alarm = 'hot', severity = 'fault', address = 0, bit = 0 }"]),
        "unit = 1",
    );
    daemon.wait_for_value("battery_alarms_raised_total alarm=hot severity=fault", 1.0);
    assert!(daemon.try_reload(&line.config("", "m.toml", "unit = 1\nmax_read = 7")));
    daemon.wait_for_value("battery_alarms_raised_total alarm=hot severity=fault", 1.0);
    assert_eq!(
        daemon
            .json("/api/v1/events")
            .to_string()
            .matches("alarm_raised")
            .count(),
        1
    );
}
