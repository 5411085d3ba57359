//! Serial ports. A driver can block in any call but a read or a write, so all others are made aside.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::runtime::Handle;
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

use super::aside::{self, Turn, Turns};
use super::{LinkError, claim, ioctl, rs485, termios};
use crate::config::{BusSettings, Line, Mode};

const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// Paths that are being followed.
static PATHS: Turns = Turns::new();
/// Device nodes, from before their opening until their closing has ended.
static NODES: Turns = Turns::new();

/// An open serial port. Dropping it never blocks.
pub struct Tty {
    /// What its path led to.
    pub node: PathBuf,
    /// `None` only while it is dropped.
    open: Option<(SerialStream, Turn)>,
}

impl Tty {
    pub async fn open(path: &Path, settings: Arc<BusSettings>) -> Result<Self, LinkError> {
        let runtime = Handle::current();
        let owned_path = path.to_owned();
        let opening = aside::run(OPEN_TIMEOUT, move |deadline| {
            let node = follow(&owned_path, deadline)?;
            let turn = NODES.take(&node, deadline)?;
            let _context = runtime.enter();
            Ok(open_for_bus(&owned_path, &settings).map(|stream| Self {
                node,
                open: Some((stream, turn)),
            }))
        });
        opening.await.map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::TimedOut => {
                    "its driver is stuck, or another bus has it; plug the adapter in again"
                }
                _ => "check the limit on threads",
            };
            LinkError::new(format_args!(
                "cannot open the serial port {} ({error}): {advice}",
                path.display()
            ))
        })?
    }

    fn with_stream<T>(
        &mut self,
        call: impl FnOnce(Pin<&mut SerialStream>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        match &mut self.open {
            Some((stream, _)) => call(Pin::new(stream)),
            None => Poll::Ready(Err(ErrorKind::NotConnected.into())),
        }
    }
}

impl Drop for Tty {
    /// The kernel waits 30 s for unsent bytes, and not every driver lets them be discarded.
    fn drop(&mut self) {
        let Some((stream, turn)) = self.open.take() else {
            return;
        };
        // With no thread to be had, the port is closed on this one.
        let _ = aside::start(move || {
            let _ = stream.clear(ClearBuffer::Output);
            drop(stream);
            drop(turn);
        });
    }
}

impl AsyncRead for Tty {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.with_stream(|stream| stream.poll_read(context, buffer))
    }
}

impl AsyncWrite for Tty {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.with_stream(|stream| stream.poll_write(context, bytes))
    }

    /// The stream's own flush and shutdown are a blocking `tcdrain`.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// Gives dropped ports a moment to close before the process ends: a pty would stay marked as in use.
pub fn wait_for_closes() {
    NODES.wait_for_all(EXIT_TIMEOUT);
}

fn follow(path: &Path, deadline: Instant) -> io::Result<PathBuf> {
    let _turn = PATHS.take(path, deadline)?;
    Ok(path.canonicalize().unwrap_or_else(|_| path.to_owned()))
}

/// Whether `path` has stopped leading to `node`.
pub async fn has_moved(path: PathBuf, node: PathBuf) -> bool {
    aside::run(OPEN_TIMEOUT, move |deadline| follow(&path, deadline))
        .await
        .is_ok_and(|now| now != node)
}

fn open_for_bus(path: &Path, settings: &BusSettings) -> Result<SerialStream, LinkError> {
    let mut stream = open_raw(path, settings.line.unwrap_or(Line::DEFAULT))?;
    // Until it was set up, the port echoed what it received.
    let _ = stream.clear(ClearBuffer::Output);
    if let Some(stated) = settings.rs485 {
        rs485::enable(&stream, path, stated)?;
    }
    if settings.mode == Mode::Listen {
        lower_control_lines(&mut stream);
    }
    // Most drivers, and ptys, have no such mode.
    let _ = ioctl::prefer_low_latency(&stream);
    Ok(stream)
}

/// Opening raises RTS and DTR, and either switches some adapters to sending. A port may have neither.
fn lower_control_lines(stream: &mut SerialStream) {
    // In RS-485 mode the kernel holds RTS at the level for receiving, which may be high.
    if !rs485::is_enabled(stream) {
        let _ = stream.write_request_to_send(false);
    }
    let _ = stream.write_data_terminal_ready(false);
}

/// Opens it raw and with no flow control. This blocks, and so does dropping the stream.
fn open_raw(path: &Path, line: Line) -> Result<SerialStream, LinkError> {
    let port = claim::claim(path)?;
    let set_up = || {
        termios::set_raw(&port, line)?;
        Ok(SerialStream::try_from(ioctl::into_exclusive(port))?)
    };
    set_up().map_err(|error: io::Error| {
        LinkError::new(format_args!(
            "cannot open {} as a serial port ({error}): check the path and the line settings",
            path.display()
        ))
    })
}

/// For a program with only this port, which may block.
pub fn open_serial(path: &Path, line: Line) -> Result<SerialStream, LinkError> {
    let stream = open_raw(path, line)?;
    let _ = ioctl::prefer_low_latency(&stream);
    Ok(stream)
}
