//! Gets back in step with a unit whose outstanding reply could pass for the next one.
//!
//! It does so with a *sync read*: one whose answer is thrown away, and only shows that the unit is in step.

use std::time::Instant;

use super::{Master, Target};
use crate::link::now;
use crate::map::Read;
use crate::protocol::matcher::{RECENT, ReplyMatcher, ReplyUse};
use crate::protocol::{Failure, Refusal, Standing};

/// So many of the best sync reads take turns, which gets past one that this device happens to ignore.
const SYNC_READS_IN_TURN: usize = 3;

impl Master {
    /// Takes one step towards making `read` safe to send. Only `read` and `sync_reads` are ever asked for.
    pub(super) async fn resynchronise(
        &mut self,
        target: &Target,
        read: Read,
        sync_reads: Vec<Read>,
    ) -> Result<(), Failure> {
        if let Some(sync_read) = self.choose_sync_read(target, read, sync_reads) {
            return self.send_sync_read(target, sync_read).await;
        }
        let key = self.reply_key(target, read);
        if self
            .unit(target)
            .give_up_at
            .is_some_and(|(awaited, _)| awaited == key)
        {
            return self.wait_for_quiet(target, read).await;
        }
        match self.expects_late_reply_until(target, read) {
            Some(until) => self.wait_for_late_reply(target, read, until).await,
            None => self.sync_with_itself(target, read).await,
        }
    }

    fn choose_sync_read(
        &mut self,
        target: &Target,
        read: Read,
        mut sync_reads: Vec<Read>,
    ) -> Option<Read> {
        let framing = self.framing(target);
        let unit = &*self.unit(target);
        let key_of = |read: Read| unit.lookalikes.widen(framing.reply_key(read));
        let blocked = key_of(read);
        sync_reads.retain(|&sync_read| !key_of(sync_read).overlaps(blocked));
        let would_prove =
            |sync_read: &Read| unit.outstanding.would_prove(key_of(*sync_read), blocked);
        if sync_reads.iter().any(would_prove) {
            sync_reads.retain(would_prove);
        }
        let turn = self
            .failed_sync_reads
            .checked_rem(sync_reads.len().min(SYNC_READS_IN_TURN))?;
        sync_reads.get(turn).copied()
    }

    async fn send_sync_read(&mut self, target: &Target, sync_read: Read) -> Result<(), Failure> {
        self.transport.matcher.monitor.traffic.resynchronisations += 1;
        match self
            .ask(target, sync_read, ReplyUse::Resynchronisation)
            .await
        {
            Ok(()) | Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => {
                self.failed_sync_reads = 0;
                Ok(())
            }
            Err(failure) => {
                self.failed_sync_reads += 1;
                Err(failure)
            }
        }
    }

    /// A unit that has just been late will be about as late again.
    fn expects_late_reply_until(&mut self, target: &Target, read: Read) -> Option<Instant> {
        let key = self.reply_key(target, read);
        let unit = self.unit(target);
        let overdue = unit.overdue.filter(|overdue| now() < overdue.at + RECENT)?;
        let asked_at = unit.outstanding.owed(key).next_back()?;
        let until = asked_at + (overdue.took * 2).min(RECENT);
        (now() < until).then_some(until)
    }

    /// Spends at most one timeout on it, as a request would.
    async fn wait_for_late_reply(
        &mut self,
        target: &Target,
        read: Read,
        until: Instant,
    ) -> Result<(), Failure> {
        self.listen_while_owed(target, read, until.min(now() + target.timeout))
            .await?;
        if self.standing(target, read) == Standing::Owed && now() < until {
            return Err(Failure::Late);
        }
        Ok(())
    }

    /// Where the map has no request with another key, the read itself is sent and its answer thrown away. If
    /// that was an old reply, the new one follows; so if the line then stays quiet, the old ones are lost.
    async fn sync_with_itself(&mut self, target: &Target, read: Read) -> Result<(), Failure> {
        let key = self.reply_key(target, read);
        let reply_time = self.reply_time(target, read);
        let timeout = self.settings().timeout;
        let unit = self.unit(target);
        let owed = unit.outstanding.owed(key).count();
        let oldest = unit.outstanding.owed(key).next();
        let overdue_before = unit.overdue;
        let prompt = unit.prompt_time(timeout, reply_time);

        let asked_at = now();
        self.send_sync_read(target, read).await?;
        let took = now() - asked_at;

        let unit = self.unit(target);
        if unit.overdue != overdue_before {
            return Ok(());
        }
        let quiet = if owed == 1 && took <= prompt {
            prompt
        } else {
            // If that was the oldest reply, the others may take as long.
            let slowest = now() - oldest.unwrap_or(asked_at);
            slowest.clamp(timeout * 3 / 2, timeout * 6) + reply_time
        };
        unit.give_up_at = Some((key, now() + quiet));
        unit.latency = unit.latency.max(took.saturating_sub(reply_time));
        self.wait_for_quiet(target, read).await
    }

    /// A long wait is spent in parts, so that the other units get their turn.
    async fn wait_for_quiet(&mut self, target: &Target, read: Read) -> Result<(), Failure> {
        let Some((_, give_up_at)) = self.unit(target).give_up_at else {
            return Ok(());
        };
        let until = give_up_at.min(now() + self.settings().timeout);
        self.listen_while_owed(target, read, until).await?;
        let unit = self.unit(target);
        match unit.give_up_at {
            Some(_) if now() < give_up_at => return Err(Failure::Ambiguous),
            Some((key, _)) => unit.outstanding.overtake(key),
            None => {}
        }
        Ok(())
    }

    async fn listen_while_owed(
        &mut self,
        target: &Target,
        read: Read,
        until: Instant,
    ) -> Result<(), Failure> {
        let framing = self.framing(target);
        let key = self.reply_key(target, read);
        let has_come = |matcher: &mut ReplyMatcher| {
            let unit = matcher.unit(framing.unit_id(target.unit), now());
            unit.outstanding.standing(key) != Standing::Owed
        };
        self.transport
            .listen_until(until, has_come)
            .await
            .map_err(Failure::Link)
    }
}
