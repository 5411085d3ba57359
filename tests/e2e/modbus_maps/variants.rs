//! What the fact sheets say of faults and variants, in made-up registers.

use super::{CHARGE, CURRENT, Changing, MAPS, VOLTAGE, holding, read_from};
use crate::support::expect::{ABSENT, bus, cells, device, values};
use crate::support::{Daemon, Fake, Memory, Request, Simulator, Transport};

const CELL: &str = "battery_cell_voltage_volts";
const FULL: &str = "battery_capacity_full_amperehours";

/// 15 cells of 3.3 V, discharging 10 A.
fn pace() -> Memory {
    holding(0, [0; 37])
        .with(
            3,
            0,
            [-1000_i16 as u16, 4950, 50, 100, 5000, 10_000, 10_000, 7],
        )
        .with(3, 15, [3300; 15])
        .with(3, 31, [250; 6])
}

/// As an EG4 bank's master serves it: 53 V, discharging 20 A.
fn growatt(per_cent: u16, remaining: f64, full: f64) -> Memory {
    let wrapped = |amperehours: f64| (amperehours * 100.0) as u32 as u16;
    let live = [
        0x63,
        0,
        per_cent,
        5300,
        -2000_i16 as u16,
        25,
        20_000,
        wrapped(remaining),
        wrapped(full),
    ];
    holding(0, [0; 129]).with(3, 19, live).with(3, 33, [5600])
}

/// 16 cells of 3.3 V, discharging 10 A.
fn eg4() -> Memory {
    holding(0, [0; 128])
        .with(3, 0, [5280, -1000_i16 as u16])
        .with(3, 2, [3300; 16])
        .with(
            3,
            21,
            [
                50, 100, 100, 50, 2, 0, 0, 0, 0, 7, 0x1575, 0x2A00, 0x1919, 0x1919, 0, 16, 1000,
            ],
        )
}

/// Four cells of 3.3 V, in the layout at 0xD2.
fn daly(raw_current: u16, state: u16) -> Memory {
    holding(0, [0; 62])
        .with(3, 0, [3300; 4])
        .with(3, 0x28, [132, raw_current, 500])
        .with(3, 0x2F, [state, 0, 4])
}

#[test]
fn a_pack_with_dead_cells_keeps_its_signature_and_shows_them() {
    let mut expected = [3.3; 15];
    (expected[0], expected[2]) = (0.0, 0.0);
    let dead = pace().with(3, 15, [0, 3300, 0]).with(3, 1, [4290]);
    read_from(dead, "pace-modbus", "").expect(&cells(CELL, expected));
    read_from(eg4().with(3, 2, [0, 0]), "eg4-ll", "").expect(&values(&[
        ("battery_cell_voltage_min_volts", 0.0),
        (CURRENT, -10.0),
        (FULL, 100.0),
    ]));
}

#[test]
fn a_battery_in_trouble_from_the_start_is_not_taken_for_another_table() {
    let lowest = "battery_cell_voltage_min_volts";
    let small = holding(0, [0; 58])
        .with(3, 1, [590, 0, 100, 0, 10_000, 10_000])
        .with(3, 15, [4, 2950, 0, 0, 2950]);
    for (memory, map, selector, value) in [
        (
            pace().with(3, 15, [1400; 15]).with(3, 1, [2100]),
            "pace-modbus",
            lowest,
            1.4,
        ),
        (pace().with(3, 27, [0; 3]), "pace-modbus", lowest, 0.0),
        (pace().with(3, 15, [12]), "pace-modbus", lowest, 0.012),
        (
            small,
            "pace-modbus",
            "battery_cell_voltage_volts cell=4",
            2.95,
        ),
        (eg4().with(3, 2, [0; 16]), "eg4-ll", VOLTAGE, 52.8),
        (
            growatt(50, 100.0, 200.0).with(3, 22, [0]),
            "growatt-bms",
            VOLTAGE,
            0.0,
        ),
        (daly(0, 0), "daly-modbus-d2", VOLTAGE, 13.2),
        (
            daly(30_000, 0).with(3, 0x28, [0]),
            "daly-modbus-d2",
            VOLTAGE,
            0.0,
        ),
        (
            holding(37_758, [0; 30]).with(3, 37_762, [3]),
            "huawei-luna2000",
            "battery_alarms_active severity=fault",
            1.0,
        ),
    ] {
        read_from(memory, map, "").expect(&values(&[(selector, value)]));
    }
    let dead_eg4 = Changing::start(eg4().with(3, 2, [0; 3]));
    Daemon::start(&dead_eg4.config("pace-modbus", ""), &[]).expect_error(
        "pack",
        "use the map `eg4-ll`",
        || {},
    );
}

#[test]
fn a_known_battery_stays_published_when_its_signature_fails() {
    let port = Changing::start(growatt(50, 100.0, 200.0));
    let daemon = Daemon::start(&port.config("growatt-bms", ""), &[]);
    daemon.expect("pack", &values(&[(VOLTAGE, 53.0)]));
    port.set(22, 2000);
    daemon.expect("pack", &values(&[(VOLTAGE, 20.0)]));
}

#[test]
fn a_huawei_tower_is_published_only_while_it_is_online() {
    let alarm = "battery_alarm alarm=device_fault tower=1";
    for (status, charge, fault) in [(2, 0.5, 0.0), (3, 0.5, 1.0), (0, ABSENT, ABSENT)] {
        let memory = holding(37_000, [0; 1500])
            .with(3, 37_762, [2])
            .with(3, 47_000, [2])
            .with(3, 37_000, [status, 0, 0, 0, 500]);
        read_from(memory, "huawei-luna2000", "").expect(&values(&[
            ("battery_tower_state_of_charge_ratio", charge),
            (alarm, fault),
        ]));
    }
}

#[test]
fn a_port_that_is_switched_to_another_table_goes_dark_and_names_its_map() {
    let port = Changing::start(pace());
    let daemon = Daemon::start(&port.config("pace-modbus", ""), &[]);
    let healthy = values(&[(VOLTAGE, 49.5), (CURRENT, -10.0)]);
    daemon.expect("pack", &healthy);
    for (table, map) in [
        (growatt(50, 100.0, 200.0), "growatt-bms"),
        (eg4(), "eg4-ll"),
    ] {
        *port.memory.lock().unwrap() = table;
        daemon.expect_error("pack", &format!("use the map `{map}`"), || {
            let volts = daemon.metrics().get(VOLTAGE);
            assert!(matches!(volts, None | Some(49.5)), "{volts:?}");
        });
        let metrics = daemon.metrics();
        assert_eq!(metrics.get("cellbus_device_up"), Some(0.0));
        assert!(!metrics.text.contains("\nbattery_"), "{}", metrics.text);
    }
    *port.memory.lock().unwrap() = pace();
    daemon.expect("pack", &healthy);
}

#[test]
fn an_inverters_reads_of_growatts_table_are_overheard_by_that_map_alone() {
    let round = vec![Request::read(Transport::RtuOverTcp, 1, 3, 19, 17)];
    for (map, volts, words) in [
        ("growatt-bms", 53.0, ""),
        ("pace-modbus", ABSENT, "use the map `growatt-bms`"),
    ] {
        let fake = Fake::serving(Transport::RtuOverTcp, 1, growatt(50, 100.0, 200.0))
            .with_master(round.clone(), std::time::Duration::from_millis(50));
        let daemon = Daemon::start(
            &(bus("bus", &fake.port, "mode = 'listen'") + &device("pack", "bus", map, "")),
            &[],
        );
        daemon.expect_error("pack", words, || {});
        daemon.expect(
            "pack",
            &values(&[
                (VOLTAGE, volts),
                ("battery_cell_voltage_volts cell=8", ABSENT),
            ]),
        );
    }
}

#[test]
fn growatts_capacities_are_unwrapped_as_the_charge_allows() {
    let twice = "parameters = { capacity_wraps = 2 }";
    for (per_cent, remaining, full, keys, is_known) in [
        (50, 100.0, 200.0, "", true),
        (59, 498.0, 840.0, "", true),
        (100, 195.0, 200.0, "", false),
        (3, 12.0, 200.0, "", false),
        (100, 840.0, 840.0, "", false),
        (85, 714.0, 840.0, "", true),
        (60, 840.0, 1400.0, "", false),
        (50, 700.0, 1400.0, twice, true),
        (100, 1400.0, 1400.0, twice, true),
    ] {
        let known = |value| if is_known { value } else { ABSENT };
        read_from(growatt(per_cent, remaining, full), "growatt-bms", keys).expect(&values(&[
            (FULL, known(full)),
            ("battery_capacity_remaining_amperehours", known(remaining)),
        ]));
    }
}

#[test]
fn growatts_clock_is_taken_from_its_bit_fields() {
    let clock: u32 = 26 << 26 | 6 << 22 | 2 << 17 | 20 << 12 | 33 << 6 | 11;
    let memory = growatt(50, 100.0, 200.0).with(3, 17, [clock as u16, (clock >> 16) as u16]);
    // 2026-06-02 20:33:11.
    read_from(memory, "growatt-bms", "").expect(&values(&[(
        "battery_clock_timestamp_seconds",
        1_780_432_391.0,
    )]));
}

#[test]
fn a_banks_master_is_not_added_to_its_packs() {
    let master = Changing::start(growatt(60, 120.0, 200.0));
    let pack = Changing::start(eg4());
    let config = bus("a", &master.fake.port, "")
        + &bus("b", &pack.fake.port, "")
        + &device("master", "a", "growatt-bms", "bank = 'house'")
        + &device("pack", "b", "eg4-ll", "bank = 'house'");
    let metrics = Daemon::start(&config, &[]).wait_for_value("battery_bank_current_amperes", -20.0);
    assert_eq!(
        metrics.get("battery_bank_capacity_full_amperehours"),
        Some(200.0)
    );
    assert_eq!(metrics.get("battery_bank_state_of_charge_ratio"), Some(0.6));
}

#[test]
fn a_dalys_current_is_withheld_while_its_state_says_the_opposite() {
    for (raw, state, amperes) in [
        (29_900, 2, -10.0),
        (29_900, 0, -10.0),
        (29_900, 1, ABSENT),
        (30_100, 2, ABSENT),
    ] {
        read_from(daly(raw, state), "daly-modbus-d2", "")
            .expect(&values(&[(CURRENT, amperes), (VOLTAGE, 13.2)]));
    }
}

#[test]
fn each_is_simulated_and_read() {
    for map in MAPS {
        let simulator = Simulator::start(&format!(
            "--port rtu+tcp://127.0.0.1:0 --map {map} --set current=-12.5 --set state_of_charge=0.5"
        ));
        let object = crate::support::expect::read(&super::config(&simulator.port, map, ""), &[]);
        assert_eq!(object.error(), "", "{map}");
        object.expect(&values(&[
            (CURRENT, -12.5),
            (CHARGE, 0.5),
            ("battery_alarms_active severity=fault", 0.0),
        ]));
    }
}

#[test]
fn a_daly_switch_that_is_neither_on_nor_off_is_withheld() {
    let memory = daly(30_000, 0).with(3, 0x35, [0xFFFF, 1]);
    read_from(memory, "daly-modbus-d2", "").expect(&values(&[
        ("battery_switch switch=charge", ABSENT),
        ("battery_switch switch=discharge", 1.0),
    ]));
}
