//! What the end-to-end tests share. Nothing here uses cellbus's own code.

pub mod acme;
pub mod capture;
pub mod captured_pack;
mod daemon;
pub mod expect;
mod fake;
pub mod hex_frame;
mod process;
pub mod prometheus;
pub mod scripted;
mod simulator;
pub mod tls;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use daemon::{Daemon, Metrics, Response, http};
pub use fake::{Answer, Fake, Memory, Request, Transport, Wire, ascii, crc, rtu};
pub use process::{Output, Process, cellbus, free_port, run};
pub use simulator::Simulator;

/// Generous, because the machine may be busy; a passing test never waits this long.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Polls until `check` gives a value. Its last error explains a failure.
#[track_caller]
pub fn wait_for<T>(mut check: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + DEADLINE;
    loop {
        match check() {
            Ok(value) => return value,
            Err(state) if Instant::now() > deadline => panic!("waited in vain: {state}"),
            Err(_) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(|| condition().then_some(()).ok_or_else(|| what.to_owned()));
}

/// A path in the checkout.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path under `../shared`, which must exist.
pub fn shared(path: &str) -> PathBuf {
    let path = project("../shared").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

pub fn unhex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}
