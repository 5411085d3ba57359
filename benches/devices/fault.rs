//! The ways in which the soak spoils a reply.

use std::time::Duration;

/// Longer than the timeout that the soak gives its buses.
pub const LATENESS: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Silence,
    Late,
    Truncated,
    Junk,
    Exception,
    /// A flipped bit on a serial line, and a closed connection on TCP.
    Broken,
}

impl Fault {
    pub fn draw(random: &mut fastrand::Rng, every: u32) -> Option<Self> {
        let all = [
            Self::Silence,
            Self::Late,
            Self::Truncated,
            Self::Junk,
            Self::Exception,
            Self::Broken,
        ];
        random
            .choice(all)
            .filter(|_| random.u32(..every.max(1)) == 0)
    }

    /// Does what is the same on every transport.
    pub fn spoil(self, frame: &mut Vec<u8>) {
        match self {
            Self::Silence => frame.clear(),
            Self::Truncated => frame.truncate(frame.len() / 2),
            Self::Junk => drop(frame.splice(..0, [0xFF, 0x00, 0x55])),
            Self::Late | Self::Exception | Self::Broken => {}
        }
    }
}
