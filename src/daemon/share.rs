//! The ports on which buses are shared, and which of them a reload keeps.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use super::{Error, listener};
use crate::config::Bus;
use crate::publish::share::SharePort;
use crate::store::Share;

/// Opens the new ones while the `running` ones still listen, so that a failure changes nothing.
pub fn ports(buses: &[Bus], running: &[Arc<SharePort>]) -> Result<Vec<Arc<SharePort>>, Error> {
    let mut ports = Vec::new();
    for bus in buses {
        let Some(address) = bus.share else { continue };
        let name = &bus.settings.name;
        let kept = running
            .iter()
            .find(|port| port.share.bus == *name && port.address == address);
        ports.push(match kept {
            Some(port) => port.clone(),
            None => open(name, address, running)
                .map_err(|error| Error::Share(name.clone(), address, error))?,
        });
    }
    Ok(ports)
}

fn open(bus: &str, address: SocketAddr, running: &[Arc<SharePort>]) -> io::Result<Arc<SharePort>> {
    let on_same_port = running
        .iter()
        .find(|port| port.share.address.port() == address.port());
    let listener = match on_same_port {
        Some(port) if port.share.address == address => port.listener.clone(),
        _ => listener::open(address, on_same_port.map(|port| &*port.listener))?.into(),
    };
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
