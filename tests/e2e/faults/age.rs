//! A reading expires by the clock, whatever the bus is busy with.

use std::time::{Duration, Instant};

use super::on;
use super::rig::{CURRENT, Line, Route, Switch, VOLTAGE, holding, map_of};

const BANK_CURRENT: &str = "battery_bank_current_amperes";

fn map() -> String {
    map_of(&[
        "{ name = 'voltage', address = 0, unit = 'V' }, { name = 'current', address = 1, unit = 'A' }",
    ])
}

/// Packs at 53 V and 10 A, and the switch that cuts their cable.
fn packs(route: Route, last_unit: u8) -> (Line, Switch) {
    let (cut, is_cut) = Switch::pair();
    let line = route.line(1..=last_unit, &[(3, 0, 2)], move |request, wire| {
        if !is_cut.is_on() {
            wire.send(&holding(request, &[(0, 53), (1, 10)]));
        }
    });
    (line, cut)
}

#[test]
fn a_cut_cable_takes_a_whole_bank_away_at_once() {
    // The rule gives 3.5 s. Asking each pack three times in turn takes 24 s.
    const LONGEST: Duration = Duration::from_secs(12);
    on(Route::ALL, |route| {
        let (line, cut) = packs(route, 16);
        let daemon = line.daemon(
            "",
            &map(),
            "units = '1-16'\nbank = 'house'\ninterval = '1s'",
        );
        daemon.wait_for_value(BANK_CURRENT, 160.0);
        cut.turn(true);
        let cut_at = Instant::now();
        daemon.scrape_until(|metrics| {
            let left = [VOLTAGE, CURRENT, BANK_CURRENT].map(|metric| metrics.all(metric).len());
            let is_gone = left == [0; 3] && metrics.all("cellbus_device_up") == [0.0; 16];
            assert!(
                is_gone || cut_at.elapsed() < LONGEST,
                "voltages, currents and banks left: {left:?}"
            );
            is_gone
        });
        for pack in (1..=16).map(|unit| daemon.object(&format!("pack-{unit}"))) {
            assert!(
                pack.0["up"] == false && pack.point("voltage")["value"].is_null(),
                "{}",
                pack.0
            );
        }
        cut.turn(false);
        daemon.wait_for_value(BANK_CURRENT, 160.0);
    });
}

#[test]
fn max_age_can_shorten_a_readings_life() {
    on(Route::POLLED, |route| {
        let (line, cut) = packs(route, 1);
        // The one unanswered request outlasts the test, and so would the reading by the usual rule.
        let daemon = line.daemon(
            "timeout = '5min'",
            &map(),
            "interval = '100ms'\nmax_age = '1s'",
        );
        daemon.wait_for_value(VOLTAGE, 53.0);
        cut.turn(true);
        daemon.scrape_until(|metrics| metrics.get(VOLTAGE).is_none());
    });
}

#[test]
fn max_age_can_lengthen_a_readings_life() {
    on(Route::ALL, |route| {
        let (line, cut) = packs(route, 1);
        let daemon = line.daemon(
            "timeout = '100ms'",
            &map(),
            "interval = '100ms'\nmax_age = '1h'",
        );
        daemon.wait_for_value(VOLTAGE, 53.0);
        cut.turn(true);
        let cut_at = Instant::now();
        daemon.scrape_until(|metrics| {
            assert_eq!(metrics.get(VOLTAGE), Some(53.0));
            // Past the usual rule's 0.4 s when polling, and its 3 s when listening.
            cut_at.elapsed() > Duration::from_secs(4)
        });
    });
}
