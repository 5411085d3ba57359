//! A pty that outlives its clients.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, QueueSelector};
use tokio::io::Join;
use tokio::net::unix::pipe;

/// More unread bytes than this mean that nobody is listening.
const MAX_UNREAD_BYTES: u64 = 2048;

pub type Master = Join<pipe::Receiver, pipe::Sender>;

/// The clients' end. While it is held open here, a client that leaves does not hang up the line.
pub struct Terminal {
    pub path: PathBuf,
    slave: OwnedFd,
    link: Option<PathBuf>,
}

pub fn open(baud: Option<u32>, link: Option<&Path>) -> io::Result<(Master, Terminal)> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let path = PathBuf::from(
        pty::ptsname(&master, Vec::new())?
            .to_string_lossy()
            .into_owned(),
    );
    let slave = rustix::fs::open(
        &path,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )?;
    let mut settings = termios::tcgetattr(&slave)?;
    settings.make_raw();
    if let Some(baud) = baud {
        settings.set_speed(baud)?;
    }
    termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
    rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
    let sender = pipe::Sender::from_owned_fd_unchecked(master.try_clone()?)?;
    let master = tokio::io::join(pipe::Receiver::from_owned_fd_unchecked(master)?, sender);
    if let Some(link) = link {
        make_link(&path, link).map_err(|error| {
            io::Error::other(format!("cannot make the link {} ({error})", link.display()))
        })?;
    }
    let link = link.map(Path::to_owned);
    Ok((master, Terminal { path, slave, link }))
}

/// Replaces only a link to another pty, such as a simulator that was killed leaves behind.
fn make_link(target: &Path, link: &Path) -> io::Result<()> {
    if link
        .read_link()
        .is_ok_and(|old| old.parent() == target.parent())
    {
        std::fs::remove_file(link)?;
    }
    std::os::unix::fs::symlink(target, link)
}

impl Terminal {
    /// The rate that the latest client set.
    pub fn baud(&self) -> Option<u32> {
        termios::tcgetattr(&self.slave)
            .ok()
            .map(|settings| settings.output_speed())
    }

    /// Does what a real port does when its client goes: forgets unread bytes, and the exclusive claim of
    /// a client that was killed.
    pub fn tidy(&self) {
        let _ = termios::ioctl_tiocnxcl(&self.slave);
        if rustix::io::ioctl_fionread(&self.slave).is_ok_and(|unread| unread > MAX_UNREAD_BYTES) {
            let _ = termios::tcflush(&self.slave, QueueSelector::IFlush);
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some(link) = &self.link
            && link.read_link().is_ok_and(|to| to == self.path)
        {
            let _ = std::fs::remove_file(link);
        }
    }
}
