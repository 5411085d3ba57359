//! The ports that the daemon listens on, and how a reload moves them.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use socket2::{Domain, SockRef, Socket, Type};

const BACKLOG: i32 = 1024;

/// Listens on `address` while those that a reload gives up still do, so that a failure changes nothing.
pub fn open(address: SocketAddr, given_up: &[Arc<TcpListener>]) -> io::Result<Arc<TcpListener>> {
    let mut on_same_port = Vec::new();
    for old in given_up {
        match old.local_addr()? {
            same if same == address => return Ok(old.clone()),
            other if other.port() == address.port() => on_same_port.push(SockRef::from(&**old)),
            _ => {}
        }
    }
    open_beside(address, &on_same_port).map(Arc::new)
}

fn open_beside(address: SocketAddr, on_same_port: &[SockRef]) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    // From 127.0.0.1:9742 to 0.0.0.0:9742, our own socket is in the way unless both share the port. They do
    // so only for this moment, or a second daemon could start on it unnoticed.
    let share_port = |is_shared| {
        on_same_port.iter().try_for_each(|old| {
            old.set_reuse_port(is_shared)
                .and(socket.set_reuse_port(is_shared))
        })
    };
    let listening = share_port(true)
        .and_then(|()| socket.bind(&address.into()))
        .and_then(|()| socket.listen(BACKLOG));
    listening.and(share_port(false))?;
    Ok(socket.into())
}

/// What to do when an address cannot be listened on.
pub fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "a port below 1024 needs the capability CAP_NET_BIND_SERVICE; grant it, or choose a higher port"
        }
        io::ErrorKind::AddrNotAvailable => {
            "this machine has no such address; choose one that it has"
        }
        _ => "stop what uses that port, or choose another address",
    }
}
