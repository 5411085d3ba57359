//! What is known of the clients of a shared bus.

use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard};

use super::lock;

/// What came of a client's request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ShareResult {
    Ok,
    /// The device's own.
    Exception,
    /// The device gave no reply that could be believed.
    NoAnswer,
    /// It was not sent, since it is not a read that clients may make.
    Forbidden,
    /// It was not sent, since its turn did not come in time.
    Busy,
}

impl ShareResult {
    pub const ALL: [Self; 5] = [
        Self::Ok,
        Self::Exception,
        Self::NoAnswer,
        Self::Forbidden,
        Self::Busy,
    ];

    pub fn name(self) -> &'static str {
        ["ok", "exception", "no_answer", "forbidden", "busy"][self as usize]
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ShareState {
    /// Those that are connected.
    pub clients: usize,
    requests: [u64; ShareResult::ALL.len()],
}

impl ShareState {
    pub fn count(&mut self, result: ShareResult) {
        self.requests[result as usize] += 1;
    }

    pub fn by_result(self) -> impl Iterator<Item = (&'static str, u64)> {
        ShareResult::ALL
            .into_iter()
            .map(ShareResult::name)
            .zip(self.requests)
    }
}

pub struct Share {
    pub bus: String,
    /// As it is bound, so never with port 0.
    pub address: SocketAddr,
    state: Mutex<ShareState>,
}

impl Share {
    pub fn new(bus: String, address: SocketAddr) -> Self {
        Self {
            bus,
            address,
            state: Mutex::default(),
        }
    }

    pub fn state(&self) -> MutexGuard<'_, ShareState> {
        lock(&self.state)
    }
}
