use super::*;

/// A pack with no cells, sampled for `seconds`. `reading` gives the current and the voltage at a time.
fn run(interval: f64, seconds: f64, reading: impl Fn(f64) -> (f64, f64)) -> Diagnosis {
    let mut diagnosis = Diagnosis::new(sensors(0));
    for row in 0..=(seconds / interval) as u32 {
        let time = f64::from(row) * interval;
        let (current, voltage) = reading(time);
        diagnosis.update(&Sample {
            time,
            current: Some(current),
            voltage: Some(voltage),
            ..Sample::default()
        });
    }
    diagnosis
}

fn ohms(diagnosis: &Diagnosis) -> Option<f64> {
    diagnosis.resistance().map(|estimate| estimate.value)
}

fn step_at_200(time: f64) -> f64 {
    if time < 200.0 { -10.0 } else { -60.0 }
}

#[test]
fn one_clean_step_gives_the_resistance_at_any_interval() {
    for interval in [0.2, 1.0, 10.0, 30.0] {
        let diagnosis = run(interval, 200.0 + 4.0 * interval, |time| {
            (step_at_200(time), 53.0 + 0.02 * step_at_200(time))
        });
        assert_eq!(ohms(&diagnosis), Some(0.02), "{interval}");
    }
}

#[test]
fn a_step_waits_for_a_voltage_that_follows_late() {
    let late: fn(f64) -> f64 = |time| step_at_200(time - 15.0);
    // As the sum of cells that are refreshed in turn does.
    let gradual: fn(f64) -> f64 = |time| -10.0 - 50.0 * ((time - 200.0) / 20.0).clamp(0.0, 1.0);
    for seen in [late, gradual] {
        let after = |seconds| {
            ohms(&run(1.0, seconds, |time| {
                (step_at_200(time), 53.0 + 0.04 * seen(time))
            }))
        };
        assert_eq!([after(210.0), after(230.0)], [None, Some(0.04)]);
    }
}

#[test]
fn a_resistance_expires_after_a_day_with_no_step() {
    let after = |seconds| {
        ohms(&run(30.0, seconds, |time| {
            (step_at_200(time), 53.0 + 0.02 * step_at_200(time))
        }))
    };
    assert_eq!([after(DAY), after(DAY + HOUR)], [Some(0.02), None]);
}

/// The load that the forecast rests on.
fn load(seconds: f64, current: impl Fn(f64) -> f64) -> Option<f64> {
    let diagnosis = run(1.0, seconds, |time| (current(time), 50.0));
    diagnosis
        .time_to_empty(10.0)
        .map(|seconds| (10.0 * HOUR / seconds).round())
}

#[test]
fn time_to_empty_goes_by_the_mean_of_a_load_that_comes_and_goes() {
    let current = |time: f64| [-50.0, -20.0, 10.0][(time / 10.0) as usize % 3];
    assert_eq!(
        [3605.0, 3615.0, 3625.0].map(|end| load(end, current)),
        [Some(20.0); 3]
    );
}

#[test]
fn time_to_empty_follows_a_mains_failure_at_once_and_a_new_steady_load_soon() {
    let changing = |before: f64, after: f64| move |time| if time < HOUR { before } else { after };
    assert_eq!(load(HOUR, changing(-0.2, -80.0)), Some(80.0));
    assert_eq!(
        load(HOUR + 11.0 * MINUTE, changing(-20.0, -40.0)),
        Some(40.0)
    );
    assert_eq!(load(HOUR + 3.0 * MINUTE, changing(-20.0, 0.0)), None);
    assert_eq!(load(HOUR + 3.0 * MINUTE, changing(-20.0, 20.0)), None);
}

/// Full, after a charge whose current died away.
fn full_pack() -> Pack {
    let mut pack = Pack::new(1);
    for cell in &mut pack.cells {
        (cell.capacity, cell.amperehours) = (CAPACITY, 90.0);
    }
    charge_with_taper(&mut pack);
    pack
}

fn charge_with_taper(pack: &mut Pack) {
    pack.interval = 2.0;
    loop {
        let current = ((3.55 - pack.cells[0].voltage(0.0)) / OHMS).min(20.0);
        pack.step(current);
        if current < 1.0 {
            return pack.interval = 30.0;
        }
    }
}

fn capacity(pack: &Pack) -> Option<f64> {
    pack.diagnosis.capacity().map(|estimate| estimate.value)
}

fn empty(pack: &mut Pack) {
    while pack.cells[0].voltage(-20.0) > 2.6 {
        pack.step(-20.0);
    }
    pack.hold(0.0, 10.0 * MINUTE);
}

#[test]
fn capacity_is_the_charge_between_full_and_empty_in_either_direction() {
    let mut discharged = full_pack();
    empty(&mut discharged);
    let mut charged = full_pack();
    charged.time += DAY;
    empty(&mut charged);
    assert_eq!(
        capacity(&charged),
        None,
        "anything may have flowed in the gap"
    );
    charge_with_taper(&mut charged);
    for pack in [discharged, charged] {
        assert!((capacity(&pack).unwrap() - CAPACITY).abs() < 1.0);
    }
}

#[test]
fn a_part_of_a_discharge_gives_no_capacity() {
    let mut stopped_early = full_pack();
    stopped_early.hold(-20.0, 4.0 * HOUR);
    // A heavy load pulls the voltage as low as an empty pack's.
    stopped_early.hold(-450.0, MINUTE);
    stopped_early.hold(0.0, HOUR);
    let mut began_late = Pack::new(1);
    began_late
        .cells
        .iter_mut()
        .for_each(|cell| cell.amperehours = 60.0);
    empty(&mut began_late);
    assert_eq!([capacity(&stopped_early), capacity(&began_late)], [None; 2]);
}

#[test]
fn time_to_empty_is_not_misled_by_the_long_phases_of_a_heater() {
    let current = |time: f64| if time % 1200.0 < 300.0 { -60.0 } else { -4.0 };
    for minutes in [181.0, 185.0, 192.0, 199.0] {
        assert!((15.0..=21.0).contains(&load(minutes * MINUTE, current).unwrap()));
    }
}

#[test]
fn a_sunset_on_the_flat_of_the_curve_is_not_a_full_pack() {
    let mut pack = full_pack();
    pack.diagnosis = Diagnosis::new(sensors(16));
    empty(&mut pack);
    for step in 0..1000 {
        pack.step(9.0 * (f64::from(step) / 1000.0 * std::f64::consts::PI).sin());
    }
    assert_eq!(capacity(&pack), None);
}

#[test]
fn capacity_needs_no_cells_to_compare() {
    for count in [0, 1, 3] {
        let mut cell = Pack::new(1).cells[0].clone();
        (cell.capacity, cell.amperehours) = (CAPACITY, CAPACITY);
        let mut diagnosis = Diagnosis::new(sensors(count));
        for row in 0..600 {
            let voltage = cell.voltage(-20.0);
            diagnosis.update(&Sample {
                time: f64::from(row) * 30.0,
                current: Some(-20.0),
                voltage: Some(voltage),
                cells: &vec![voltage; count],
                temperature: None,
            });
            if row == 0 {
                diagnosis.note_full();
            }
            cell.amperehours -= 20.0 * 30.0 / HOUR;
        }
        diagnosis.finish();
        assert_eq!(
            diagnosis.capacity().map(|made| made.value),
            Some(99.8),
            "{count}"
        );
    }
}
