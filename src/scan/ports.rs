//! The machine's serial ports, with the names that survive replugging.

use std::fs;
use std::path::{Path, PathBuf};

#[derive(Debug, PartialEq, Eq)]
pub struct SerialPort {
    pub node: PathBuf,
    /// By the adapter's serial number, or failing that by the socket that it is plugged into.
    pub stable_name: Option<PathBuf>,
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    paths.sort();
    paths
}

/// `root` holds `dev` and `sys`.
pub fn list(root: &Path) -> Vec<SerialPort> {
    let links = ["by-id", "by-path"]
        .map(|kind| entries(&root.join("dev/serial").join(kind)))
        .concat();
    // The kernel reserves names for UARTs that are not fitted, and gives those the type 0.
    let is_fitted = |tty: &PathBuf| {
        tty.join("device").exists()
            && !fs::read_to_string(tty.join("type")).is_ok_and(|kind| kind.trim() == "0")
    };
    let port = |tty: PathBuf| {
        let node = root.join("dev").join(tty.file_name()?);
        let real = node.canonicalize().ok()?;
        let stable_name = links
            .iter()
            .find(|link| link.canonicalize().is_ok_and(|target| target == real));
        Some(SerialPort {
            node,
            stable_name: stable_name.cloned(),
        })
    };
    entries(&root.join("sys/class/tty"))
        .into_iter()
        .filter(is_fitted)
        .filter_map(port)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_fitted_ports_with_their_stable_names() {
        let folder = tempfile::tempdir().unwrap();
        let path = |path: &str| folder.path().join(path);
        fs::create_dir_all(path("dev/serial/by-id")).unwrap();
        for (name, inner) in [
            ("tty1", ""),
            ("ttyS0", "device"),
            ("ttyS1", "device"),
            ("ttyUSB0", "device"),
        ] {
            fs::create_dir_all(path("sys/class/tty").join(name).join(inner)).unwrap();
            fs::write(path("dev").join(name), "").unwrap();
        }
        fs::write(path("sys/class/tty/ttyS0/type"), "4\n").unwrap();
        fs::write(path("sys/class/tty/ttyS1/type"), "0\n").unwrap();
        std::os::unix::fs::symlink("../../ttyUSB0", path("dev/serial/by-id/usb-Acme")).unwrap();
        let expected = [
            SerialPort {
                node: path("dev/ttyS0"),
                stable_name: None,
            },
            SerialPort {
                node: path("dev/ttyUSB0"),
                stable_name: Some(path("dev/serial/by-id/usb-Acme")),
            },
        ];
        assert_eq!(list(folder.path()), expected);
    }
}
