//! The ways in which Modbus pollers have failed their users, against the real daemon.

mod age;
mod bends;
mod connections;
mod counters;
mod extremes;
mod framing;
mod identity;
mod moment;
mod packs;
mod planning;
mod rig;
mod sharing;
mod shifts;
mod unknown;
mod zeros;

use crate::support::{Daemon, Fake, Metrics, Request};

/// Two blocks of one size, so that only the data tells their replies apart.
const MAP: &str = "title = 'Two blocks'
[[block]]
name = 'a'
table = 'holding'
points = [{ name = 'register', labels = { at = '100' }, address = 100, type = 'u32' }]
[[block]]
name = 'b'
table = 'holding'
points = [{ name = 'register', labels = { at = '200' }, address = 200, type = 'u32' }]";

/// Each register holds its address plus a thousand times its unit.
fn registers(unit: u8, address: u16, count: u16) -> impl Iterator<Item = u16> {
    (address..address + count).map(move |at| at + 1000 * u16::from(unit % 60))
}

fn honest(request: &Request) -> Vec<u8> {
    request.registers(registers(request.unit, request.address, request.count))
}

/// Polls `units` through `port`; the devices are named after their units.
fn daemon_at(port: &str, bus: &str, units: &str, map: &str) -> Daemon {
    let timeout = if bus.contains("timeout") {
        ""
    } else {
        "timeout = '300ms'"
    };
    let config = format!(
        "[[bus]]\nname = 'b'\nport = '{port}'\nbaud = 115200\n{timeout}\n{bus}
        [[device]]\nname = '{{unit}}'\nbus = 'b'\nmap = 'm.toml'\nunits = '{units}'\ninterval = '50ms'"
    );
    Daemon::start(&config, &[("m.toml", map)])
}

fn daemon(fake: &Fake, bus: &str) -> Daemon {
    daemon_at(&fake.port, bus, "1", MAP)
}

/// Scrapes until `condition` holds, failing at once on any value that is not its own register's.
#[track_caller]
fn watch(daemon: &Daemon, mut condition: impl FnMut(&Metrics) -> bool) -> Metrics {
    daemon.scrape_until(|metrics| {
        for (labels, value) in metrics.series("battery_register") {
            let words: Vec<_> = registers(
                labels["device"].parse().unwrap(),
                labels["at"].parse().unwrap(),
                2,
            )
            .collect();
            assert_eq!(
                value,
                f64::from(words[0]) * 65536.0 + f64::from(words[1]),
                "a wrong number in {labels:?}"
            );
        }
        condition(metrics)
    })
}

fn requests(metrics: &Metrics, result: &str) -> f64 {
    metrics
        .all(&format!("cellbus_requests_total result={result}"))
        .iter()
        .sum()
}

/// Waits for ten more good replies and for both of unit 1's values.
#[track_caller]
fn thrives(daemon: &Daemon) -> Metrics {
    let before = requests(&daemon.metrics(), "ok");
    watch(daemon, |metrics| {
        requests(metrics, "ok") >= before + 10.0
            && metrics.all("battery_register device=1").len() == 2
    })
}

/// Waits for a device's `error` to hold all these words, and checks that it publishes nothing.
#[track_caller]
fn complains(daemon: &Daemon, device: &str, words: &[&str]) {
    let metrics = watch(daemon, |metrics| {
        let error = daemon.json(&format!("/api/v1/devices/{device}"))["error"].to_string();
        words.iter().all(|word| error.contains(word))
            && metrics.get(&format!("cellbus_device_up device={device}")) == Some(0.0)
    });
    assert_eq!(
        metrics.all(&format!("battery_register device={device}")),
        [0.0; 0]
    );
}

/// Runs a case on several transports at once.
fn on<const N: usize, T: Copy + Send + std::fmt::Debug>(cases: [T; N], test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            let test = &test;
            std::thread::Builder::new()
                .name(format!("{case:?}"))
                .spawn_scoped(scope, move || test(case))
                .unwrap();
        }
    });
}
