//! Tells systemd how the daemon is doing, and feeds its watchdog while every bus makes progress.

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
/// Sending happens on the buses' thread, which a supervisor that does not read must not stop.
const SEND_TIMEOUT: Duration = Duration::from_millis(200);

pub struct Systemd {
    /// Without systemd there is nobody to tell.
    address: Option<SocketAddr>,
    watchdog: Option<Duration>,
}

impl Systemd {
    pub fn from_environment() -> Self {
        Self::new(std::env::var_os("NOTIFY_SOCKET").as_deref(), sd_notify::watchdog_enabled())
    }

    /// `socket` is a path, or `@` and an abstract name, which sd-notify's own sender cannot reach.
    pub fn new(socket: Option<&OsStr>, watchdog: Option<Duration>) -> Self {
        let address = socket.map(|socket| match socket.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name),
            None => SocketAddr::from_pathname(socket),
        });
        Self { address: address.and_then(Result::ok), watchdog }
    }

    fn notify(&self, states: &[NotifyState]) {
        let send = |address: &SocketAddr| -> io::Result<usize> {
            let message: String = states.iter().map(|state| format!("{state}\n")).collect();
            let socket = UnixDatagram::unbound()?;
            socket.set_write_timeout(Some(SEND_TIMEOUT))?;
            socket.send_to_addr(message.as_bytes(), address)
        };
        if let Some(Err(error)) = self.address.as_ref().map(send) {
            tracing::warn!(%error, "cannot notify systemd");
        }
    }

    /// `status` is what `systemctl status` shows.
    pub fn ready(&self, status: &str) {
        self.notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    }

    pub fn reloading(&self) {
        let time = NotifyState::monotonic_usec_now();
        self.notify(&[NotifyState::Reloading].into_iter().chain(time).collect::<Vec<_>>());
    }

    pub fn stopping(&self) {
        self.notify(&[NotifyState::Stopping]);
    }

    /// How often [`Self::check`] is due.
    pub fn check_interval(&self) -> Duration {
        let wanted = self.watchdog.map_or(LONGEST_CHECK_INTERVAL, |limit| limit / 3);
        wanted.clamp(Duration::from_millis(1), LONGEST_CHECK_INTERVAL)
    }

    pub fn check(&self, site: &Site) {
        match site.buses.iter().find(|bus| bus.is_stalled(now())) {
            Some(bus) => tracing::error!(bus = bus.settings.name, "the bus task has stopped making progress"),
            None if self.watchdog.is_some() => self.notify(&[NotifyState::Watchdog]),
            None => {}
        }
    }
}
