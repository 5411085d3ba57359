//! Sends a scan's reads as fast as the line allows, and stops for anyone else on it.
//!
//! Absent units get a timeout that a slow device cannot meet. Its reply still shows, as a late frame or
//! as garbage, and then the line is asked again with more patience.

use std::time::{Duration, Instant};

use crate::config::{Line, ModbusFraming};
use crate::link::now;
use crate::map::Read;
use crate::protocol::framing::Framing;
use crate::protocol::{Failure, Master, Refusal, Standing, Target, TrafficCounts};
use crate::scan::{Findings, Make, Scan, Stop};

const QUICK: Duration = Duration::from_millis(50);
const PATIENT: Duration = Duration::from_millis(300);
const SLOWEST: Duration = Duration::from_secs(3);
/// A line that is quiet this long after garbage has no master in mid-cycle.
const CALM: Duration = Duration::from_millis(600);
/// Garbage that goes on this long with nothing sent is not a reply.
const RESTLESS: Duration = Duration::from_secs(2);
/// Fewer stray bytes are a driver's glitch; more than a reply's worth are someone's traffic.
const GLITCH_BYTES: u64 = 3;
const REPLY_BYTES: u64 = 64;
/// After this many garbled answers, something is complaining of all that it hears.
const MOST_GARBLED: u32 = 3;
const TRIES: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    None,
    Data,
    Refused,
    NoSuchFunction,
}

pub struct Caller {
    master: Master,
    first_timeout: Duration,
    timeout: Duration,
    /// The longest timeout that late replies have called for.
    slowest: Duration,
    /// The traffic when it was last accounted for.
    settled: TrafficCounts,
    garbled: u32,
    last_answer: Option<Instant>,
    unanswered_at: Option<Instant>,
    bad_transaction_ids: bool,
    needs_another_round: bool,
}

impl Caller {
    pub fn new(scan: &Scan, line: Option<Line>) -> Self {
        let settings = scan.settings(line);
        // A Modbus TCP gateway queues requests, and would spend its own timeout on each.
        let usual = if settings.framing == ModbusFraming::Tcp {
            PATIENT
        } else {
            QUICK
        };
        let timeout = scan.wishes.timeout.unwrap_or(usual);
        let (receiver, monitor) = scan.connect(settings);
        Self {
            master: Master::new(receiver, monitor).keeping_its_connection(),
            first_timeout: timeout,
            timeout,
            slowest: Duration::ZERO,
            settled: TrafficCounts::default(),
            garbled: 0,
            last_answer: None,
            unanswered_at: None,
            bad_transaction_ids: false,
            needs_another_round: false,
        }
    }

    pub fn data(&self) -> &[u8] {
        self.master.data()
    }

    fn patience(&self) -> Duration {
        self.timeout.max(self.slowest).max(PATIENT)
    }

    /// Goes back to the short timeout after a patient round, and says whether it had been one.
    pub fn hurry(&mut self) -> bool {
        self.is_shared_line()
            && std::mem::replace(&mut self.timeout, self.first_timeout) > self.first_timeout
    }

    pub fn forget(&mut self) {
        self.master.forget_outstanding();
    }

    /// Passes on what the config, or the advice, must say of this line.
    pub fn tell(&self, findings: &mut Findings) {
        findings.timeout = findings
            .timeout
            .max(Some(self.patience()).filter(|&time| time > PATIENT));
        findings.bad_transaction_ids |= self.bad_transaction_ids;
        findings.garbled_replies |= self.garbled > 0;
    }

    pub async fn listen_first(&mut self, time: Duration) -> Result<(), Stop> {
        self.master.open().await.map_err(Stop::Link)?;
        self.master.idle_until(now() + time).await;
        if self.master.receiver().has_received() {
            self.wait_for_calm(RESTLESS).await?;
        }
        self.check()
    }

    fn is_shared_line(&self) -> bool {
        self.master.settings().framing != ModbusFraming::Tcp
    }

    fn check(&self) -> Result<(), Stop> {
        // The bus forgets another master after a while, which a long timeout can outlast.
        let was_heard =
            self.master.hears_other_master() || self.master.traffic().other_requests > 0;
        if self.is_shared_line() && was_heard {
            Err(Stop::OtherMaster)
        } else {
            Ok(())
        }
    }

    pub async fn knock(&mut self, make: &Make, unit: u8) -> Result<Answer, Stop> {
        if make.answers_broadcasts() {
            return self.read(make, unit, make.knock).await;
        }
        let outcome = self.ask(make, unit, make.knock, self.timeout).await?;
        if let Err(Failure::Crc | Failure::Truncated | Failure::Ambiguous) = outcome {
            self.wait_for_calm(PATIENT).await?;
            return self.read(make, unit, make.knock).await;
        }
        Ok(self.answer(make, &outcome))
    }

    /// Reads from a unit that is probably there, and so tries again after a damaged or busy reply.
    pub async fn read(&mut self, make: &Make, unit: u8, read: Read) -> Result<Answer, Stop> {
        let mut answer = Answer::None;
        for _ in 0..TRIES {
            let outcome = self.ask(make, unit, read, self.patience()).await?;
            answer = self.answer(make, &outcome);
            match outcome {
                Ok(()) | Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => break,
                Err(failure) if failure.is_silence() || failure == Failure::Late => break,
                Err(_) => self.wait_for_calm(PATIENT).await?,
            }
        }
        Ok(answer)
    }

    fn answer(&mut self, make: &Make, outcome: &Result<(), Failure>) -> Answer {
        let framing = Framing::of(&make.map.protocol, self.master.settings().framing);
        let answer = match outcome {
            Ok(()) => Answer::Data,
            Err(Failure::Refused(Refusal::Gateway, _)) => return Answer::None,
            // Some devices complain of noise in the same way, whoever the noise was for.
            Err(Failure::Refused(refusal, _)) if framing.comes_unasked(*refusal) => Answer::None,
            Err(Failure::Refused(Refusal::Function, _)) => Answer::NoSuchFunction,
            Err(Failure::Refused(..)) => Answer::Refused,
            Err(_) => Answer::None,
        };
        if answer == Answer::None {
            self.unanswered_at = Some(now());
        } else {
            // Padding around a good reply hides nothing.
            (self.last_answer, self.settled.junk_bytes) =
                (Some(now()), self.master.traffic().junk_bytes);
        }
        answer
    }

    async fn ask(
        &mut self,
        make: &Make,
        unit: u8,
        read: Read,
        timeout: Duration,
    ) -> Result<Result<(), Failure>, Stop> {
        if let Some(answered) = self.last_answer {
            self.master.idle_until(answered + make.gap()).await;
        }
        let target = Target {
            protocol: make.map.protocol.clone(),
            unit,
            timeout,
        };
        if self.master.standing(&target, read) == Standing::Owed {
            self.wait_for_stragglers().await;
            self.forget();
        }
        self.check()?;
        let outcome = self.master.read(&target, read, &Vec::new).await;
        self.check()?;
        match outcome {
            // A server may hang up on a unit that it does not have; the next request dials again.
            Err(Failure::Link(error)) if self.is_gone() => return Err(Stop::Link(error)),
            Err(Failure::WrongTransaction { sent, received })
                if [0, sent.swap_bytes()].contains(&received) =>
            {
                self.master.relax_transaction_ids();
                (self.bad_transaction_ids, self.needs_another_round) = (true, true);
                self.settled = self.master.traffic();
            }
            _ => {}
        }
        Ok(outcome)
    }

    fn is_gone(&self) -> bool {
        self.master.settings().port.is_serial() || self.master.receiver().error().is_some()
    }

    async fn wait_for_stragglers(&mut self) {
        if let Some(given_up) = self.unanswered_at {
            self.master
                .idle_until(given_up + self.patience().saturating_sub(self.timeout))
                .await;
        }
    }

    /// Accounts for what came besides answers, and says whether a unit may have been missed for it.
    /// After the `last` knock it first waits for stragglers.
    pub async fn must_start_again(&mut self, last: bool) -> Result<bool, Stop> {
        if last {
            self.wait_for_stragglers().await;
            self.check()?;
        }
        let (before, traffic) = (self.settled, self.master.traffic());
        let is_late = traffic.late + traffic.foreign > before.late + before.foreign;
        let unread = self.master.receiver().inbox.len() as u64;
        let junk = (traffic.junk_bytes + unread).saturating_sub(before.junk_bytes);
        self.settled = TrafficCounts {
            junk_bytes: traffic.junk_bytes + unread,
            ..traffic
        };
        let mut timeout = self.timeout;
        if is_late && self.timeout < SLOWEST {
            timeout = (self.timeout * 4).clamp(self.patience().min(SLOWEST), SLOWEST);
            self.slowest = timeout;
            self.wait_for_calm(timeout.max(CALM)).await?;
        } else if junk > GLITCH_BYTES {
            self.garbled += 1;
            if self.garbled == 1 || junk > REPLY_BYTES {
                self.wait_for_calm(CALM).await?;
            }
            let is_hopeless = self.garbled > MOST_GARBLED && self.slowest.is_zero();
            timeout = if is_hopeless {
                self.first_timeout
            } else {
                self.timeout.max(PATIENT)
            };
        }
        let again = timeout > self.timeout || std::mem::take(&mut self.needs_another_round);
        self.timeout = timeout;
        if again {
            self.forget();
        }
        Ok(again)
    }

    /// Sends nothing until the line has been quiet for `quiet`, and then expects no more old replies.
    async fn wait_for_calm(&mut self, quiet: Duration) -> Result<(), Stop> {
        let (mut since, mut late) = (now(), self.master.traffic().late);
        while now() < self.master.receiver().quiet_since() + quiet {
            self.master.idle_until(now() + QUICK).await;
            self.check()?;
            // Each request is answered once, so late replies must run out.
            if std::mem::replace(&mut late, self.master.traffic().late) != late {
                since = now();
            }
            if self.master.receiver().quiet_since() > since + RESTLESS {
                return Err(Stop::OtherMaster);
            }
        }
        self.forget();
        self.settled = self.master.traffic();
        Ok(())
    }
}
