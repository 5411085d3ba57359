//! Follows another master's traffic. It holds a [`Receiver`], so it cannot transmit.

mod heard;
mod matcher;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub use heard::{Heard, Miss};
pub use matcher::{OverheardMatcher, UnaskedRule};

use super::framing::MoreBytes;
use crate::link::{LinkError, Receiver, now};

/// A frame that has paused this long has broken off. It would hide those after it until more bytes came,
/// which might be never.
const BROKEN_OFF: Duration = Duration::from_millis(500);

pub struct Listener {
    pub receiver: Receiver,
    pub matcher: OverheardMatcher,
}

impl Listener {
    /// Waits until bytes come or `deadline` passes, and tells `hear` what is new and when it came. Says
    /// whether any bytes came. Safe to cancel.
    pub async fn listen(
        &mut self,
        deadline: Instant,
        mut hear: impl FnMut(Heard, Instant),
    ) -> Result<bool, LinkError> {
        let received = self.receiver.receive(deadline, false).await;
        // A run of frames is known to be whole only some time after its last byte.
        let time = if received == Ok(true) {
            now()
        } else {
            self.receiver.quiet_since()
        };
        self.feed(now(), &mut |heard| hear(heard, time));
        received
    }

    /// Gives the matcher what has arrived.
    pub fn feed(&mut self, now: Instant, hear: &mut dyn FnMut(Heard)) {
        let more_bytes = self.more_bytes(now);
        self.matcher
            .feed(&mut self.receiver.inbox, more_bytes, hear);
    }

    pub fn more_bytes(&self, now: Instant) -> MoreBytes {
        if now < self.receiver.quiet_since() + BROKEN_OFF {
            MoreBytes::MayCome
        } else {
            MoreBytes::WillNotCome
        }
    }
}
