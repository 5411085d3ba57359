//! The daemon's handle on the state thread. It waits for that thread only while the disk makes progress.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus::{IntCounter, Registry};

use super::devices::KeptDevice;
use super::worker::{Shared, Worker};
use crate::store::lock;
use crate::store::trips::Trips;

/// A disk that finishes no file in this time is not waited for. A write takes longer than a read.
const READ_PATIENCE: Duration = Duration::from_secs(2);
const WRITE_PATIENCE: Duration = Duration::from_secs(5);
/// Well within the 90 s that systemd allows for a start or a stop.
const LONGEST_WAIT: Duration = Duration::from_secs(45);

enum Order {
    Configure {
        directory: Option<PathBuf>,
        devices: Vec<KeptDevice>,
        /// Dropped once it is done.
        _done: Sender<()>,
    },
    LookAtTrips,
}

pub struct Keeper {
    shared: Shared,
    registry: Registry,
    /// There is no thread until a config has `[state]`.
    orders: Mutex<Option<Sender<Order>>>,
}

impl Keeper {
    pub fn new(trips: Arc<Trips>, registry: Registry) -> io::Result<Self> {
        let about = "Writes to the state directory that failed.";
        let failed_writes = IntCounter::new("cellbus_state_write_failures_total", about);
        let shared = Shared {
            trips,
            failed_writes: failed_writes.map_err(io::Error::other)?,
            progress: Arc::default(),
        };
        Ok(Self {
            shared,
            registry,
            orders: Mutex::default(),
        })
    }

    /// Call before the buses get these devices, so that they begin with what was saved. It blocks.
    pub fn configure(&self, directory: Option<PathBuf>, devices: Vec<KeptDevice>) {
        if directory.is_some()
            && let Err(error) = self.start_thread()
        {
            tracing::warn!(error = error.to_string(), "cannot keep the state");
        }
        if !self.order(directory, devices, READ_PATIENCE) {
            tracing::warn!("the state directory does not answer; polling goes on without it");
        }
    }

    /// Call once the buses have stopped. It blocks.
    pub fn finish(&self) {
        if !self.order(None, Vec::new(), WRITE_PATIENCE) {
            tracing::warn!("the state directory does not answer; stopping without saving");
        }
    }

    /// Says whether it was done in time.
    fn order(
        &self,
        directory: Option<PathBuf>,
        devices: Vec<KeptDevice>,
        patience: Duration,
    ) -> bool {
        let Some(orders) = lock(&self.orders).clone() else {
            return true;
        };
        let (_done, is_done) = mpsc::channel();
        let _ = orders.send(Order::Configure {
            directory,
            devices,
            _done,
        });
        let (started, progress) = (Instant::now(), || {
            self.shared.progress.load(Ordering::Relaxed)
        });
        loop {
            let before = progress();
            if is_done.recv_timeout(patience) != Err(RecvTimeoutError::Timeout) {
                return true;
            }
            if progress() == before || started.elapsed() >= LONGEST_WAIT {
                return false;
            }
        }
    }

    fn start_thread(&self) -> io::Result<()> {
        let mut orders = lock(&self.orders);
        if orders.is_some() {
            return Ok(());
        }
        let (sender, receiver) = mpsc::channel();
        let is_told = Arc::new(AtomicBool::new(false));
        let for_thread = (self.shared.clone(), is_told.clone());
        std::thread::Builder::new()
            .name("state".into())
            .spawn(move || run(&receiver, &for_thread.0, &for_thread.1))?;
        *orders = Some(sender.clone());
        // One message at a time, so that none pile up behind a disk that hangs.
        self.shared.trips.notify(move || {
            if !is_told.swap(true, Ordering::SeqCst) {
                let _ = sender.send(Order::LookAtTrips);
            }
        });
        let failed_writes = Box::new(self.shared.failed_writes.clone());
        (self.registry.register(failed_writes)).map_err(io::Error::other)
    }
}

fn run(orders: &Receiver<Order>, shared: &Shared, is_told_of_trips: &AtomicBool) {
    let mut worker: Option<Worker> = None;
    loop {
        let now = Instant::now();
        let until_due = |worker: &Worker| worker.next_due(now).saturating_duration_since(now);
        match orders.recv_timeout(worker.as_ref().map_or(Duration::MAX, until_due)) {
            Ok(Order::Configure {
                directory,
                devices,
                _done,
            }) => configure(&mut worker, directory, devices, shared),
            Ok(Order::LookAtTrips) => is_told_of_trips.store(false, Ordering::SeqCst),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if let Some(worker) = &mut worker {
            worker.do_what_is_due(Instant::now());
        }
    }
}

fn configure(
    worker: &mut Option<Worker>,
    directory: Option<PathBuf>,
    devices: Vec<KeptDevice>,
    shared: &Shared,
) {
    if let Some(old) = worker.take_if(|old| Some(&old.path) != directory.as_ref()) {
        old.finish(Instant::now());
    }
    if let Some(path) = directory {
        let new = || Worker::new(path, shared.clone(), Instant::now());
        worker.get_or_insert_with(new).set_devices(devices);
    }
}
