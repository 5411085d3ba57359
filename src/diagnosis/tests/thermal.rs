use super::*;

/// The thermal event at the end, with when it was raised.
fn event(interval: f64, seconds: f64, celsius: impl Fn(f64) -> f64) -> Option<(Severity, f64)> {
    let mut diagnosis = Diagnosis::new(sensors(0));
    for row in 0..=(seconds / interval) as u32 {
        let time = f64::from(row) * interval;
        diagnosis.update(&Sample {
            time,
            temperature: Some(celsius(time)),
            ..Sample::default()
        });
    }
    let mut findings = diagnosis.findings().iter();
    let event = findings.find(|finding| finding.kind == Kind::ThermalEvent)?;
    Some((event.severity, event.since))
}

#[test]
fn a_sudden_rise_is_critical_within_a_minute_and_a_half() {
    for interval in [1.0, 30.0] {
        let ramp = |time: f64| 25.0 + (time - 600.0).max(0.0) * 0.3;
        assert!(matches!(
            event(interval, 690.0, ramp),
            Some((Severity::Critical, 650.0..))
        ));
    }
}

#[test]
fn a_slow_rise_warns_and_then_is_critical() {
    let ramp = |time: f64| 30.0 + time / HOUR * 10.0;
    assert_eq!(event(30.0, 2.9 * HOUR, ramp), None);
    let since = 3.0 * HOUR + 30.0;
    assert_eq!(
        event(30.0, 4.0 * HOUR, ramp),
        Some((Severity::Warning, since))
    );
    assert_eq!(
        event(30.0, 5.0 * HOUR, ramp),
        Some((Severity::Critical, since))
    );
}

#[test]
fn a_fast_charge_a_heater_a_bad_reading_and_a_returning_probe_are_none() {
    let courses: [fn(f64) -> f64; 5] = [
        |time| if time < 300.0 { 25.0 } else { 3276.7 },
        |time| 30.0 + time / MINUTE * 2.0,
        |time| -15.0 + time / MINUTE * 4.0,
        |time| if time == 300.0 { 125.0 } else { 25.0 },
        |time| if time < 300.0 { -40.0 } else { 42.0 },
    ];
    for course in courses {
        assert_eq!(
            [1.0, 30.0].map(|interval| event(interval, 600.0, course)),
            [None; 2]
        );
    }
}

#[test]
fn it_outlasts_a_probe_that_the_heat_has_ruined() {
    let course = |time: f64| {
        if (100.0..200.0).contains(&time) {
            110.0
        } else {
            25.0
        }
    };
    assert_eq!(
        event(1.0, 1000.0, course),
        Some((Severity::Critical, 105.0))
    );
    assert_eq!(event(1.0, 1200.0, course), None);
}

#[test]
fn it_is_over_when_the_pack_is_cold_after_a_long_stop() {
    let mut diagnosis = Diagnosis::new(sensors(0));
    for (time, celsius, kind) in [
        (0.0, 90.0, Kind::TooLittleData),
        (10.0, 90.0, Kind::ThermalEvent),
        (DAY, 20.0, Kind::TooLittleData),
    ] {
        diagnosis.update(&Sample {
            time,
            temperature: Some(celsius),
            ..Sample::default()
        });
        assert_eq!(diagnosis.findings()[0].kind, kind);
    }
}
