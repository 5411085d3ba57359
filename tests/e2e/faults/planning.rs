//! Addresses, refused ranges and values.

use super::{MAP, daemon_at, honest, on, requests, watch};
use crate::support::{Daemon, Fake, Memory, Transport};

fn one_block(points: &str) -> String {
    format!("title = 'One block'\n[[block]]\nname = 'a'\ntable = 'holding'\npoints = [{points}]")
}

fn serve(transport: Transport, memory: Memory, points: &str) -> (Fake, Daemon) {
    let fake = Fake::serving(transport, 1, memory);
    let daemon = daemon_at(&fake.port, "timeout = '20s'", "1", &one_block(points));
    (fake, daemon)
}

#[test]
fn units_0_and_255_go_out_as_configured() {
    on(Transport::ALL, |transport| {
        let fake = Fake::start(transport, |request, wire| wire.send(&honest(request)));
        watch(&daemon_at(&fake.port, "", "0,255", MAP), |metrics| {
            metrics.all("battery_register").len() == 4
        });
        assert!(
            fake.requests()
                .iter()
                .all(|request| matches!(request.unit, 0 | 255))
        );
    });
}

#[test]
fn an_illegal_address_spoils_neither_as_a_hole_nor_as_a_point() {
    let around = "{ name = 'low', address = 100, type = 'u16', count = 10, index = 'n' }, { name = 'high', address = 112, type = 'u16', count = 9, index = 'n' },";
    on(
        ["", "{ name = 'gone', address = 110, type = 'u32' }"],
        |bad_point| {
            on(Transport::ALL, |transport| {
                let memory = Memory::default()
                    .with(3, 100, 100..110)
                    .with(3, 112, 112..121);
                let (fake, daemon) = serve(transport, memory, &format!("{around}{bad_point}"));
                let asked = || {
                    fake.requests()
                        .iter()
                        .rev()
                        .take(6)
                        .map(|request| (request.address, request.count))
                        .collect::<Vec<_>>()
                };
                let metrics = daemon.scrape_until(|_| {
                    asked().len() == 6
                        && asked()
                            .iter()
                            .all(|read| matches!(read, (100, 10) | (112, 9)))
                });
                assert_eq!(
                    [metrics.all("battery_low"), metrics.all("battery_high")].concat(),
                    (100..110)
                        .chain(112..121)
                        .map(f64::from)
                        .collect::<Vec<_>>()
                );
                let device = daemon.json("/api/v1/devices/1");
                if bad_point.is_empty() {
                    assert!(device["error"].is_null(), "{}", device["error"]);
                } else {
                    assert_eq!(device["points"][19]["quality"], "unsupported");
                    assert!(
                        device["error"].as_str().unwrap().contains("(gone)")
                            && metrics.get("battery_gone").is_none()
                    );
                }
            });
        },
    );
}

#[test]
fn one_refusal_is_not_believed() {
    on(Transport::ALL, |transport| {
        let mut count = 0;
        let fake = Fake::start(transport, move |request, wire| {
            count += 1;
            wire.send(&if count % 4 == 1 {
                request.exception(3)
            } else {
                honest(request)
            });
        });
        let daemon = daemon_at(
            &fake.port,
            "timeout = '20s'",
            "1",
            &one_block("{ name = 'v', address = 0, type = 'u16', count = 8, index = 'n' }"),
        );
        daemon.scrape_until(|metrics| {
            requests(metrics, "exception") >= 3.0 && metrics.all("battery_v").len() == 8
        });
        assert!(fake.requests().iter().all(|request| request.count == 8));
    });
}

#[test]
fn requests_break_only_between_values() {
    on(Transport::ALL, |transport| {
        let memory = Memory::default().with(3, 0, (0..70).flat_map(|value| [1, value]));
        let (fake, daemon) = serve(
            transport,
            memory,
            "{ name = 'v', address = 0, type = 'u32', count = 70, index = 'n' }",
        );
        assert_eq!(
            daemon
                .wait_for_value("cellbus_device_up", 1.0)
                .all("battery_v"),
            (65536..65606).map(f64::from).collect::<Vec<_>>()
        );
        assert!(
            fake.requests()
                .iter()
                .all(|request| request.address % 2 == 0
                    && request.count % 2 == 0
                    && request.count <= 125)
        );
    });
}

#[test]
fn a_reference_reads_the_first_register_of_its_table() {
    on(Transport::ALL, |transport| {
        let memory = Memory::default().with(3, 0, 0..3).with(4, 0, 1000..1003);
        let (_fake, daemon) = serve(
            transport,
            memory,
            "{ name = 'v', reference = 40001, type = 'u16' }",
        );
        assert_eq!(
            daemon
                .wait_for_value("cellbus_device_up", 1.0)
                .get("battery_v"),
            Some(0.0)
        );
    });
}

#[test]
fn markers_are_no_value_and_numbers_print_without_noise() {
    let registers = [
        0x8000, 0xFFFF, 0x8000, 0, 0x7FC0, 0, 0x4053, 0x3333, 0x7F80, 0, 9973, 68,
    ];
    let points = "{ name = 'a', address = 0, type = 'i16', scale = 0.1, missing = [0x8000] }, { name = 'b', address = 1, type = 'u16', missing = [0xFFFF] },
        { name = 'c', address = 2, type = 'i32', missing = [0x80000000] }, { name = 'd', address = 4, type = 'f32', count = 3, index = 'n' },
        { name = 'e', address = 10, type = 'u16', scale = 0.01 }, { name = 'f', address = 11, type = 'u16', scale = 0.1 }";
    on(Transport::ALL, |transport| {
        let (_fake, daemon) = serve(transport, Memory::default().with(3, 0, registers), points);
        let metrics = daemon.wait_for_value("cellbus_device_up", 1.0);
        let lines: Vec<_> = metrics
            .text
            .lines()
            .filter(|line| line.starts_with("battery_") && !line.contains("_info"))
            .collect();
        assert_eq!(
            lines,
            [
                r#"battery_d{device="1",n="2"} 3.3"#,
                r#"battery_e{device="1"} 99.73"#,
                r#"battery_f{device="1"} 6.8"#
            ]
        );
        let device = daemon.json("/api/v1/devices/1");
        let values: Vec<_> = device["points"]
            .as_array()
            .unwrap()
            .iter()
            .map(|point| point["value"].to_string())
            .collect();
        assert_eq!(
            values,
            [
                "null", "null", "null", "null", "3.3", "null", "99.73", "6.8"
            ]
        );
        assert_eq!(device["points"][0]["quality"], "missing");
    });
}
