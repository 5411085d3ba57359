//! tokio-modbus, fed through a pipe in memory so that it only ever sees one whole, checked reply.
//!
//! Attached to a port, it takes the first frame that it can decode for the answer, whoever it is for.

use std::pin::Pin;

use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio_modbus::client::{Client as _, Context, tcp};
use tokio_modbus::{Request, Response};

use super::wire::{pdu, tcp::HEADER_BYTES};

const LONGEST_FRAME: usize = HEADER_BYTES + pdu::MAX_BYTES;

pub struct Client {
    context: Context,
    pipe: DuplexStream,
}

/// A request that has been encoded and waits for its reply. Dropping it leaves nothing behind.
pub struct Call<'a> {
    pending: Pin<Box<dyn Future<Output = tokio_modbus::Result<Response>> + Send + 'a>>,
    pipe: &'a mut DuplexStream,
    frame: [u8; LONGEST_FRAME],
    length: usize,
}

/// Everything here is in memory, so a future that is not ready at once is waiting for the other side.
fn at_once<T>(future: impl Future<Output = T>) -> Option<T> {
    tokio::task::unconstrained(future).now_or_never()
}

impl Client {
    pub fn new() -> Self {
        let (pipe, far_end) = tokio::io::duplex(LONGEST_FRAME);
        Self {
            context: tcp::attach(far_end),
            pipe,
        }
    }

    /// `None` if the request cannot be encoded.
    pub fn call<'a>(&'a mut self, request: Request<'a>) -> Option<Call<'a>> {
        let (mut pending, mut frame) = (self.context.call(request), [0; LONGEST_FRAME]);
        if at_once(&mut pending).is_some() {
            return None;
        }
        let length = at_once(self.pipe.read(&mut frame))?
            .ok()
            .filter(|&length| length > HEADER_BYTES)?;
        Some(Call {
            pending,
            pipe: &mut self.pipe,
            frame,
            length,
        })
    }
}

impl Call<'_> {
    pub fn request(&self) -> &[u8] {
        &self.frame[HEADER_BYTES..self.length]
    }

    pub fn answer(mut self, pdu: &[u8]) -> Option<Response> {
        let end = HEADER_BYTES + pdu.len();
        self.frame.get_mut(HEADER_BYTES..end)?.copy_from_slice(pdu);
        self.frame[5] = pdu.len() as u8 + 1;
        at_once(self.pipe.write_all(&self.frame[..end]))?.ok()?;
        at_once(self.pending)?.ok()?.ok()
    }
}
