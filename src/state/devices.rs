//! A file for each device: whose it is, and when it is read and written.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::directory::{self, Folder, Found};
use super::format::{self, Flaw};
use crate::link::now;
use crate::poll::{Assignment, SavedHistory};
use crate::store::{Clock, Recognition};

pub const FOLDER: &str = "devices";
const EXTENSION: &str = "state";
/// Of devices that are not in the config.
const MOST_STALE_FILES: usize = 1000;
/// A longer time more likely shows that the clock is wrong, or was.
const LONGEST_DOWNTIME: Duration = Duration::from_secs(366 * 86_400);

#[derive(Serialize, Deserialize)]
struct DeviceFile {
    name: String,
    map: String,
    port: String,
    unit: u8,
    saved_at_unix_seconds: f64,
    history: SavedHistory,
}

/// None at all, if the clock cannot be believed.
fn downtime(seconds_by_the_clock: f64) -> Duration {
    let time = Duration::try_from_secs_f64(seconds_by_the_clock).ok();
    let believed = time.filter(|time| *time <= LONGEST_DOWNTIME);
    believed.unwrap_or_default()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FileState {
    /// It may hold what the device is yet to get, so it is not written.
    Unread,
    /// Of a later release; it is never written.
    Newer,
    Writable,
}

pub struct KeptDevice {
    assignment: Assignment,
    port: String,
    file: FileState,
    /// Of its history, when that was last written in this run.
    saved_revision: Option<u64>,
}

impl KeptDevice {
    pub fn new(assignment: Assignment, port: String) -> Self {
        Self {
            assignment,
            port,
            file: FileState::Unread,
            saved_revision: None,
        }
    }

    pub(super) fn name(&self) -> &str {
        self.assignment.device.name()
    }

    /// Says whether it is the same device under a new config.
    pub(super) fn carry_on_from(&mut self, earlier: &Self) -> bool {
        let is_same = self.assignment.continues(&earlier.assignment);
        if is_same {
            (self.file, self.saved_revision) = (earlier.file, earlier.saved_revision);
        }
        is_same
    }

    /// Its file is now another one.
    pub(super) fn forget_file(&mut self) {
        (self.file, self.saved_revision) = (FileState::Unread, None);
    }

    pub(super) fn is_identified(&self) -> bool {
        self.assignment.is_identified()
    }

    pub(super) fn has_been_saved(&self) -> bool {
        self.saved_revision.is_some()
    }

    pub(super) fn has_news(&self) -> bool {
        self.assignment.revision() != self.saved_revision.unwrap_or_default()
    }

    fn path(&self, folder: &Folder) -> PathBuf {
        folder.file(&format::file_stem(self.name()), EXTENSION)
    }

    /// One with a serial number may have moved to another port or address.
    fn may_own(&self, file: &DeviceFile) -> bool {
        let settings = self.assignment.device.settings();
        let has_serial = file.history.has_serial(&self.assignment.device.config.map);
        let is_in_place = file.port == self.port && file.unit == settings.unit;
        file.name == settings.name && file.map == settings.map_name && (has_serial || is_in_place)
    }

    /// Gives the device what its file holds, unless that has been done.
    pub(super) fn restore(&mut self, folder: &Folder) -> io::Result<()> {
        if self.file != FileState::Unread {
            return Ok(());
        }
        let parse = |body: &str| Ok(serde_json::from_str::<DeviceFile>(body)?);
        self.file = match directory::read(&self.path(folder), parse)? {
            Found::Newer => FileState::Newer,
            Found::Whole(file) if self.may_own(&file) => {
                let downtime =
                    downtime(Clock::now().unix_seconds(now()) - file.saved_at_unix_seconds);
                match self.assignment.restore(file.history, downtime) {
                    Recognition::Undecided => FileState::Unread,
                    Recognition::Same | Recognition::Another => FileState::Writable,
                }
            }
            Found::Whole(_) | Found::Nothing => FileState::Writable,
        };
        Ok(())
    }

    fn body(&self, history: SavedHistory) -> io::Result<String> {
        let settings = self.assignment.device.settings();
        let file = DeviceFile {
            name: settings.name.clone(),
            map: settings.map_name.clone(),
            port: self.port.clone(),
            unit: settings.unit,
            saved_at_unix_seconds: Clock::now().unix_seconds(now()),
            history,
        };
        Ok(serde_json::to_string(&file)? + "\n")
    }
}

/// Writes as many of them as can be written.
pub fn save(devices: &mut [&mut KeptDevice], folder: &Folder) -> io::Result<()> {
    let mut outcome = Ok(());
    let mut replacement = folder.begin_writing()?;
    let mut written = Vec::new();
    for device in devices {
        outcome = outcome.and(device.restore(folder));
        if device.file != FileState::Writable {
            continue;
        }
        let revision = device.assignment.revision();
        let body = device.body(device.assignment.save());
        match body.and_then(|body| replacement.write(&device.path(folder), &body)) {
            Ok(_) => written.push((device, revision)),
            Err(error) => outcome = Err(error),
        }
    }
    replacement.commit()?;
    for (device, revision) in written {
        device.saved_revision = Some(revision);
    }
    outcome
}

/// Goes by their number and not their age, which a wrong clock would get wrong.
pub fn delete_stale(devices: &[KeptDevice], folder: &Folder) -> io::Result<()> {
    let in_use: HashSet<_> = devices.iter().map(|device| device.path(folder)).collect();
    let mut stale = folder.list(EXTENSION)?;
    stale.retain(|path| !in_use.contains(path));
    for path in stale.iter().skip(MOST_STALE_FILES) {
        if !matches!(
            format::decode(&directory::read_bytes(path)?),
            Err(Flaw::Newer(_))
        ) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_clock_that_went_backwards_or_decades_forwards_is_not_believed() {
        let believed = [90.0, -90.0, 1.7e9].map(|seconds| super::downtime(seconds).as_secs());
        assert_eq!(believed, [90, 0, 0]);
    }
}
