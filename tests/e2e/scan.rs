//! `cellbus scan`, against scripted devices and the simulator.

use std::time::Duration;

use rustix::process::Signal;

use crate::support::{
    Daemon, Fake, Memory, Output, Process, Simulator, Transport, cellbus, rtu, run, shared, unhex,
    wait_until,
};

fn scan(port: &str, more: &[&str]) -> Output {
    run(cellbus(&["scan", "--port", port]).args(more))
}

/// The map and unit of each device in a config.
fn devices(config: &str) -> Vec<(String, i64)> {
    let config: toml::Table = config.parse().unwrap();
    let entries = config
        .get("device")
        .and_then(toml::Value::as_array)
        .into_iter()
        .flatten();
    entries
        .map(|entry| {
            (
                entry["map"].as_str().unwrap().into(),
                entry["unit"].as_integer().unwrap(),
            )
        })
        .collect()
}

#[track_caller]
fn assert_finds(output: &Output, expected: &[(&str, i64)]) {
    let expected: Vec<_> = expected
        .iter()
        .map(|&(map, unit)| (map.to_owned(), unit))
        .collect();
    assert_eq!(
        (output.code, devices(&output.stdout)),
        (Some(0), expected),
        "{output:?}"
    );
}

fn repey() -> Memory {
    Memory::default().with(3, 0x0100, [0xA000])
}

#[test]
fn finds_the_rate_and_units_of_several_makes_and_the_config_runs() {
    let maps = "--map seplos-v3@0 --map jk-bms@1 --map repey@2 --map hbcu300@3";
    let simulator = Simulator::start(&format!("--port pty --baud 9600 {maps}"));
    let output = scan(&simulator.port, &["--units", "0-3"]);
    assert_finds(&output, &[("seplos-v3", 0), ("jk-bms", 1), ("repey", 2)]);
    assert!(
        output.stdout.contains("baud = 9600")
            && output.stdout.contains("# unit 3 at 9600 8N1: unknown")
    );
    Daemon::start(&output.stdout, &[])
        .scrape_until(|metrics| metrics.all("battery_voltage_volts").len() == 3);
}

#[test]
fn a_slow_device_on_a_pty_that_takes_any_rate_is_found_once_with_reads_alone() {
    let fake = Fake::start(Transport::Pty, |request, wire| {
        if (request.unit, request.function) == (2, 3) {
            wire.send_after(Duration::from_millis(180), repey().reply(request));
        }
    });
    assert_finds(&scan(&fake.port, &["--units", "1-2"]), &[("repey", 2)]);
    assert!(fake.requests().iter().all(|request| request.function == 0
        || (request.function <= 4 && (1..=2).contains(&request.unit))));
}

#[test]
fn a_gateway_s_exception_is_no_device_and_a_device_s_is_an_unknown_one() {
    let fake = Fake::start(Transport::Tcp, |request, wire| {
        wire.send(&match request.unit {
            4 => request.exception(2),
            5 => request.registers(vec![0; request.count.into()]),
            6 => repey().reply(request),
            unit => request.exception(0x0A + unit % 2),
        })
    });
    let output = scan(&fake.port, &[]);
    assert_finds(&output, &[("repey", 6)]);
    let unknown: Vec<_> = output
        .stdout
        .lines()
        .filter_map(|line| line.split_once(": unknown"))
        .collect();
    assert_eq!(
        unknown.iter().map(|(unit, _)| *unit).collect::<Vec<_>>(),
        ["# unit 4", "# unit 5"]
    );
}

#[test]
fn a_server_that_answers_any_unit_is_listed_once_and_like_devices_are_not() {
    for (highest, expected) in [
        (255, &[("repey", 1)][..]),
        (2, &[("repey", 1), ("repey", 2)]),
    ] {
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            if request.unit <= highest {
                wire.send(&repey().reply(request));
            }
        });
        let output = scan(&fake.port, &["--units", "1-2"]);
        assert_finds(&output, expected);
        assert_eq!(output.stderr.contains("every unit id"), highest == 255);
    }
}

#[test]
fn a_charger_is_found_by_broadcast() {
    let simulator = Simulator::start("--port rtu+tcp://127.0.0.1:0 --map ea-bci-800r@7");
    assert_finds(
        &scan(&simulator.port, &["--units", "1"]),
        &[("ea-bci-800r", 0)],
    );
}

/// Scans a pty on which `traffic` repeats, and checks that nothing is sent.
fn overhear(traffic: &[u8], more: &[&str]) -> Output {
    let fake = Fake::start(Transport::Pty, |_, _| {});
    let output = std::thread::scope(|scope| {
        let scanning = scope.spawn(|| scan(&fake.port, more));
        wait_until("the scan to end", || {
            fake.wires()[0].send(traffic);
            scanning.is_finished()
        });
        scanning.join().unwrap()
    });
    assert_eq!(fake.received(), [0_u8; 0]);
    output
}

#[test]
fn garbage_is_never_talked_over() {
    let output = overhear(&[0xF7; 20], &["--baud", "9600"]);
    assert!(
        output.code == Some(1) && output.stdout.is_empty(),
        "{output:?}"
    );
    assert!(
        output.stderr.contains("does not talk over it"),
        "{output:?}"
    );
}

#[test]
fn a_bank_gets_a_listen_config_that_runs() {
    let simulator = Simulator::start("--port pty --map seplos-v3@1-3 --bank");
    let output = scan(&simulator.port, &["--trace"]);
    assert_finds(
        &output,
        &[("seplos-v3", 1), ("seplos-v3", 2), ("seplos-v3", 3)],
    );
    assert!(output.stdout.contains("mode = \"listen\"") && !output.stderr.contains(" tx "));
    Daemon::start(&output.stdout, &[])
        .scrape_until(|metrics| metrics.all("battery_voltage_volts").len() == 3);
}

#[test]
fn sending_stops_when_another_master_begins() {
    let fake = Fake::start(Transport::RtuOverTcp, |_, wire| {
        wire.send(&rtu(99, &[3, 0, 0, 0, 9]))
    });
    let output = scan(&fake.port, &["--timeout", "3s"]);
    assert!(
        output.code == Some(1) && output.stderr.contains("another master spoke"),
        "{output:?}"
    );
    assert_eq!(fake.requests().len(), 1);
}

#[test]
fn a_silent_or_absent_port_exits_1_and_bad_usage_2() {
    let silent = Fake::start(Transport::Tcp, |_, _| {});
    for (port, units, code, says) in [
        (&*silent.port, "1", 1, "nothing answered"),
        ("./no-such-port", "1", 1, "does not exist"),
        (&*silent.port, "1-300", 2, "--units"),
    ] {
        let output = scan(port, &["--units", units]);
        assert!(
            output.code == Some(code) && output.stdout.is_empty() && output.stderr.contains(says),
            "{output:?}"
        );
    }
}

#[test]
fn ctrl_c_prints_what_was_found() {
    let fake = Fake::serving(Transport::Tcp, 1, repey());
    let mut scanning = Process::start(&mut cellbus(&[
        "scan", "--port", &fake.port, "--units", "1-247",
    ]));
    scanning.line_after("unit 1: repey");
    scanning.signal(Signal::INT);
    assert_finds(&scanning.wait(), &[("repey", 1)]);
}

/// The request and reply of each exchange in a capture; a reply that came unasked has an empty request.
fn exchanges(capture: &str) -> Vec<[Vec<u8>; 2]> {
    let text = std::fs::read_to_string(shared(&format!("captures/{capture}.json"))).unwrap();
    let capture: serde_json::Value = serde_json::from_str(&text).unwrap();
    let pair = |exchange: &serde_json::Value| {
        ["request", "response"].map(|key| unhex(exchange[key].as_str().unwrap_or("")))
    };
    capture["exchanges"]
        .as_array()
        .unwrap()
        .iter()
        .map(pair)
        .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn real_packs_are_known_even_if_they_ignore_what_was_not_captured() {
    let captures = [
        "seplos/dbus-issue1056-280ah-rs485",
        "seplos/syssi-issue112-master-pack-rs485",
        "seplos/syssi-sg16s200a-330ah-ble",
        "jk/fc3-pb2a16s20p-fw15.41-soc59",
        "jk/fc3-pb2a16s20p-fw15.41-soc100",
    ];
    let memories = captures.map(|capture| {
        let empty = Memory {
            byte_addressed: capture.starts_with("jk"),
            ..Memory::default()
        };
        exchanges(capture)
            .iter()
            .fold(empty, |memory, [request, reply]| {
                memory.with_exchange(request, reply)
            })
    });
    let fake = Fake::start(Transport::Pty, move |request, wire| {
        let reply = memories
            .get(usize::from(request.unit))
            .map(|memory| memory.reply(request));
        for reply in reply.iter().filter(|reply| reply[1] < 0x80) {
            wire.send(reply);
        }
    });
    let expected = [
        ("seplos-v3", 0),
        ("seplos-v3", 1),
        ("seplos-v3", 2),
        ("jk-bms", 3),
        ("jk-bms", 4),
    ];
    assert_finds(&scan(&fake.port, &["--units", "0-4"]), &expected);
}

#[test]
#[ignore = "needs ../shared"]
fn real_banks_are_named_without_a_byte_sent() {
    let mut seplos = exchanges("seplos/syssi-issue112-slave-pack-rs485").concat();
    seplos.extend(
        exchanges("seplos/syssi-issue112-master-pack-rs485")
            .into_iter()
            .map(|[_, reply]| reply),
    );
    assert_finds(
        &overhear(&seplos.concat(), &[]),
        &[("seplos-v3", 1), ("seplos-v3", 2)],
    );
    let jk = ["jk/frame-bus-master-unit0", "jk/frame-bus-slave-unit1"]
        .map(|capture| exchanges(capture).concat());
    let output = overhear(&jk.concat().concat(), &[]);
    assert_finds(&output, &[("jk-bms", 0), ("jk-bms", 1)]);
    assert!(output.stdout.contains("baud = 115200"));
}
