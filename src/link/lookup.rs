//! Host names to addresses. No answer is kept: an old address may be another battery's by now.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use super::aside::{self, Turns};
use crate::config::Port;

/// glibc gives a dead name server 5 s before it asks the next, and does so again for each search domain.
pub const LOOKUP_TIMEOUT: Duration = Duration::from_secs(30);

/// Addresses that are being looked up.
static NAMES: Turns = Turns::new();

/// What looking up its name can add to each opening of a port.
pub fn longest_lookup(port: &Port) -> Duration {
    match port {
        Port::Tcp(address) | Port::RawTcp(address) if address.parse::<SocketAddr>().is_err() => {
            LOOKUP_TIMEOUT
        }
        _ => Duration::ZERO,
    }
}

/// `address` is `host:port`.
pub async fn look_up(address: &str) -> io::Result<Vec<SocketAddr>> {
    if let Ok(numeric) = address.parse() {
        return Ok(vec![numeric]);
    }
    let address = address.to_owned();
    aside::run(LOOKUP_TIMEOUT, move |deadline| {
        let _turn = NAMES.take(&address, deadline)?;
        Ok(address.to_socket_addrs()?.collect())
    })
    .await
}
