//! Connections and ports that close, stall, vanish and come back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use super::{MAP, complains, daemon, daemon_at, honest, on, requests, thrives, watch};
use crate::support::{Fake, Transport, Wire, free_port, wait_until};

fn honest_device(transport: Transport) -> Fake {
    Fake::start(transport, |request, wire| wire.send(&honest(request)))
}

#[test]
fn all_units_share_one_connection_which_can_be_released_between_polls() {
    on(Transport::SOCKETS, |transport| {
        let fake = honest_device(transport);
        watch(&daemon_at(&fake.port, "", "1-3", MAP), |metrics| {
            metrics.all("battery_register").len() == 6 && requests(metrics, "ok") > 30.0
        });
        assert_eq!(fake.wires().len(), 1);

        let daemon = daemon(&fake, "release_connection = true");
        thrives(&daemon);
        watch(&daemon, |metrics| {
            metrics.get("cellbus_bus_connected") == Some(0.0) && fake.wires().len() > 4
        });
    });
}

#[test]
fn a_connection_closed_by_the_peer_loses_no_sample() {
    on([false, true], |resets| {
        on(Transport::SOCKETS, |transport| {
            let mut count = 0;
            let fake = Fake::start(transport, move |request, wire| {
                count += 1;
                // Closed while idle, or just as the next request arrives.
                if count % 10 != 7 {
                    wire.send(&honest(request));
                }
                if let (Wire::Socket(stream), true) = (wire, resets) {
                    rustix::net::sockopt::set_socket_linger(stream, Some(Duration::ZERO)).unwrap();
                }
                if matches!(count % 10, 2 | 7) {
                    wire.hang_up();
                }
            });
            let daemon = daemon(&fake, "timeout = '20s'");
            thrives(&daemon);
            watch(&daemon, |metrics| {
                assert_eq!(metrics.all("battery_register").len(), 2);
                fake.wires().len() > 6
            });
        });
    });
}

#[test]
fn a_device_that_is_deaf_after_connecting_is_reached_with_or_without_a_pause() {
    on(Transport::SOCKETS, |transport| {
        let mut first_heard = BTreeMap::new();
        let fake = Fake::start(transport, move |request, wire| {
            if request.at - *first_heard.entry(request.connection).or_insert(request.at)
                > Duration::from_secs(1)
            {
                wire.send(&honest(request));
            }
        });
        thrives(&daemon(&fake, ""));

        let fake = honest_device(transport);
        let started = std::time::Instant::now();
        thrives(&daemon(&fake, "connect_pause = '1s'"));
        assert!(fake.requests()[0].at - started >= Duration::from_secs(1));
    });
}

#[test]
fn a_half_dead_connection_is_replaced() {
    on(Transport::SOCKETS, |transport| {
        let mut count = 0;
        let fake = Fake::start(transport, move |request, wire| {
            count += 1;
            if count < 5 || request.connection > 0 {
                wire.send(&honest(request));
            }
        });
        let daemon = daemon(&fake, "");
        wait_until("a second connection", || fake.wires().len() == 2);
        thrives(&daemon);
    });
}

#[test]
fn reconnection_never_gives_up_and_needs_no_device_at_the_start() {
    on(
        [(Transport::Tcp, "tcp"), (Transport::RtuOverTcp, "rtu+tcp")],
        |(transport, scheme)| {
            let port = free_port();
            let daemon = daemon_at(&format!("{scheme}://127.0.0.1:{port}"), "", "1", MAP);
            for _ in 0..2 {
                complains(&daemon, "1", &["cannot connect"]);
                let failed = requests(&daemon.metrics(), "io");
                watch(&daemon, |metrics| requests(metrics, "io") >= failed + 3.0);
                let _fake =
                    Fake::start_at(transport, port, |request, wire| wire.send(&honest(request)));
                thrives(&daemon);
            }
        },
    );
}

#[test]
fn an_unplugged_adapter_is_let_go_and_its_path_opened_afresh() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("adapter");
    let daemon = daemon_at(path.to_str().unwrap(), "", "1", MAP);
    for _ in 0..2 {
        complains(&daemon, "1", &["does not exist", "plugged in"]);
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", daemon.process.id())).unwrap();
        assert!(
            descriptors
                .filter_map(|entry| entry.ok()?.path().read_link().ok())
                .all(|target| !target.starts_with("/dev/pts"))
        );
        let fake = honest_device(Transport::Pty);
        std::os::unix::fs::symlink(&fake.port, &path).unwrap();
        thrives(&daemon);
        std::fs::remove_file(&path).unwrap();
    }
}

#[test]
fn a_silent_device_leaves_the_metrics_and_the_api_keeps_its_age() {
    on(Transport::ALL, |transport| {
        let awake = Arc::new(AtomicBool::new(true));
        let answers = awake.clone();
        let fake = Fake::start(transport, move |request, wire| {
            if answers.load(SeqCst) {
                wire.send(&honest(request));
            }
        });
        let daemon = daemon(&fake, "");
        thrives(&daemon);
        awake.store(false, SeqCst);
        complains(&daemon, "1", &["nothing heard", "unit id", "A and B"]);
        assert!(!daemon.metrics().text.contains("battery_"));
        let device = daemon.json("/api/v1/devices/1");
        let point = &device["points"][0];
        assert!(
            point["value"].is_null()
                && point["quality"] == "stale"
                && point["time"].as_str() <= device["last_success"].as_str(),
            "{point}"
        );
        assert!(point["time"].is_string());
        awake.store(true, SeqCst);
        thrives(&daemon);
    });
}
