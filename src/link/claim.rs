//! Gets a serial port for this process alone, and leaves one that is in use untouched.
//!
//! The serial library's own `open` clears the owner's `TIOCEXCL` when it is refused, and hides the error number.

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{FlockOperation, Mode, OFlags, flock, major, stat};
use rustix::io::Errno;
use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

use super::LinkError;

const PTY_MAJORS: RangeInclusive<u32> = 136..=143;
/// What the service's `PrivateTmp` and `ProtectHome` hide.
const HIDDEN_FOLDERS: [&str; 5] = ["/tmp", "/var/tmp", "/home", "/root", "/run/user"];

/// Opens and locks the port. This blocks.
pub fn claim(path: &Path) -> Result<OwnedFd, LinkError> {
    let major = stat(path).ok().map(|node| major(node.st_rdev));
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let open = || rustix::fs::open(path, flags, Mode::empty());
    let opened = match major {
        // A pty has no RTS, and keeps the `TIOCEXCL` of a program that was killed.
        Some(major) if PTY_MAJORS.contains(&major) => open(),
        _ => without_sys_admin(open),
    };
    opened
        .and_then(|port| flock(&port, FlockOperation::NonBlockingLockExclusive).map(|()| port))
        .map_err(|errno| LinkError::new(explain(path, major, errno)))
}

/// `CAP_SYS_ADMIN` lets root past `TIOCEXCL`, and each opening raises RTS and DTR: that would switch the adapter
/// of a listening daemon to sending. Capabilities belong to the thread.
fn without_sys_admin<T>(call: impl FnOnce() -> T) -> T {
    let held = capabilities(None).ok();
    let Some(held) = held.filter(|held| held.effective.contains(CapabilitySet::SYS_ADMIN)) else {
        return call();
    };
    let mut reduced = held;
    reduced.effective.remove(CapabilitySet::SYS_ADMIN);
    // If a sandbox forbids this, the lock still keeps us out.
    let _ = set_capabilities(None, reduced);
    let outcome = call();
    let _ = set_capabilities(None, held);
    outcome
}

fn explain(path: &Path, major: Option<u32>, errno: Errno) -> String {
    let hidden = HIDDEN_FOLDERS
        .iter()
        .find(|folder| path.starts_with(folder));
    let sandbox = hidden.map(|folder| format!("; the cellbus service cannot see {folder}"));
    let sandbox = sandbox.unwrap_or_default();
    let path = path.display();
    let error = io::Error::from(errno);
    match errno {
        Errno::NOENT => format!(
            "the serial port {path} does not exist: check that the adapter is plugged in; \
             `cellbus scan` lists the ports{sandbox}"
        ),
        Errno::ACCESS => format!(
            "permission denied for the serial port {path}: add this user to the port's group \
             (`sudo usermod -aG dialout $USER`) and log in again; for the service, name that group in \
             `SupplementaryGroups=`{sandbox}"
        ),
        Errno::PERM => format!(
            "a device policy forbids the serial port {path} ({error}): for the service, add \
             `DeviceAllow=char-{} rw` with `systemctl edit cellbus` and restart it; for a container, pass the device in",
            major.map_or("MAJOR".into(), |major| major.to_string())
        ),
        Errno::BUSY | Errno::WOULDBLOCK => format!(
            "the serial port {path} is in use: stop the other program, which `fuser -v {path}` names. \
             If it is the cellbus service, ask it with `cellbus status`, or give its bus \
             `share = \"127.0.0.1:5020\"` and read tcp://127.0.0.1:5020"
        ),
        _ => {
            format!("cannot open {path} as a serial port ({error}): check the path and the adapter")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_refusal_gets_the_advice_for_its_own_cause() {
        let cases = [
            ("/dev/hvc0", Errno::PERM, "`DeviceAllow=char-229 rw`"),
            ("/dev/hvc0", Errno::ACCESS, "`SupplementaryGroups=`"),
            ("/dev/hvc0", Errno::BUSY, "`cellbus status`"),
            ("/tmp/port", Errno::NOENT, "cannot see /tmp"),
        ];
        for (path, errno, _) in cases {
            let text = explain(Path::new(path), Some(229), errno);
            for (_, cause, advice) in cases {
                assert_eq!(text.contains(advice), cause == errno, "{text}");
            }
        }
    }
}
