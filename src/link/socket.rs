//! Connects to a network device, and says what to do when that fails.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use super::LinkError;
use super::lookup::look_up;
use crate::config::BusSettings;

/// For each address.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// How long an address is tried alone. A device on the local network answers well within it, so one that has
/// two addresses and serves one client is not dialled twice.
const HEAD_START: Duration = Duration::from_millis(250);
const MOST_ADDRESSES: usize = 16;

pub async fn open(address: &str, settings: &BusSettings) -> Result<TcpStream, LinkError> {
    let explain = |error: io::Error, advice: &str| {
        LinkError::new(format_args!(
            "cannot connect to {} ({error}): {advice}",
            settings.port
        ))
    };
    let addresses = look_up(address).await.map_err(|error| {
        explain(
            error,
            "check the host name and the name servers in /etc/resolv.conf, or use the IP address",
        )
    })?;
    connect_to_any(&addresses, CONNECT_TIMEOUT.max(settings.timeout)).await.map_err(|error| {
        explain(error, "check the address and port number, and that the device is on and has a connection free")
    })
}

/// Starts on each address when the one before has failed or had its head start. The first to answer is used.
async fn connect_to_any(addresses: &[SocketAddr], timeout: Duration) -> io::Result<TcpStream> {
    let mut untried = addresses.iter().take(MOST_ADDRESSES);
    let mut attempts = JoinSet::new();
    let mut last_error = ErrorKind::AddrNotAvailable.into();
    loop {
        if let Some(&address) = untried.next() {
            attempts.spawn(connect(address, timeout));
        }
        let ended = tokio::select! {
            biased;
            ended = attempts.join_next() => ended,
            () = tokio::time::sleep(HEAD_START), if untried.len() > 0 => continue,
        };
        match ended.transpose()? {
            Some(Ok(stream)) => return Ok(stream),
            Some(Err(error)) => last_error = error,
            None => return Err(last_error),
        }
    }
}

async fn connect(address: SocketAddr, timeout: Duration) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(timeout, TcpStream::connect(address)).await??;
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

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

    /// Once its queue of one is taken, a listener ignores callers as a dead host does.
    fn dead_host() -> (SocketAddr, impl Sized) {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        SockRef::from(&listener).listen(0).unwrap();
        let address = listener.local_addr().unwrap();
        (
            address,
            (listener, std::net::TcpStream::connect(address).unwrap()),
        )
    }

    #[tokio::test]
    async fn dead_and_refusing_addresses_do_not_hide_a_later_one() {
        let (dead, _held) = dead_host();
        let unused = tokio::net::TcpSocket::new_v4().unwrap();
        unused.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let live = listener.local_addr().unwrap();
        let addresses = [dead, unused.local_addr().unwrap(), live];

        let connecting = connect_to_any(&addresses, Duration::from_secs(600));
        let stream = tokio::time::timeout(Duration::from_secs(30), connecting).await;
        assert_eq!(stream.unwrap().unwrap().peer_addr().unwrap(), live);

        let failure = connect_to_any(&[dead, dead], Duration::from_millis(20)).await;
        assert_eq!(failure.unwrap_err().kind(), ErrorKind::TimedOut);
    }

    #[tokio::test]
    async fn bytes_that_cannot_be_delivered_in_time_are_given_up() {
        let deaf = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut stream = connect(deaf.local_addr().unwrap(), Duration::from_secs(1))
            .await
            .unwrap();
        let writing = async { while stream.write_all(&[0; 1 << 16]).await.is_ok() {} };
        tokio::time::timeout(Duration::from_secs(30), writing)
            .await
            .unwrap();
    }
}
