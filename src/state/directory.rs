//! Reads files, and replaces them so that a crash at any moment leaves the old one or the new.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::format::{self, Flaw};

const LARGEST_FILE: u64 = 16 << 20;
/// More files are synced together, which costs a memory card far less than one by one.
const MOST_SYNCED_SINGLY: usize = 8;
const MOST_DAMAGED: usize = 20;
const DAMAGED: &str = "damaged";
const UNFINISHED: &str = "unfinished";

/// The state directory, which no other daemon uses while this exists.
pub struct Directory {
    path: PathBuf,
    locked: File,
}

impl Directory {
    pub fn open(path: &Path) -> io::Result<Self> {
        fs::create_dir_all(path)?;
        // Locking the directory itself needs no write, so a read-only disk can still be read.
        let locked = File::open(path)?;
        match locked.try_lock() {
            Ok(()) => Ok(Self {
                path: path.into(),
                locked,
            }),
            Err(TryLockError::WouldBlock) => Err(io::Error::other("another cellbus is using it")),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// False once it has been deleted, or a disk has been mounted in its place.
    pub fn is_still_there(&self) -> bool {
        let both = (self.locked.metadata().ok()).zip(fs::metadata(&self.path).ok());
        both.is_some_and(|(own, there)| (own.dev(), own.ino()) == (there.dev(), there.ino()))
    }

    pub fn folder(&self, name: &str) -> Folder {
        Folder(self.path.join(name))
    }
}

/// What was found at a path.
pub enum Found<T> {
    Whole(T),
    /// There was no file, or a damaged one that is now set aside.
    Nothing,
    /// It must be left as it is.
    Newer,
}

pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(LARGEST_FILE)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// `parse` is given what follows the file's first line.
pub fn read<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T, Flaw>) -> io::Result<Found<T>> {
    let bytes = match read_bytes(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Found::Nothing),
        other => other?,
    };
    let file = path.display().to_string();
    match format::decode(&bytes).and_then(parse) {
        Ok(whole) => Ok(Found::Whole(whole)),
        Err(newer @ Flaw::Newer(_)) => {
            tracing::warn!(file, "a state file is left untouched: {newer}");
            Ok(Found::Newer)
        }
        Err(Flaw::Damaged(cause)) => {
            fs::rename(path, path.with_extension(DAMAGED))?;
            tracing::warn!(
                file,
                cause,
                "a state file is damaged, and set aside as .{DAMAGED}"
            );
            Ok(Found::Nothing)
        }
    }
}

/// One of the directory's own folders. It is made when a file is first written to it.
pub struct Folder(PathBuf);

impl Folder {
    pub fn file(&self, stem: &str, extension: &str) -> PathBuf {
        self.0.join(format!("{stem}.{extension}"))
    }

    /// The last written first.
    pub fn list(&self, extension: &str) -> io::Result<Vec<PathBuf>> {
        let entries = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            other => other?,
        };
        let mut found = Vec::new();
        for entry in entries {
            let path = entry?.path();
            if path.extension().is_some_and(|own| own == extension) {
                let modified = fs::metadata(&path).and_then(|file| file.modified());
                found.push((modified.unwrap_or(SystemTime::UNIX_EPOCH), path));
            }
        }
        found.sort();
        Ok(found.into_iter().rev().map(|(_, path)| path).collect())
    }

    /// Deletes what a crash left unfinished, and all but the newest of the damaged files.
    pub fn tidy(&self) -> io::Result<()> {
        let damaged = self.list(DAMAGED)?.into_iter().skip(MOST_DAMAGED);
        damaged
            .chain(self.list(UNFINISHED)?)
            .try_for_each(fs::remove_file)
    }

    pub fn begin_writing(&self) -> io::Result<Replacement<'_>> {
        fs::create_dir_all(&self.0)?;
        Ok(Replacement {
            folder: self,
            files: Vec::new(),
        })
    }
}

/// New versions of some files of one folder. None takes effect before [`Self::commit`].
pub struct Replacement<'a> {
    folder: &'a Folder,
    files: Vec<(PathBuf, File)>,
}

impl Replacement<'_> {
    /// Gives the file's size.
    pub fn write(&mut self, path: &Path, body: &str) -> io::Result<usize> {
        let (unfinished, text) = (path.with_extension(UNFINISHED), format::encode(body));
        let mut file = File::create(&unfinished)?;
        if let Err(error) = file.write_all(text.as_bytes()) {
            let _ = fs::remove_file(unfinished);
            return Err(error);
        }
        self.files.push((path.into(), file));
        Ok(text.len())
    }

    pub fn commit(mut self) -> io::Result<()> {
        let folder = File::open(&self.folder.0)?;
        if self.files.len() > MOST_SYNCED_SINGLY {
            rustix::fs::syncfs(&folder)?;
        } else {
            (self.files.iter()).try_for_each(|(_, file)| file.sync_all())?;
        }
        while let Some((path, _)) = self.files.last() {
            fs::rename(path.with_extension(UNFINISHED), path)?;
            self.files.pop();
        }
        folder.sync_all()
    }
}

impl Drop for Replacement<'_> {
    fn drop(&mut self) {
        for (path, _) in &self.files {
            let _ = fs::remove_file(path.with_extension(UNFINISHED));
        }
    }
}
