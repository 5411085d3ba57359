//! Modbus TCP on loopback, a port for each gateway.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::try_join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use crate::fault::{Fault, LATENESS};
use crate::plant::Plant;

/// Gives each port's address.
pub fn start(plant: Arc<Plant>, ports: usize) -> io::Result<Vec<String>> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let bind = |_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    let listeners = runtime.block_on(try_join_all((0..ports).map(bind)))?;
    let addresses = listeners
        .iter()
        .map(|listener| Ok(listener.local_addr()?.to_string()))
        .collect();
    let serve = move |(port, listener)| accept(plant.clone(), port, listener);
    crate::spawn(move || {
        runtime
            .block_on(try_join_all(listeners.into_iter().enumerate().map(serve)))
            .map(drop)
    });
    addresses
}

async fn accept(plant: Arc<Plant>, port: usize, listener: TcpListener) -> io::Result<()> {
    loop {
        tokio::spawn(converse(plant.clone(), port, listener.accept().await?.0));
    }
}

/// An error only ends this connection.
async fn converse(plant: Arc<Plant>, port: usize, stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    // A read that does not fill the buffer saves the second one that finds nothing.
    let mut stream = BufReader::with_capacity(64, stream);
    let mut frame = Vec::new();
    loop {
        let mut bytes = [0; 12];
        stream.read_exact(&mut bytes).await?;
        let [high, low, 0, 0, 0, 6, request @ ..] = bytes else {
            return Ok(());
        };
        if !plant.answers(request[0]) {
            continue;
        }
        frame.clear();
        frame.extend([high, low, 0, 0, 0, 0]);
        let fault = plant.reply(port, request, Instant::now(), &mut frame);
        frame[5] = (frame.len() - 6) as u8;
        match fault {
            Some(Fault::Late) => tokio::time::sleep(LATENESS).await,
            Some(Fault::Broken) => return Ok(()),
            Some(other) => other.spoil(&mut frame),
            None => {}
        }
        stream.write_all(&frame).await?;
    }
}
