//! The bus master: reads and writes, each checked, for every protocol.

mod carrier;
mod resynchronise;

use std::borrow::Cow;
use std::time::{Duration, Instant};

use tokio_modbus::{Request, Response};

use super::client::Client;
use super::desk::{Desk, Question};
use super::ledger::Ledger;
use super::wire::{self, Dialect, Kind, ReplyKey, ea, jk};
use super::{Failure, SavedOutstanding, Shift, Standing, TrafficCounts, TrafficMonitor};
use crate::config::BusSettings;
use crate::link::{Link, LinkError, Receiver, now};
use crate::map::{Command, Protocol, Read, Table};
use carrier::Carrier;

const PROBES_PER_READ: usize = 4;
const HABITUAL_DIALS: u8 = 2;

/// Whom a request is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Target {
    pub protocol: Protocol,
    pub unit: u8,
    pub timeout: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Written {
    Acknowledged,
    /// It was not sent, or the device turned it down.
    Refused(Failure),
    /// It was sent, and may or may not have taken effect.
    Unknown(Failure),
    /// It was no longer wanted when the line was ready, and was not sent.
    Withdrawn,
}

/// The time that a read which was answered kept the bus busy, without any probes before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Took {
    Plain(Duration),
    /// Its shape was in doubt, so it was believed only after listening on.
    WithCaution(Duration),
    /// It waited behind a late reply.
    Disturbed,
}

pub struct Master {
    carrier: Carrier,
    client: Client,
    data: Vec<u8>,
    probes_sent: usize,
    reconnections_taken: u64,
    /// Reads in a row that had to open the link.
    dials_running: u8,
    took: Took,
}

impl Master {
    pub fn new(receiver: Receiver, monitor: TrafficMonitor) -> Self {
        let desk = Desk::new(&receiver.settings, monitor);
        Self {
            carrier: Carrier::new(Link { receiver }, desk),
            client: Client::new(),
            data: Vec::new(),
            probes_sent: 0,
            reconnections_taken: 0,
            dials_running: 0,
            took: Took::Disturbed,
        }
    }

    /// Takes over the replies that its line is owed, and leaves its own there when it is dropped.
    pub fn owed(mut self, debts: SavedOutstanding) -> Self {
        self.carrier.desk.inherit(&debts);
        self.carrier.debts = debts;
        self
    }

    /// For a scan, where most requests go unanswered and dialling again would lose a late reply.
    pub fn keeping_its_connection(mut self) -> Self {
        self.carrier.redials = false;
        self
    }

    /// Opens the port without sending anything.
    pub async fn open(&mut self) -> Result<(), LinkError> {
        self.carrier.prepare().await
    }

    /// Expects no more replies to earlier requests: only sound once the line has long been quiet.
    pub fn forget_debts(&mut self) {
        self.carrier
            .desk
            .feed(&mut self.carrier.link.receiver.inbox, now(), true);
        self.carrier.desk.forget_debts();
    }

    pub fn relax_transaction_ids(&mut self) {
        self.carrier.desk.relax_transaction_ids();
    }

    pub fn receiver(&self) -> &Receiver {
        &self.carrier.link.receiver
    }

    pub fn settings(&self) -> &BusSettings {
        &self.receiver().settings
    }

    pub fn traffic(&self) -> TrafficCounts {
        self.carrier.desk.monitor.traffic
    }

    pub fn hears_other_master(&self) -> bool {
        self.carrier.desk.hears_other_master(now())
    }

    /// Whether a lost connection has been replaced since the last call.
    pub fn take_reconnected(&mut self) -> bool {
        std::mem::replace(&mut self.reconnections_taken, self.carrier.reconnections)
            != self.reconnections()
    }

    /// How often a lost connection has been replaced.
    pub fn reconnections(&self) -> u64 {
        self.carrier.reconnections
    }

    /// A sign that a unit's replies were one request behind.
    pub fn take_shift(&mut self) -> Option<Shift> {
        self.carrier.desk.shifts.pop()
    }

    /// When the data of the last successful read arrived.
    pub fn answered_at(&self) -> Instant {
        self.carrier.desk.answered_at.unwrap_or_else(now)
    }

    /// Of the last successful read.
    pub fn took(&self) -> Took {
        self.took
    }

    /// Closes the connection until the next request.
    pub fn release(&mut self) {
        self.carrier.release();
    }

    /// Waits, taking in late replies and noticing a closed connection. Safe to cancel.
    pub async fn idle_until(&mut self, deadline: Instant) {
        // The next request opens the link again.
        while self
            .carrier
            .listen_until(deadline, |_| false)
            .await
            .is_err()
        {}
    }

    /// The same, but ends early once there is a shift to take.
    pub async fn watch_until(&mut self, deadline: Instant) {
        while self
            .carrier
            .listen_until(deadline, |desk| !desk.shifts.is_empty())
            .await
            .is_err()
        {}
    }

    fn dialect(&self, target: Target) -> Dialect {
        Dialect::of(target.protocol, self.settings().framing)
    }

    /// The same target with a timeout that wastes little time on a dead unit.
    pub fn briefly(&mut self, target: Target) -> Target {
        let brief = self
            .carrier
            .desk
            .brief_timeout(self.dialect(target), target.unit, now());
        Target {
            timeout: brief.map_or(target.timeout, |brief| brief.min(target.timeout)),
            ..target
        }
    }

    /// How far a reply to `read` could be trusted now.
    pub fn standing(&mut self, target: Target, read: Read) -> Standing {
        if self.carrier.desk.checks_transactions() {
            return Standing::Clear;
        }
        self.ledger(target)
            .standing(ReplyKey::of(target.protocol, read))
    }

    /// `read` tries out what the unit refuses, so a refusal of it is no sign of noise.
    pub fn expect_refusal(&mut self, target: Target, read: Read) {
        self.ledger(target).expect_refusal(read);
    }

    fn ledger(&mut self, target: Target) -> &mut Ledger {
        self.carrier
            .desk
            .ledger(self.dialect(target), target.unit, now())
    }

    /// The data of the last successful read: registers as on the wire, a byte per coil, an EA object (which
    /// may be shorter than asked), or a JK block.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// Reads once. If an earlier reply could pass for this one, it first shows that the unit is in step
    /// with one of `probes`: other reads that the unit is likely to answer, best first.
    pub async fn read(
        &mut self,
        target: Target,
        read: Read,
        probes: &(dyn Fn() -> Vec<Read> + Sync),
    ) -> Result<(), Failure> {
        for _ in 0..PROBES_PER_READ {
            let lead_time = self.prepare().await?;
            let standing = self.standing(target, read);
            if standing == Standing::Owed {
                self.resynchronise(target, read, probes()).await?;
                continue;
            }
            let (started, before) = (now(), self.traffic());
            self.ask(target, read, false).await?;
            let until = |end: Instant| lead_time + end.saturating_duration_since(started);
            self.took = match standing {
                _ if self.traffic().late != before.late => Took::Disturbed,
                Standing::Clear => Took::Plain(until(self.answered_at())),
                _ => Took::WithCaution(until(now())),
            };
            return Ok(());
        }
        Err(Failure::Ambiguous)
    }

    /// Gets ready to send, and gives the time that this takes on a healthy bus: the pause between requests,
    /// and for a device that needs it every time, connecting.
    async fn prepare(&mut self) -> Result<Duration, Failure> {
        let (started, connections) = (now(), self.traffic().connections);
        self.carrier.prepare().await.map_err(Failure::Link)?;
        let has_dialled = self.traffic().connections != connections;
        self.dials_running = if has_dialled {
            self.dials_running.saturating_add(1)
        } else {
            0
        };
        Ok(if self.dials_running >= HABITUAL_DIALS {
            now() - started
        } else {
            self.settings().pause()
        })
    }

    async fn ask(&mut self, target: Target, read: Read, is_probe: bool) -> Result<(), Failure> {
        let question = Question {
            dialect: self.dialect(target),
            unit: target.unit,
            shape: ReplyKey::of(target.protocol, read),
            read: Some(read),
            is_probe,
            timeout: target.timeout,
            reply_time: self
                .settings()
                .wire_time(wire::frame_sizes(target.protocol, read).1),
        };
        self.data.clear();
        match target.protocol {
            Protocol::Modbus => return self.ask_modbus(question, read).await,
            Protocol::Ea => drop(
                self.carrier
                    .exchange(question, &ea::query(target.unit, read))
                    .await?,
            ),
            Protocol::JkFrames => {
                let block = jk::Block::holding(read).ok_or(Failure::WrongLength)?;
                // A bare acknowledgement means that the frame before it was lost or damaged.
                if self
                    .carrier
                    .exchange(question, &block.trigger_pdu())
                    .await?
                    != Kind::JkBlock(block)
                {
                    return Err(Failure::Crc);
                }
            }
        }
        self.data.extend_from_slice(&self.carrier.desk.answer);
        Ok(())
    }

    async fn ask_modbus(
        &mut self,
        question: Question,
        Read {
            table,
            address,
            count,
        }: Read,
    ) -> Result<(), Failure> {
        let request = match table {
            Table::Coil => Request::ReadCoils(address, count),
            Table::Discrete => Request::ReadDiscreteInputs(address, count),
            Table::Holding => Request::ReadHoldingRegisters(address, count),
            Table::Input => Request::ReadInputRegisters(address, count),
            Table::Object => return Err(Failure::WrongLength),
        };
        let call = self.client.call(request).ok_or(Failure::WrongLength)?;
        self.carrier.exchange(question, call.request()).await?;
        if question.is_probe {
            return Ok(());
        }
        match call.answer(&self.carrier.desk.answer) {
            Some(Response::ReadCoils(coils) | Response::ReadDiscreteInputs(coils))
                if coils.len() >= count.into() =>
            {
                self.data
                    .extend(coils[..count.into()].iter().map(|&coil| u8::from(coil)));
            }
            Some(Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words))
                if words.len() == usize::from(count) =>
            {
                self.data
                    .extend(words.iter().flat_map(|word| word.to_be_bytes()));
            }
            _ => return Err(Failure::WrongLength),
        }
        Ok(())
    }

    /// Sends a command once and never again. A read just before tells whether the adapter echoes; without
    /// that, one copy of a function 5 or 6 request is not taken for its acknowledgement.
    /// `may_send` has the last word: nothing may be waited for between it and the wire.
    pub async fn write(
        &mut self,
        target: Target,
        command: &Command,
        may_send: impl FnOnce() -> bool,
    ) -> Written {
        let &Command {
            function,
            address,
            ref values,
            ..
        } = command;
        let coils: Vec<bool> = values.iter().map(|&value| value != 0).collect();
        let request = match (function, &values[..]) {
            (5, &[value]) => Request::WriteSingleCoil(address, value != 0),
            (6, &[value]) => Request::WriteSingleRegister(address, value),
            (15, _) => Request::WriteMultipleCoils(address, Cow::Borrowed(&coils)),
            (16, _) => Request::WriteMultipleRegisters(address, Cow::Borrowed(values)),
            _ => return Written::Refused(Failure::WrongLength),
        };
        let question = Question {
            dialect: Dialect::of(Protocol::Modbus, self.settings().framing),
            unit: target.unit,
            shape: ReplyKey::new(function, address),
            read: None,
            is_probe: false,
            timeout: target.timeout,
            reply_time: self.settings().wire_time(8),
        };
        if let Err(error) = self.carrier.prepare().await {
            return Written::Refused(Failure::Link(error));
        }
        let Some(call) = self.client.call(request) else {
            return Written::Refused(Failure::WrongLength);
        };
        let repeated = call.request().get(..5).unwrap_or_default().to_vec();
        if !may_send() {
            return Written::Withdrawn;
        }
        match self.carrier.exchange(question, call.request()).await {
            Ok(_) if self.carrier.desk.answer == repeated && call.answer(&repeated).is_some() => {
                Written::Acknowledged
            }
            Ok(_) => Written::Unknown(Failure::WrongLength),
            // Exception 5 means "accepted, wait", and a gateway's timeout says nothing of the device.
            Err(failure @ Failure::Refused(_, 5 | 0x0B)) => Written::Unknown(failure),
            Err(failure @ Failure::Refused(..)) => Written::Refused(failure),
            Err(failure) => Written::Unknown(failure),
        }
    }
}
