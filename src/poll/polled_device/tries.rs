//! Whether a failed read is worth another try. No I/O.

use std::time::Duration;

use crate::protocol::{Failure, Master, Refusal};

const BUSY_PAUSES: [Duration; 3] = [
    Duration::from_millis(30),
    Duration::from_millis(100),
    Duration::from_millis(200),
];

/// The link as a try began.
#[derive(Clone, Copy)]
pub struct LinkBefore {
    was_open: bool,
    received_bytes: u64,
}

impl LinkBefore {
    pub fn of(master: &Master) -> Self {
        Self {
            was_open: master.receiver().is_open(),
            received_bytes: master.traffic().received_bytes,
        }
    }
}

/// What one read has left.
pub struct Tries {
    retries: u8,
    busy_pauses: &'static [Duration],
    may_repeat: bool,
}

impl Tries {
    pub fn new(retries: u8) -> Self {
        Self {
            retries,
            busy_pauses: &BUSY_PAUSES,
            may_repeat: true,
        }
    }

    /// Succeeds if there is to be another try, with any pause before it.
    pub fn after(
        &mut self,
        failure: Failure,
        before: LinkBefore,
        master: &Master,
    ) -> Result<Option<Duration>, Failure> {
        match failure {
            Failure::Refused(Refusal::Busy, _) => {
                let pause = self.busy_pauses.split_off_first().ok_or(failure)?;
                return Ok(Some(*pause));
            }
            // The peer dropped an idle connection just as it was used.
            Failure::Link(_) if before.was_open && self.may_repeat => self.may_repeat = false,
            // A late reply got in the way.
            Failure::Ambiguous if self.may_repeat => self.may_repeat = false,
            // A device that hangs up in the middle of its reply is not ignoring the request.
            Failure::Link(_) if master.traffic().received_bytes > before.received_bytes => {
                return Err(Failure::Truncated);
            }
            Failure::Link(_)
            | Failure::Impossible
            | Failure::Refused(Refusal::Address | Refusal::Function, _) => return Err(failure),
            _ if self.retries > 0 => self.retries -= 1,
            _ => return Err(failure),
        }
        Ok(None)
    }
}
