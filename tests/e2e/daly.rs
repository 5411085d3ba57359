//! Daly's classic boards, whose cells come in numbered frames.

use std::io::{Read, Write};

use crate::support::capture::Capture;
use crate::support::captured_pack::{check, packs};
use crate::support::expect::{ABSENT, Object, alone, bus, cells, device, read, values};
use crate::support::scripted::{self, playing, serving};
use crate::support::{Daemon, Simulator, cellbus, run, unhex, wait_for};

const CELL: &str = "battery_cell_voltage_volts";
const CURRENT: &str = "battery_current_amperes";

fn frame(sender: u8, command: u8, data: &str) -> Vec<u8> {
    let mut bytes = [vec![0xA5, sender, command, 8], unhex(data)].concat();
    bytes.resize(12, 0);
    bytes.push(bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte)));
    bytes
}

/// Frame `n` has three cells of 3.3 V and `n` mV.
fn cell_frames(numbers: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let data = |number: u8| {
        format!(
            "{number:02X} {}",
            format!("{:04X}", 3300 + u16::from(number)).repeat(3)
        )
    };
    numbers
        .into_iter()
        .flat_map(|number| frame(1, 0x95, &data(number)))
        .collect()
}

/// Seven cells and one probe, at 23.1 V and discharging 10 A.
fn usual_reply(command: u8) -> Vec<u8> {
    match command {
        0x90 => frame(1, command, "00E7 0000 7594 01F4"),
        0x91 => frame(1, command, "0CE7 07 0CE5 01"),
        0x92 => frame(1, command, "41 01 41 01"),
        0x93 => frame(1, command, "02 01 01 00 0000C350"),
        0x94 => frame(1, command, "07 01"),
        0x95 => cell_frames(1..=3),
        0x96 => frame(1, command, "01 41 41 FF"),
        0x63 => [
            frame(1, command, "01 444C2D54455354"),
            frame(1, command, "02 2D3753"),
        ]
        .concat(),
        _ => frame(1, command, ""),
    }
}

fn board(mut answer: impl FnMut(u8, u8) -> Vec<u8> + Send + 'static) -> String {
    serving(
        |bytes| (bytes.len() >= 13).then_some(13),
        move |request| answer(request[1], request[2]),
    )
}

/// The usual board, but for its reply to one command.
fn read_with(changed: u8, reply: Vec<u8>, keys: &str) -> Object {
    let port = board(move |_, command| {
        if command == changed {
            reply.clone()
        } else {
            usual_reply(command)
        }
    });
    read(&alone("pack", &port, "daly", keys), &[])
}

const SEVEN_CELLS: [f64; 7] = [3.301, 3.301, 3.301, 3.302, 3.302, 3.302, 3.303];

#[test]
fn cells_count_only_if_every_frame_that_holds_one_comes_in_order() {
    read_with(0x95, cell_frames(1..=16), "").expect(&cells(CELL, SEVEN_CELLS));
    read_with(0x95, cell_frames([1, 2, 3, 0xFF, 0xFF]), "").expect(&cells(CELL, SEVEN_CELLS));
    read_with(0x95, cell_frames(0..=2), "")
        .expect(&cells(CELL, SEVEN_CELLS.map(|volts| volts - 0.001)));
    let mut short_of_a_byte = cell_frames(1..=3);
    short_of_a_byte.remove(18);
    for reply in [
        cell_frames(1..=2),
        cell_frames(2..=16),
        cell_frames([1, 3, 4]),
        cell_frames([1, 3, 2]),
        cell_frames([1, 1, 2]),
        cell_frames([1, 0xFF, 3]),
        short_of_a_byte,
    ] {
        let object = read_with(0x95, reply, "");
        object.expect(&values(&[("battery_voltage_volts", 23.1)]));
        assert_eq!(object.metrics().all(CELL), [0.0; 0]);
    }
}

#[test]
fn frames_that_arrive_apart_are_one_reply() {
    let port = scripted::device(|mut stream| {
        stream.set_nodelay(true).unwrap();
        let mut request = [0; 13];
        while stream.read_exact(&mut request).is_ok() {
            for piece in usual_reply(request[2]).chunks(13) {
                let _ = stream.write_all(piece);
                // The wait for a byte that will not come stands for the wire's time.
                stream
                    .set_read_timeout(Some(std::time::Duration::from_millis(10)))
                    .unwrap();
                let _ = stream.peek(&mut [0]);
                stream.set_read_timeout(None).unwrap();
            }
        }
    });
    let mut expected = cells(CELL, SEVEN_CELLS);
    expected.extend(values(&[
        ("battery_temperature_celsius sensor=probe1", 25.0),
        ("battery_temperature_celsius sensor=probe2", ABSENT),
        ("battery_info model=DL-TEST-7S", 1.0),
    ]));
    Daemon::start(&alone("pack", &port, "daly", ""), &[]).expect("pack", &expected);
}

#[test]
fn the_current_flows_as_the_state_says_and_a_parameter_turns_both() {
    let turned = "parameters = { current_sign = -1 }";
    for (command, data, keys, amperes, state) in [
        (0x90, "00E7 0000 7594 01F4", "", -10.0, "discharging"),
        (0x90, "00E7 0000 74CC 01F4", "", -10.0, "discharging"),
        (0x90, "00E7 0000 0000 01F4", "", ABSENT, "discharging"),
        (0x93, "01", "", 10.0, "charging"),
        (0x93, "00", "", -10.0, "standby"),
        (0x93, "02", turned, 10.0, "charging"),
    ] {
        read_with(command, frame(1, command, data), keys).expect(&values(&[
            (CURRENT, amperes),
            (&format!("battery_state state={state}"), 1.0),
        ]));
    }
}

#[test]
fn a_board_that_answers_only_host_80_is_read_and_its_extremes_stand_in_for_its_cells() {
    let port = board(|host, command| {
        if host == 0x80 && command != 0x95 {
            usual_reply(command)
        } else {
            Vec::new()
        }
    });
    Daemon::start(&alone("pack", &port, "daly", ""), &[]).expect(
        "pack",
        &values(&[
            (CURRENT, -10.0),
            ("battery_cell_voltage_max_volts", 3.303),
            ("battery_cell_voltage_max_cell", 7.0),
            ("battery_cell_voltage_spread_volts", 0.002),
        ]),
    );
}

#[test]
fn a_board_that_answers_only_its_main_read_gives_readings() {
    let port = board(|_, command| match command {
        0x90 => usual_reply(command),
        _ => Vec::new(),
    });
    let config = bus("bus", &port, "timeout = '150ms'") + &device("pack", "bus", "daly", "");
    read(&config, &[]).expect(&values(&[("battery_voltage_volts", 23.1)]));
}

fn overhearing(traffic: Vec<u8>) -> Daemon {
    let config = bus("bus", &playing(traffic), "mode = 'listen'")
        + &device("pack", "bus", "daly", "max_age = '1h'");
    Daemon::start(&config, &[])
}

#[test]
fn it_is_overheard_whatever_fills_the_requests() {
    let exchange = |command| [frame(0x40, command, &"AA".repeat(8)), usual_reply(command)].concat();
    let daemon = overhearing([0x90, 0x93, 0x94, 0x95].map(exchange).concat().repeat(3));
    daemon.expect(
        "pack",
        &[cells(CELL, SEVEN_CELLS), values(&[(CURRENT, -10.0)])].concat(),
    );
}

#[test]
fn it_is_simulated_recorded_and_replayed() {
    let simulator = Simulator::start(
        "--port pty --map daly --set current=12.5 --set cell_voltage=3.25 --fault echo",
    );
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording").display().to_string();
    let output = run(
        cellbus(&["read", "--port", &simulator.port, "--map", "daly"]).args(["--record", &file]),
    );
    assert_eq!(output.code, Some(0), "{output:?}");
    let replay = Simulator::start(&format!("--port pty --replay {file}"));
    read(&alone("pack", &replay.port, "daly", ""), &[])
        .expect(&[cells(CELL, [3.25; 16]), values(&[(CURRENT, 12.5)])].concat());
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_its_values_polled_and_overheard() {
    for name in Capture::names("daly") {
        let capture = Capture::load(&name);
        let exchanges = capture.exchanges();
        let traffic = exchanges
            .iter()
            .flat_map(|(request, reply)| [request, reply])
            .flatten();
        let heard = overhearing(Vec::from_iter(traffic.copied()).repeat(3));
        let port = board(move |host, command| {
            let found = exchanges
                .iter()
                .find(|(request, _)| request[1..3] == [host, command]);
            found.map(|(_, reply)| reply.clone()).unwrap_or_default()
        });
        let polled = Daemon::start(&alone("pack", &port, "daly", "max_age = '1h'"), &[]);
        for daemon in [heard, polled] {
            wait_for(|| {
                check(
                    &daemon.metrics(),
                    "",
                    &packs(&capture)[0],
                    &["probe1", "probe2"],
                )
                .map_err(|why| format!("{name}: {why}"))
            });
            if name.ends_with("low-charge-alarm") {
                daemon.wait_for_value(
                    "battery_alarm alarm=low_state_of_charge severity=protection",
                    1.0,
                );
                assert_eq!(daemon.alarms(), ["low_state_of_charge protection"]);
            }
        }
    }
}
