//! What is saved comes back, by name, and whatever the wall clock says.

use super::*;
use crate::store::Clock;
use crate::store::trends::{SavedTrends, Trends};

const PROBE: &str = "{ name = 'temperature', labels = { sensor = 'probe1' }, address = 20, type = 'i16', unit = 'C' },";

fn through_json<T: serde::Serialize + serde::de::DeserializeOwned>(saved: T) -> T {
    serde_json::from_str(&serde_json::to_string(&saved).unwrap()).unwrap()
}

#[test]
fn a_restored_finding_keeps_its_age_and_raises_nothing_though_the_map_has_changed() {
    let mut before = Fixture::new("pack", &(PACK.to_owned() + PROBE));
    for limit in 0..20 {
        before.poll(&[
            (CURRENT, 36.0),
            (ALARM, 1.0),
            (ALARM + 1, 90.0),
            (LIMIT, limit.into()),
        ]);
    }
    let age = |pack: &Fixture| pack.now - pack.device.state().findings[0].since;
    let saved = through_json(
        before
            .health
            .save(&before.device.state().alarms_since, before.now),
    );

    let mut after = Fixture::new("pack", &(PROBE.to_owned() + PACK));
    let hour = Duration::from_secs(3600);
    after.device.state().alarms_since = after.health.restore(saved, hour, after.now);
    after.poll(&[(CURRENT + 1, 0.0), (ALARM + 1, 1.0), (0, 90.0)]);
    assert_eq!(after.changes, []);
    assert_eq!((age(&after) - age(&before)).as_secs_f64().round(), 3601.0);
    let counters = ["charge_in", "alarms_raised", "setting_changes"].map(|name| after.get(name));
    assert_eq!(counters, [Some(0.19), Some(1.0), Some(19.0)]);
}

#[test]
fn restored_trends_keep_their_dates_whatever_the_clock_says_at_the_start() {
    let catalog = Fixture::new("pack", PACK).device.catalog.clone();
    let now = Instant::now();
    let clock = |time: &str| Clock::set(now, time);
    let run = |saved: &SavedTrends, wall: &str, volts| {
        let mut trends = Trends::new(now, clock(wall));
        trends.restore(saved, &catalog, now, clock(wall));
        trends.add(now, std::array::from_fn(|_| Some(volts)));
        trends
    };
    let voltages = |trends: &Trends, wall| {
        let steps = trends.day(now, clock(wall)).steps.into_iter();
        let steps = steps.map(|means| means[0]).enumerate();
        steps
            .filter(|(_, volts)| !volts.is_nan())
            .collect::<Vec<_>>()
    };
    let (noon, soon, later) = (
        "2026-03-01T12:00:00Z",
        "2026-03-01T12:04:00Z",
        "2026-03-01T13:00:00Z",
    );
    let saved = through_json(run(&SavedTrends::default(), noon, 50.0).save(&catalog, clock(noon)));
    assert_eq!(voltages(&run(&saved, soon, 52.0), soon), [(287, 51.0)]);
    for wrong in [
        "1970-01-01T00:00:00Z",
        "2026-03-01T11:00:00Z",
        "2099-01-01T00:00:00Z",
    ] {
        let trends = run(&saved, wrong, 52.0);
        assert_eq!(voltages(&trends, wrong), [(287, 52.0)]);
        assert_eq!(voltages(&trends, later), [(275, 50.0), (287, 52.0)]);
    }
}
