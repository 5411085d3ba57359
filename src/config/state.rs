//! Where the daemon keeps what it has learnt.

use std::path::{Path, PathBuf};

use super::file::StateFile;
use crate::source::{Place, Problem};

/// It does not look at the disk: one that is missing or hangs must not stop a start.
pub fn directory(file: &StateFile, place: &Place, folder: &Path) -> Result<PathBuf, Problem> {
    let text = file.directory.to_string_lossy();
    if text.trim().is_empty() || text.contains(char::is_control) {
        let message = "`directory` must be a path, such as \"state\" or \"/var/lib/cellbus\"";
        return Err(place.key("directory").problem(message));
    }
    Ok(folder.join(&file.directory))
}
