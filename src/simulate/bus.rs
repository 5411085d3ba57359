//! Devices on one line: bytes and the time in, timed bytes out.

use std::collections::HashSet;
use std::time::Duration;

use super::bank::{self, Turn};
use super::damage::{self, STRAGGLE};
use super::device::{EA_UNKNOWN_OBJECT, ILLEGAL_ADDRESS};
use super::replay::{self, Replay};
use super::reply::Reply;
use super::request::{self, Leftover, Request};
use super::{Connection, Device, Ending, Fault, Faults, Style};
use crate::config::{Line, ModbusFraming};
use crate::map::Protocol;
use crate::protocol::wire::{Dialect, pdu};
use crate::trace::recording::Traffic;

const GATEWAY_NO_ANSWER: u8 = 0x0B;
const EA_PARITY_FAULT: u8 = 0x01;
const EA_WRONG_NODE: u8 = 0x06;
/// A bank that was held up this long, as in a suspended process, does not make up the lost turns.
const MAX_BANK_LAG: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub struct Settings {
    pub framing: ModbusFraming,
    pub line: Line,
    /// Every byte takes its time at the line's rate. A bank's always do.
    pub pace: bool,
    /// From the end of a request to the start of its reply.
    pub turnaround: Duration,
    /// The first device is the master of the others.
    pub bank: bool,
    pub faults: Faults,
    /// For the faults' random choices.
    pub seed: u64,
}

impl Settings {
    /// A sound line that answers at once.
    pub fn new(framing: ModbusFraming) -> Self {
        Self {
            framing,
            line: Line::DEFAULT,
            pace: false,
            turnaround: Duration::ZERO,
            bank: false,
            faults: Faults::default(),
            seed: 0,
        }
    }
}

pub struct Bus {
    pub settings: Settings,
    devices: Vec<Device>,
    /// Answers instead of the devices.
    replay: Option<Replay>,
    dialects: Vec<Dialect>,
    /// Empty unless it is a bank.
    turns: Vec<Turn>,
    random: fastrand::Rng,
    /// The frames that faults could have struck.
    exposed: u64,
    /// When the latest reply to any client ends.
    replied: Option<Duration>,
}

fn style(faults: &[Fault]) -> Style {
    Style {
        no_values: faults.contains(&Fault::NoValue),
        ..Style::default()
    }
}

impl Bus {
    pub fn new(devices: Vec<Device>, settings: Settings) -> Result<Self, String> {
        let (mut seats, mut dialects) = (HashSet::new(), Vec::new());
        for device in &devices {
            if let Some(unit) = device
                .units()
                .find(|&unit| !seats.insert((device.speaks_ea(), unit)))
            {
                return Err(format!(
                    "two devices answer as unit {unit}; give each its own, as in MAP@2"
                ));
            }
            let dialect = Dialect::of(device.map.protocol, settings.framing);
            if !dialects.contains(&dialect) {
                dialects.push(dialect);
            }
        }
        if settings.bank && dialects != [Dialect::Rtu] {
            return Err("a bank talks Modbus RTU: use a serial port, a pty or rtu+tcp://".into());
        }
        for fault in &settings.faults.kinds {
            let (possible, why) = match fault {
                Fault::BadCrc => (
                    dialects != [Dialect::Tcp],
                    "Modbus TCP has no CRC for `bad-crc` to break",
                ),
                Fault::WrongTransaction(_) => (
                    dialects.contains(&Dialect::Tcp),
                    "`wrong-transaction` needs Modbus on a tcp:// port",
                ),
                Fault::UnaskedError => (
                    dialects.contains(&Dialect::Ea),
                    "`unasked-error` needs an EA device",
                ),
                _ => continue,
            };
            if !possible {
                return Err(why.into());
            }
        }
        let turns = if settings.bank {
            bank::cycle(&devices)?
        } else {
            Vec::new()
        };
        let random = fastrand::Rng::with_seed(settings.seed);
        Ok(Self {
            settings,
            devices,
            replay: None,
            dialects,
            turns,
            random,
            exposed: 0,
            replied: None,
        })
    }

    /// The devices of a recording, or if it was only overheard, its traffic.
    pub fn replaying(traffic: &Traffic, settings: Settings) -> Result<Self, String> {
        let (mut bus, replay) = (Self::new(Vec::new(), settings)?, Replay::new(traffic));
        let Settings { framing, line, .. } = bus.settings;
        if replay::was_overheard(traffic) {
            (bus.turns, bus.settings.bank) = (replay::turns(traffic, line), true);
        } else {
            bus.dialects = replay.dialects(Dialect::of(Protocol::Modbus, framing));
            bus.replay = Some(replay);
        }
        if bus.dialects.is_empty() && !bus.settings.bank {
            return Err("no device answered in this recording".into());
        }
        if framing == ModbusFraming::Tcp
            && (bus.settings.bank || bus.dialects.contains(&Dialect::Ea))
        {
            return Err(
                "this recording needs plain serial bytes: a pty, a serial port or rtu+tcp://"
                    .into(),
            );
        }
        Ok(bus)
    }

    pub fn connect(&self, now: Duration) -> Connection {
        Connection::new(now, self.wire_time(1))
    }

    fn wire_time(&self, bytes: usize) -> Duration {
        let paced = self.settings.pace || self.settings.bank;
        if paced {
            self.settings.line.byte_time() * bytes as u32
        } else {
            Duration::ZERO
        }
    }

    /// Takes bytes that a client starts to send at `now`.
    pub fn receive(&mut self, connection: &mut Connection, bytes: &[u8], now: Duration) {
        self.catch_up(connection, now);
        let start = now.max(connection.heard);
        connection.heard = start + self.wire_time(bytes.len());
        if self.settings.bank
            && (connection.is_sending(now) || connection.turn.1 < connection.heard)
        {
            connection.collision = now..connection.heard + self.wire_time(1);
            return connection.inbox.clear();
        }
        if self.settings.faults.at(now).contains(&Fault::Echo) && !connection.dead {
            connection.send(start, bytes);
        }
        connection.inbox.extend_from_slice(bytes);
        while let Some(request) = request::take(&mut connection.inbox, &self.dialects) {
            self.serve(connection, &request, now);
        }
        connection
            .inbox
            .drain(..connection.inbox.len().saturating_sub(request::MAX_BYTES));
    }

    /// The bytes that have reached the client by `now`.
    pub fn advance(&mut self, connection: &mut Connection, now: Duration) -> Vec<u8> {
        self.catch_up(connection, now);
        connection.take_due(now)
    }

    /// When [`Self::advance`] next has something to do.
    pub fn next_event(&self, connection: &Connection) -> Option<Duration> {
        let leftover = self.leftover(connection).map(|(at, _)| at);
        let turn = self.settings.bank.then_some(connection.turn.1);
        [
            connection.next_byte(),
            leftover,
            turn,
            self.idle_ending(connection).map(|(at, _)| at),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn catch_up(&mut self, connection: &mut Connection, now: Duration) {
        if let Some((at, leftover)) = self.leftover(connection).filter(|(at, _)| *at <= now) {
            connection.inbox.clear();
            self.complain(connection, leftover, at);
        }
        if let Some((_, ending)) = self.idle_ending(connection).filter(|(at, _)| *at <= now) {
            connection.ending = Some(ending);
        }
        while self.settings.bank && connection.turn.1 <= now {
            self.take_turn(
                connection,
                connection.turn.1.max(now.saturating_sub(MAX_BANK_LAG)),
            );
        }
    }

    /// Bytes that are no request, and when the devices give up on them.
    fn leftover(&self, connection: &Connection) -> Option<(Duration, Leftover)> {
        let leftover = match self.dialects[..] {
            _ if connection.inbox.is_empty() => return None,
            // TCP loses nothing, so the rest of a request is worth any wait.
            [Dialect::Tcp] => return None,
            [dialect] => Leftover::of(&connection.inbox, dialect),
            _ => Leftover::Noise,
        };
        Some((connection.heard + leftover.patience(), leftover))
    }

    fn complain(&mut self, connection: &mut Connection, leftover: Leftover, now: Duration) {
        let complaint = match leftover {
            Leftover::BadCrc { unit, function } => (self.addressee(Dialect::Rtu, Some(unit)))
                .and_then(|index| self.devices[index].answer_damaged(function))
                .map(|reply| reply.wrap(Dialect::Rtu, 0, unit)),
            Leftover::BadTelegram(code) => self
                .devices
                .first()
                .map(|device| device.error(code).wrap(Dialect::Ea, 0, device.unit)),
            Leftover::Noise => None,
        };
        if !connection.dead && !self.settings.faults.at(now).contains(&Fault::Silent) {
            connection.send(now, &complaint.unwrap_or_default());
        }
    }

    fn idle_ending(&self, connection: &Connection) -> Option<(Duration, Ending)> {
        let faults = &self.settings.faults;
        let (idle, ending) = faults.kinds.iter().find_map(|fault| match *fault {
            Fault::IdleClose(idle) => Some((idle, Ending::Close)),
            Fault::IdleReset(idle) => Some((idle, Ending::Reset)),
            _ => None,
        })?;
        let at = (connection.last_active() + idle).max(faults.after);
        (connection.next_byte().is_none() && !faults.at(at).is_empty()).then_some((at, ending))
    }

    fn take_turn(&mut self, connection: &mut Connection, now: Duration) {
        let turn = &self.turns[connection.turn.0];
        let faults =
            self.settings
                .faults
                .strike(turn.sender(&self.devices), now, &mut self.exposed);
        let bytes = turn.bytes(&mut self.devices, style(&faults), now);
        connection.turn = (
            (connection.turn.0 + 1) % self.turns.len(),
            now + self.wire_time(bytes.len()) + turn.pause,
        );
        if !faults.contains(&Fault::Silent) {
            for (delay, piece) in damage::pieces(bytes, Dialect::Rtu, &faults, &mut self.random) {
                connection.send(now + delay, &piece);
            }
        }
    }

    /// The device that a request is for. A bank's master answers nobody.
    fn addressee(&self, dialect: Dialect, unit: Option<u8>) -> Option<usize> {
        let is_meant = |device: &Device| {
            device.speaks_ea() == (dialect == Dialect::Ea)
                && unit.is_none_or(|unit| device.units().any(|own| own == unit))
        };
        self.devices
            .iter()
            .position(is_meant)
            .filter(|&index| !(self.settings.bank && index == 0))
    }

    fn serve(&mut self, connection: &mut Connection, request: &Request, now: Duration) {
        if let Some(replay) = &mut self.replay {
            let reply = replay.answer(request).unwrap_or_default();
            return connection.send(connection.heard + self.settings.turnaround, &reply);
        }
        let is_ea = request.dialect == Dialect::Ea;
        let addressee = self.addressee(request.dialect, request.unit);
        let Some(index) =
            addressee.or_else(|| self.addressee(request.dialect, None).filter(|_| is_ea))
        else {
            return;
        };
        let own = self.devices[index].unit;
        let faults = self.settings.faults.strike(own, now, &mut self.exposed);
        if self.ignores(connection, &faults, now) {
            return;
        }
        let refusal = match addressee {
            Some(_) => self.refusal(&self.devices[index], request, &faults, now),
            None => Some(EA_WRONG_NODE),
        };
        let (device, body) = (&mut self.devices[index], &request.body);
        let reply = match refusal {
            Some(code) if is_ea => device.error(code),
            Some(code) => Reply::exception(body[0], code),
            None if is_ea => device.answer_telegram(body[0], &body[1..], style(&faults), now),
            None => match device.answer(body, style(&faults), now) {
                Some(reply) => reply,
                None => return,
            },
        };
        let unit = request.unit.filter(|_| !is_ea).unwrap_or(own);
        let frame = damage::frame(reply, request, unit, &faults);
        let (start, length) = (connection.heard + self.settings.turnaround, frame.len());
        let end = start + self.wire_time(length);
        self.replied = Some(end);
        if self.settings.bank && connection.turn.1 < end {
            // The master starts on top of the reply: the client gets its beginning, and then garbage.
            connection.collision = connection.turn.1..end + self.wire_time(1);
            let clear = connection
                .turn
                .1
                .saturating_sub(start)
                .div_duration_f64(self.wire_time(1));
            return connection.send(start, &frame[..length.min(clear as usize)]);
        }
        for (delay, piece) in damage::pieces(frame, request.dialect, &faults, &mut self.random) {
            connection.send(start + delay, &piece);
        }
        if is_ea && faults.contains(&Fault::UnaskedError) {
            connection.send(
                end + STRAGGLE,
                &self.devices[index]
                    .error(EA_PARITY_FAULT)
                    .wrap(Dialect::Ea, 0, own),
            );
        }
    }

    fn ignores(&self, connection: &mut Connection, faults: &[Fault], now: Duration) -> bool {
        connection.dead |= faults.contains(&Fault::HalfDead);
        if faults.contains(&Fault::Close) {
            connection.ending = Some(Ending::Close);
        }
        connection.dead
            || faults.iter().any(|fault| match *fault {
                Fault::Silent | Fault::Close => true,
                Fault::Deaf(time) => now < connection.opened + time,
                Fault::NeedsGap(gap) => self.replied.is_some_and(|replied| now < replied + gap),
                _ => false,
            })
    }

    /// The code with which a fault turns the request down.
    fn refusal(
        &self,
        device: &Device,
        request: &Request,
        faults: &[Fault],
        now: Duration,
    ) -> Option<u8> {
        faults.iter().find_map(|fault| match fault {
            Fault::Exception(code) => Some(*code),
            Fault::Overlap => self
                .replied
                .is_some_and(|replied| now < replied)
                .then_some(GATEWAY_NO_ANSWER),
            Fault::Refuse(range) if device.speaks_ea() => range
                .contains(&request.body[0].into())
                .then_some(EA_UNKNOWN_OBJECT),
            Fault::Refuse(range) => {
                let read = pdu::requested(&request.body)?;
                (read.address <= *range.end() && device.map.end_of(read) > (*range.start()).into())
                    .then_some(ILLEGAL_ADDRESS)
            }
            _ => None,
        })
    }
}
