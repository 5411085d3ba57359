//! What comes besides answers: late replies and garbage, and the timeouts that they call for.

use std::time::Duration;

use super::{LONG_TIMEOUT, Prober};
use crate::link::now;
use crate::protocol::TrafficCounts;
use crate::scan::Stop;

const TICK: Duration = Duration::from_millis(50);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(3);
/// A line that is quiet this long after garbage has no master in mid-cycle.
const QUIET_TIME: Duration = Duration::from_millis(600);
/// Garbage that goes on this long with nothing sent is not a reply.
const LONGEST_GARBAGE: Duration = Duration::from_secs(2);
/// Fewer stray bytes are a driver's glitch; more than a reply's worth are someone's traffic.
const GLITCH_BYTES: u64 = 3;
const REPLY_BYTES: u64 = 64;
/// After this many garbled answers, something is complaining of all that it hears.
const MOST_GARBLED: u32 = 3;

impl Prober {
    pub async fn listen_first(&mut self, time: Duration) -> Result<(), Stop> {
        self.master.open().await.map_err(Stop::Link)?;
        self.master.idle_until(now() + time).await;
        if self.master.receiver().has_received() {
            self.wait_for_quiet(LONGEST_GARBAGE).await?;
        }
        self.check_for_other_master()
    }

    pub(super) async fn wait_for_late_replies(&mut self) {
        if let Some(given_up) = self.unanswered_at {
            self.master
                .idle_until(given_up + self.long_timeout().saturating_sub(self.timeout))
                .await;
        }
    }

    /// The last probes have no later ones during which their replies would show.
    pub async fn end_round(&mut self) -> Result<(), Stop> {
        self.wait_for_late_replies().await;
        self.check_for_other_master()
    }

    /// Accounts for what came besides answers, and says whether a unit may have been missed for it.
    pub async fn must_start_again(&mut self) -> Result<bool, Stop> {
        let before = self.settled;
        let traffic = self.master.traffic();
        let is_late = traffic.late + traffic.foreign > before.late + before.foreign;
        let unread = self.master.receiver().inbox.len() as u64;
        let junk = (traffic.junk_bytes + unread).saturating_sub(before.junk_bytes);
        self.settled = TrafficCounts {
            junk_bytes: traffic.junk_bytes + unread,
            ..traffic
        };
        let mut timeout = self.timeout;
        if is_late && self.timeout < LONGEST_TIMEOUT {
            timeout =
                (self.timeout * 4).clamp(self.long_timeout().min(LONGEST_TIMEOUT), LONGEST_TIMEOUT);
            self.slowest = timeout;
            self.wait_for_quiet(timeout.max(QUIET_TIME)).await?;
        } else if junk > GLITCH_BYTES {
            self.garbled += 1;
            if self.garbled == 1 || junk > REPLY_BYTES {
                self.wait_for_quiet(QUIET_TIME).await?;
            }
            let is_constant_noise = self.garbled > MOST_GARBLED && self.slowest.is_zero();
            timeout = if is_constant_noise {
                self.first_timeout
            } else {
                self.timeout.max(LONG_TIMEOUT)
            };
        }
        let again = timeout > self.timeout || std::mem::take(&mut self.needs_another_round);
        self.timeout = timeout;
        if again {
            self.forget_outstanding();
        }
        Ok(again)
    }

    pub(super) async fn wait_after_garbage(&mut self) -> Result<(), Stop> {
        if self.master.traffic().junk_bytes > self.settled.junk_bytes + GLITCH_BYTES {
            self.garbled += 1;
            self.wait_for_quiet(QUIET_TIME).await?;
        }
        Ok(())
    }

    /// Sends nothing until the line has been quiet for `quiet`, and then expects no more old replies.
    pub(super) async fn wait_for_quiet(&mut self, quiet: Duration) -> Result<(), Stop> {
        let mut since = now();
        let mut late = self.master.traffic().late;
        while now() < self.master.receiver().quiet_since() + quiet {
            self.master.idle_until(now() + TICK).await;
            self.check_for_other_master()?;
            // Each request is answered once, so late replies must run out.
            if self.master.traffic().late != late {
                late = self.master.traffic().late;
                since = now();
            }
            if self.master.receiver().quiet_since() > since + LONGEST_GARBAGE {
                return Err(Stop::OtherMaster);
            }
        }
        self.forget_outstanding();
        self.settled = self.master.traffic();
        Ok(())
    }
}
