//! The real fleet, planner and framing on a virtual clock, against lines that misbehave.

mod client;
mod daemon;
mod fault;
mod frame;
mod line;
mod other_master;
mod pack;
mod port;
mod rig;
mod schedule;
mod shared;
mod storm;
mod traffic;
mod unit;

use std::time::Duration;

/// The faults are sized for this timeout.
const TIMEOUT: Duration = Duration::from_millis(200);
const LONGEST_TIMEOUT: Duration = Duration::from_millis(400);

/// Lets virtual time pass.
async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

fn on_virtual_clock<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(future)
}
