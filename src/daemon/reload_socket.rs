//! The two ways to ask for a reload: SIGHUP, and a socket that also tells the result.
//!
//! systemd 252 learns of a failed reload only from the exit status of `ExecReload`, which is `cellbus reload`.
//! A connection is the request, and the verdict is all that is sent. The socket is abstract, so it leaves no file;
//! it has no permissions either, so each end checks who the other is.

use std::io::{self, ErrorKind, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net as blocking;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::io::AsyncReadExt;
use tokio::net::{UnixListener, UnixStream};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::source::Problem;

/// After an error such as a lack of descriptors, which would come again at once.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug, Serialize, Deserialize)]
pub enum Verdict {
    Applied,
    BadConfig(Problem),
    Failed(String),
}

fn address(pid: u32) -> io::Result<blocking::SocketAddr> {
    blocking::SocketAddr::from_abstract_name(format!("cellbus/{pid}/reload"))
}

/// The daemon's end.
pub struct ReloadRequests {
    hangup: Signal,
    listener: Option<UnixListener>,
    /// Waits for the verdict on the reload that is under way.
    caller: Option<blocking::UnixStream>,
}

impl ReloadRequests {
    /// Takes only SIGHUP until [`Self::listen`].
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            hangup: signal(SignalKind::hangup())?,
            listener: None,
            caller: None,
        })
    }

    pub fn listen(&mut self) {
        let bind = || {
            let listener = blocking::UnixListener::bind_addr(&address(std::process::id())?)?;
            listener.set_nonblocking(true)?;
            UnixListener::from_std(listener)
        };
        match bind() {
            Ok(listener) => self.listener = Some(listener),
            Err(error) => {
                tracing::warn!(%error, "cannot listen for `cellbus reload`; SIGHUP still works")
            }
        }
    }

    /// Not to be called during a reload, whose files may have been read before the request. Safe to cancel.
    pub async fn next(&mut self) {
        self.caller = tokio::select! {
            _ = self.hangup.recv() => None,
            Some(caller) = accept(self.listener.as_ref()) => Some(caller),
        };
    }

    /// Never waits: a caller that does not read loses what its socket cannot hold.
    pub fn answer(&mut self, verdict: &Verdict) {
        if let Some(caller) = self.caller.take() {
            send(caller, verdict);
        }
    }
}

fn send(mut caller: blocking::UnixStream, verdict: &Verdict) {
    if let Ok(message) = serde_json::to_vec(verdict) {
        let _ = caller.write_all(&message);
    }
}

/// The next caller who could also have sent a signal.
async fn accept(listener: Option<&UnixListener>) -> Option<blocking::UnixStream> {
    let own_user = rustix::process::geteuid().as_raw();
    loop {
        let accepted = listener?.accept().await;
        match accepted.and_then(|(caller, _)| Ok((caller.peer_cred()?.uid(), caller.into_std()?))) {
            Ok((user, caller)) if user == 0 || user == own_user => return Some(caller),
            Ok((_, stranger)) => {
                let why = "only root and the daemon's own user may reload it";
                send(stranger, &Verdict::Failed(why.into()));
            }
            Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
        }
    }
}

/// The caller's end: has the daemon with this process id reload, and waits for its verdict.
pub async fn request(pid: u32) -> io::Result<Verdict> {
    let mut daemon = UnixStream::connect_addr(&address(pid)?.into()).await?;
    if daemon.peer_cred()?.pid() != pid.try_into().ok() {
        return Err(io::Error::other("another process has its socket"));
    }
    let mut message = Vec::new();
    daemon.read_to_end(&mut message).await?;
    if message.is_empty() {
        return Err(ErrorKind::ConnectionReset.into());
    }
    Ok(serde_json::from_slice(&message)?)
}
