//! A file for each trip record: a line of JSON that says whose it is, and then its CSV.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::directory::{self, Folder, Found};
use super::format::{self, Flaw};
use crate::store::Clock;
use crate::store::trips::{Copies, Raised, Trip, TripFile, Trips};

pub const FOLDER: &str = "trips";
const EXTENSION: &str = "csv";

#[derive(Serialize, Deserialize)]
struct Heading {
    /// Orders the files, whatever the clock said.
    sequence: u64,
    id: String,
    device: String,
    time: String,
    cause: String,
    complete: bool,
}

fn split(body: &str) -> Result<(Heading, &str), Flaw> {
    let (heading, csv) = body.split_once('\n').unwrap_or((body, ""));
    Ok((serde_json::from_str(heading.trim_start_matches('#'))?, csv))
}

/// It blocks for as long as the disk does.
pub fn read_csv(path: &Path) -> io::Result<String> {
    let bytes = directory::read_bytes(path)?;
    let (_, csv) = (format::decode(&bytes).and_then(split)).map_err(io::Error::other)?;
    Ok(csv.into())
}

/// A trip of an earlier run, and its sequence number.
fn parse(path: &Path, body: &str) -> Result<(u64, Trip), Flaw> {
    let (heading, _) = split(body)?;
    let is_id = (heading.id.chars()).all(|c| c.is_ascii_alphanumeric() || c == '-');
    let date = heading.time.parse().ok().filter(|_| is_id);
    let date = date.ok_or(Flaw::Damaged("its time or its id is malformed".into()))?;
    let file = Some(TripFile {
        path: path.into(),
        bytes: body.len(),
        is_complete: heading.complete,
        written: None,
    });
    let trip = Trip {
        id: heading.id,
        device: heading.device,
        cause: heading.cause,
        raised: Raised::EarlierRun(date),
        copies: Mutex::new(Copies { memory: None, file }),
    };
    Ok((heading.sequence, trip))
}

/// Keeps a folder's files in step with the list of trips.
pub struct TripFiles {
    folder: Folder,
    trips: Arc<Trips>,
    /// The files that are ours to delete, each with its sequence number.
    known: Vec<(u64, PathBuf)>,
}

impl TripFiles {
    pub fn new(folder: Folder, trips: Arc<Trips>) -> Self {
        let known = Vec::new();
        Self {
            folder,
            trips,
            known,
        }
    }

    /// Lists the trips of earlier runs, as far as they can be read.
    pub fn load(&mut self, note_progress: &dyn Fn()) -> io::Result<()> {
        let mut outcome = Ok(());
        let mut earlier = Vec::new();
        for path in self.folder.list(EXTENSION)? {
            match directory::read(&path, |body| parse(&path, body)) {
                Ok(Found::Whole((sequence, trip))) => {
                    self.known.push((sequence, path));
                    earlier.push((sequence, Arc::new(trip)));
                }
                Ok(Found::Nothing | Found::Newer) => {}
                Err(error) => outcome = Err(error),
            }
            note_progress();
        }
        earlier.sort_by_key(|(sequence, _)| *sequence);
        earlier.retain(|(_, trip)| self.trips.find(&trip.device, &trip.id).is_none());
        (self.trips).add_earlier(earlier.into_iter().map(|(_, trip)| trip).collect());
        outcome
    }

    fn path(&self, trip: &Trip) -> PathBuf {
        let stem = format!("{}-{}", format::file_stem(&trip.device), trip.id);
        self.folder.file(&stem, EXTENSION)
    }

    fn sequence(&mut self, path: &Path) -> u64 {
        if let Some((sequence, _)) = self.known.iter().find(|(_, known)| known == path) {
            return *sequence;
        }
        let last = self.known.iter().map(|(sequence, _)| *sequence).max();
        let next = last.unwrap_or_default().saturating_add(1);
        self.known.push((next, path.into()));
        next
    }

    /// A complete record then leaves the memory.
    pub fn write(&mut self, trip: &Trip, now: Instant) -> io::Result<()> {
        let Some(record) = trip.copies().memory.clone() else {
            return Ok(());
        };
        let (path, clock, is_complete) = (self.path(trip), Clock::now(), record.is_complete(now));
        let heading = serde_json::to_string(&Heading {
            sequence: self.sequence(&path),
            id: trip.id.clone(),
            device: trip.device.clone(),
            time: format!("{:.3}", trip.date(clock)),
            cause: trip.cause.clone(),
            complete: is_complete,
        })?;
        let mut replacement = self.folder.begin_writing()?;
        let bytes = replacement.write(&path, &format!("# {heading}\n{}", record.csv(clock)))?;
        replacement.commit()?;
        let mut copies = trip.copies();
        copies.memory.take_if(|_| is_complete);
        copies.file = Some(TripFile {
            path,
            bytes,
            is_complete,
            written: Some(now),
        });
        drop(copies);
        self.trips.keep_to_bounds(&trip.device);
        Ok(())
    }

    /// Deletes the files of the trips that are no longer listed.
    pub fn delete_unlisted(&mut self) -> io::Result<()> {
        let path = |trip: &Arc<Trip>| match trip.copies().file.clone() {
            Some(file) => file.path,
            None => self.path(trip),
        };
        let listed: HashSet<_> = self.trips.all().iter().map(path).collect();
        let mut outcome = Ok(());
        self.known.retain(|(_, path)| {
            if listed.contains(path) {
                return true;
            }
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => outcome = Err(error),
                _ => return false,
            }
            true
        });
        outcome
    }
}

/// The files stay where they are, and are no longer listed.
impl Drop for TripFiles {
    fn drop(&mut self) {
        self.trips.forget_files();
    }
}
