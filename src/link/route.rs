//! Whether a serial port's path still leads to the device that was opened, found out without waiting.

use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::{now, serial};

/// Each check costs a thread.
const CHECK_PAUSE: Duration = Duration::from_secs(1);

pub struct Route {
    path: PathBuf,
    node: PathBuf,
    check: Check,
}

enum Check {
    NotBefore(Instant),
    Running(Pin<Box<dyn Future<Output = bool> + Send>>),
}

impl Route {
    pub fn new(path: PathBuf, node: PathBuf) -> Self {
        Self {
            path,
            node,
            check: Check::NotBefore(now()),
        }
    }

    /// Does nothing if there has just been one.
    pub fn start_check(&mut self) {
        if matches!(self.check, Check::NotBefore(time) if now() >= time) {
            self.check = Check::Running(Box::pin(serial::has_moved(
                self.path.clone(),
                self.node.clone(),
            )));
        }
    }

    /// False until a check says so, which wakes the task.
    pub fn has_moved(&mut self, context: &mut Context) -> bool {
        let Check::Running(check) = &mut self.check else {
            return false;
        };
        let Poll::Ready(has_moved) = check.as_mut().poll(context) else {
            return false;
        };
        self.check = Check::NotBefore(now() + CHECK_PAUSE);
        has_moved
    }
}
