//! Gets back in step with a unit whose outstanding reply could pass for the next one.

use std::time::Instant;

use super::{Master, Target};
use crate::link::now;
use crate::map::Read;
use crate::protocol::matcher::{MEMORY, Purpose, ReplyMatcher};
use crate::protocol::{Failure, Refusal, Standing};

/// So many of the best probes take turns, which gets past one that this device happens to ignore.
const PROBES_IN_TURN: usize = 3;

impl Master {
    /// Takes one step towards making `read` safe to send. Only `read` and `probes` are ever asked for.
    pub(super) async fn resynchronise(
        &mut self,
        target: &Target,
        read: Read,
        probes: Vec<Read>,
    ) -> Result<(), Failure> {
        if let Some(probe) = self.choose_probe(target, read, probes) {
            return self.probe(target, probe).await;
        }
        let key = self.framing(target).reply_key(read);
        if self
            .unit(target)
            .lost_at
            .is_some_and(|(awaited, _)| awaited == key)
        {
            return self.wait_for_quiet(target, read).await;
        }
        match self.expects_late_reply_until(target, read) {
            Some(until) => self.wait_for_late_reply(target, read, until).await,
            None => self.probe_with_itself(target, read).await,
        }
    }

    fn choose_probe(&mut self, target: &Target, read: Read, mut probes: Vec<Read>) -> Option<Read> {
        let framing = self.framing(target);
        let blocked = framing.reply_key(read);
        probes.retain(|&probe| framing.reply_key(probe) != blocked);
        let outstanding = &self.unit(target).outstanding;
        let would_prove =
            |probe: &Read| outstanding.would_prove(framing.reply_key(*probe), blocked);
        if probes.iter().any(would_prove) {
            probes.retain(would_prove);
        }
        let turn = self
            .failed_probes
            .checked_rem(probes.len().min(PROBES_IN_TURN))?;
        probes.get(turn).copied()
    }

    async fn probe(&mut self, target: &Target, probe: Read) -> Result<(), Failure> {
        self.transport.matcher.monitor.traffic.resynchronisations += 1;
        match self.ask(target, probe, Purpose::Probe).await {
            Ok(()) | Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => {
                self.failed_probes = 0;
                Ok(())
            }
            Err(failure) => {
                self.failed_probes += 1;
                Err(failure)
            }
        }
    }

    /// A unit that has just been late will be about as late again.
    fn expects_late_reply_until(&mut self, target: &Target, read: Read) -> Option<Instant> {
        let key = self.framing(target).reply_key(read);
        let unit = self.unit(target);
        let overdue = unit.overdue.filter(|overdue| now() < overdue.at + MEMORY)?;
        let asked_at = unit.outstanding.owed(key).next_back()?;
        let until = asked_at + (overdue.took * 2).min(MEMORY);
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
    async fn probe_with_itself(&mut self, target: &Target, read: Read) -> Result<(), Failure> {
        let key = self.framing(target).reply_key(read);
        let reply_time = self.reply_time(target, read);
        let timeout = self.settings().timeout;
        let unit = self.unit(target);
        let owed = unit.outstanding.owed(key).count();
        let oldest = unit.outstanding.owed(key).next();
        let overdue_before = unit.overdue;
        let prompt = unit.prompt_time(timeout, reply_time);

        let asked_at = now();
        self.probe(target, read).await?;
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
        unit.lost_at = Some((key, now() + quiet));
        unit.latency = unit.latency.max(took.saturating_sub(reply_time));
        self.wait_for_quiet(target, read).await
    }

    /// A long wait is spent in parts, so that the other units get their turn.
    async fn wait_for_quiet(&mut self, target: &Target, read: Read) -> Result<(), Failure> {
        let Some((_, lost_at)) = self.unit(target).lost_at else {
            return Ok(());
        };
        let until = lost_at.min(now() + self.settings().timeout);
        self.listen_while_owed(target, read, until).await?;
        let unit = self.unit(target);
        match unit.lost_at {
            Some(_) if now() < lost_at => return Err(Failure::Ambiguous),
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
        let key = framing.reply_key(read);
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
