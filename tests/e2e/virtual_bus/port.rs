//! Carries bytes between a bus task and its line, in memory.

use std::sync::{Arc, Mutex, MutexGuard};

use cellbus::config::BusSettings;
use cellbus::link::{LinkError, Receiver, Stream, now};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{sleep, sleep_until};

use super::frame::Request;
use super::line::Line;
use super::traffic::Entry;

type Shared = Arc<Mutex<Line>>;

#[derive(Clone)]
pub struct Port {
    line: Shared,
    connections: UnboundedSender<DuplexStream>,
}

impl Port {
    pub fn open(line: Line) -> Self {
        let (line, (connections, accepted)) = (Arc::new(Mutex::new(line)), mpsc::unbounded_channel());
        tokio::spawn(serve(line.clone(), accepted));
        Self { line, connections }
    }

    pub fn line(&self) -> MutexGuard<'_, Line> {
        self.line.lock().unwrap()
    }

    pub fn receiver(&self, settings: Arc<BusSettings>) -> Receiver {
        let port = self.clone();
        Receiver::with_dial(settings, move || Box::pin(std::future::ready(port.dial())))
    }

    fn dial(&self) -> Result<Box<dyn Stream>, LinkError> {
        if now() < self.line().unplugged_until {
            return Err(LinkError::new("unplugged"));
        }
        let (near, far) = tokio::io::duplex(1 << 16);
        self.connections.send(far).map_err(LinkError::new)?;
        Ok(Box::new(near))
    }
}

async fn serve(line: Shared, mut accepted: UnboundedReceiver<DuplexStream>) {
    let lock = || line.lock().unwrap();
    let (mut connection, mut request) =
        (None::<DuplexStream>, vec![0; Request::length(lock().settings.framing)]);
    loop {
        let next_due = lock().next_due();
        tokio::select! {
            biased;
            new = accepted.recv() => {
                // Replies that are still to come go to the new connection, as from a serial server.
                connection = new;
                if connection.is_none() {
                    return;
                }
                lock().connected();
            }
            () = async { sleep_until(next_due.unwrap().into()).await }, if next_due.is_some() => {
                transmit(&line, &mut connection).await;
            }
            // A request is written whole, so it is read whole.
            read = async { connection.as_mut().unwrap().read_exact(&mut request).await }, if connection.is_some() => {
                let mut line = lock();
                if read.is_ok() {
                    line.receive(&request);
                }
                if read.is_err() || line.is_closing() {
                    connection = None;
                }
            }
        }
    }
}

async fn transmit(line: &Shared, connection: &mut Option<DuplexStream>) {
    let lock = || line.lock().unwrap();
    let pieces = lock().take_next();
    for (pause, bytes) in pieces {
        if !pause.is_zero() {
            sleep(pause).await;
        }
        if let Some(stream) = connection {
            let _ = stream.write_all(&bytes).await;
        }
        lock().traffic.push(Entry::Sent(bytes));
    }
    connection.take_if(|_| lock().hangs_up_after_replies);
}
