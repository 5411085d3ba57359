use super::*;

/// What should be found, and how to bring it about.
type Fault<T> = (Kind, fn(&mut T));

fn lack(diagnosis: &Diagnosis) -> Option<Lack> {
    match diagnosis.findings() {
        [
            Finding {
                evidence: Evidence::Lacking(lack),
                ..
            },
        ] => Some(*lack),
        _ => None,
    }
}

#[test]
fn sound_cells_that_fan_out_at_both_ends_raise_nothing() {
    for (seed, cells) in (0..).zip([4, 8, 16, 16, 96, 208]) {
        let mut pack = Pack {
            interval: 60.0,
            ..Pack::of(cells, seed)
        };
        for amperehours in [200.0, 70.0, 88.0, 92.0] {
            pack.cycle(1, amperehours);
        }
        let spread =
            pack.voltages(0.0).fold(0.0, f64::max) - pack.voltages(0.0).fold(9.0, f64::min);
        assert!(spread > 0.1, "{spread}");
        assert_eq!(pack.found, [], "{seed}");
        assert_eq!(pack.diagnosis.findings(), [], "{seed}");
    }
}

#[test]
fn it_says_what_it_lacks_until_it_can_tell() {
    let mut pack = Pack::new(1);
    assert_eq!(lack(&pack.diagnosis), Some(Lack::Time));
    pack.hold(0.0, DAY);
    assert_eq!(lack(&pack.diagnosis), Some(Lack::Load));
    for _ in 0..70 {
        pack.hold(-30.0, MINUTE);
        pack.hold(30.0, MINUTE);
    }
    assert_eq!(lack(&pack.diagnosis), Some(Lack::Discharge));
    pack.discharge(70.0);
    assert_eq!(pack.diagnosis.findings(), []);

    assert_eq!(lack(&Diagnosis::new(sensors(3))), Some(Lack::Cells));
    let coarse = Sensors {
        cell_resolution: 0.1,
        ..sensors(4)
    };
    assert_eq!(lack(&Diagnosis::new(coarse)), Some(Lack::Resolution));
}

#[test]
fn each_fault_of_a_cell_is_named_as_what_it_is_at_any_interval() {
    let faults: [Fault<Cell>; 3] = [
        (Kind::SelfDischarge, |cell| cell.leak = 0.4),
        (Kind::HighResistance, |cell| cell.ohms *= 2.0),
        (Kind::LowCapacity, |cell| {
            cell.capacity *= 0.75;
            cell.amperehours = cell.capacity * 0.995;
        }),
    ];
    for (kind, spoil) in faults {
        for interval in [2.0, 30.0, 300.0] {
            let mut pack = Pack {
                interval,
                ..Pack::new(2)
            };
            spoil(&mut pack.cells[6]);
            pack.cycle(3, 70.0);
            assert_eq!(pack.faults(), [(kind, Some(6))], "{interval}");
            assert!(pack.found.iter().all(|(_, cell)| *cell == Some(6)));
        }
    }
}

#[test]
fn a_small_cell_is_found_in_a_pack_that_was_balanced_at_empty() {
    let mut pack = Pack::new(2);
    pack.cells[6].capacity *= 0.75;
    for cell in &mut pack.cells {
        cell.amperehours = 30.0;
    }
    pack.cells[6].amperehours = 28.0;
    pack.charge();
    pack.cycle(2, 200.0);
    assert_eq!(pack.found, [(Kind::LowCapacity, Some(6))]);
}

#[test]
fn two_bad_cells_do_not_hide_each_other_and_gaps_of_days_do_no_harm() {
    let mut pack = Pack::new(3);
    pack.cells[2].ohms *= 2.0;
    pack.cells[3].ohms *= 2.0;
    for _ in 0..12 {
        pack.discharge(3.0);
        pack.time += 3.0 * DAY;
    }
    assert_eq!(
        pack.found,
        [2, 3].map(|cell| (Kind::HighResistance, Some(cell)))
    );
}

#[test]
fn a_leak_shows_at_rest_with_no_discharge_at_all() {
    let mut pack = Pack {
        interval: 120.0,
        ..Pack::new(4)
    };
    for cell in &mut pack.cells {
        cell.amperehours = cell.capacity * 0.995;
    }
    pack.hold(0.0, 3.0 * DAY);
    assert_eq!(pack.found, []);
    pack.cells[9].leak = 0.05;
    pack.hold(0.0, 3.0 * DAY);
    assert_eq!(pack.found, [(Kind::SelfDischarge, Some(9))]);
}

fn with_a_loose_link() -> Pack {
    let mut pack = Pack::new(5);
    pack.cells[0].ohms = OHMS * 2.0;
    pack.discharge(30.0);
    assert_eq!(pack.faults(), [(Kind::HighResistance, Some(0))]);
    pack
}

#[test]
fn a_finding_gives_its_numbers_and_clears_once_the_link_is_tightened() {
    let mut pack = with_a_loose_link();
    let finding = pack.diagnosis.findings()[0];
    assert!(
        matches!(finding.evidence, Evidence::Resistance { ratio, .. } if (ratio - 2.0).abs() < 0.15)
    );
    assert!((45.0 * MINUTE..HOUR).contains(&finding.since));
    assert!(
        finding
            .detail("1")
            .starts_with("Cell 1 has a high resistance")
    );
    pack.cells[0].ohms = OHMS;
    pack.discharge(50.0);
    assert_eq!(pack.faults(), []);
}

#[test]
fn what_was_learnt_carries_on_in_a_pack_of_as_many_cells_only() {
    let pack = with_a_loose_link();
    let stored = serde_json::to_string(&pack.diagnosis.learnt()).unwrap();
    let restored = |cells| {
        let mut diagnosis = Diagnosis::new(sensors(cells));
        diagnosis.restore(serde_json::from_str(&stored).unwrap());
        diagnosis
    };
    let (before, after) = (pack.diagnosis.findings()[0], restored(16).findings()[0]);
    assert!(after.is_same_as(&before) && after.since == before.since);
    assert_eq!(lack(&restored(15)), Some(Lack::Time));

    let mut rescaled = Diagnosis::new(Sensors {
        current_resolution: 0.001,
        ..sensors(16)
    });
    rescaled.restore(pack.diagnosis.learnt());
    assert_eq!(
        (lack(&rescaled), rescaled.resistance()),
        (Some(Lack::Time), None)
    );
}

#[test]
fn after_a_possible_swap_a_finding_returns_only_if_the_cell_is_still_bad() {
    for (ohms, is_found) in [(OHMS * 2.0, true), (OHMS, false)] {
        let mut pack = with_a_loose_link();
        let since = pack.diagnosis.findings()[0].since;
        pack.diagnosis.doubt();
        assert_eq!(
            (lack(&pack.diagnosis), pack.diagnosis.resistance()),
            (Some(Lack::Time), None)
        );
        pack.cells[0].ohms = ohms;
        pack.discharge(7.0);
        let finding = pack.diagnosis.findings()[0];
        assert_eq!(
            finding.kind == Kind::HighResistance && finding.since == since,
            is_found
        );
    }
}

#[test]
fn a_broken_sensor_is_not_taken_for_a_bad_cell() {
    let faults: [Fault<[f64]>; 7] = [
        (Kind::SensorDisconnected, |cells| cells[4] += 0.45),
        // It comes and goes.
        (Kind::SensorDisconnected, |cells| {
            if !((cells.iter().sum::<f64>() * 1000.0) as u32).is_multiple_of(5) {
                cells[4] = 0.0
            }
        }),
        (Kind::SensorStuck, |cells| cells[4] = 3.329),
        (Kind::SensorDisconnected, |cells| cells[4] = f64::NAN),
        (Kind::SensorDisconnected, |cells| cells[4] = 0.0),
        (Kind::SensorDisconnected, |cells| cells[4] = 65.535),
        (Kind::SensorDisconnected, |cells| {
            cells[4] -= 0.3;
            cells[5] += 0.3;
        }),
    ];
    for (kind, fault) in faults {
        let mut pack = Pack::new(6);
        pack.discharge(20.0);
        pack.sensor_fault = fault;
        pack.cycle(1, 200.0);
        assert_eq!(
            (&pack.found[..], pack.diagnosis.capacity()),
            (&[(kind, Some(4))][..], None)
        );
        pack.sensor_fault = |_| {};
        pack.discharge(5.0);
        assert_eq!(pack.faults(), []);
    }
}

#[test]
fn inputs_with_no_cell_are_no_fault() {
    let found = |all_fitted, sensor_fault| {
        let diagnosis = Diagnosis::new(Sensors {
            all_fitted,
            ..sensors(16)
        });
        let mut pack = Pack {
            diagnosis,
            sensor_fault,
            ..Pack::new(7)
        };
        pack.discharge(20.0);
        pack.found
    };
    let disconnected = [(Kind::SensorDisconnected, Some(2))];
    assert_eq!(found(true, |cells| cells[4..].fill(0.0)), []);
    assert_eq!(found(true, |cells| cells[14..].fill(f64::NAN)), []);
    // The pack's voltage shows that there is one more.
    assert_eq!(
        found(false, |cells| cells[15] = 0.0),
        [(Kind::SensorDisconnected, Some(15))]
    );
    assert_eq!(found(false, |cells| cells[2] = f64::NAN), []);
    assert_eq!(found(true, |cells| cells[2] = f64::NAN), disconnected);
    assert_eq!(found(false, |cells| cells[2] = 0.0), disconnected);
}

#[test]
fn one_bad_reading_is_no_fault_however_slow_the_sampling() {
    let mut pack = Pack {
        interval: 320.0,
        ..Pack::new(8)
    };
    pack.discharge(5.0);
    pack.sensor_fault = |cells| cells[4] = 0.0;
    pack.step(-10.0);
    assert_eq!(pack.found, []);
}

#[test]
fn readings_that_all_stop_or_freeze_never_pass_for_sound_cells() {
    let after = |sensor_fault| {
        let mut pack = Pack::new(9);
        pack.discharge(50.0);
        assert_eq!(pack.diagnosis.findings(), []);
        pack.sensor_fault = sensor_fault;
        pack.discharge(25.0);
        (lack(&pack.diagnosis), pack.found)
    };
    assert_eq!(
        after(|cells| cells.fill(f64::NAN)),
        (Some(Lack::Readings), vec![])
    );
    assert_eq!(
        after(|cells| cells.fill(0.0)),
        (Some(Lack::Readings), vec![])
    );
    assert_eq!(
        after(|cells| cells.fill(3.3)),
        (None, vec![(Kind::SensorStuck, None)])
    );
}

#[test]
fn a_hard_short_is_critical_and_nothing_else_under_any_current() {
    for current in [0.0, -5.0, 5.0] {
        let mut pack = Pack::new(10);
        pack.discharge(40.0);
        pack.cells[15].leak = 100.0;
        pack.hold(current, 45.0 * MINUTE);
        let findings = pack.diagnosis.findings();
        assert_eq!(
            (findings.len(), findings[0].severity, findings[0].cell),
            (1, Severity::Critical, Some(15))
        );
        assert!(findings[0].detail("16").contains("Do not charge"));
    }
}

#[test]
fn a_sound_pack_that_rests_after_one_test_to_its_cut_off_raises_nothing() {
    for seed in 0..20 {
        let mut pack = Pack {
            interval: 60.0,
            ..Pack::new(seed)
        };
        while pack.voltages(-20.0).all(|voltage| voltage > 2.5) {
            pack.step(-20.0);
        }
        pack.hold(0.0, 4.0 * HOUR);
        assert_eq!(pack.found, [], "{seed}");
    }
}

#[test]
fn a_very_loose_link_is_a_resistance_even_if_the_pack_never_rests() {
    let mut pack = Pack::new(11);
    pack.cells[3].ohms *= 5.0;
    for _ in 0..5 {
        pack.hold(-40.0, HOUR);
        pack.hold(40.0, HOUR);
    }
    assert_eq!(pack.faults(), [(Kind::HighResistance, Some(3))]);
}

#[test]
fn a_high_resistance_is_found_when_the_voltages_are_20_s_late() {
    let mut diagnosis = Diagnosis::new(sensors(8));
    let current = |second: i32| if second / 300 % 2 == 0 { -10.0 } else { -50.0 };
    for second in 0..4000 {
        let mut cells = [3.3 + OHMS * current(second - 20); 8];
        cells[2] += OHMS * current(second - 20);
        diagnosis.update(&Sample {
            time: second.into(),
            current: Some(current(second)),
            cells: &cells,
            ..Sample::default()
        });
    }
    let finding = diagnosis.findings()[0];
    assert_eq!(
        (finding.kind, finding.cell),
        (Kind::HighResistance, Some(2))
    );
}

/// Never change the file: every later release must understand it.
#[test]
fn what_was_learnt_in_state_format_1_is_understood() {
    let stored = include_str!("../../../tests/released/learnt-1.json");
    let mut diagnosis = Diagnosis::new(sensors(16));
    diagnosis.restore(serde_json::from_str(stored).unwrap());
    let findings = diagnosis.findings().iter();
    let findings: Vec<_> = findings
        .map(|finding| (finding.kind, finding.cell))
        .collect();
    assert_eq!(
        findings,
        [
            (Kind::SelfDischarge, Some(15)),
            (Kind::HighResistance, Some(0)),
            (Kind::LowCapacity, Some(6)),
            (Kind::SensorStuck, Some(9)),
            (Kind::SensorDisconnected, Some(4)),
        ]
    );
    assert!(diagnosis.resistance().is_some() && diagnosis.cell_resistance(0).is_some());
}
