//! Tells systemd how the daemon is doing, and feeds its watchdog while every bus makes progress.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use sd_notify::NotifyState;

use crate::link::now;
use crate::store::Site;

const LONGEST_CHECK_INTERVAL: Duration = Duration::from_secs(10);
const RESEND_PAUSE: Duration = Duration::from_millis(100);
/// Past this many waiting messages, the oldest is dropped.
const MOST_UNSENT: usize = 16;

pub struct Systemd {
    /// Without systemd there is nobody to tell.
    address: Option<SocketAddr>,
    watchdog: Option<Duration>,
    /// Sending happens on the buses' thread, which must not wait for a supervisor that does not read.
    unsent: RefCell<VecDeque<String>>,
}

impl Systemd {
    pub fn from_environment() -> Self {
        Self::new(
            std::env::var_os("NOTIFY_SOCKET").as_deref(),
            sd_notify::watchdog_enabled(),
        )
    }

    /// `socket` is a path, or `@` and an abstract name, which sd-notify's own sender cannot reach.
    pub fn new(socket: Option<&OsStr>, watchdog: Option<Duration>) -> Self {
        let address = socket.map(|socket| match socket.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name),
            None => SocketAddr::from_pathname(socket),
        });
        Self {
            address: address.and_then(Result::ok),
            watchdog,
            unsent: RefCell::default(),
        }
    }

    fn notify(&self, states: &[NotifyState]) {
        if self.unsent.borrow().len() >= MOST_UNSENT {
            self.unsent.borrow_mut().pop_front();
        }
        self.unsent
            .borrow_mut()
            .push_back(states.iter().map(|state| format!("{state}\n")).collect());
        self.send_unsent();
    }

    fn send(&self, message: &str) -> io::Result<()> {
        let Some(address) = &self.address else {
            return Ok(());
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to_addr(message.as_bytes(), address).map(drop)
    }

    fn send_unsent(&self) {
        let mut unsent = self.unsent.borrow_mut();
        while let Some(message) = unsent.front() {
            match self.send(message) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => tracing::warn!(%error, "cannot notify systemd"),
                Ok(()) => {}
            }
            unsent.pop_front();
        }
    }

    pub fn is_behind(&self) -> bool {
        !self.unsent.borrow().is_empty()
    }

    /// Tries again what found systemd's queue full. Safe to cancel.
    pub async fn catch_up(&self) {
        tokio::time::sleep(RESEND_PAUSE).await;
        self.send_unsent();
    }

    /// `status` is what `systemctl status` shows.
    pub fn ready(&self, status: &str) {
        self.notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    }

    pub fn reloading(&self) {
        let mut states = vec![NotifyState::Reloading];
        states.extend(NotifyState::monotonic_usec_now());
        self.notify(&states);
    }

    pub fn stopping(&self) {
        self.notify(&[NotifyState::Stopping]);
    }

    /// How often [`Self::check`] is due.
    pub fn check_interval(&self) -> Duration {
        let wanted = self
            .watchdog
            .map_or(LONGEST_CHECK_INTERVAL, |limit| limit / 3);
        wanted.clamp(Duration::from_millis(1), LONGEST_CHECK_INTERVAL)
    }

    pub fn check(&self, site: &Site) {
        match site.buses.iter().find(|bus| bus.is_stalled(now())) {
            Some(bus) => tracing::error!(
                bus = bus.settings.name,
                "the bus task has stopped making progress"
            ),
            None if self.is_behind() => self.send_unsent(),
            None if self.watchdog.is_some() => self.notify(&[NotifyState::Watchdog]),
            None => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_full_queue_is_not_waited_for_and_loses_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify");
        let socket = UnixDatagram::bind(&path).unwrap();
        socket.set_nonblocking(true).unwrap();
        let systemd = Systemd::new(Some(path.as_os_str()), None);
        while systemd.send("filler").is_ok() {}
        systemd.ready("here");
        systemd.stopping();
        let received = || {
            let mut buffer = [0; 64];
            socket
                .recv(&mut buffer)
                .ok()
                .map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned())
        };
        assert!(
            std::iter::from_fn(received).all(|message| message == "filler") && systemd.is_behind()
        );
        systemd.catch_up().await;
        assert_eq!(
            Vec::from_iter(std::iter::from_fn(received)),
            ["READY=1\nSTATUS=here\n", "STOPPING=1\n"]
        );
    }
}
