//! A connection that a handler can watch for its end.
//!
//! hyper either answers clients that shut down their sending side or notices clients that leave, since the
//! two look alike. Reads need the first, and commands the second.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::link::Stream;

/// A client that sends more than this while it waits can no longer be watched, and counts as gone.
const MOST_READ_AHEAD: usize = 64 * 1024;

/// Its clones belong to one task, since the stream wakes only one.
#[derive(Clone)]
pub struct Caller(Arc<Mutex<Connection>>);

struct Connection {
    stream: Box<dyn Stream>,
    /// What came before the end that was looked for: a body, or the next request.
    read_ahead: Vec<u8>,
}

impl Caller {
    pub fn new(stream: Box<dyn Stream>) -> Self {
        Self(Arc::new(Mutex::new(Connection {
            stream,
            read_ahead: Vec::new(),
        })))
    }

    fn connection(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until the client has closed the connection, or its sending side. Safe to cancel.
    pub async fn left(&self) {
        poll_fn(|context| self.connection().poll_end(context)).await;
    }
}

impl Connection {
    fn poll_end(&mut self, context: &mut Context) -> Poll<()> {
        while self.read_ahead.len() <= MOST_READ_AHEAD {
            let mut space = [0; 1024];
            let mut buffer = ReadBuf::new(&mut space);
            let outcome = ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer));
            if outcome.is_err() || buffer.filled().is_empty() {
                break;
            }
            self.read_ahead.extend_from_slice(buffer.filled());
        }
        Poll::Ready(())
    }
}

impl AsyncRead for Caller {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let Connection { stream, read_ahead } = &mut *self.connection();
        if read_ahead.is_empty() {
            return Pin::new(stream).poll_read(context, buffer);
        }
        let length = read_ahead.len().min(buffer.remaining());
        buffer.put_slice(&read_ahead[..length]);
        read_ahead.drain(..length);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Caller {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.connection().stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.connection().stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.connection().stream.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection().stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.connection().stream).poll_shutdown(context)
    }
}
