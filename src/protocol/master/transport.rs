//! Carries one request and its answer over a link: silence before, a deadline after, and a fresh connection
//! when the old one has died.

use std::time::{Duration, Instant};

use crate::link::{Link, LinkError, now};
use crate::protocol::framing::{Kind, Message, MoreBytes};
use crate::protocol::matcher::{Exchange, ReplyMatcher};
use crate::protocol::{Failure, SavedOutstanding};

/// A connection is given up after this many unanswered requests and at least the patience, which doubles
/// while reconnecting does not help: some devices ignore the first seconds of each connection.
const UNANSWERED_LIMIT: u32 = 3;
const FIRST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(8);

/// What a long silence is taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LongSilence {
    DeadConnection,
    AbsentUnits,
}

/// Requests in a row that got no answer.
#[derive(Debug, Clone, Copy)]
struct Unanswered {
    since: Instant,
    count: u32,
}

pub struct Transport {
    pub link: Link,
    pub matcher: ReplyMatcher,
    /// How often a lost connection has been replaced.
    pub reconnections: u64,
    /// Where the outstanding replies go in the end.
    pub saved: SavedOutstanding,
    pub long_silence: LongSilence,
    /// A reply that has not begun within the timeout is not waited for.
    pub needs_prompt_start: bool,
    /// We closed the connection, so the next one replaces none that was lost.
    is_released: bool,
    transaction: u16,
    unanswered: Option<Unanswered>,
    patience: Duration,
}

impl Drop for Transport {
    fn drop(&mut self) {
        self.matcher.save(&self.saved, now());
    }
}

impl Transport {
    pub fn new(link: Link, matcher: ReplyMatcher) -> Self {
        Self {
            link,
            matcher,
            reconnections: 0,
            saved: SavedOutstanding::default(),
            long_silence: LongSilence::DeadConnection,
            needs_prompt_start: false,
            is_released: false,
            transaction: 0,
            unanswered: None,
            patience: FIRST_PATIENCE,
        }
    }

    pub fn release(&mut self) {
        self.is_released |= self.link.receiver.is_open();
        self.link.receiver.close();
    }

    /// Gives the matcher what has arrived.
    pub fn feed(&mut self, more_bytes: MoreBytes) {
        self.matcher
            .feed(&mut self.link.receiver.inbox, now(), more_bytes);
    }

    /// Takes in whatever arrives until `deadline`, or until `is_enough`. Safe to cancel.
    pub async fn listen_until(
        &mut self,
        deadline: Instant,
        mut is_enough: impl FnMut(&mut ReplyMatcher) -> bool,
    ) -> Result<(), LinkError> {
        while self.link.receiver.receive(deadline, false).await? {
            self.feed(MoreBytes::MayCome);
            if now() >= deadline || is_enough(&mut self.matcher) {
                break;
            }
        }
        Ok(())
    }

    /// Opens the link if need be, and waits until the line is quiet and nothing old is left to read.
    pub async fn prepare(&mut self) -> Result<(), LinkError> {
        self.close_if_dead();
        if !self.link.receiver.is_open() {
            self.open().await?;
        }
        self.wait_for_quiet_line().await?;
        self.feed(MoreBytes::WillNotCome);
        Ok(())
    }

    fn close_if_dead(&mut self) {
        let Some(Unanswered { since, count }) = self.unanswered else {
            return;
        };
        if count < UNANSWERED_LIMIT || now() < since + self.patience {
            return;
        }
        self.unanswered = None;
        self.patience = (self.patience * 2).min(MOST_PATIENCE);
        if self.long_silence == LongSilence::DeadConnection && self.link.receiver.may_be_dead() {
            self.link.receiver.close();
        }
    }

    async fn open(&mut self) -> Result<(), LinkError> {
        let receiver = &mut self.link.receiver;
        let was_released = std::mem::take(&mut self.is_released);
        let is_first_try =
            self.matcher.monitor.traffic.connections == 0 && receiver.error().is_none();
        receiver.open().await?;
        if !was_released && !is_first_try {
            self.reconnections += 1;
        }
        self.matcher.monitor.traffic.connections += 1;
        self.matcher.forget_echo();
        self.unanswered = None;
        let ready_at = now() + receiver.settings.connect_pause;
        self.listen_until(ready_at, |_| false).await
    }

    /// A line that never falls quiet is talked over in the end; the checks on the reply still hold.
    async fn wait_for_quiet_line(&mut self) -> Result<(), LinkError> {
        let pause = self.link.receiver.settings.pause();
        let give_up_at = now() + pause + self.link.receiver.settings.timeout;
        loop {
            let quiet_at = (self.link.receiver.quiet_since() + pause).min(give_up_at);
            let has_received = self.link.receiver.receive(quiet_at, true).await?;
            if !has_received || now() >= give_up_at {
                return Ok(());
            }
            self.feed(MoreBytes::MayCome);
        }
    }

    /// An id with equal bytes would hide a device that swaps them or always sends 0.
    fn next_transaction(&mut self) -> u16 {
        loop {
            self.transaction = self.transaction.wrapping_add(1);
            if self.transaction.swap_bytes() != self.transaction {
                return self.transaction;
            }
        }
    }

    /// Sends `message` once, after [`Self::prepare`]. On success the payload is in the matcher's `answer`.
    pub async fn exchange(
        &mut self,
        mut exchange: Exchange,
        message: Message<'_>,
    ) -> Result<Kind, Failure> {
        let transaction = self.next_transaction();
        let request = &mut exchange.request;
        if self.matcher.checks_transactions() {
            request.key.transaction = transaction;
        }
        self.matcher.sent.clear();
        request
            .framing
            .write(transaction, request.unit, message, &mut self.matcher.sent);
        let sent_at = self
            .link
            .send(&self.matcher.sent)
            .await
            .map_err(Failure::Link)?;
        let start_by = self.needs_prompt_start.then(|| sent_at + exchange.timeout);
        self.matcher.begin(exchange, sent_at);

        let link_outcome = self.receive_answer(start_by).await;
        let outcome = self.matcher.finish(now());
        if let Ok(_) | Err(Failure::Refused(..)) = outcome {
            self.unanswered = None;
            self.patience = FIRST_PATIENCE;
            return outcome;
        }
        let first = Unanswered {
            since: sent_at,
            count: 0,
        };
        self.unanswered.get_or_insert(first).count += 1;
        link_outcome.map_err(Failure::Link)?;
        outcome
    }

    async fn receive_answer(&mut self, mut start_by: Option<Instant>) -> Result<(), LinkError> {
        while let Some(deadline) = self.matcher.deadline() {
            let deadline = start_by.take().unwrap_or(deadline);
            let received = self.link.receiver.receive(deadline, false).await;
            if received != Ok(true) || now() >= deadline {
                let is_only_a_pause = self.matcher.awaits_pause() && received.is_ok();
                self.feed(MoreBytes::WillNotCome);
                if !is_only_a_pause {
                    return received.map(drop);
                }
            } else {
                self.feed(MoreBytes::MayCome);
            }
        }
        Ok(())
    }
}
