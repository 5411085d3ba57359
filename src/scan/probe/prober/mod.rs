//! Sends a scan's reads as fast as the line allows, and stops for anyone else on it.
//!
//! Absent units get a timeout that a slow device cannot meet. Its reply still shows, as a late frame or
//! as garbage, and then the line is asked again with a longer timeout.

mod bends;
mod stray;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::config::{Line, ModbusFraming};
use crate::link::now;
use crate::map::{Read, ReplyForm};
use crate::protocol::framing::Framing;
use crate::protocol::{Failure, Master, Refusal, Standing, Target, TrafficCounts};
use crate::scan::{Findings, Make, Scan, Stop};

const SHORT_TIMEOUT: Duration = Duration::from_millis(50);
const LONG_TIMEOUT: Duration = Duration::from_millis(300);
/// For the start of a reply in a maker's own frames.
const OWN_FRAMES_TIMEOUT: Duration = Duration::from_millis(400);
const TRIES: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    None,
    Data,
    Refused,
    NoSuchFunction,
}

pub struct Prober {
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
    relaxed_length: bool,
    /// Of the Modbus units that have answered.
    reply_forms: BTreeMap<u8, ReplyForm>,
    needs_another_round: bool,
}

impl Prober {
    pub fn new(scan: &Scan, line: Option<Line>) -> Self {
        let settings = scan.settings(line);
        // A Modbus TCP gateway queues requests, and would spend its own timeout on each.
        let usual = if settings.framing == ModbusFraming::Tcp {
            LONG_TIMEOUT
        } else {
            SHORT_TIMEOUT
        };
        let timeout = scan.options.timeout.unwrap_or(usual);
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
            relaxed_length: false,
            reply_forms: BTreeMap::new(),
            needs_another_round: false,
        }
    }

    pub fn data(&self) -> &[u8] {
        self.master.data()
    }

    /// `timeout` is the user's. On a socket a converter may keep a reply until it is whole.
    pub fn allow_for_long_replies(&mut self, timeout: Option<Duration>) {
        let is_serial = self.master.settings().port.is_serial();
        if is_serial {
            self.master.require_prompt_start();
        }
        self.timeout = timeout.unwrap_or(if is_serial {
            OWN_FRAMES_TIMEOUT
        } else {
            OWN_FRAMES_TIMEOUT * 2
        });
        self.first_timeout = self.timeout;
    }

    /// Whether the last read drew a sound frame that is not of its make.
    pub fn has_met_misfit(&self) -> bool {
        !self.master.misfit_frame().is_empty()
    }

    /// Asks with the whole timeout, and stays off a line that then carries anything else.
    pub async fn probe_patiently(&mut self, make: &Make, unit: u8) -> Result<Answer, Stop> {
        let answer = self.read(make, unit, make.probe).await?;
        self.wait_after_garbage().await?;
        Ok(answer)
    }

    fn long_timeout(&self) -> Duration {
        self.timeout.max(self.slowest).max(LONG_TIMEOUT)
    }

    /// Goes back to the short timeout after a slow round, and says whether it had been one.
    pub fn reset_timeout(&mut self) -> bool {
        if !self.is_shared_line() {
            return false;
        }
        let was_longer = self.timeout > self.first_timeout;
        self.timeout = self.first_timeout;
        was_longer
    }

    pub fn forget_outstanding(&mut self) {
        self.master.forget_outstanding();
    }

    /// Passes on what the config, or the advice, must say of this line.
    pub fn report(&self, findings: &mut Findings) {
        if self.long_timeout() > LONG_TIMEOUT {
            findings.timeout = findings.timeout.max(Some(self.long_timeout()));
        }
        findings.bad_transaction_ids |= self.bad_transaction_ids;
        findings.relaxed_length |= self.relaxed_length;
        findings.garbled_replies |= self.has_met_garbage();
    }

    pub fn has_met_garbage(&self) -> bool {
        self.garbled > 0
    }

    fn is_shared_line(&self) -> bool {
        self.master.settings().framing != ModbusFraming::Tcp
    }

    fn check_for_other_master(&self) -> Result<(), Stop> {
        // The bus forgets another master after a while, which a long timeout can outlast.
        let was_heard =
            self.master.hears_other_master() || self.master.traffic().other_requests > 0;
        if self.is_shared_line() && was_heard {
            Err(Stop::OtherMaster)
        } else {
            Ok(())
        }
    }

    pub async fn probe(&mut self, make: &Make, unit: u8) -> Result<Answer, Stop> {
        if make.answers_broadcasts() {
            return self.read(make, unit, make.probe).await;
        }
        let outcome = self.ask(make, unit, make.probe, self.timeout).await?;
        if let Err(Failure::Crc | Failure::Truncated | Failure::Ambiguous) = outcome {
            self.wait_for_quiet(LONG_TIMEOUT).await?;
            return self.read(make, unit, make.probe).await;
        }
        Ok(self.answer(make, &outcome))
    }

    /// Reads from a unit that is probably there, and so tries again after a damaged or busy reply.
    pub async fn read(&mut self, make: &Make, unit: u8, read: Read) -> Result<Answer, Stop> {
        let mut answer = Answer::None;
        for _ in 0..TRIES {
            let outcome = self.ask(make, unit, read, self.long_timeout()).await?;
            answer = self.answer(make, &outcome);
            match outcome {
                Ok(()) | Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => break,
                Err(_) if self.has_met_misfit() => break,
                Err(failure) if failure.is_silence() || failure == Failure::Late => break,
                Err(_) => self.wait_for_quiet(LONG_TIMEOUT).await?,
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
            self.last_answer = Some(now());
            self.settled.junk_bytes = self.master.traffic().junk_bytes;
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
            self.wait_for_late_replies().await;
            self.forget_outstanding();
        }
        self.check_for_other_master()?;
        let outcome = self.read_in_any_form(make, &target, read).await?;
        self.check_for_other_master()?;
        match outcome {
            // A server may hang up on a unit that it does not have; the next request dials again.
            Err(Failure::Link(error)) if self.is_gone() => return Err(Stop::Link(error)),
            Err(Failure::WrongTransaction { sent, received })
                if [0, sent.swap_bytes()].contains(&received) =>
            {
                self.master.relax_transaction_ids();
                self.bad_transaction_ids = true;
                self.needs_another_round = true;
                self.settled = self.master.traffic();
            }
            _ => {}
        }
        Ok(outcome)
    }

    fn is_gone(&self) -> bool {
        self.master.settings().port.is_serial() || self.master.receiver().error().is_some()
    }
}
