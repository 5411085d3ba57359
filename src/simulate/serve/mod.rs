//! Connects a simulated bus to a pty, a serial port or a listening socket.

mod pty;

use std::future::pending;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_serial::SerialStream;

use super::{Bus, Ending, Fault};
use crate::config::{Line, ModbusFraming, Port};
use crate::link::{self, LinkError, Stream, Timer};

const TIDY_INTERVAL: Duration = Duration::from_millis(100);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Where to serve.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Endpoint {
    Pty {
        /// Clients at any other rate hear nothing.
        baud: Option<u32>,
        /// A symlink to it, which survives unplugging.
        link: Option<PathBuf>,
    },
    /// A serial port to open, or an address to listen on.
    Port(Port, Line),
}

impl Endpoint {
    /// `pty`, or a port as a config has it.
    pub fn parse(text: &str) -> Result<Self, String> {
        match text {
            "pty" => Ok(Self::Pty {
                baud: None,
                link: None,
            }),
            _ => Ok(Self::Port(Port::parse(text, Path::new(""))?, Line::DEFAULT)),
        }
    }

    pub fn is_socket(&self) -> bool {
        matches!(self, Self::Port(port, _) if !port.is_serial())
    }

    pub fn framing(&self) -> ModbusFraming {
        if matches!(self, Self::Port(Port::Tcp(_), _)) {
            ModbusFraming::Tcp
        } else {
            ModbusFraming::Rtu
        }
    }
}

enum Opened {
    Pty(pty::Master, pty::Terminal),
    Serial(Box<SerialStream>),
    Socket(TcpListener),
}

pub struct Server {
    /// What a client's config calls it.
    pub port: Port,
    endpoint: Endpoint,
    opened: Opened,
}

/// A bus and its clock, shared by its connections.
struct Running {
    bus: Mutex<Bus>,
    started: Instant,
}

impl Server {
    /// From here on clients can connect, and [`Self::run`] answers them.
    pub async fn open(mut endpoint: Endpoint) -> Result<Self, LinkError> {
        let (port, opened) = match &mut endpoint {
            Endpoint::Pty { baud, link } => {
                let (master, terminal) = pty::open(*baud, link.as_deref())
                    .map_err(|error| LinkError::new(format_args!("cannot make a pty: {error}")))?;
                (
                    Port::Serial(terminal.path.clone()),
                    Opened::Pty(master, terminal),
                )
            }
            Endpoint::Port(Port::Serial(path), line) => (
                Port::Serial(path.clone()),
                Opened::Serial(Box::new(link::open_serial(path, *line)?)),
            ),
            Endpoint::Port(Port::Tcp(address), _) => {
                let listener = listen(address).await?;
                (Port::Tcp(address.clone()), listener)
            }
            Endpoint::Port(Port::RawTcp(address), _) => {
                let listener = listen(address).await?;
                (Port::RawTcp(address.clone()), listener)
            }
        };
        Ok(Self {
            port,
            endpoint,
            opened,
        })
    }

    /// Serves until it is dropped, or the port fails.
    pub async fn run(mut self, bus: Bus) -> LinkError {
        let faults = bus.settings.faults.clone();
        let running = Arc::new(Running {
            bus: Mutex::new(bus),
            started: link::now(),
        });
        if faults.kinds.contains(&Fault::Unplug) {
            let endpoint = self.endpoint.clone();
            if let Ok(error) = tokio::time::timeout(faults.after, self.serve(&running)).await {
                return error;
            }
            tokio::time::sleep(faults.lasting.unwrap_or(Duration::MAX)).await;
            self = match Self::open(endpoint).await {
                Ok(server) => server,
                Err(error) => return error,
            };
        }
        self.serve(&running).await
    }

    async fn serve(self, running: &Arc<Running>) -> LinkError {
        let outcome = match self.opened {
            Opened::Socket(listener) => accept(listener, running).await,
            Opened::Serial(mut stream) => running.serve_client(&mut stream, || true).await,
            Opened::Pty(mut master, terminal) => {
                let baud = match self.endpoint {
                    Endpoint::Pty { baud, .. } => baud,
                    Endpoint::Port(..) => None,
                };
                let tidying = async {
                    loop {
                        tokio::time::sleep(TIDY_INTERVAL).await;
                        terminal.tidy();
                    }
                };
                tokio::select! {
                    outcome = running.serve_client(&mut master, || baud.is_none() || baud == terminal.baud()) => outcome,
                    never = tidying => never,
                }
            }
        };
        let cause = match outcome {
            Ok(_) => "it was closed".into(),
            Err(error) => error.to_string(),
        };
        LinkError::new(format_args!("lost the port {}: {cause}", self.port))
    }
}

/// Leaves the bound address in `address`: after `unplug`, port 0 must come back as the same port.
async fn listen(address: &mut String) -> Result<Opened, LinkError> {
    let failed = |error| LinkError::new(format_args!("cannot listen on {address}: {error}"));
    let listener = TcpListener::bind(&*address).await.map_err(failed)?;
    *address = listener.local_addr().map_err(failed)?.to_string();
    Ok(Opened::Socket(listener))
}

async fn accept(listener: TcpListener, running: &Arc<Running>) -> ! {
    let mut clients = JoinSet::new();
    loop {
        let Ok((mut stream, _)) = listener.accept().await else {
            // Out of descriptors, or a client that has already left: neither lasts.
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        if running
            .bus()
            .settings
            .faults
            .at(running.now())
            .contains(&Fault::OneClient)
        {
            // A client that has just closed must not count against its own next connection.
            tokio::task::yield_now().await;
            while clients.try_join_next().is_some() {}
            if !clients.is_empty() {
                continue;
            }
        }
        while clients.try_join_next().is_some() {}
        let running = running.clone();
        clients.spawn(async move {
            let _ = stream.set_nodelay(true);
            if let Ok(Ending::Reset) = running.serve_client(&mut stream, || true).await {
                let _ = stream.set_zero_linger();
            }
        });
    }
}

impl Running {
    fn bus(&self) -> MutexGuard<'_, Bus> {
        self.bus.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn now(&self) -> Duration {
        link::now() - self.started
    }

    /// Nothing gets through unless `baud_matches`.
    async fn serve_client(
        &self,
        stream: &mut impl Stream,
        baud_matches: impl Fn() -> bool,
    ) -> io::Result<Ending> {
        let mut connection = self.bus().connect(self.now());
        let mut timer = Timer::new(self.bus().settings.pace);
        let mut buffer = [0; 512];
        loop {
            let due = self.bus().advance(&mut connection, self.now());
            if !due.is_empty() && baud_matches() {
                stream.write_all(&due).await?;
            }
            if let Some(ending) = connection.ending {
                return Ok(ending);
            }
            let next = self.bus().next_event(&connection);
            let wake = async {
                match next {
                    Some(at) => timer.sleep_until(self.started + at).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                read = stream.read(&mut buffer) => match read? {
                    0 => return Ok(Ending::Close),
                    count if baud_matches() => self.bus().receive(&mut connection, &buffer[..count], self.now()),
                    _ => {}
                },
                () = wake => {}
            }
        }
    }
}
