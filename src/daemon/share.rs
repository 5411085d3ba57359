//! The ports on which buses are shared, and which of them a reload keeps.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use super::{Error, listener};
use crate::config::Bus;
use crate::publish::share::SharePort;
use crate::store::Share;

fn is_for(port: &SharePort, bus: &Bus) -> bool {
    port.share.bus == bus.settings.name && Some(port.address) == bus.share
}

/// The listeners of those `running` ports that none of `buses` keeps.
pub fn given_up(buses: &[Bus], running: &[Arc<SharePort>]) -> Vec<Arc<TcpListener>> {
    running
        .iter()
        .filter(|port| !buses.iter().any(|bus| is_for(port, bus)))
        .map(|port| port.listener.clone())
        .collect()
}

/// Opens the new ones while the `running` ones still listen, so that a failure changes nothing.
pub fn ports(
    buses: &[Bus],
    running: &[Arc<SharePort>],
    given_up: &[Arc<TcpListener>],
) -> Result<Vec<Arc<SharePort>>, Error> {
    let mut ports = Vec::new();
    for bus in buses {
        let Some(address) = bus.share else { continue };
        let name = &bus.settings.name;
        ports.push(match running.iter().find(|port| is_for(port, bus)) {
            Some(port) => port.clone(),
            None => open(name, address, given_up)
                .map_err(|error| Error::Share(name.clone(), address, error))?,
        });
    }
    Ok(ports)
}

fn open(
    bus: &str,
    address: SocketAddr,
    given_up: &[Arc<TcpListener>],
) -> io::Result<Arc<SharePort>> {
    let listener = listener::open(address, given_up)?;
    Ok(Arc::new(SharePort {
        address,
        share: Arc::new(Share::new(bus.into(), listener.local_addr()?)),
        listener,
    }))
}

/// Logs the ports that are not among those from `before`.
pub fn announce(ports: &[Arc<SharePort>], before: &[Arc<SharePort>]) {
    for port in ports {
        if !before.iter().any(|other| Arc::ptr_eq(port, other)) {
            let Share { bus, address, .. } = &*port.share;
            tracing::info!(bus, %address, "sharing the bus as Modbus TCP");
        }
    }
}
