//! Allocations on the polling path. This is a binary of its own because it replaces the allocator.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use cellbus::config::Config;
use cellbus::daemon::Fleet;
use cellbus::poll::Goal;
use cellbus::source::Source;
use cellbus::store::{Counts, Device};

const POLLS: u64 = 20;
/// tokio-modbus boxes two futures for each call, and returns the reply in a vector.
const PER_MODBUS_REQUEST: u64 = 3;

/// The simulator runs in another process, so that its allocations are not counted.
struct Simulator(Child);

impl Drop for Simulator {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn simulate(map: &str, port: &str) -> (Simulator, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cellbus"));
    command
        .args(["simulate", "--map", map, "--port", port])
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut simulator = Simulator(command.spawn().unwrap());
    let port = BufReader::new(simulator.0.stdout.as_mut().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    (simulator, port)
}

async fn after_polls(device: &Device, polls: u64) -> Counts {
    let (wanted, deadline) = (
        device.state().counts.polls + polls,
        Instant::now() + Duration::from_secs(60),
    );
    while device.state().counts.polls < wanted {
        assert!(Instant::now() < deadline, "{:?}", device.state().error);
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    device.state().counts
}

/// Counts once the settings are read and the buffers have grown.
#[track_caller]
fn assert_allocations(map: &str, port: &str, keys: &str, per_request: u64) {
    let (_simulator, port) = simulate(map, port);
    let text = format!(
        "[[bus]]\nname = 'bus'\nport = '{port}'\ntimeout = '30s'\ngap = '0ms'\n\
         [[device]]\nname = 'one'\nbus = 'bus'\nmap = '{map}'\ninterval = '1ms'\nslow_interval = '1h'\n{keys}"
    );
    let config = Config::parse(&Source::new("cellbus.toml", text), Path::new("")).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let mut fleet = Fleet::new(Goal::KeepPolling, None);
    let device = runtime.block_on(fleet.start(&config.buses)).devices[0].clone();
    let before = runtime.block_on(after_polls(&device, POLLS));
    let mut after = before;
    let counted =
        allocation_counter::measure(|| after = runtime.block_on(after_polls(&device, POLLS)));
    assert_eq!(after.failed, Counts::default().failed);
    // Requests are counted when their poll ends, and one may be under way at either end.
    let (counted, requests) = (counted.count_total, after.ok - before.ok);
    assert!(
        counted.abs_diff(requests * per_request) <= requests / POLLS * per_request,
        "{counted} in {requests} requests"
    );
}

#[test]
fn a_modbus_poll_allocates_only_inside_the_client_library() {
    assert_allocations("seplos-v3", "pty", "", PER_MODBUS_REQUEST);
    assert_allocations("repey", "tcp://127.0.0.1:0", "", PER_MODBUS_REQUEST);
    assert_allocations("jk-bms", "rtu+tcp://127.0.0.1:0", "", PER_MODBUS_REQUEST);
    assert_allocations(
        "hbcu300",
        "tcp://127.0.0.1:0",
        "addresses = 'made-up'",
        PER_MODBUS_REQUEST,
    );
}

#[test]
fn an_ea_poll_allocates_nothing() {
    assert_allocations("ea-bci-800r", "pty", "", 0);
}

#[test]
fn a_jk_frame_is_copied_once_to_blank_its_passwords() {
    assert_allocations("jk-bms", "pty", "protocol = 'jk-frames'", 1);
}
