//! Carries bytes between a bus task and its line, in memory.

use std::sync::{Arc, Mutex, MutexGuard};

use cellbus::config::{BusSettings, Mode};
use cellbus::link::{LinkError, Receiver, Stream, now};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::Notify;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{sleep, sleep_until};

use super::frame::Request;
use super::line::Line;
use super::other_master;
use super::traffic::Entry;

type Shared = Arc<Mutex<Line>>;

#[derive(Clone)]
pub struct Port {
    line: Shared,
    connections: UnboundedSender<DuplexStream>,
    /// The line has changed without a request from the bus task.
    news: Arc<Notify>,
}

impl Port {
    pub fn open(line: Line) -> Self {
        let (line, (connections, accepted)) =
            (Arc::new(Mutex::new(line)), mpsc::unbounded_channel());
        let port = Self {
            line,
            connections,
            news: Arc::default(),
        };
        tokio::spawn(serve(port.line.clone(), accepted, port.news.clone()));
        if port.line().settings.mode == Mode::Listen {
            tokio::spawn(other_master::run(port.clone()));
        }
        port
    }

    pub fn overhear(&self, request: Request) {
        self.line().overhear(request);
        self.news.notify_one();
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

async fn serve(line: Shared, mut accepted: UnboundedReceiver<DuplexStream>, news: Arc<Notify>) {
    let lock = || line.lock().unwrap();
    let (mut connection, mut request) = (
        None::<DuplexStream>,
        vec![0; Request::length(lock().framing)],
    );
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
            () = news.notified() => drop(connection.take_if(|_| lock().is_closing())),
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
