//! Whether a device that answers all else is ignoring one request, which is a refusal too.

use std::time::{Duration, Instant};

/// Polls in a row in which it goes unanswered. It is more than the strikes, so that a bad moment never counts.
const POLLS: u8 = 4;
/// A gateway says at once that nothing came, so the polls alone could be over in no time.
pub const STEADY: Duration = Duration::from_millis(500);
/// A device that has just started may give its live values well before what it gave last time.
pub const STEADY_IF_SERVED_BEFORE: Duration = Duration::from_secs(12);

#[derive(Debug, Clone, Copy, Default)]
pub struct Silence {
    polls: u8,
    since: Option<Instant>,
    pub is_refusal: bool,
    /// The device ended the connection instead.
    pub hangs_up: bool,
}

impl Silence {
    /// The request went unanswered once more. It is a refusal once that has gone on for `steady`.
    pub fn add(&mut self, in_poll: bool, steady: Duration, now: Instant) {
        self.polls = self.polls.saturating_add(in_poll.into());
        let since = *self.since.get_or_insert(now);
        self.is_refusal |= self.polls >= POLLS && now >= since + steady;
    }

    /// More polls would bring the verdict nearer, or it has just been reached.
    pub fn wants_polls(&self) -> bool {
        (1..POLLS + 2).contains(&self.polls) || self.is_refusal
    }

    /// The first try and the last wait the whole timeout; those between need not.
    pub fn is_between_tries(&self) -> bool {
        (1..POLLS - 1).contains(&self.polls)
    }
}
