//! A deadline that can be finer than tokio's millisecond, which is most of a 1.75 ms silence.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};
use tokio::net::unix::pipe;
use tokio::time::Sleep;

/// The monotonic time, which follows tokio's paused clock in tests.
pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

pub struct Timer {
    coarse: Pin<Box<Sleep>>,
    /// A timerfd. tokio's pipe is its one safe way to wait on any readable descriptor.
    fine: Option<pipe::Receiver>,
    fine_deadline: Option<Instant>,
}

impl Timer {
    /// With `fine`, it holds a kernel timer if it can get one.
    pub fn new(fine: bool) -> Self {
        let create = || {
            let timer = rustix::time::timerfd_create(
                TimerfdClockId::Monotonic,
                TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
            );
            pipe::Receiver::from_owned_fd_unchecked(timer.ok()?).ok()
        };
        Self {
            coarse: Box::pin(tokio::time::sleep(Duration::ZERO)),
            fine: if fine { create() } else { None },
            fine_deadline: None,
        }
    }

    pub fn set(&mut self, deadline: Instant, exact: bool) {
        let arm = |timer: &pipe::Receiver| {
            // A value of zero would disarm it.
            let wait = deadline
                .saturating_duration_since(now())
                .max(Duration::from_nanos(1));
            let value = Itimerspec {
                it_interval: Timespec::default(),
                it_value: wait.try_into().ok()?,
            };
            rustix::time::timerfd_settime(timer, TimerfdTimerFlags::empty(), &value).ok()
        };
        if exact
            && let Some(timer) = &self.fine
            && arm(timer).is_some()
        {
            self.fine_deadline = Some(deadline);
        } else {
            self.fine_deadline = None;
            self.coarse.as_mut().reset(deadline.into());
        }
    }

    pub fn poll(&mut self, context: &mut Context) -> Poll<()> {
        let (Some(timer), Some(deadline)) = (&self.fine, self.fine_deadline) else {
            return self.coarse.as_mut().poll(context);
        };
        // Setting the timer again resets its count, so it never needs to be read.
        while now() < deadline {
            match ready!(timer.poll_read_ready(context)) {
                Ok(()) => drop(timer.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()))),
                Err(_) => break,
            }
        }
        Poll::Ready(())
    }

    pub async fn sleep_until(&mut self, deadline: Instant) {
        self.set(deadline, true);
        poll_fn(|context| self.poll(context)).await;
    }
}
