//! Decides when the state directory is read and written. It runs on the state thread.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use prometheus::IntCounter;

use super::devices::{self, KeptDevice};
use super::directory::Directory;
use super::failures::Failures;
use super::trips::{self, TripFiles};
use crate::store::trips::{Trip, Trips};

const BETWEEN_SAVES: Duration = Duration::from_secs(600);
/// After a trip's file could not be written.
const BETWEEN_TRIES: Duration = Duration::from_secs(60);
/// A trip may go on to cut the power.
const WHILE_RECORDING: Duration = Duration::from_secs(20);
/// While a device that has tripped is yet to say who it is.
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);
/// How many devices are written between two syncs.
const BATCH: usize = 100;

/// What the state thread shares with the daemon.
#[derive(Clone)]
pub struct Shared {
    pub trips: Arc<Trips>,
    pub failed_writes: IntCounter,
    /// Grows with every file, so that a slow disk can be told from one that hangs.
    pub progress: Arc<AtomicU64>,
}

impl Shared {
    fn note_progress(&self) {
        self.progress.fetch_add(1, Ordering::Relaxed);
    }
}

struct Open {
    directory: Directory,
    trip_files: TripFiles,
}

/// The work on one configured directory.
pub struct Worker {
    pub path: PathBuf,
    shared: Shared,
    /// `None` while the directory cannot be used.
    open: Option<Open>,
    devices: Vec<KeptDevice>,
    /// The devices whose first save is brought forward.
    tripped: HashSet<String>,
    failures: Failures,
    next_save: Instant,
    trips_wait_until: Option<Instant>,
}

impl Worker {
    pub fn new(path: PathBuf, shared: Shared, now: Instant) -> Self {
        Self {
            failures: Failures::new(shared.failed_writes.clone(), path.display().to_string()),
            path,
            shared,
            open: None,
            devices: Vec::new(),
            tripped: HashSet::new(),
            next_save: now + BETWEEN_SAVES,
            trips_wait_until: None,
        }
    }

    /// Saves the devices that leave, and restores those that come.
    pub fn set_devices(&mut self, mut wanted: Vec<KeptDevice>) {
        let mut by_name: HashMap<_, _> = (wanted.iter_mut())
            .map(|device| (device.name().to_owned(), device))
            .collect();
        self.devices.retain(|earlier| {
            let successor = by_name.get_mut(earlier.name());
            !successor.is_some_and(|device| device.carry_on_from(earlier))
        });
        self.save_devices(|_| true);
        self.devices = wanted;
        self.restore_devices();
    }

    /// Opens the directory if it is not, or is not the same one any more.
    fn reopen(&mut self) -> io::Result<&mut Open> {
        let open = match self
            .open
            .take()
            .filter(|open| open.directory.is_still_there())
        {
            Some(open) => open,
            None => {
                self.devices.iter_mut().for_each(KeptDevice::forget_file);
                let directory = Directory::open(&self.path)?;
                let folder = directory.folder(trips::FOLDER);
                let mut trip_files = TripFiles::new(folder, self.shared.trips.clone());
                if let Err(error) = trip_files.load(&|| self.shared.note_progress()) {
                    self.failures.warn("read the trip records", &error);
                }
                Open {
                    directory,
                    trip_files,
                }
            }
        };
        Ok(self.open.insert(open))
    }

    fn restore_devices(&mut self) {
        let folder = match self.reopen() {
            Ok(open) => open.directory.folder(devices::FOLDER),
            Err(error) => return self.failures.warn("use the state directory", &error),
        };
        for device in &mut self.devices {
            if let Err(error) = device.restore(&folder) {
                self.failures.warn("read a state file", &error);
            }
            self.shared.note_progress();
        }
    }

    /// Only those with something new are written.
    fn save_devices(&mut self, is_chosen: impl Fn(&KeptDevice) -> bool) {
        let is_due = |device: &KeptDevice| is_chosen(device) && device.has_news();
        if !self.devices.iter().any(is_due) {
            return;
        }
        let folder = match self.reopen() {
            Ok(open) => open.directory.folder(devices::FOLDER),
            Err(error) => return self.failures.count_write(&error),
        };
        let mut due: Vec<_> = self.devices.iter_mut().filter(|one| is_due(one)).collect();
        for batch in due.chunks_mut(BATCH) {
            if let Err(error) = devices::save(batch, &folder) {
                self.failures.count_write(&error);
            }
            self.shared.note_progress();
        }
    }

    fn write_trips(&mut self, trips: &[Arc<Trip>], now: Instant) {
        for trip in trips {
            let written = self.reopen().and_then(|open| {
                // What has made room in the list makes room on the disk first.
                let deleted = open.trip_files.delete_unlisted();
                open.trip_files.write(trip, now).and(deleted)
            });
            self.shared.note_progress();
            if let Err(error) = written {
                self.failures.count_write(&error);
                self.trips_wait_until = Some(now + BETWEEN_TRIES);
                return;
            }
        }
    }

    /// Each trip that is in memory, and when it is next to be written: at once, as it grows, and
    /// when it is complete.
    fn unwritten_trips(&self, now: Instant) -> impl Iterator<Item = (Arc<Trip>, Instant)> {
        let earliest = self.trips_wait_until.unwrap_or(now);
        self.shared.trips.all().into_iter().filter_map(move |trip| {
            let copies = trip.copies();
            let ends = copies.memory.as_ref()?.ends;
            let written = copies.file.as_ref().and_then(|file| file.written);
            let due = written.map_or(now, |written| ends.min(written + WHILE_RECORDING));
            drop(copies);
            Some((trip, due.max(earliest)))
        })
    }

    pub fn next_due(&self, now: Instant) -> Instant {
        let of_trips = self.unwritten_trips(now).map(|(_, due)| due);
        let of_devices = (!self.tripped.is_empty()).then(|| now + BETWEEN_LOOKS);
        of_trips
            .chain(of_devices)
            .fold(self.next_save, Instant::min)
    }

    pub fn do_what_is_due(&mut self, now: Instant) {
        let due = self.unwritten_trips(now).filter(|(_, due)| *due <= now);
        let due: Vec<_> = due.map(|(trip, _)| trip).collect();
        self.write_trips(&due, now);
        self.tripped
            .extend(due.iter().map(|trip| trip.device.clone()));
        self.save_tripped_devices();
        if self.next_save <= now {
            self.next_save = now + BETWEEN_SAVES;
            self.tripped.clear();
            self.restore_devices();
            self.save_devices(|_| true);
            if let Err(error) = self.delete_surplus() {
                self.failures.warn("tidy the state directory", &error);
            }
        }
    }

    /// A daemon that never lives for ten minutes would otherwise record the same alarm at every start.
    fn save_tripped_devices(&mut self) {
        let tripped = std::mem::take(&mut self.tripped);
        let mut ready = HashSet::new();
        for device in self.devices.iter().filter(|one| !one.has_been_saved()) {
            match tripped.get(device.name()) {
                Some(name) if device.is_identified() => ready.insert(name.as_str()),
                Some(name) => self.tripped.insert(name.clone()),
                None => continue,
            };
        }
        self.save_devices(|device| ready.contains(device.name()));
    }

    fn delete_surplus(&mut self) -> io::Result<()> {
        let Some(open) = &mut self.open else {
            return Ok(());
        };
        let folder = open.directory.folder(devices::FOLDER);
        open.trip_files.delete_unlisted()?;
        open.directory.folder(trips::FOLDER).tidy()?;
        folder.tidy()?;
        devices::delete_stale(&self.devices, &folder)
    }

    /// Writes all that is not on the disk yet.
    pub fn finish(mut self, now: Instant) {
        let unwritten: Vec<_> = self.unwritten_trips(now).map(|(trip, _)| trip).collect();
        self.write_trips(&unwritten, now);
        self.save_devices(|_| true);
    }
}

#[cfg(test)]
mod tests;
