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

/// The simulator runs in another process, so that its allocations are not counted.
struct Simulator(Child);

impl Drop for Simulator {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn simulate(map: &str, port: &str, flags: &[&str]) -> (Simulator, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cellbus"));
    command
        .args(["simulate", "--map", map, "--port", port])
        .args(flags)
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

#[derive(Default)]
struct Keys {
    simulator: &'static [&'static str],
    bus: &'static str,
    device: &'static str,
}

/// Counts once the settings are read and the buffers have grown.
#[track_caller]
fn assert_no_allocations(map: &str, port: &str, keys: Keys) {
    let (_simulator, port) = simulate(map, port, keys.simulator);
    let text = format!(
        "[[bus]]\nname = 'bus'\nport = '{port}'\ntimeout = '30s'\ngap = '0ms'\n{}\n\
         [[device]]\nname = 'one'\nbus = 'bus'\nmap = '{map}'\ninterval = '1ms'\nslow_interval = '1h'\n{}",
        keys.bus, keys.device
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
    assert!(after.ok - before.ok >= POLLS);
    assert_eq!(counted.count_total, 0, "{map} on {port}");
}

#[test]
fn a_steady_modbus_poll_allocates_nothing() {
    assert_no_allocations("seplos-v3", "pty", Keys::default());
    assert_no_allocations("repey", "tcp://127.0.0.1:0", Keys::default());
    assert_no_allocations("jk-bms", "rtu+tcp://127.0.0.1:0", Keys::default());
    let made_up = Keys {
        device: "addresses = 'made-up'",
        ..Keys::default()
    };
    assert_no_allocations("hbcu300", "tcp://127.0.0.1:0", made_up);
    let ascii = Keys {
        simulator: &["--framing", "ascii"],
        bus: "framing = 'ascii'",
        device: "",
    };
    assert_no_allocations("seplos-v3", "pty", ascii);
}

#[test]
fn a_steady_poll_of_frames_allocates_nothing_in_binary_or_in_hexadecimal() {
    assert_no_allocations("ea-bci-800r", "pty", Keys::default());
    let frames = Keys {
        device: "protocol = 'jk-frames'",
        ..Keys::default()
    };
    assert_no_allocations("jk-bms", "pty", frames);
    assert_no_allocations("jbd", "pty", Keys::default());
    assert_no_allocations("jk-uart", "pty", Keys::default());
    assert_no_allocations("pylontech", "pty", Keys::default());
    assert_no_allocations("pace", "pty", Keys::default());
}
