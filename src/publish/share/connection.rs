//! Stands between one client and tokio-modbus's server, which sees only whole, well-formed reads.
//!
//! That server has no time limits, and it panics on a write of more coils than the request holds.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_modbus::ExceptionCode;

use super::clients::Client;
use crate::map::Table;
use crate::store::ShareResult;

pub const LONGEST_FRAME: usize = 260;
/// The transaction id, the protocol id and the length of the rest.
const HEADER_BYTES: usize = 6;
/// The unit and the function follow the header.
const FUNCTION_AT: usize = HEADER_BYTES + 1;
const READ_BYTES: usize = HEADER_BYTES + 6;
/// For the rest of a request that has begun, and for a reply to be taken. Between requests there is no limit.
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn relay(stream: TcpStream, peer: SocketAddr, server: DuplexStream, client: Client) {
    tokio::select! {
        () = client.presence().ended() => tracing::debug!(%peer, "dropped a Modbus client"),
        Err(error) = exchange(stream, server, &client) => tracing::debug!(%peer, %error, "a Modbus client's connection ended"),
    }
}

/// One request at a time, so that no client has more than one place in the queue.
async fn exchange(
    mut stream: TcpStream,
    mut server: DuplexStream,
    client: &Client,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    loop {
        stream.peek(&mut [0]).await?;
        let request = timeout(PATIENCE, read_frame(&mut stream)).await??;
        let reply = match check(&request) {
            Ok(()) => {
                client.note_request();
                server.write_all(&request).await?;
                read_frame(&mut server).await?
            }
            Err(code) => {
                client.count(ShareResult::Forbidden);
                exception(&request, code)
            }
        };
        timeout(PATIENCE, stream.write_all(&reply)).await??;
    }
}

/// It has at least a function.
async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut header = [0; HEADER_BYTES];
    stream.read_exact(&mut header).await?;
    let length = frame_length(header).ok_or_else(|| io::Error::other("not Modbus TCP"))?;
    let mut frame = header.to_vec();
    frame.resize(length, 0);
    stream.read_exact(&mut frame[HEADER_BYTES..]).await?;
    Ok(frame)
}

fn frame_length(header: [u8; HEADER_BYTES]) -> Option<usize> {
    let [_, _, 0, 0, high, low] = header else {
        return None;
    };
    let length = HEADER_BYTES + usize::from(u16::from_be_bytes([high, low]));
    (FUNCTION_AT < length && length <= LONGEST_FRAME).then_some(length)
}

fn check(request: &[u8]) -> Result<(), ExceptionCode> {
    match Table::read_by(request[FUNCTION_AT]) {
        None => Err(ExceptionCode::IllegalFunction),
        Some(_) if request.len() != READ_BYTES => Err(ExceptionCode::IllegalDataValue),
        Some(_) => Ok(()),
    }
}

fn exception(request: &[u8], code: ExceptionCode) -> Vec<u8> {
    let (unit, function) = (request[HEADER_BYTES], request[FUNCTION_AT]);
    vec![
        request[0],
        request[1],
        0,
        0,
        0,
        3,
        unit,
        function | 0x80,
        code.into(),
    ]
}
