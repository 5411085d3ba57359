//! SunSpec's chain of models.

use super::{CHARGE, CURRENT, Changing, VOLTAGE, config, holding, read_from};
use crate::interop::python;
use crate::support::captured_pack::{Stated, check};
use crate::support::expect::{ABSENT, read, values};
use crate::support::{Daemon, Fake, Memory, Simulator, Transport, project, run};

fn model(id: u16, length: u16, points: &[(usize, i16)]) -> Vec<u16> {
    let mut registers = vec![0; usize::from(length) + 2];
    registers[..2].copy_from_slice(&[id, length]);
    for &(offset, value) in points {
        registers[offset] = value as u16;
    }
    registers
}

/// 52.31 V and 61.5 %.
fn battery() -> Vec<u16> {
    model(802, 62, &[(11, 615), (56, -1), (34, 5231), (59, -2)])
}

fn chain(start: u16, models: &[Vec<u16>]) -> Memory {
    let all = [
        vec![0x5375, 0x6E53],
        model(1, 66, &[]),
        models.concat(),
        vec![0xFFFF, 0],
    ];
    holding(start, all.concat())
}

#[test]
fn the_marker_is_found_at_each_start_also_where_the_others_get_silence() {
    for start in [40_000, 0, 50_000] {
        let memory = chain(start, &[model(64_001, 7, &[]), battery()]);
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            if memory.items.contains_key(&(3, request.address)) {
                wire.send(&memory.reply(request));
            }
        });
        let config = config(&fake.port, "sunspec", "").replace("gap", "timeout = '400ms'\ngap");
        Daemon::start(&config, &[]).expect("pack", &values(&[(VOLTAGE, 52.31), (CHARGE, 0.615)]));
    }
}

#[test]
fn models_that_move_are_found_again_and_nothing_is_read_from_their_old_place() {
    let port = Changing::start(chain(40_000, &[battery()]));
    let daemon = Daemon::start(&port.config("sunspec", ""), &[]);
    daemon.expect("pack", &values(&[(VOLTAGE, 52.31)]));
    let lookalike = model(64_001, 62, &[(34, 999)]);
    for (start, before, raw) in [(40_000, lookalike, 5100), (0, Vec::new(), 5000)] {
        let moved = model(802, 62, &[(34, raw), (59, -2)]);
        *port.memory.lock().unwrap() = chain(start, &[before, moved]);
        daemon.expect_while(
            "pack",
            &values(&[(VOLTAGE, f64::from(raw) / 100.0)]),
            || {
                assert_ne!(daemon.metrics().get(VOLTAGE), Some(999.0));
            },
        );
    }
}

#[test]
fn a_new_connection_has_the_chain_walked_again() {
    let port = Changing::start(chain(40_000, &[battery()]));
    let daemon = Daemon::start(&port.config("sunspec", ""), &[]);
    let remaining = "battery_energy_remaining_watthours";
    daemon.expect("pack", &values(&[(VOLTAGE, 52.31), (remaining, ABSENT)]));
    *port.memory.lock().unwrap() = chain(40_000, &[battery(), model(713, 7, &[(3, 4000)])]);
    port.fake.wires()[0].hang_up();
    daemon.expect("pack", &values(&[(remaining, 4000.0)]));
}

#[test]
fn a_model_that_is_short_refused_or_unimplemented_gives_way_to_the_next() {
    let control = model(124, 24, &[(8, 40), (10, 48)]);
    let unimplemented = model(802, 62, &[(11, -1), (34, 5231), (59, i16::MIN)]);
    let mut refused = chain(0, &[battery(), control.clone()]);
    refused
        .items
        .retain(|(_, address), _| !(72..134).contains(address));
    for memory in [
        chain(0, &[model(802, 15, &[(11, 1)]), control.clone()]),
        chain(0, &[unimplemented, control]),
        refused,
    ] {
        read_from(memory, "sunspec", "").expect(&values(&[(CHARGE, 0.4), (VOLTAGE, 48.0)]));
    }
}

#[test]
fn only_the_ports_for_storage_count() {
    let solar = [(20, 0), (30, 9), (31, 400), (32, 3600)];
    let storage = [(45, 1), (55, -10), (56, 50), (57, -500)];
    let ports = model(
        714,
        68,
        &[&[(4, 2), (5, -1), (6, 3100)], &solar[..], &storage[..]].concat(),
    );
    read_from(chain(0, &[ports]), "sunspec", "").expect(&values(&[
        (VOLTAGE, 50.0),
        (CURRENT, 10.0),
        ("battery_power_watts", 500.0),
    ]));
    let solar_only = model(714, 43, &[&[(4, 1), (6, 3600)], &solar[..]].concat());
    read_from(chain(0, &[solar_only]), "sunspec", "").expect(&values(&[
        (VOLTAGE, ABSENT),
        ("battery_power_watts", ABSENT),
    ]));
}

#[test]
fn what_a_port_may_hide_or_the_state_contradicts_is_withheld() {
    let storage = |amperes| [(20, 1), (30, amperes), (31, 52), (32, 520)];
    let unknown_kind = [(4, 2), (5, 20), (6, 4520), (45, -1), (57, 4000)];
    let one_port = |amperes| {
        model(
            714,
            43,
            &[&[(4, 1), (5, amperes), (6, 520)], &storage(amperes)[..]].concat(),
        )
    };
    let charging = model(802, 62, &[(16, 4), (34, 52), (44, 10), (47, 520)]);
    for (models, watts) in [
        (
            vec![model(714, 68, &[&storage(10)[..], &unknown_kind].concat())],
            ABSENT,
        ),
        (vec![one_port(0)], -520.0),
        (vec![charging, one_port(10)], ABSENT),
    ] {
        read_from(chain(0, &models), "sunspec", "").expect(&values(&[
            (CURRENT, ABSENT),
            ("battery_power_watts", watts),
        ]));
    }
}

#[test]
fn cells_that_do_not_all_fit_give_no_extremes() {
    let cells: Vec<_> = (0..20)
        .map(|cell| (44 + 4 * cell, 3))
        .chain([(4, 20)])
        .collect();
    let memory = chain(0, &[battery(), model(805, 122, &cells)]);
    for (keys, lowest) in [("", ABSENT), ("parameters = { cells = 20 }", 3.0)] {
        read_from(memory.clone(), "sunspec", keys)
            .expect(&values(&[("battery_cell_voltage_min_volts", lowest)]));
    }
}

#[test]
fn a_lost_header_is_asked_again_and_a_failing_one_is_tried_later() {
    let memory = chain(0, &[battery(), model(713, 7, &[(3, 4000)])]);
    let mut headers = 0;
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        headers += usize::from(request.count == 2);
        match (request.address, headers) {
            (40_000, _) | (134, ..10) => wire.send(&request.exception(4)),
            (70, ..6) => {}
            _ => wire.send(&memory.reply(request)),
        }
    });
    let config = config(&fake.port, "sunspec", "").replace("gap", "timeout = '400ms'\ngap");
    let daemon = Daemon::start(&config, &[]);
    daemon.expect("pack", &values(&[(VOLTAGE, 52.31)]));
    daemon.expect(
        "pack",
        &values(&[("battery_energy_remaining_watthours", 4000.0)]),
    );
}

#[test]
fn what_cannot_be_read_as_a_chain_is_said() {
    let endless = holding(0, [0x5375, 0x6E53].into_iter().chain([7, 0].repeat(1000)));
    for (memory, words) in [
        (holding(0, [1; 10]), "marker"),
        (chain(0, &[model(103, 50, &[])]), "no model from which"),
        (endless, "no model from which"),
        (
            holding(0, [0x5375, 0x6E53, 802, 0xFFFF]),
            "no model from which",
        ),
        (
            chain(0, &[battery(), battery()]),
            "no room for all of model 802",
        ),
    ] {
        let port = Changing::start(memory);
        Daemon::start(&port.config("sunspec", ""), &[]).expect_error("pack", words, || {});
    }
}

fn peer<T: serde::de::DeserializeOwned>(arguments: &[&str]) -> T {
    let output = run(python()
        .arg(project("tests/interop/sunspec_peer.py"))
        .args(arguments));
    assert_eq!(output.code, Some(0), "{output:?}");
    serde_json::from_str(&output.stdout).unwrap()
}

#[test]
#[ignore = "needs Python with tests/interop/requirements.txt"]
fn models_802_to_805_give_what_pysunspec2_put_into_them() {
    let object = read_from(
        holding(40_000, peer::<Vec<u16>>(&["encode"])),
        "sunspec",
        "",
    );
    assert_eq!(object.error(), "");
    object.expect(&values(&[
        ("battery_info model=Rack", 1.0),
        (VOLTAGE, 52.31),
        (CURRENT, -12.5),
        ("battery_power_watts", -650.0),
        (CHARGE, 0.615),
        ("battery_state_of_health_ratio", 0.97),
        ("battery_cycles_total", 70_000.0),
        ("battery_state state=discharging", 1.0),
        ("battery_setting_watthours setting=rated_energy", 14_300.0),
        ("battery_discharge_current_limit_amperes", -150.0),
        ("battery_charge_voltage_limit_volts", 56.0),
        ("battery_reported_cell_voltage_min_volts", 3.25),
        ("battery_alarms_active severity=warning", 1.0),
        ("battery_alarms_active severity=fault", 1.0),
        (
            "battery_alarm alarm=pack_overvoltage severity=protection string=2",
            1.0,
        ),
        ("battery_cell_temperature_min_celsius", -4.5),
        ("battery_string_current_amperes string=2", -6.5),
        ("battery_string_state_of_charge_ratio string=1", 0.6),
        ("battery_string_voltage_volts string=2", 52.2),
        ("battery_string_voltage_volts string=3", ABSENT),
        (
            "battery_module_cell_voltage_max_volts string=2 module=9",
            3.302,
        ),
        (
            "battery_module_temperature_min_celsius string=1 module=2",
            20.2,
        ),
        ("battery_module_voltage_volts module=2", 9.62),
        ("battery_cell_voltage_volts module=1 cell=3", 3.213),
        ("battery_cell_voltage_volts cell=4", ABSENT),
        ("battery_cell_voltage_volts module=2 cell=17", 3.221),
        ("battery_cell_voltage_max_volts", 3.223),
        ("battery_cell_temperature_celsius cell=18", 22.0),
        ("battery_cell_balancing cell=19", 1.0),
    ]));
}

#[test]
#[ignore = "needs Python with tests/interop/requirements.txt"]
fn pysunspec2_reads_from_the_simulator_what_cellbus_does() {
    let fixed =
        "--set current=-12.5 --set state_of_charge=0.5 --set cell_voltage=3.25 --set voltage=52";
    let simulator = Simulator::start(&format!("--port tcp://127.0.0.1:0 --map sunspec {fixed}"));
    let theirs: Stated = peer(&["read", simulator.port.rsplit(':').next().unwrap()]);
    assert_eq!(theirs["current"], -12.5);
    let ours = read(&config(&simulator.port, "sunspec", ""), &[]).metrics();
    check(&ours, "", &theirs, &[]).unwrap();
}
