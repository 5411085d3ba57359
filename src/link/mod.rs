//! Serial ports and sockets: opening, reopening, and reading against a deadline.

mod aside;
mod claim;
mod ioctl;
mod lookup;
mod route;
mod rs485;
mod serial;
mod socket;
mod termios;
mod timer;

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};

pub use lookup::{LOOKUP_TIMEOUT, longest_lookup};
pub use serial::{open_serial, wait_for_closes};
pub use timer::{Timer, now};

use crate::config::{BusSettings, Port};
use route::Route;
use serial::Tty;

/// A port that would not open is left alone this long, however many devices ask for it.
const REOPEN_PAUSE: Duration = Duration::from_millis(250);
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub type Opening = Pin<Box<dyn Future<Output = Result<Box<dyn Stream>, LinkError>> + Send>>;

/// What went wrong with a port, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LinkError(pub Arc<str>);

impl LinkError {
    pub fn new(message: impl std::fmt::Display) -> Self {
        Self(message.to_string().into())
    }
}

/// Where a receiver's streams come from.
enum Dial {
    System,
    Given(Box<dyn FnMut() -> Opening + Send>),
}

/// The receiving half of a port. It has no way to transmit, which is what listen mode rests on.
pub struct Receiver {
    pub settings: Arc<BusSettings>,
    /// Bytes that have arrived and are not yet understood.
    pub inbox: Vec<u8>,
    dial: Dial,
    stream: Option<Box<dyn Stream>>,
    /// Of an open serial port of the system.
    route: Option<Route>,
    failure: Option<(Instant, LinkError)>,
    quiet_since: Instant,
    has_received: bool,
    timer: Timer,
}

impl Receiver {
    pub fn new(settings: Arc<BusSettings>) -> Self {
        let timer = Timer::new(settings.port.is_serial());
        Self::closed(settings, Dial::System, timer)
    }

    /// A receiver whose streams come from `dial`, on tokio's clock alone.
    pub fn with_dial(
        settings: Arc<BusSettings>,
        dial: impl FnMut() -> Opening + Send + 'static,
    ) -> Self {
        Self::closed(settings, Dial::Given(Box::new(dial)), Timer::new(false))
    }

    fn closed(settings: Arc<BusSettings>, dial: Dial, timer: Timer) -> Self {
        Self {
            settings,
            inbox: Vec::new(),
            dial,
            stream: None,
            route: None,
            failure: None,
            quiet_since: now(),
            has_received: false,
            timer,
        }
    }

    pub fn is_open(&self) -> bool {
        self.stream.is_some()
    }

    /// Why the port is closed, if opening it failed.
    pub fn error(&self) -> Option<&LinkError> {
        self.failure.as_ref().map(|(_, error)| error)
    }

    /// When the last byte was on the line.
    pub fn quiet_since(&self) -> Instant {
        self.quiet_since
    }

    /// Whether any byte has come since the port was opened.
    pub fn has_received(&self) -> bool {
        self.has_received
    }

    pub async fn open(&mut self) -> Result<(), LinkError> {
        if let Some((failed_at, error)) = &self.failure
            && now() < *failed_at + REOPEN_PAUSE
        {
            return Err(error.clone());
        }
        self.close();
        let opened = Box::pin(self.dial()).await;
        self.failure = opened.as_ref().err().map(|error| (now(), error.clone()));
        self.stream = Some(opened?);
        self.quiet_since = now();
        self.has_received = false;
        Ok(())
    }

    async fn dial(&mut self) -> Result<Box<dyn Stream>, LinkError> {
        match (&mut self.dial, &self.settings.port) {
            (Dial::Given(dial), _) => dial().await,
            (Dial::System, Port::Serial(path)) => {
                let tty = Tty::open(path, self.settings.clone()).await?;
                self.route = Some(Route::new(path.clone(), tty.node.clone()));
                Ok(Box::new(tty))
            }
            (Dial::System, Port::Tcp(address) | Port::RawTcp(address)) => {
                Ok(Box::new(socket::open(address, &self.settings).await?))
            }
        }
    }

    pub fn close(&mut self) {
        self.stream = None;
        self.route = None;
        self.inbox.clear();
    }

    /// Whether opening afresh could cure a long silence: only for a socket, whose peer may be gone without
    /// a word. A serial port's path is checked instead, and if it now leads elsewhere the port is lost.
    pub fn may_be_dead(&mut self) -> bool {
        if let Some(route) = &mut self.route {
            route.start_check();
        }
        !self.settings.port.is_serial()
    }

    /// Waits for bytes and says whether any came. Safe to cancel. `exact` spends system calls on waking
    /// within microseconds of the deadline instead of a millisecond or two.
    pub async fn receive(&mut self, deadline: Instant, exact: bool) -> Result<bool, LinkError> {
        let mut armed = false;
        let received = poll_fn(|context| {
            if let Some(route) = &mut self.route
                && route.has_moved(context)
            {
                return Poll::Ready(Err(io::ErrorKind::NotFound.into()));
            }
            if let Some(stream) = &mut self.stream {
                let mut space = [MaybeUninit::uninit(); 1024];
                let mut buffer = ReadBuf::uninit(&mut space);
                match Pin::new(stream).poll_read(context, &mut buffer)? {
                    Poll::Ready(()) if buffer.filled().is_empty() => {
                        return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
                    }
                    Poll::Ready(()) => {
                        self.inbox.extend_from_slice(buffer.filled());
                        return Poll::Ready(Ok(true));
                    }
                    Poll::Pending => {}
                }
            }
            if !armed {
                if now() >= deadline {
                    return Poll::Ready(Ok(false));
                }
                self.timer.set(deadline, exact);
                armed = true;
            }
            self.timer.poll(context).map(|()| Ok(false))
        });
        match received.await {
            Ok(true) => {
                self.quiet_since = now();
                self.has_received = true;
                Ok(true)
            }
            other => other.map_err(|error| self.lost(&error)),
        }
    }

    /// Closes at once: while a dead descriptor is held, a replugged adapter gets another name.
    fn lost(&mut self, error: &io::Error) -> LinkError {
        self.stream = None;
        self.route = None;
        let port = &self.settings.port;
        LinkError::new(match error.kind() {
            _ if port.is_serial() => {
                format!("lost the port {port}: check that the adapter is plugged in")
            }
            io::ErrorKind::UnexpectedEof => {
                format!("{port} closed the connection: it may serve only one client")
            }
            _ => format!("lost the connection to {port}: {error}"),
        })
    }
}

/// A port that can also transmit.
pub struct Link {
    pub receiver: Receiver,
}

impl Link {
    /// Gives the time at which the last byte will have left, which is not waited for.
    pub async fn send(&mut self, bytes: &[u8]) -> Result<Instant, LinkError> {
        let receiver = &mut self.receiver;
        let written = match &mut receiver.stream {
            Some(stream) => tokio::time::timeout(WRITE_TIMEOUT, stream.write_all(bytes)).await,
            None => Ok(Err(io::ErrorKind::NotConnected.into())),
        };
        written
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .map_err(|error| receiver.lost(&error))?;
        let byte_time = receiver
            .settings
            .line
            .map_or(Duration::ZERO, |line| line.byte_time());
        receiver.quiet_since = now() + byte_time * bytes.len() as u32;
        Ok(receiver.quiet_since)
    }
}
