//! Gets back in step with a unit that owes a reply which could pass for the next one.

use std::time::Instant;

use super::{Master, Target};
use crate::link::now;
use crate::map::Read;
use crate::protocol::desk::{MEMORY, prompt_time};
use crate::protocol::wire::{ReplyKey, frame_sizes};
use crate::protocol::{Failure, Refusal, Standing};

impl Master {
    /// Takes one step towards making `read` safe to send. Only `read` and `probes` are ever asked for.
    pub(super) async fn resynchronise(
        &mut self,
        target: Target,
        read: Read,
        probes: Vec<Read>,
    ) -> Result<(), Failure> {
        if let Some(probe) = self.choose_probe(target, read, probes) {
            return self.probe(target, probe).await;
        }
        if self
            .ledger(target)
            .lost_at
            .is_some_and(|(shape, _)| shape == ReplyKey::of(target.protocol, read))
        {
            return self.wait_for_quiet(target, read).await;
        }
        match self.expects_late_reply_until(target, read) {
            Some(until) => self.wait_for_late_reply(target, read, until).await,
            None => self.probe_with_itself(target, read).await,
        }
    }

    fn choose_probe(&mut self, target: Target, read: Read, mut probes: Vec<Read>) -> Option<Read> {
        let shape = |read| ReplyKey::of(target.protocol, read);
        probes.retain(|&probe| shape(probe) != shape(read));
        let ledger = self.ledger(target);
        if probes
            .iter()
            .any(|&probe| ledger.would_prove(shape(probe), shape(read)))
        {
            probes.retain(|&probe| ledger.would_prove(shape(probe), shape(read)));
        }
        // Taking turns gets past a probe that this device happens to ignore.
        probes
            .get(self.probes_sent.checked_rem(probes.len().min(3))?)
            .copied()
    }

    async fn probe(&mut self, target: Target, probe: Read) -> Result<(), Failure> {
        self.carrier.desk.monitor.traffic.resynchronisations += 1;
        match self.ask(target, probe, true).await {
            Ok(()) | Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => {
                self.probes_sent = 0;
                Ok(())
            }
            Err(failure) => {
                self.probes_sent += 1;
                Err(failure)
            }
        }
    }

    /// A unit that has just been late will be about as late again.
    fn expects_late_reply_until(&mut self, target: Target, read: Read) -> Option<Instant> {
        let ledger = self.ledger(target);
        let overdue = ledger
            .overdue
            .filter(|overdue| now() < overdue.at + MEMORY)?;
        let asked_at = ledger
            .owed(ReplyKey::of(target.protocol, read))
            .next_back()?;
        Some(asked_at + (overdue.took * 2).min(MEMORY)).filter(|&until| now() < until)
    }

    /// Spends at most one timeout on it, as a request would.
    async fn wait_for_late_reply(
        &mut self,
        target: Target,
        read: Read,
        until: Instant,
    ) -> Result<(), Failure> {
        self.listen_while_owed(target, read, until.min(now() + target.timeout))
            .await?;
        let is_still_expected = self.standing(target, read) == Standing::Owed && now() < until;
        if is_still_expected {
            Err(Failure::Late)
        } else {
            Ok(())
        }
    }

    /// Where the map has no request of another shape, the read itself is sent and its answer thrown away. If
    /// that was an old reply, the new one follows; so if the line then stays quiet, the old ones are lost.
    async fn probe_with_itself(&mut self, target: Target, read: Read) -> Result<(), Failure> {
        let shape = ReplyKey::of(target.protocol, read);
        let reply_time = self
            .settings()
            .wire_time(frame_sizes(target.protocol, read).1);
        let (timeout, asked_at) = (self.settings().timeout, now());
        let ledger = self.ledger(target);
        let (owed, oldest, overdue) = (
            ledger.owed(shape).count(),
            ledger.owed(shape).next(),
            ledger.overdue,
        );
        let prompt = prompt_time(ledger, timeout, reply_time);
        self.probe(target, read).await?;
        let took = now() - asked_at;
        // If that was the oldest reply, the others may take as long.
        let slowest = oldest
            .map_or(took, |oldest| now() - oldest)
            .clamp(timeout * 3 / 2, timeout * 6);
        let quiet = if owed == 1 && took <= prompt {
            prompt
        } else {
            slowest + reply_time
        };
        let ledger = self.ledger(target);
        if ledger.overdue != overdue {
            return Ok(());
        }
        ledger.lost_at = Some((shape, now() + quiet));
        ledger.latency = ledger.latency.max(took.saturating_sub(reply_time));
        self.wait_for_quiet(target, read).await
    }

    /// A long wait is spent in parts, so that the other units get their turn.
    async fn wait_for_quiet(&mut self, target: Target, read: Read) -> Result<(), Failure> {
        let Some((_, lost_at)) = self.ledger(target).lost_at else {
            return Ok(());
        };
        self.listen_while_owed(target, read, lost_at.min(now() + self.settings().timeout))
            .await?;
        let ledger = self.ledger(target);
        match ledger.lost_at {
            Some(_) if now() < lost_at => return Err(Failure::Ambiguous),
            Some((shape, _)) => ledger.overtake(shape),
            None => {}
        }
        Ok(())
    }

    async fn listen_while_owed(
        &mut self,
        target: Target,
        read: Read,
        until: Instant,
    ) -> Result<(), Failure> {
        let (dialect, shape) = (self.dialect(target), ReplyKey::of(target.protocol, read));
        let paid = self.carrier.listen_until(until, |desk| {
            desk.ledger(dialect, target.unit, now()).standing(shape) != Standing::Owed
        });
        paid.await.map_err(Failure::Link)
    }
}
