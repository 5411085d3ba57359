use std::collections::BTreeMap;
use std::time::Duration;

use super::*;
use crate::config::{self, DeviceSettings};
use crate::map::Protocol;
use crate::map::tests::holding;
use crate::store::{Device, Expiry};

const PACK: &str = "
    { name = 'voltage', address = 0, type = 'u16', scale = 0.01, unit = 'V' },
    { name = 'current', address = 1, type = 'i16', scale = 0.01, unit = 'A' },
    { name = 'cell_voltage', address = 2, type = 'u16', unit = 'mV', count = 4, index = 'cell' },
    { name = 'capacity_full', address = 6, type = 'u16', unit = 'Ah' },
    { name = 'state_of_charge', address = 7, type = 'u16', unit = '%' },
    { setting = 'cell_overvoltage_protection', address = 8, type = 'u16', unit = 'mV' },
    { alarm = 'hot', severity = 'fault', address = 9, bit = 0 },";
const VOLTAGE: usize = 0;
const CURRENT: usize = 1;
const CELLS: usize = 2;
const CAPACITY: usize = 6;
const CHARGE: usize = 7;
const LIMIT: usize = 8;
const ALARM: usize = 9;
const LIFETIME: Duration = Duration::from_secs(100);

struct Fixture {
    device: Device,
    health: Health,
    now: Instant,
    changes: Vec<Change>,
}

impl Fixture {
    fn new(name: &str, points: &str) -> Self {
        let map = Arc::new(holding(points).unwrap());
        let formulas = Arc::new(Formulas::new(map.clone()));
        let interval = Duration::from_secs(1);
        let settings = DeviceSettings {
            name: name.into(),
            map_name: "test".into(),
            unit: 1,
            reply: crate::map::ReplyForm::standard(1),
            protocol: Protocol::Modbus,
            interval,
            slow_interval: interval,
            max_age: None,
            labels: BTreeMap::new(),
            bank: None,
            whole_bank: false,
            allow_commands: Vec::new(),
            keeps_snapshot: false,
        };
        let device = Device::new(
            config::Device {
                map,
                settings,
                rank: 0,
            },
            "bus",
            formulas.catalog.clone(),
        );
        device.state().up = true;
        Self {
            device,
            health: Health::new(formulas, Instant::now()),
            now: Instant::now(),
            changes: Vec::new(),
        }
    }

    /// One second on, these points are read.
    fn poll(&mut self, values: &[(usize, f64)]) -> &mut Self {
        self.now += Duration::from_secs(1);
        let mut state = self.device.state();
        let age = Age {
            at: Some(self.now),
            expiry: Expiry::At(self.now + LIFETIME),
        };
        for &(point, value) in values.iter() {
            state.readings[point] = Reading::good(value, age);
        }
        self.health.update(&mut state, self.now, &mut |change| {
            self.changes.push(change)
        });
        state.mark_changed();
        drop(state);
        self
    }

    fn lose(&mut self, point: usize, quality: Quality) -> &mut Self {
        self.device.state().readings[point] = Reading::without_value(quality, Age::default());
        self.poll(&[])
    }

    fn all(&self, name: &str) -> Vec<Option<f64>> {
        let state = self.device.state();
        self.device
            .catalog
            .all()
            .filter(|(_, series)| *series.name == *name)
            .map(|(index, _)| state.readings[index].value())
            .collect()
    }

    fn get(&self, name: &str) -> Option<f64> {
        self.all(name)[0]
    }
}

fn cells(voltages: [f64; 4]) -> Vec<(usize, f64)> {
    (CELLS..).zip(voltages).collect()
}

#[test]
fn extremes_skip_an_absent_cell_and_are_withheld_for_an_unreadable_one() {
    let mut fixture = Fixture::new("a", PACK);
    fixture
        .poll(&cells([3.3, 3.302, 3.1, 3.31]))
        .poll(&[(LIMIT, 3.65)]);
    let names = ["min", "max", "mean", "spread", "min_cell", "max_cell"];
    assert_eq!(
        names.map(|name| fixture.get(&format!("cell_voltage_{name}")).unwrap()),
        [3.1, 3.31, 3.253, 0.21, 3.0, 4.0]
    );
    assert_eq!(
        fixture.all("cell_voltage_deviation"),
        [-0.001, 0.001, -0.201, 0.009].map(Some)
    );
    assert_eq!(fixture.get("headroom"), Some(0.34));
    assert_eq!(
        fixture
            .lose(CELLS + 2, Quality::Absent)
            .get("cell_voltage_min"),
        Some(3.3)
    );
    fixture.lose(CELLS + 2, Quality::Stale);
    assert_eq!(
        [fixture.get("cell_voltage_min"), fixture.get("headroom")],
        [None; 2]
    );
}

#[test]
fn a_devices_own_value_wins() {
    let mut fixture = Fixture::new(
        "a",
        &format!("{PACK} {{ name = 'power', address = 10, type = 'u16', unit = 'kW' }}"),
    );
    assert_eq!(
        fixture
            .poll(&[(VOLTAGE, 50.0), (CURRENT, 2.0), (10, 7000.0)])
            .all("power"),
        [Some(7000.0)]
    );
}

#[test]
fn totals_cover_the_time_for_which_the_current_was_published() {
    let mut fixture = Fixture::new("a", PACK);
    let discharging = [
        (VOLTAGE, 50.0),
        (CURRENT, -36.0),
        (CAPACITY, 100.0),
        (CHARGE, 0.72),
    ];
    for _ in 0..11 {
        fixture.poll(&discharging);
    }
    let totals = |fixture: &Fixture| {
        ["charge_out", "energy_discharged", "charge_in"].map(|name| fixture.get(name))
    };
    assert_eq!(totals(&fixture), [Some(0.1), Some(5.0), Some(0.0)]);
    assert_eq!(
        ["power", "time_to_empty", "time_to_full"].map(|name| fixture.get(name)),
        [Some(-1800.0), Some(7200.0), None]
    );
    assert_eq!(totals(fixture.lose(CURRENT, Quality::Stale)), [None; 3]);
    assert_eq!(
        totals(fixture.poll(&discharging)),
        [Some(0.11), Some(5.5), Some(0.0)]
    );
    fixture.now += Duration::from_secs(49);
    assert_eq!(
        totals(fixture.poll(&discharging)),
        [Some(0.61), Some(30.5), Some(0.0)]
    );
    fixture.now += LIFETIME * 6;
    assert_eq!(
        totals(fixture.poll(&discharging)),
        [Some(1.61), Some(80.5), Some(0.0)]
    );
}

#[test]
fn a_derived_value_expires_with_the_first_of_its_inputs() {
    let derived_from = [
        (VOLTAGE, &["power", "energy_charged"][..]),
        (CURRENT, &["power", "charge_in", "time_to_empty"]),
        (
            CELLS + 1,
            &["cell_voltage_max", "cell_voltage_deviation", "headroom"],
        ),
        (CHARGE, &["time_to_empty"]),
        (LIMIT, &["headroom"]),
        (ALARM, &["alarms_active", "alarms_raised"]),
    ];
    for (oldest, names) in derived_from {
        let mut fixture = Fixture::new("a", PACK);
        let mut values = cells([3.3; 4]);
        values.extend([
            (VOLTAGE, 50.0),
            (CURRENT, -9.0),
            (CAPACITY, 99.0),
            (CHARGE, 0.5),
            (LIMIT, 3.6),
            (ALARM, 0.0),
        ]);
        let expiry = fixture.poll(&values).now + LIFETIME;
        values.retain(|(point, _)| *point != oldest);
        fixture.poll(&values);
        for (time, is_published) in [(expiry - Duration::from_millis(1), true), (expiry, false)] {
            fixture.device.state().expire(time);
            assert!(
                names
                    .iter()
                    .all(|name| fixture.get(name).is_some() == is_published),
                "{names:?}"
            );
        }
    }
}

const RESISTANCES: [f64; 4] = [0.0004, 0.00042, 0.0009, 0.00038];

/// Polls a pack through 1 mV readings with noise. Its cells are read after the current has moved on.
fn run_pack(seed: u64, current_at: impl Fn(u32) -> f64) -> Fixture {
    let mut fixture = Fixture::new("a", PACK);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut measure =
        |value: f64, count: f64| (value / count + random.f64() * 3.0 - 1.5).round() * count;
    for second in 0..200 {
        let true_cells = |current: f64| {
            RESISTANCES.map(|resistance| 3.28 + f64::from(second) * 2e-5 + resistance * current)
        };
        let mut values =
            cells(true_cells(current_at(second + 1)).map(|voltage| measure(voltage, 0.001)));
        let pack = true_cells(current_at(second)).iter().sum::<f64>() * 4.0;
        values.extend([
            (VOLTAGE, measure(pack, 0.01)),
            (CURRENT, measure(current_at(second), 0.01)),
        ]);
        fixture.poll(&values);
    }
    fixture
}

#[test]
fn resistance_is_within_a_tenth_and_singles_out_the_bad_cell() {
    for seed in 0..50 {
        let fixture = run_pack(seed, |second| {
            [40.0, 0.0, -60.0, -10.0][second as usize / 20 % 4]
        });
        let mut estimates = fixture.all("cell_internal_resistance_estimate");
        estimates.push(fixture.get("internal_resistance_estimate"));
        for (estimate, known) in estimates
            .iter()
            .zip(RESISTANCES.into_iter().chain([0.0084]))
        {
            assert!(
                (estimate.unwrap() / known - 1.0).abs() < 0.1,
                "seed {seed}: {estimates:?}"
            );
        }
    }
}

#[test]
fn a_restless_current_gives_a_resistance_only_for_voltages_that_keep_up_with_it() {
    let fixture = run_pack(1, |second| f64::from(second * 37 % 90));
    let pack = fixture.get("internal_resistance_estimate").unwrap();
    assert!((pack / 0.0084 - 1.0).abs() < 0.02, "{pack}");
    assert_eq!(fixture.all("cell_internal_resistance_estimate"), [None; 4]);
}

#[test]
fn a_current_that_is_polled_less_often_than_the_voltage_still_gives_the_resistance() {
    let mut fixture = Fixture::new("a", PACK);
    for second in 0..60 {
        let current = if second < 22 { -10.0 } else { -60.0 };
        let values = [(VOLTAGE, 53.0 + 0.02 * current), (CURRENT, current)];
        fixture.poll(&values[..if second % 5 == 0 { 2 } else { 1 }]);
    }
    assert_eq!(fixture.get("internal_resistance_estimate"), Some(0.02));
}

#[test]
fn a_steady_or_barely_stepping_current_gives_no_resistance() {
    let currents: [fn(u32) -> f64; 2] = [|_| -50.0, |second| f64::from(second / 20 % 2) * 3.0];
    for current_at in currents {
        let fixture = run_pack(1, current_at);
        assert_eq!(
            (
                fixture.all("cell_internal_resistance_estimate"),
                fixture.get("internal_resistance_estimate")
            ),
            (vec![None; 4], None)
        );
    }
}

#[test]
fn an_alarm_of_one_poll_and_a_change_during_an_outage_are_reported_and_counted() {
    let mut fixture = Fixture::new("a", PACK);
    assert_eq!(
        fixture
            .poll(&[(ALARM, 1.0), (LIMIT, 3.65)])
            .all("alarms_active"),
        [0.0, 0.0, 0.0, 1.0].map(Some)
    );
    fixture
        .poll(&[(ALARM, 0.0)])
        .lose(LIMIT, Quality::Stale)
        .poll(&[(LIMIT, 3.7)]);
    assert!(
        matches!(
            fixture.changes[..],
            [
                Change::AlarmRaised(_),
                Change::AlarmCleared(_),
                Change::Setting {
                    old: 3.65,
                    new: 3.7,
                    ..
                }
            ]
        ),
        "{:?}",
        fixture.changes
    );
    assert_eq!(
        [fixture.get("alarms_raised"), fixture.get("setting_changes")],
        [Some(1.0); 2]
    );
    assert_eq!(
        fixture.lose(ALARM, Quality::Stale).all("alarms_active"),
        [None; 4]
    );
}

#[test]
fn a_bank_sums_weighs_and_compares_its_members_and_is_absent_without_one() {
    let mut small = Fixture::new("small", PACK);
    let mut large = Fixture::new("large", PACK);
    small.poll(&cells([3.3, 3.2, 3.3, 3.3])).poll(&[
        (VOLTAGE, 53.0),
        (CURRENT, -20.0),
        (CAPACITY, 100.0),
        (CHARGE, 0.2),
        (LIMIT, 3.65),
    ]);
    large.poll(&cells([3.3, 3.3, 3.3, 3.4])).poll(&[
        (VOLTAGE, 53.2),
        (CURRENT, -20.0),
        (CAPACITY, 300.0),
        (CHARGE, 0.6),
        (LIMIT, 3.6),
    ]);
    let summarise = || {
        bank::summarise(&[&small, &large].map(|fixture| bank::Member {
            device: &fixture.device,
            state: fixture.device.state().clone(),
        }))
    };
    let summary = summarise();
    let value = |name: &str| {
        summary
            .values
            .iter()
            .find(|value| value.0 == name)
            .unwrap()
            .2
            .unwrap()
    };
    let names = [
        "voltage",
        "current",
        "state_of_charge",
        "capacity_full",
        "cell_voltage_spread",
        "current_imbalance",
    ];
    assert_eq!(names.map(value), [53.1, -40.0, 0.5, 400.0, 0.2, 1.0]);
    assert_eq!(
        summary.lowest_cell,
        Some(bank::Cell {
            device: "small".into(),
            cell: Some(2),
            voltage: 3.2
        })
    );
    assert_eq!(
        summary.differences[0].values,
        [("large".into(), 3.6), ("small".into(), 3.65)].into()
    );
    large.device.state().up = false;
    assert!(summarise().values.iter().all(|value| value.2.is_none()));
}

mod records;
mod restart;
