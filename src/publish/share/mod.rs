//! Serves the devices of each shared bus to other programs, as read-only Modbus TCP.
//!
//! ```text
//! client <-> connection <-> tokio-modbus's server <-> service <-> the bus's task
//! ```

mod clients;
mod connection;
mod service;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::task::{AbortHandle, JoinSet};
use tokio_modbus::server::tcp::Server;

use super::Publications;
use crate::store;
use clients::Clients;
use service::{ClientService, SharedBus};

/// Accepting has failed, most likely for want of descriptors: trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Where one bus is shared. A reload keeps it, and so its clients, while the bus's name and `share` stay.
pub struct SharePort {
    /// As the config states it.
    pub address: SocketAddr,
    pub listener: Arc<TcpListener>,
    pub share: Arc<store::Share>,
}

/// Serves until the daemon stops publishing.
pub async fn serve(mut publications: Publications) -> io::Result<()> {
    let mut tasks = JoinSet::new();
    let mut running = Vec::<(Arc<SharePort>, AbortHandle)>::new();
    loop {
        let wanted = publications.borrow_and_update().share_ports.clone();
        let is_wanted = |port: &Arc<SharePort>| wanted.iter().any(|other| Arc::ptr_eq(port, other));
        for (_, task) in running.extract_if(.., |(port, _)| !is_wanted(port)) {
            task.abort();
        }
        for port in wanted {
            if !running.iter().any(|(other, _)| Arc::ptr_eq(&port, other)) {
                let server = Server::new(tokio::net::TcpListener::from_std(
                    port.listener.try_clone()?,
                )?);
                let bus = SharedBus::new(port.share.clone(), publications.clone());
                running.push((port, tasks.spawn(accept(server, Arc::new(bus)))));
            }
        }
        while tasks.try_join_next().is_some() {}
        if publications.changed().await.is_err() {
            return Ok(());
        }
    }
}

async fn accept(server: Server, bus: Arc<SharedBus>) {
    let clients = Clients::default();
    let on_connected = |stream: TcpStream, peer: SocketAddr| {
        let (near, far) = tokio::io::duplex(connection::LONGEST_FRAME);
        let client = clients.admit(bus.share.clone());
        let service = ClientService::new(bus.clone(), client.presence());
        tokio::spawn(connection::relay(stream, peer, near, client));
        async move {
            // Lets the new client be served before a burst of others can push it out.
            tokio::task::yield_now().await;
            Ok(Some((service, far)))
        }
    };
    loop {
        let _ = server.serve(&on_connected, drop).await;
        tokio::time::sleep(ACCEPT_PAUSE).await;
    }
}
