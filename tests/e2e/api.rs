//! The REST API and `/metrics`, with ordinary and with troublesome clients and texts.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use serde_json::{Value, json};

use crate::support::{Daemon, Fake, Memory, Metrics, Transport, wait_until};

const MAP: &str = "title = 'Acme'\n[[block]]\nname = 'live'\ntable = 'holding'\npoints = [
    { name = 'voltage', address = 0, type = 'u16', scale = 0.01, unit = 'V' },
    { name = 'current', address = 1, type = 'i16', scale = 0.1, unit = 'A' },
    { name = 'state_of_charge', address = 2, type = 'u16', unit = '%' },
    { alarm = 'cell_overvoltage', severity = 'protection', address = 3, bit = 0 },
    { setting = 'cell_overvoltage_protection', address = 4, type = 'u16', unit = 'mV' },
    { name = 'bank_voltage', address = 0, type = 'u16', unit = 'V' },
    { name = 'model', address = 5, type = 'string', length = 8 },
    { name = 'note', address = 5, type = 'string', length = 8 }]";

fn pack(alarm: u16, limit: u16) -> Memory {
    let model = b"a\"b\\\n\xff\x1b<i>\0\0\0\0\0\0"
        .chunks(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    Memory::default()
        .with(3, 0, [5300, -125_i16 as u16, 80, alarm, limit])
        .with(3, 5, model)
}

fn start(fake: &Fake, map: &str, device: &str) -> Daemon {
    let config = format!(
        "[[bus]]\nname = 'b'\nport = '{}'\ntimeout = '5s'\n[[device]]\nbus = 'b'\nmap = 'm.toml'\ninterval = '50ms'\n{device}",
        fake.port
    );
    Daemon::start(&config, &[("m.toml", map)])
}

#[test]
fn a_device_has_the_documented_fields_and_errors_are_json() {
    let fake = Fake::serving(Transport::Tcp, 1, pack(0, 3650));
    let daemon = start(&fake, MAP, "name = 'pack'");
    daemon.wait_for_value("battery_power_watts", -662.5);
    let mut device = daemon.json("/api/v1/devices/pack");
    assert_eq!(
        ["name", "map", "bus", "unit", "up", "error"].map(|key| device[key].clone()),
        [
            json!("pack"),
            json!("m.toml"),
            json!("b"),
            json!(1),
            json!(true),
            Value::Null
        ]
    );
    let point = device["points"][2].take();
    assert_eq!(
        ["name", "labels", "value", "unit", "quality"].map(|key| point[key].clone()),
        [
            json!("state_of_charge"),
            json!({}),
            json!(0.8),
            json!("ratio"),
            json!("good")
        ]
    );
    assert!(
        point["time"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .is_ok()
    );
    assert!(daemon.json("/api/v1/devices")[0].get("points").is_none());
    assert_eq!(daemon.json("/api/v1/buses")[0]["devices_up"], 1);

    let errors = [
        ("GET", "/api/v1/devices/other", 404),
        ("GET", "/nope", 404),
        ("DELETE", "/metrics", 405),
        ("GET", "/api/v1/devices/%FF", 400),
        ("GET", "/api/v1/events?after=x", 400),
    ];
    for (method, path, status) in errors {
        let response = daemon.request(method, path, &[]);
        assert!(
            response.status == status && response.json()["error"].is_string(),
            "{path}: {response:?}"
        );
    }
    let description = daemon.json("/api/v1/openapi.json");
    let paths = description["paths"].as_object().unwrap();
    assert_eq!(paths.len(), 16);
    for path in paths
        .keys()
        .filter(|path| paths[*path].get("get").is_some() && !path.contains("{id}"))
    {
        assert_eq!(
            daemon
                .request("GET", &path.replace("{name}", "pack"), &[])
                .status,
            200,
            "{path}"
        );
    }
}

#[test]
fn an_alarm_of_one_poll_and_a_changed_setting_become_events_and_counters() {
    let mut polls = 0;
    let steady = Arc::new(AtomicU16::new(0));
    let alarm = steady.clone();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        polls += 1;
        wire.send(
            &pack(
                alarm.load(SeqCst) | u16::from(polls == 2),
                if polls < 5 { 3650 } else { 3700 },
            )
            .reply(request),
        );
    });
    let daemon = start(&fake, MAP, "name = 'pack'");
    assert_eq!(
        daemon
            .wait_for_value("battery_setting_changes_total", 1.0)
            .get("battery_alarms_raised_total"),
        Some(1.0)
    );
    let events = daemon.json("/api/v1/events");
    let kinds: Vec<_> = events
        .as_array()
        .unwrap()
        .iter()
        .map(|event| event["kind"].as_str().unwrap())
        .collect();
    assert_eq!(
        kinds,
        [
            "device_up",
            "alarm_raised",
            "alarm_cleared",
            "setting_changed"
        ]
    );
    assert_eq!([&events[3]["old"], &events[3]["new"]], [3.65, 3.7]);
    assert_eq!(daemon.json("/api/v1/events?after=3")[0], events[3]);

    assert_eq!(daemon.json("/api/v1/alarms"), json!([]));
    steady.store(1, SeqCst);
    daemon.wait_for_value("battery_alarms_active severity=protection", 1.0);
    assert_eq!(
        daemon.json("/api/v1/alarms")[0]["alarm"],
        "cell_overvoltage"
    );
}

#[test]
fn a_bank_shares_its_metric_with_a_map_and_leaves_with_a_member() {
    let last_unit = Arc::new(AtomicU16::new(2));
    let present = last_unit.clone();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        let is_present = u16::from(request.unit) <= present.load(SeqCst);
        wire.send(&if is_present {
            pack(0, 3600 + u16::from(request.unit)).reply(request)
        } else {
            request.exception(0x0B)
        });
    });
    let daemon = start(&fake, MAP, "name = 'p'\nunits = '1-2'\nbank = 'house'");
    let metrics = daemon.wait_for_value("battery_bank_current_amperes bank=house", -25.0);
    assert_eq!(
        metrics.all("battery_bank_voltage_volts"),
        [53.0, 5300.0, 5300.0]
    );
    assert_eq!(
        metrics
            .text
            .matches("# TYPE battery_bank_voltage_volts")
            .count(),
        1
    );
    assert_eq!(
        metrics.get("battery_bank_setting_differs setting=cell_overvoltage_protection"),
        Some(1.0)
    );
    assert_eq!(
        daemon.json("/api/v1/banks")[0]["values"]["state_of_charge"],
        0.8
    );
    last_unit.store(1, SeqCst);
    assert_eq!(
        daemon
            .wait_for_value("cellbus_bank_members_up", 1.0)
            .get("battery_bank_current_amperes"),
        None
    );
    assert_eq!(
        daemon.json("/api/v1/banks")[0]["values"]["voltage"],
        Value::Null
    );
}

#[test]
fn any_text_stays_text_in_metrics_json_and_logs() {
    let fake = Fake::serving(Transport::Tcp, 1, pack(0, 3650));
    let name = "Шкаф \"1\"\\/\n} 9";
    let daemon = start(
        &fake,
        MAP,
        &format!("name = {name:?}\nlabels = {{ site = \"a\\r\\u001b[2Jb\" }}"),
    );
    let metrics = daemon.scrape_until(|metrics| metrics.get("battery_info").is_some());
    let (labels, _) = metrics.series("battery_info")[0];
    assert_eq!(
        [&labels["device"], &labels["model"], &labels["site"]],
        [name, "a\"b\\<i>", "a\u{fffd}\u{fffd}[2Jb"]
    );
    assert_eq!(
        metrics.series("battery_note_info")[0].0["text"],
        "a\"b\\<i>"
    );
    let escaped: String = name.bytes().map(|byte| format!("%{byte:02X}")).collect();
    assert_eq!(
        daemon.json(&format!("/api/v1/devices/{escaped}"))["name"],
        name
    );
    assert!(daemon.process.line_after("device is up").ends_with("} 9\""));
}

#[test]
fn metrics_are_compressed_only_for_those_who_ask() {
    let fake = Fake::serving(Transport::Tcp, 1, pack(0, 3650));
    let daemon = start(&fake, MAP, "name = 'pack'");
    daemon.wait_for_value("cellbus_device_up", 1.0);
    let packed = daemon.request("GET", "/metrics", &["Accept-Encoding: br, gzip;q=0.5"]);
    let mut text = String::new();
    flate2::read::GzDecoder::new(&packed.body[..])
        .read_to_string(&mut text)
        .unwrap();
    assert!(
        packed.head.contains("content-encoding: gzip")
            && Metrics::parse(&text).get("battery_voltage_volts") == Some(53.0)
    );
    assert!(
        daemon
            .request("GET", "/metrics", &["Accept-Encoding: gzip;q=0"])
            .text()
            .starts_with("# HELP")
    );
}

#[test]
fn stalled_and_numerous_clients_stop_neither_polls_nor_scrapes_and_are_shed() {
    let fake = Fake::start(Transport::Tcp, |request, wire| {
        wire.send(&request.registers((0..request.count).map(|_| 1)))
    });
    let map = "title = 'Big'\n[[block]]\nname = 'b'\ntable = 'holding'\npoints = [{ name = 'v', address = 0, type = 'u16', count = 200, index = 'n' }]";
    let daemon = start(&fake, map, "name = 'pack'");
    daemon.wait_for_value("cellbus_device_up", 1.0);
    let stall = |index: usize| {
        let mut client = TcpStream::connect(daemon.address).unwrap();
        let _ = client.write_all(
            ["", "GET /metr", "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n"][index % 3].as_bytes(),
        );
        client
    };
    let _clients: Vec<_> = (0..450).map(stall).collect();
    let polled = fake.requests().len();
    wait_until("polls go on", || fake.requests().len() > polled + 10);
    assert_eq!(daemon.metrics().all("battery_v").len(), 200);
    assert!(
        std::fs::read_dir(format!("/proc/{}/fd", daemon.process.id()))
            .unwrap()
            .count()
            < 300
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn a_jump_of_the_wall_clock_changes_dates_and_nothing_else() {
    let library = std::fs::read_dir("/usr/lib")
        .unwrap()
        .map(|entry| entry.unwrap().path().join("faketime/libfaketimeMT.so.1"))
        .find(|path| path.exists());
    let fake = Fake::serving(Transport::Tcp, 1, pack(0, 3650));
    let config = format!(
        "[[bus]]\nname = 'b'\nport = '{}'\ntimeout = '5s'\n[[device]]\nname = 'p'\nbus = 'b'\nmap = 'm.toml'\ninterval = '100ms'",
        fake.port
    );
    let daemon = Daemon::start_with(&config, &[("m.toml", MAP), ("clock", "+0")], |command| {
        command.env("LD_PRELOAD", library.expect("libfaketime is not installed"));
        command.envs([
            ("FAKETIME_TIMESTAMP_FILE", "clock"),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ]);
    });
    daemon.wait_for_value("cellbus_device_up", 1.0);
    for days in [-3000.0, 3000.0] {
        std::fs::write(daemon.folder.path().join("clock"), format!("{days:+}d")).unwrap();
        let polled = fake.requests().len();
        let expected = jiff::Timestamp::now().as_second() as f64 + days * 86_400.0;
        let metrics = daemon.scrape_until(|metrics| {
            assert_eq!(metrics.get("battery_voltage_volts"), Some(53.0));
            fake.requests().len() > polled + 5
                && (metrics
                    .get("cellbus_device_last_success_timestamp_seconds")
                    .unwrap()
                    - expected)
                    .abs()
                    < 3600.0
        });
        assert!(
            metrics.get("cellbus_polls_missed_total") < Some(1000.0)
                && metrics.get("cellbus_polls_total") < Some(1000.0)
        );
    }
}

#[test]
fn parameters_and_refusals_are_as_the_description_says() {
    let daemon = Daemon::start("token_file = 'token'", &[("token", "5ecret")]);
    let token = ["Authorization: Bearer 5ecret"];
    let description = daemon.request("GET", "/api/v1/openapi.json", &token).json();
    let mut limits_tried = 0;
    for (path, operations) in description["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            let described_status = |path: &str, headers: &[&str]| {
                let status = daemon.request(&method.to_uppercase(), path, headers).status;
                let responses = &operation["responses"];
                assert!(
                    responses.get(status.to_string()).is_some(),
                    "{path}: {status}"
                );
                status
            };
            let plain = path.replace(['{', '}'], "");
            described_status(&plain, &[]);
            described_status(&path.replace('{', "%ff").replace('}', ""), &token);
            for parameter in operation["parameters"].as_array().into_iter().flatten() {
                let (name, schema) = (parameter["name"].as_str().unwrap(), &parameter["schema"]);
                if schema["type"] != "integer" {
                    continue;
                }
                // A format would set limits of its own.
                assert_eq!(schema.get("format"), None, "{path} {name}");
                let [least, most] = ["minimum", "maximum"]
                    .map(|limit| schema[limit].as_number().unwrap().as_i128().unwrap());
                let statuses = [least - 1, least, most, most + 1]
                    .map(|value| described_status(&format!("{plain}?{name}={value}"), &token));
                assert_eq!(statuses, [400, 200, 200, 400], "{path} {name}");
                limits_tried += 1;
            }
        }
    }
    assert!(limits_tried > 0);
}
