//! Devices that bend Modbus: what is safe needs no setting, and for the rest the `error` names the key.

use std::fs;
use std::time::Duration;

use super::{MAP, complains, daemon, daemon_at, honest, on, registers, requests, thrives, watch};
use crate::support::capture::Capture;
use crate::support::expect::{bus, device};
use crate::support::{
    Daemon, Fake, Memory, Output, Request, Simulator, Transport, cellbus, rtu, run, unhex,
};

const HIGH_FIRST: &str = "reply_crc = \"high-first\"";
const FROM_0X51: &str = "reply_unit = 0x51";
const RELAXED: &str = "relaxed_length = true";

fn swap_crc(mut frame: Vec<u8>) -> Vec<u8> {
    frame.last_chunk_mut::<2>().unwrap().reverse();
    frame
}

fn with_length(mut frame: Vec<u8>, length: u16) -> Vec<u8> {
    frame[4..6].copy_from_slice(&length.to_be_bytes());
    frame
}

/// The right data under another id.
fn honest_from(unit: u8, request: &Request) -> Vec<u8> {
    let data = registers(request.unit, request.address, request.count).flat_map(u16::to_be_bytes);
    let pdu: Vec<_> = [3, request.count as u8 * 2]
        .into_iter()
        .chain(data)
        .collect();
    request.frame_from(unit, &pdu)
}

fn answering(transport: Transport, reply: fn(&Request) -> Vec<u8>) -> Fake {
    Fake::start(transport, move |request, wire| wire.send(&reply(request)))
}

/// Adds a master that reads all of `MAP` from these units.
fn with_master(fake: Fake, units: &[u8]) -> Fake {
    let reads = |&unit| [100, 200].map(|at| Request::read(Transport::RtuOverTcp, unit, 3, at, 2));
    fake.with_master(
        units.iter().flat_map(reads).collect(),
        Duration::from_millis(50),
    )
}

/// `devices` are units with their keys, and are named after their units.
fn daemon_of(fake: &Fake, bus_keys: &str, devices: &[(u8, &str)], map_keys: &str) -> Daemon {
    let mut config = bus(
        "b",
        &fake.port,
        &format!("baud = 115200\ntimeout = '300ms'\n{bus_keys}"),
    );
    for (unit, keys) in devices {
        config += &format!(
            "[[device]]\nname = '{unit}'\nbus = 'b'\nmap = 'm.toml'\nunit = {unit}\ninterval = '50ms'\n{keys}\n"
        );
    }
    Daemon::start(&config, &[("m.toml", &format!("{map_keys}\n{MAP}"))])
}

#[track_caller]
fn publishes(daemon: &Daemon, unit: u8) {
    watch(daemon, |metrics| {
        metrics
            .all(&format!("battery_register device={unit}"))
            .len()
            == 2
    });
}

/// Polled on each of `transports`, and overheard. `test` gets a fake for each daemon, and the bus's keys.
fn polled_and_overheard(
    transports: &[Transport],
    units: &[u8],
    reply: fn(&Request) -> Vec<u8>,
    test: impl Fn(&dyn Fn() -> Fake, &str) + Sync,
) {
    for &transport in transports {
        let keys = if transport == Transport::Ascii {
            "framing = 'ascii'"
        } else {
            ""
        };
        test(&|| answering(transport, reply), keys);
    }
    test(
        &|| with_master(answering(Transport::RtuOverTcp, reply), units),
        "mode = 'listen'",
    );
}

#[test]
fn an_exception_whose_header_counts_a_byte_too_many_is_a_refusal() {
    let map = "title = 'A hole'\n[[block]]\nname = 'a'\ntable = 'holding'\npoints = [
        { name = 'register', labels = { at = '100' }, address = 100, type = 'u32' },
        { name = 'register', labels = { at = '104' }, address = 104, type = 'u32' }]";
    let fake = answering(Transport::Tcp, |request| match request.covers(103) {
        true => with_length(request.exception(2), 4),
        false => honest(request),
    });
    on(["", "relaxed_transaction_id = true"], |keys| {
        let metrics = thrives(&daemon_at(&fake.port, keys, "1", map));
        assert!(requests(&metrics, "exception") > 0.0);
        assert_eq!(
            requests(&metrics, "timeout") + requests(&metrics, "malformed"),
            0.0
        );
    });
}

#[test]
fn a_header_with_a_false_length_needs_relaxed_length() {
    on([6, 0, 8, 0x0700], |length| {
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            wire.send(&with_length(honest(request), length))
        });
        complains(&daemon(&fake, ""), "1", &[RELAXED]);
        thrives(&daemon(&fake, RELAXED));
    });
}

#[test]
fn relaxed_length_loosens_no_other_check() {
    let fake = answering(Transport::Tcp, |request| {
        let mut reply = match request.unit {
            2 => request.registers(0..=request.count),
            3 => honest_from(0x51, request),
            _ => honest(request),
        };
        reply[0] ^= u8::from(request.unit == 4) << 7;
        with_length(reply, 6)
    });
    let daemon = daemon_at(&fake.port, RELAXED, "1-4", MAP);
    complains(&daemon, "2", &["does not fit the request in length"]);
    complains(&daemon, "3", &[FROM_0X51]);
    complains(&daemon, "4", &[]);
    publishes(&daemon, 1);
}

#[test]
fn a_crc_that_comes_high_byte_first_needs_reply_crc_on_that_device() {
    let reply = |request: &Request| match request.unit {
        1 | 2 => swap_crc(honest(request)),
        _ => honest(request),
    };
    polled_and_overheard(&Transport::RTU, &[1, 2, 3, 4], reply, |fake, keys| {
        let by_device = [(1, HIGH_FIRST), (2, ""), (3, ""), (4, HIGH_FIRST)];
        let low_first = "reply_crc = 'low-first'";
        let by_map = [(1, ""), (2, low_first), (3, low_first), (4, "")];
        for (devices, map_keys) in [(by_device, ""), (by_map, HIGH_FIRST)] {
            let fake = fake();
            let daemon = daemon_of(&fake, keys, &devices, map_keys);
            daemon.expect_error("2", HIGH_FIRST, || ());
            complains(&daemon, "2", &[]);
            complains(&daemon, "4", &["reply_crc", "low-first"]);
            publishes(&daemon, 1);
            publishes(&daemon, 3);
        }
    });
}

#[test]
fn a_reply_from_another_id_needs_reply_unit_on_that_device() {
    let reply = |request: &Request| match request.unit {
        0x81 | 0x82 => honest_from(request.unit - 0x30, request),
        _ => honest(request),
    };
    let transports = [Transport::Pty, Transport::Tcp, Transport::Ascii];
    polled_and_overheard(&transports, &[0x81, 0x82, 3, 4], reply, |fake, keys| {
        let fake = fake();
        let devices = [
            (0x81, ""),
            (0x82, "reply_unit = 0x52"),
            (3, ""),
            (4, "reply_unit = 9"),
        ];
        let daemon = daemon_of(&fake, keys, &devices, "");
        complains(&daemon, "129", &[FROM_0X51]);
        complains(&daemon, "4", &["reply_unit = 0x04"]);
        publishes(&daemon, 0x82);
        publishes(&daemon, 3);
    });
}

#[test]
fn a_map_s_reply_unit_moves_with_the_unit() {
    let fake = answering(Transport::RtuOverTcp, |request| {
        honest_from(request.unit - 0x30, request)
    });
    let daemon = daemon_of(
        &fake,
        "",
        &[(0x81, ""), (0x82, "")],
        "unit = 0x81\nreply_unit = 0x51",
    );
    publishes(&daemon, 0x81);
    publishes(&daemon, 0x82);
}

#[test]
fn a_map_s_reply_unit_allows_the_id_that_was_asked_only_where_a_transaction_id_is_checked() {
    let daemon =
        |fake: &Fake, keys| daemon_of(fake, keys, &[(0x81, "")], "unit = 0x81\nreply_unit = 0x51");
    let gateway = answering(Transport::Tcp, honest);
    publishes(&daemon(&gateway, ""), 0x81);
    complains(
        &daemon(&gateway, "relaxed_transaction_id = true"),
        "129",
        &["reply_unit = 0x81"],
    );
    let rtu = answering(Transport::RtuOverTcp, honest);
    complains(&daemon(&rtu, ""), "129", &["reply_unit = 0x81"]);
    let stranger = answering(Transport::Tcp, |request| honest_from(0x52, request));
    complains(&daemon(&stranger, ""), "129", &["reply_unit = 0x52"]);
}

#[test]
fn a_pack_that_answers_unit_255_under_its_own_id_needs_reply_unit() {
    let fake = answering(Transport::RtuOverTcp, |request| honest_from(247, request));
    complains(
        &daemon_of(&fake, "", &[(255, "")], ""),
        "255",
        &["reply_unit = 0xF7"],
    );
    publishes(
        &daemon_of(&fake, "", &[(255, "reply_unit = 0xF7")], ""),
        255,
    );
}

#[test]
fn a_gateway_speaks_for_a_silent_device_under_the_id_that_was_asked() {
    let fake = answering(Transport::Tcp, |request| request.exception(0x0B));
    complains(
        &daemon_of(&fake, "", &[(1, FROM_0X51)], ""),
        "1",
        &["the gateway hears nothing"],
    );
}

#[test]
fn another_device_s_reply_draws_no_hint() {
    // Unit 1 is dead, and what follows its requests is a reply of unit 2.
    let reply = |request: &Request| {
        honest_from(
            0x51,
            &Request {
                unit: 2,
                ..request.clone()
            },
        )
    };
    polled_and_overheard(&[Transport::RtuOverTcp], &[1, 2], reply, |fake, keys| {
        let fake = fake();
        let daemon = daemon_of(&fake, keys, &[(1, ""), (2, FROM_0X51)], "");
        watch(&daemon, |metrics| {
            let object = daemon.object("1");
            assert!(!object.error().contains("reply_unit"), "{}", object.error());
            metrics
                .all("cellbus_bus_discarded_frames_total")
                .iter()
                .sum::<f64>()
                > 4.0
        });
        complains(&daemon, "1", &[]);
    });
}

fn words(line: &str) -> Output {
    run(&mut cellbus(&Vec::from_iter(line.split_whitespace())))
}

/// The frames that a recording accepted, without the transaction id of Modbus TCP.
fn accepted(recording: &str) -> Vec<Vec<u8>> {
    let text = fs::read_to_string(recording).unwrap();
    let lines = text
        .lines()
        .filter_map(|line| line.split_once(" accepted "));
    let frame = |(head, rest): (&str, &str)| {
        unhex(rest.split_once(' ').unwrap().1).split_off(if head.ends_with("tcp") { 2 } else { 0 })
    };
    lines.map(frame).collect()
}

#[test]
fn the_simulator_makes_each_bend_and_read_trace_and_replay_follow_it() {
    let cases = [
        (
            "rtu+tcp",
            "swapped-crc",
            "--reply-crc high-first",
            HIGH_FIRST,
            "CRC high byte first",
        ),
        (
            "rtu+tcp",
            "reply-unit=0x51",
            "--reply-unit 0x51",
            FROM_0X51,
            "rx unit 81 data",
        ),
        (
            "tcp",
            "request-length",
            "--relaxed-length",
            RELAXED,
            "states a length of 6",
        ),
    ];
    on(cases, |(scheme, fault, flag, key, shown)| {
        let listen = format!("--port {scheme}://127.0.0.1:0");
        let device = Simulator::start(&format!("{listen} --map repey --fault {fault}"));
        let folder = tempfile::tempdir().unwrap();
        let [first, second] = ["1", "2"].map(|name| folder.path().join(name).display().to_string());
        for what in ["--map repey", "--raw 0x100:1"] {
            let read = |port: &str, more: &str| {
                words(&format!("read --port {port} {what} --trace {more}"))
            };
            let refused = read(&device.port, "");
            assert_eq!(refused.code, Some(1), "{refused:?}");
            assert!(
                refused.stderr.contains(key) && refused.stderr.contains(shown),
                "{refused:?}"
            );

            let taken = read(&device.port, &format!("{flag} --record {first}"));
            assert_eq!(taken.code, Some(0), "{taken:?}");
            assert!(
                taken.stderr.contains(shown) && !taken.stderr.contains("rejected"),
                "{taken:?}"
            );

            let replay = Simulator::start(&format!("{listen} --replay {first}"));
            assert_eq!(
                read(&replay.port, &format!("{flag} --record {second}")).code,
                Some(0)
            );
            assert!(!accepted(&first).is_empty());
            assert_eq!(accepted(&first), accepted(&second));
        }
    });
}

#[test]
fn a_long_exception_is_simulated_and_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("recording").display().to_string();
    for source in [
        "--map repey --fault long-exception",
        &format!("--replay {recording}"),
    ] {
        let device = Simulator::start(&format!("--port tcp://127.0.0.1:0 {source}"));
        let output = words(&format!(
            "read --port {} --raw 0xF000 --record {recording}",
            device.port
        ));
        assert!(output.stderr.contains("refused address"), "{output:?}");
        assert_eq!(accepted(&recording), [unhex("0000 0004 01 83 02")]);
    }
}

#[test]
fn the_simulator_replies_as_its_map_says() {
    let folder = tempfile::tempdir().unwrap();
    let map = folder.path().join("m.toml").display().to_string();
    fs::write(
        &map,
        format!("unit = 0x81\n{FROM_0X51}\n{HIGH_FIRST}\n{MAP}"),
    )
    .unwrap();
    let device = Simulator::start(&format!(
        "--port rtu+tcp://127.0.0.1:0 --map {map} --unit 0x82"
    ));
    let read = |what: &str| words(&format!("read --port {} --unit 0x82 {what}", device.port));
    let error = read("--raw 100:2").stderr;
    assert!(
        error.contains("reply_unit = 0x52") && error.contains(HIGH_FIRST),
        "{error}"
    );
    assert_eq!(read(&format!("--map {map}")).code, Some(0));
}

#[test]
fn a_secret_is_blanked_in_a_frame_that_keeps_its_bend() {
    let folder = tempfile::tempdir().unwrap();
    let [map, recording] =
        ["m.toml", "r"].map(|name| folder.path().join(name).display().to_string());
    let secret = "never_read = [{ table = 'holding', from = 300, to = 301, secret = true }]";
    fs::write(&map, format!("{secret}\n{HIGH_FIRST}\n{MAP}")).unwrap();
    let round = [300, 100, 200].map(|at| Request::read(Transport::RtuOverTcp, 1, 3, at, 2));
    let fake = answering(Transport::RtuOverTcp, |request| swap_crc(honest(request)))
        .with_master(round.into(), Duration::from_millis(50));
    let config = folder.path().join("c.toml").display().to_string();
    fs::write(
        &config,
        bus("b", &fake.port, "mode = 'listen'") + &device("1", "b", &map, ""),
    )
    .unwrap();
    assert_eq!(
        words(&format!("read --config {config} --record {recording}")).code,
        Some(0)
    );
    assert_eq!(
        accepted(&recording)[0],
        swap_crc(rtu(1, &[3, 4, 0, 0, 0, 0]))
    );
}

#[test]
fn scan_prints_a_config_with_the_key() {
    let cases = [
        ("rtu+tcp", "swapped-crc", HIGH_FIRST),
        ("rtu+tcp", "reply-unit=0x51", FROM_0X51),
        ("rtu+tcp", "reply-unit=0x51 --turnaround 120ms", FROM_0X51),
        ("tcp", "reply-unit=0x51", FROM_0X51),
        ("tcp", "request-length", RELAXED),
    ];
    on(cases, |(scheme, fault, key)| {
        let device = Simulator::start(&format!(
            "--port {scheme}://127.0.0.1:0 --map repey@2 --fault {fault}"
        ));
        let config = words(&format!("scan --port {} --units 1-4", device.port)).stdout;
        assert_eq!(config.matches("[[device]]").count(), 1, "{config}");
        assert!(
            config.contains("\nunit = 2\n") && config.lines().any(|line| line == key),
            "{config}"
        );
        Daemon::start(&config, &[])
            .scrape_until(|metrics| metrics.get("battery_voltage_volts").is_some());
    });
}

#[test]
fn scan_lists_a_device_that_answers_any_unit_once_under_its_own_id() {
    let fake = answering(Transport::RtuOverTcp, |request| {
        let own = Request {
            unit: 2,
            ..request.clone()
        };
        Memory::default().with(3, 0x0100, [0xA000]).reply(&own)
    });
    let config = words(&format!("scan --port {} --units 1-3", fake.port)).stdout;
    assert_eq!(config.matches("[[device]]").count(), 1, "{config}");
    assert!(
        config.contains("\nunit = 2\n") && !config.contains("reply_unit"),
        "{config}"
    );
}

#[test]
fn scan_overhears_the_keys_in_another_master_s_traffic() {
    let round = vec![Request::read(Transport::RtuOverTcp, 0x81, 3, 0x0100, 1)];
    let fake = answering(Transport::RtuOverTcp, |_| {
        swap_crc(rtu(0x51, &[3, 2, 0xA0, 0]))
    })
    .with_master(round, Duration::from_millis(50));
    let config = words(&format!("scan --port {}", fake.port)).stdout;
    assert!(
        config.contains(&format!("unit = 129\n{FROM_0X51}\n{HIGH_FIRST}\n")),
        "{config}"
    );
    assert_eq!(config.matches("# unit").count(), 1, "{config}");
}

#[test]
#[ignore = "needs ../shared"]
fn a_captured_daly_is_replayed_byte_for_byte() {
    let capture = Capture::load("daly-modbus/x81-16s-discharging");
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = ["1", "2"].map(|name| folder.path().join(name).display().to_string());
    for block in capture.0["blocks"].as_array().unwrap() {
        let data = unhex(block["data"].as_str().unwrap());
        let reply = rtu(0x51, &[&[3, data.len() as u8], &data[..]].concat());
        let sent = reply.clone();
        let fake = Fake::start(Transport::RtuOverTcp, move |_, wire| wire.send(&sent));
        let what = format!(
            "--unit 0x81 --reply-unit 0x51 --raw {}:{}",
            block["address"],
            data.len() / 2
        );
        let real = words(&format!(
            "read --port {} {what} --record {first}",
            fake.port
        ));
        let replay = Simulator::start(&format!("--port rtu+tcp://127.0.0.1:0 --replay {first}"));
        let again = words(&format!(
            "read --port {} {what} --record {second}",
            replay.port
        ));
        assert_eq!((real.code, again.code), (Some(0), Some(0)), "{again:?}");
        assert_eq!(accepted(&first), accepted(&second));
        // The rest may be blanked, where a built-in map has a secret.
        assert_eq!(accepted(&second)[0][..3], reply[..3]);
    }
}
