//! Carries one message and its answer over a link: silence before, deadline after, and a fresh connection
//! when the old one has died.

use std::time::{Duration, Instant};

use crate::link::{Link, LinkError, now};
use crate::protocol::desk::{Desk, Question};
use crate::protocol::wire::Kind;
use crate::protocol::{Failure, SavedOutstanding};

/// A connection is given up after this many unanswered requests and at least the patience, which doubles
/// while reconnecting does not help: some devices ignore the first seconds of each connection.
const UNANSWERED_LIMIT: u32 = 3;
const FIRST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(8);

pub struct Carrier {
    pub link: Link,
    pub desk: Desk,
    /// How often a lost connection has been replaced.
    pub reconnections: u64,
    /// Where what is still owed goes in the end.
    pub debts: SavedOutstanding,
    /// Whether a long silence is taken for a dead connection.
    pub redials: bool,
    released: bool,
    transaction: u16,
    unanswered: Option<(Instant, u32)>,
    patience: Duration,
}

impl Drop for Carrier {
    fn drop(&mut self) {
        self.desk.bequeath(&self.debts, now());
    }
}

impl Carrier {
    pub fn new(link: Link, desk: Desk) -> Self {
        Self {
            link,
            desk,
            reconnections: 0,
            debts: SavedOutstanding::default(),
            redials: true,
            released: false,
            transaction: 0,
            unanswered: None,
            patience: FIRST_PATIENCE,
        }
    }

    pub fn release(&mut self) {
        self.released |= self.link.receiver.is_open();
        self.link.receiver.close();
    }

    /// Takes in whatever arrives until `deadline`, or until `is_enough`. Safe to cancel.
    pub async fn listen_until(
        &mut self,
        deadline: Instant,
        mut is_enough: impl FnMut(&mut Desk) -> bool,
    ) -> Result<(), LinkError> {
        while self.link.receiver.receive(deadline, false).await? {
            self.desk.feed(&mut self.link.receiver.inbox, now(), false);
            if now() >= deadline || is_enough(&mut self.desk) {
                break;
            }
        }
        Ok(())
    }

    /// Opens the link if need be, and waits until the line is quiet and nothing old is left to read.
    pub async fn prepare(&mut self) -> Result<(), LinkError> {
        let receiver = &mut self.link.receiver;
        if self.unanswered.is_some_and(|(since, count)| {
            count >= UNANSWERED_LIMIT && now() >= since + self.patience
        }) {
            (self.unanswered, self.patience) = (None, (self.patience * 2).min(MOST_PATIENCE));
            if self.redials && receiver.may_be_dead() {
                receiver.close();
            }
        }
        if !receiver.is_open() {
            let was_released = std::mem::take(&mut self.released);
            let is_first_try =
                self.desk.monitor.traffic.connections == 0 && receiver.error().is_none();
            receiver.open().await?;
            self.reconnections += u64::from(!was_released && !is_first_try);
            self.desk.monitor.traffic.connections += 1;
            (self.desk.echoes, self.unanswered) = (None, None);
            let ready_at = now() + receiver.settings.connect_pause;
            self.listen_until(ready_at, |_| false).await?;
        }
        let receiver = &mut self.link.receiver;
        let pause = receiver.settings.pause();
        // A line that never falls quiet is talked over in the end; the checks on the reply still hold.
        let give_up = now() + pause + receiver.settings.timeout;
        while receiver
            .receive((receiver.quiet_since() + pause).min(give_up), true)
            .await?
            && now() < give_up
        {
            self.desk.feed(&mut receiver.inbox, now(), false);
        }
        self.desk.feed(&mut receiver.inbox, now(), true);
        Ok(())
    }

    /// Sends `message` once, after [`Self::prepare`]. On success the payload is in the desk's `answer`.
    pub async fn exchange(
        &mut self,
        mut question: Question,
        message: &[u8],
    ) -> Result<Kind, Failure> {
        // An id with equal bytes would hide a device that swaps them or always sends 0.
        self.transaction = self.transaction.wrapping_add(1);
        self.transaction = self
            .transaction
            .wrapping_add((self.transaction.swap_bytes() == self.transaction).into());
        self.transaction = self.transaction.max(1);
        if self.desk.checks_transactions() {
            question.shape.transaction = self.transaction;
        }
        self.desk.sent.clear();
        question.dialect.wrap(
            self.transaction,
            question.unit,
            message,
            &mut self.desk.sent,
        );
        let sent_at = self
            .link
            .send(&self.desk.sent)
            .await
            .map_err(Failure::Link)?;
        self.desk.begin(question, sent_at);

        let (receiver, mut lost) = (&mut self.link.receiver, None);
        while let Some(deadline) = self.desk.deadline() {
            let received = receiver.receive(deadline, false).await;
            let time = now();
            let is_over = received != Ok(true) || time >= deadline;
            self.desk.feed(&mut receiver.inbox, time, is_over);
            if is_over {
                lost = received.err();
                break;
            }
        }
        let outcome = self.desk.finish(now());
        if let Ok(_) | Err(Failure::Refused(..)) = outcome {
            (self.unanswered, self.patience) = (None, FIRST_PATIENCE);
            return outcome;
        }
        self.unanswered.get_or_insert((sent_at, 0)).1 += 1;
        lost.map_or(outcome, |error| Err(Failure::Link(error)))
    }
}
