//! What to do about a token, password or key that may not be read.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path};

use super::Problem;

/// The unit's `ProtectHome` closes these, whatever their modes.
const HIDDEN_FROM_SERVICE: [&str; 3] = ["/home", "/root", "/run/user"];

pub fn is_forbidden(path: &Path) -> bool {
    File::open(path).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
}

/// Any other fault is left for the read to report.
pub fn check_permission(path: &Path) -> Result<(), Problem> {
    if !is_forbidden(path) {
        return Ok(());
    }
    let path = path::absolute(path).unwrap_or_else(|_| path.into());
    Err(Problem::new(format_args!(
        "cannot read {}: Permission denied. To let the service read it, {}. If you ran cellbus yourself, use sudo instead",
        path.display(),
        cure_for_service(&path)
    )))
}

/// Whether a new group and mode would open the file to the service, and shut no other program out.
fn can_be_opened_in_place(path: &Path) -> bool {
    // A file that cannot even be seen is in a closed folder.
    let Ok(file) = path.metadata() else {
        return false;
    };
    let is_hidden = HIDDEN_FROM_SERVICE.iter().any(|top| path.starts_with(top));
    let is_ours = path
        .parent()
        .is_some_and(|folder| folder.ends_with("etc/cellbus"));
    let serves_a_group = file.gid() != 0 && file.mode() & 0o040 != 0;
    !is_hidden && (is_ours || !serves_a_group)
}

fn cure_for_service(path: &Path) -> String {
    let file = shell_word(path);
    if can_be_opened_in_place(path) {
        format!("run `sudo chgrp cellbus {file} && sudo chmod 640 {file}`")
    } else {
        format!(
            "run `sudo install -m 640 -g cellbus {file} /etc/cellbus/`, and name that copy in the config"
        )
    }
}

/// The path as it must be typed in a shell.
pub fn shell_word(path: &Path) -> String {
    let text = path.display().to_string();
    if text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        text
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_cannot_be_seen_is_copied_by_a_command_that_quotes_it() {
        let cure = cure_for_service(Path::new("/closed/it's a.key"));
        let copy = r"install -m 640 -g cellbus '/closed/it'\''s a.key' /etc/cellbus/";
        assert!(cure.contains(copy), "{cure}");
    }
}
