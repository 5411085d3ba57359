//! Connects to a network device, and says what to do when that fails.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;

use super::LinkError;
use super::aside::{self, Turns};
use crate::config::BusSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// Addresses that are being looked up.
static NAMES: Turns = Turns::new();

pub async fn open(address: &str, settings: &BusSettings) -> Result<TcpStream, LinkError> {
    connect(address, CONNECT_TIMEOUT.max(settings.timeout)).await.map_err(|error| {
        let advice = "check the address and port number, and that the device is on and has a connection free";
        LinkError::new(format_args!("cannot connect to {} ({error}): {advice}", settings.port))
    })
}

async fn connect(address: &str, timeout: Duration) -> io::Result<TcpStream> {
    let connecting = async { TcpStream::connect(&look_up(address, timeout).await?[..]).await };
    let stream = tokio::time::timeout(timeout, connecting).await??;
    // Dialling a local port that nobody listens on can, rarely, connect the socket to itself.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    // Even after a close, the kernel would go on trying to deliver a command for minutes. An emulator may
    // lack the option.
    let _ = SockRef::from(&stream).set_tcp_user_timeout(Some(timeout));
    Ok(stream)
}

async fn look_up(address: &str, timeout: Duration) -> io::Result<Vec<SocketAddr>> {
    if let Ok(numeric) = address.parse() {
        return Ok(vec![numeric]);
    }
    let address = address.to_owned();
    aside::run(timeout, move |deadline| {
        let _turn = NAMES.take(&address, deadline)?;
        Ok(address.to_socket_addrs()?.collect())
    })
    .await
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

    #[tokio::test]
    async fn bytes_that_cannot_be_delivered_in_time_are_given_up() {
        let deaf = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut stream = connect(
            &deaf.local_addr().unwrap().to_string(),
            Duration::from_secs(1),
        )
        .await
        .unwrap();
        let writing = async { while stream.write_all(&[0; 1 << 16]).await.is_ok() {} };
        tokio::time::timeout(Duration::from_secs(30), writing)
            .await
            .unwrap();
    }
}
