//! `cellbus simulate`, read by the real client.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{DEADLINE, Daemon, Output, Simulator, cellbus, rtu, run, unhex};

fn try_read(port: &str, arguments: &str) -> Output {
    run(cellbus(&["read", "--json", "--port", port]).args(arguments.split(' ')))
}

/// The points of each device.
#[track_caller]
fn read(simulator: &Simulator, arguments: &str) -> Vec<Vec<Value>> {
    let output = try_read(&simulator.port, &format!("--timeout 10s {arguments}"));
    assert_eq!(output.code, Some(0), "{arguments}: {}", output.stderr);
    let devices: Vec<Value> = serde_json::from_str(&output.stdout).unwrap();
    assert!(
        devices.iter().all(|device| device["error"].is_null()),
        "{}",
        output.stderr
    );
    devices
        .iter()
        .map(|device| device["points"].as_array().unwrap().clone())
        .collect()
}

fn values(points: &[Value], name: &str) -> Vec<f64> {
    points
        .iter()
        .filter(|point| point["name"] == name)
        .filter_map(|point| point["value"].as_f64())
        .collect()
}

#[track_caller]
fn assert_healthy(points: &[Value], cells: usize, volts: std::ops::Range<f64>) {
    for point in points {
        assert!(
            point["quality"] == "good" || point["quality"] == "missing",
            "{point}"
        );
        let is_alarm = point["name"] == "alarm" || point["name"] == "cell_alarm";
        assert!(
            !is_alarm || point["value"] != 1.0 || point["labels"]["severity"] == "info",
            "{point}"
        );
    }
    assert_eq!(values(points, "cell_voltage").len(), cells);
    assert!(
        volts.contains(&values(points, "voltage")[0]),
        "{:?}",
        values(points, "voltage")
    );
    let temperatures = values(points, "temperature");
    assert!(
        !temperatures.is_empty()
            && temperatures
                .iter()
                .all(|celsius| (20.0..35.0).contains(celsius))
    );
}

#[test]
fn every_built_in_map_reads_back_healthy() {
    std::thread::scope(|scope| {
        for (device, client, cells, volts) in [
            ("seplos-v3 --port pty", "", 16, 50.0..56.0),
            ("seplos-v3 --port tcp://127.0.0.1:0", "", 16, 50.0..56.0),
            ("jk-bms --port pty --pace", "", 16, 50.0..56.0),
            (
                "jk-bms --port rtu+tcp://127.0.0.1:0",
                " --protocol jk-frames",
                16,
                50.0..56.0,
            ),
            ("repey --port pty", "", 18, 220.0..245.0),
            (
                "repey --port tcp://127.0.0.1:0 --word-order high-first --text-order high-first --absent last",
                "",
                18,
                220.0..245.0,
            ),
            (
                "repey --port tcp://127.0.0.1:0 --gaps strict --absent nan",
                "",
                18,
                220.0..245.0,
            ),
            ("ea-bci-800r --port pty", "", 0, 25.0..28.0),
            (
                "ea-bci-800r --port rtu+tcp://127.0.0.1:0 --short-strings --errors-as-answers",
                "",
                0,
                25.0..28.0,
            ),
            (
                "hbcu300 --port tcp://127.0.0.1:0",
                " --addresses made-up",
                240,
                750.0..830.0,
            ),
        ] {
            let check = move || {
                let simulator = Simulator::start(&format!("--map {device}"));
                let map = device.split(' ').next().unwrap();
                assert_eq!(
                    simulator.process.stderr().contains("made-up"),
                    map == "hbcu300"
                );
                assert_healthy(
                    &read(&simulator, &format!("--map {map}{client}"))[0],
                    cells,
                    volts,
                );
            };
            std::thread::Builder::new()
                .name(device.into())
                .spawn_scoped(scope, check)
                .unwrap();
        }
    });
}

#[test]
fn a_pty_serves_client_after_client_at_its_baud_rate_only_and_exits_cleanly() {
    let mut simulator = Simulator::start(
        "--port pty --baud 38400 --map seplos-v3@4-5 --map jk-bms@9 --set alarm{alarm=cell_overvoltage}=1",
    );
    assert_eq!(
        try_read(&simulator.port, "--map seplos-v3 --unit 4 --timeout 100ms").code,
        Some(1)
    );
    let packs = read(&simulator, "--map seplos-v3 --unit 4-5 --baud 38400");
    assert_ne!(
        values(&packs[0], "cell_voltage"),
        values(&packs[1], "cell_voltage")
    );
    let other_make = read(&simulator, "--map jk-bms --unit 9 --baud 38400");
    for points in packs.iter().chain(&other_make) {
        let raised = |point: &&Value| {
            point["name"] == "alarm"
                && point["value"] == 1.0
                && point["labels"]["severity"] != "info"
        };
        let raised: Vec<_> = points
            .iter()
            .filter(raised)
            .map(|point| &point["labels"]["alarm"])
            .collect();
        assert!(
            !raised.is_empty() && raised.iter().all(|alarm| *alarm == "cell_overvoltage"),
            "{raised:?}"
        );
    }
    simulator.process.signal(Signal::TERM);
    assert_eq!(simulator.process.wait().code, Some(0));
}

fn daemon(port: &str, bus_keys: &str, device_keys: &str) -> Daemon {
    let bus = format!("[[bus]]\nname = 'bus'\nport = '{port}'\n{bus_keys}");
    Daemon::start(
        &format!(
            "{bus}\n[[device]]\nname = 'pack'\nbus = 'bus'\ninterval = '100ms'\n{device_keys}"
        ),
        &[],
    )
}

#[test]
fn a_listener_hears_both_kinds_of_bank() {
    for (map, units) in [("seplos-v3", "1-3"), ("jk-bms", "0-2")] {
        let simulator = Simulator::start(&format!(
            "--map {map}@{units} --port pty --bank --set voltage=52.5"
        ));
        daemon(
            &simulator.port,
            "mode = 'listen'",
            &format!("map = '{map}'\nunits = '{units}'"),
        )
        .scrape_until(|metrics| metrics.all("battery_voltage_volts") == [52.5; 3]);
    }
}

#[test]
fn ascii_framing_is_served() {
    let simulator =
        Simulator::start("--map seplos-v3 --port pty --framing ascii --set voltage=52.5");
    daemon(&simulator.port, "framing = 'ascii'", "map = 'seplos-v3'")
        .wait_for_value("battery_voltage_volts", 52.5);
}

#[test]
fn an_unplugged_pty_comes_back_behind_its_link() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("adapter");
    let path = link.to_str().unwrap();
    let daemon = daemon(path, "", "map = 'seplos-v3'");
    let mut simulator = Simulator::start(&format!(
        "--map seplos-v3 --port pty --link {path} --fault unplug --fault-after 1s --fault-for 3s"
    ));
    daemon.scrape_until(|metrics| {
        !link.is_symlink() && metrics.get("cellbus_device_up") == Some(0.0)
    });
    daemon.wait_for_value("cellbus_device_up", 1.0);
    simulator.process.signal(Signal::INT);
    assert_eq!(
        (simulator.process.wait().code, link.is_symlink()),
        (Some(0), false)
    );
}

#[test]
fn a_socket_can_serve_one_client_and_reset_an_idle_one() {
    let connect = |simulator: &Simulator| {
        let stream =
            TcpStream::connect(simulator.port.strip_prefix("rtu+tcp://").unwrap()).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream
    };
    let is_served = |stream: &mut TcpStream| {
        let mut reply = [0; 7];
        let asked = stream.write_all(&rtu(0, &unhex("04 1301 0001")));
        asked.and_then(|()| stream.read_exact(&mut reply)).is_ok()
            && reply[..] == rtu(0, &unhex("04 02 0010"))
    };
    let simulator =
        Simulator::start("--map seplos-v3 --port rtu+tcp://127.0.0.1:0 --fault one-client");
    let mut first = connect(&simulator);
    assert!(is_served(&mut first) && !is_served(&mut connect(&simulator)) && is_served(&mut first));
    drop(first);
    crate::support::wait_until("the next client is served", || {
        is_served(&mut connect(&simulator))
    });

    let simulator =
        Simulator::start("--map seplos-v3 --port rtu+tcp://127.0.0.1:0 --fault idle-reset=500ms");
    assert_eq!(
        connect(&simulator).read(&mut [0]).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
}

#[test]
fn mistakes_are_named_before_a_port_is_opened() {
    for (arguments, code, expected) in [
        ("--map seplos --port pty", 2, "seplos-v3"),
        ("--map seplos-v3@300 --port pty", 2, "300"),
        ("--map jk-bms --map repey --port pty", 2, "unit 1"),
        ("--map jk-bms --port pty --set voltge=1", 2, "`voltage`"),
        ("--map hbcu300 --port pty --parameter bmu=2", 2, "`bmus`"),
        ("--map repey --port pty --bank", 2, "bank"),
        ("--map jk-bms --port pty --fault lat", 2, "`late`"),
        ("--map jk-bms --port pty --fault unplug", 2, "--link"),
        ("--map jk-bms --port pty --fault one-client", 2, "tcp://"),
        (
            "--map jk-bms --port tcp://127.0.0.1:0 --fault bad-crc",
            2,
            "no CRC",
        ),
        (
            "--map ea-bci-800r --port tcp://127.0.0.1:0",
            2,
            "rtu+tcp://",
        ),
        ("--map jk-bms --port ./no-such-port", 1, "does not exist"),
    ] {
        let output = run(cellbus(&["simulate"]).args(arguments.split(' ')));
        assert!(
            output.stderr.contains(expected) && output.stdout.is_empty(),
            "{arguments}: {output:?}"
        );
        assert_eq!(output.code, Some(code), "{arguments}");
    }
}
