//! What the fact sheets say of clones, banks and old firmware, in made-up frames.

use std::sync::{Arc, Mutex};

use super::{VOLTAGE, overhearing, pace_record, pace_reply, polling, record_start};
use crate::support::expect::{ABSENT, alone, cells, read, values};
use crate::support::hex_frame::{hex_device, hex_frame};
use crate::support::{Daemon, Simulator, cellbus, run};

const FULL: &str = "battery_capacity_full_amperehours";
const CHARGE: &str = "battery_state_of_charge_ratio";

fn text(text: &str, bytes: usize) -> String {
    format!("{text:bytes$}")
        .bytes()
        .map(|byte| format!("{byte:02X}"))
        .collect()
}

/// A pack at address 2 with these replies, which refuses every other command.
fn pylontech(replies: Vec<(u8, String)>) -> String {
    hex_device(move |asked| {
        match replies
            .iter()
            .find(|(command, _)| *command == asked.command)
        {
            Some((_, data)) => hex_frame("20 02 46 00", data),
            None => hex_frame("20 02 46 04", ""),
        }
    })
}

fn short_format(cells: usize, full: usize) -> String {
    let start = record_start(cells, 3300, "FFF6", cells * 3300);
    format!("00 02 {start} {:04X} 02 {full:04X} 0001", full / 2)
}

#[test]
fn a_pylontechs_short_capacities_count_as_its_maker_says_and_are_withheld_in_doubt() {
    for (maker, cells, raw, amperehours) in [
        (Some("Pylon---------------"), 15, 50_000, 50.0),
        (Some("ShenZhen PACE"), 16, 31_400, 314.0),
        (Some("ShenZhen PACE"), 15, 40_000, 400.0),
        (Some("Acme"), 16, 10_000, ABSENT),
        (None, 15, 50_000, 50.0),
        (None, 15, 20_000, ABSENT),
        (None, 16, 56_000, ABSENT),
    ] {
        let name = maker.map(|maker| (0x51, text("MODEL", 10) + "0100" + &text(maker, 20)));
        let port = pylontech(
            name.into_iter()
                .chain([(0x42, short_format(cells, raw))])
                .collect(),
        );
        read(&alone("pack", &port, "pylontech", ""), &[]).expect(&values(&[
            (FULL, amperehours),
            (CHARGE, 0.5),
            ("battery_current_amperes", -1.0),
        ]));
    }
}

#[test]
fn a_pylontechs_alarms_come_from_its_flags_and_its_bits() {
    let normal = "00".repeat(14);
    let alarms = format!("00 02 0F 02{normal} 05 0000010000 02 00 F0  80 02 40 00 40");
    let port = pylontech(vec![(0x42, short_format(15, 50_000)), (0x44, alarms)]);
    read(&alone("pack", &port, "pylontech", ""), &[]).expect(&values(&[
        ("battery_cell_alarm alarm=cell_overvoltage cell=1", 1.0),
        ("battery_cell_alarm alarm=cell_failure cell=15", 1.0),
        ("battery_cell_alarm alarm=cell_failure cell=16", ABSENT),
        (
            "battery_alarm alarm=cell_undertemperature sensor=probe2",
            1.0,
        ),
        ("battery_alarm alarm=charge_overcurrent", 1.0),
        ("battery_alarm alarm=pack_undervoltage", 1.0),
        ("battery_alarm alarm=unspecified_error", 1.0),
        ("battery_alarms_active severity=protection", 4.0),
        ("battery_switch switch=discharge", 0.0),
        ("battery_state state=discharging", 1.0),
    ]));
}

#[test]
fn a_darens_charge_is_in_whole_per_cent_where_its_capacities_say_so() {
    for (raw, remaining, ratio) in [
        (50, 5000, 0.5),
        (50, 50, 0.005),
        (5000, 5000, 0.5),
        (100, 10_000, 1.0),
        (0, 0, 0.0),
    ] {
        let data = format!(
            "00 {raw:04X} 14A0 10 {} 00FA 00FA 00FA 02 FFCE 00FA 0000 0000 0064 01 2710 {remaining:04X} 0001 {}",
            "0CE4".repeat(16),
            "00".repeat(20)
        );
        let port = hex_device(move |asked| match asked.command {
            0x42 => hex_frame("22 01 4A 00", &data),
            _ => hex_frame("22 01 4A 04", ""),
        });
        read(&alone("pack", &port, "daren", ""), &[]).expect(&values(&[
            (CHARGE, ratio),
            ("battery_temperature_celsius sensor=probe1", -5.0),
        ]));
    }
}

/// A master at address 1 that fetches the values of packs 1 to 3, and has only its own name.
fn pace_master() -> String {
    hex_device(|asked| match (asked.command, &*asked.data) {
        (0x42, pack @ ("01" | "02" | "03")) => {
            let millivolts = 3300 + pack.parse::<usize>().unwrap();
            pace_reply(&format!(
                "00 {pack} {} {}",
                pace_record(16, millivolts),
                "55".repeat(14)
            ))
        }
        (0x42, _) => Vec::new(),
        (0xC1, _) => pace_reply(&text("MASTER", 20)),
        _ => hex_frame("25 01 46 04", ""),
    })
}

fn expect_three_packs(daemon: &Daemon) {
    for (unit, volts) in [(1, 3.301), (2, 3.302), (3, 3.303)] {
        daemon.expect(
            &format!("pack-{unit}"),
            &cells("battery_cell_voltage_volts", [volts; 16]),
        );
    }
    let metrics = daemon.scrape_until(|metrics| metrics.all("battery_info").len() == 3);
    assert_eq!(
        metrics.all("battery_info model=MASTER"),
        metrics.all("battery_info device=pack-1")
    );
    assert_eq!(
        metrics.get("battery_info model=MASTER device=pack-1"),
        Some(1.0)
    );
}

#[test]
fn each_pack_behind_a_pace_master_gets_its_own_values_and_not_the_masters_name() {
    expect_three_packs(&polling(&pace_master(), "pace", "1-3"));
}

#[test]
fn a_recording_through_a_master_replays_for_each_pack() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording").display().to_string();
    let output = run(
        cellbus(&["read", "--port", &pace_master(), "--map", "pace"])
            .args(["--unit", "1-3", "--record", &file]),
    );
    assert_eq!(output.code, Some(0), "{output:?}");
    let replay = Simulator::start(&format!("--port pty --replay {file}"));
    expect_three_packs(&polling(&replay.port, "pace", "1-3"));
}

#[test]
fn all_packs_are_asked_for_at_once_only_while_none_answers_by_itself() {
    let asked_for_all = Arc::new(Mutex::new(0));
    let count = asked_for_all.clone();
    let port = hex_device(move |asked| match (asked.command, &*asked.data) {
        (0x42, "01") => pace_reply(&format!("00 01 {}", pace_record(16, 3300))),
        (_, "FF") => {
            *count.lock().unwrap() += 1;
            Vec::new()
        }
        _ if asked.address == 1 => hex_frame("25 01 46 04", ""),
        _ => Vec::new(),
    });
    let daemon = polling(&port, "pace", "1-2");
    daemon.expect("pack-1", &values(&[(VOLTAGE, 52.8)]));
    let before = *asked_for_all.lock().unwrap();
    let timeouts = || {
        daemon
            .metrics()
            .get("cellbus_requests_total device=pack-2 result=timeout")
    };
    let enough = timeouts().unwrap_or(0.0) + 3.0;
    daemon.scrape_until(|_| timeouts() >= Some(enough));
    assert_eq!(*asked_for_all.lock().unwrap(), before);
}

#[test]
fn an_overheard_reply_for_all_packs_is_shared_out_unless_its_records_differ_in_size() {
    let request = hex_frame("25 FF 46 42", "FF");
    let exchange = |first, second| {
        [
            request.clone(),
            pace_reply(&format!("00 02 {first} {second}")),
        ]
        .concat()
    };
    let traffic = [
        exchange(pace_record(16, 3301), pace_record(16, 3302)),
        exchange(pace_record(16, 3401), pace_record(15, 3402)),
    ];
    let daemon = overhearing(traffic.concat(), "pace", "1-2");
    daemon.expect_error("pack-1", "does not fit the map", || {});
    daemon.expect("pack-1", &values(&[(VOLTAGE, 52.816)]));
    daemon.expect("pack-2", &values(&[(VOLTAGE, 52.832)]));
}

#[test]
fn each_is_simulated_and_read_through_faults() {
    for (map, cell_count) in [
        ("pylontech", 15),
        ("pace", 16),
        ("seplos-v2", 16),
        ("daren", 16),
    ] {
        let simulator = Simulator::start(&format!(
            "--port pty --map {map} --set current=-12.5 --set cell_voltage=3.25 --set state_of_charge=0.5 --fault echo --fault junk=3"
        ));
        let daemon = Daemon::start(&alone("pack", &simulator.port, map, ""), &[]);
        let mut expected = values(&[
            ("battery_current_amperes", -12.5),
            (CHARGE, 0.5),
            ("battery_alarms_active severity=fault", 0.0),
        ]);
        expected.extend(cells("battery_cell_voltage_volts", vec![3.25; cell_count]));
        daemon.expect("pack", &expected);
    }
}
