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
        let time = now();
        let more_bytes = if time < self.receiver.quiet_since() + BROKEN_OFF {
            MoreBytes::MayCome
        } else {
            MoreBytes::WillNotCome
        };
        self.matcher
            .feed(&mut self.receiver.inbox, more_bytes, &mut |heard| {
                hear(heard, time)
            });
        received
    }
}
