//! Devices on one line: bytes and the time in, timed bytes out.

use std::collections::HashSet;
use std::time::Duration;

use super::bank::{self, Turn};
use super::damage::{self, STRAGGLE};
use super::device::ILLEGAL_ADDRESS;
use super::replay::{self, Replay};
use super::request::{self, Leftover, Request};
use super::{Connection, Device, Ending, Fault, Faults, Style};
use crate::config::{Line, ModbusFraming};
use crate::protocol::framing::{Framing, ReplyKey};
use crate::trace::recording::Traffic;

const GATEWAY_NO_ANSWER: u8 = 0x0B;
/// For an error that answers no request.
const NO_KEY: ReplyKey = ReplyKey::new(0, 0);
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
    /// Those in which its devices take requests.
    framings: Vec<Framing>,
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

/// Those in which the devices take requests.
fn framings_of(devices: &[Device], modbus: ModbusFraming) -> Result<Vec<Framing>, String> {
    let mut units = HashSet::new();
    let mut framings = Vec::new();
    for device in devices {
        let protocol = &device.map.protocol;
        let framing = Framing::of(protocol, modbus).of_requests();
        if let Some(frames) = protocol.objects()
            && modbus != ModbusFraming::Rtu
        {
            let maker = frames.title();
            return Err(format!(
                "{maker} frames need plain serial bytes: a pty, a serial port or rtu+tcp://"
            ));
        }
        if !protocol.can_be_polled() {
            return Err(format!(
                "`{}` has no read for a simulated device to answer",
                protocol.name()
            ));
        }
        if let Some(unit) = device.units().find(|&unit| !protocol.can_address(unit)) {
            return Err(format!("the frames' `address` cannot hold unit {unit}"));
        }
        if let Some(unit) = device
            .units()
            .find(|&unit| !units.insert(framing.unit_id(unit)))
        {
            return Err(format!(
                "two devices answer as unit {unit}; give each its own, as in MAP@2"
            ));
        }
        if !framings.contains(&framing) {
            framings.push(framing);
        }
    }
    Ok(framings)
}

/// The code of the error that a device with this framing sends unasked after noise.
fn noise_code(framing: &Framing) -> Option<u8> {
    framing.objects()?.simulator().noise
}

fn check_fault(fault: &Fault, framings: &[Framing]) -> Result<(), &'static str> {
    let tcp = Framing::Modbus(ModbusFraming::Tcp);
    match fault {
        Fault::BadCrc if framings == [tcp.clone()] => {
            Err("Modbus TCP has no CRC for `bad-crc` to break")
        }
        Fault::WrongTransaction(_) if !framings.contains(&tcp) => {
            Err("`wrong-transaction` needs Modbus on a tcp:// port")
        }
        Fault::UnaskedError if !framings.iter().any(|framing| noise_code(framing).is_some()) => {
            Err("`unasked-error` needs a device whose frames have an error for noise")
        }
        _ => Ok(()),
    }
}

impl Bus {
    pub fn new(devices: Vec<Device>, settings: Settings) -> Result<Self, String> {
        let framings = framings_of(&devices, settings.framing)?;
        if settings.bank && framings != [Framing::RTU] {
            return Err("a bank talks Modbus RTU: use a serial port, a pty or rtu+tcp://".into());
        }
        for fault in &settings.faults.kinds {
            check_fault(fault, &framings)?;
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
            framings,
            turns,
            random,
            exposed: 0,
            replied: None,
        })
    }

    /// The devices of a recording, or if it was only overheard, its traffic.
    pub fn replaying(traffic: &Traffic, settings: Settings) -> Result<Self, String> {
        let Settings { framing, line, .. } = settings;
        let mut bus = Self::new(Vec::new(), settings)?;
        if replay::was_overheard(traffic) {
            bus.turns = replay::turns(traffic, line);
            bus.settings.bank = true;
        } else {
            let replay = Replay::new(traffic);
            bus.framings = replay.framings(framing);
            bus.replay = Some(replay);
        }
        if bus.framings.is_empty() && !bus.settings.bank {
            return Err("no device answered in this recording".into());
        }
        let has_objects = bus
            .framings
            .iter()
            .any(|framing| framing.objects().is_some());
        if framing == ModbusFraming::Tcp && (bus.settings.bank || has_objects) {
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
        while let Some(request) = request::take(&mut connection.inbox, &self.framings) {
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
        let leftover = match &self.framings[..] {
            _ if connection.inbox.is_empty() => return None,
            // TCP loses nothing, so the rest of a request is worth any wait.
            [Framing::Modbus(ModbusFraming::Tcp)] => return None,
            [framing] => Leftover::of(&connection.inbox, framing),
            _ => Leftover::Noise,
        };
        Some((connection.heard + leftover.patience(), leftover))
    }

    fn complain(&mut self, connection: &mut Connection, leftover: Leftover, now: Duration) {
        let is_silent = connection.dead || self.settings.faults.at(now).contains(&Fault::Silent);
        if let Some(complaint) = self.complaint(leftover)
            && !is_silent
        {
            connection.send(now, &complaint);
        }
    }

    fn complaint(&self, leftover: Leftover) -> Option<Vec<u8>> {
        let framing = self.framings.first()?;
        match leftover {
            Leftover::BadCrc { unit, function } => {
                let device = &self.devices[self.addressee(framing, Some(unit))?];
                Some(device.answer_bad_crc(function)?.frame(framing, 0, unit))
            }
            Leftover::Damaged(code) | Leftover::Unfinished(code) => {
                let device = self.devices.first()?;
                Some(device.refusal(NO_KEY, code).frame(framing, 0, device.unit))
            }
            Leftover::Noise => None,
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
            for (delay, piece) in damage::pieces(bytes, &Framing::RTU, &faults, &mut self.random) {
                connection.send(now + delay, &piece);
            }
        }
    }

    /// The device that a request is for. A bank's master answers nobody.
    fn addressee(&self, framing: &Framing, unit: Option<u8>) -> Option<usize> {
        let is_meant = |device: &Device| {
            device.map.protocol.objects() == framing.objects()
                && unit.is_none_or(|unit| device.units().any(|own| own == unit))
        };
        let index = self.devices.iter().position(is_meant)?;
        (index > 0 || !self.settings.bank).then_some(index)
    }

    /// The device that answers, and if the request is not for it, the code with which it says so.
    fn responder(&self, request: &Request) -> Option<(usize, Option<u8>)> {
        if let Some(index) = self.addressee(&request.framing, request.unit) {
            return Some((index, None));
        }
        let code = request.framing.objects()?.simulator().wrong_address?;
        Some((self.addressee(&request.framing, None)?, Some(code)))
    }

    fn serve(&mut self, connection: &mut Connection, request: &Request, now: Duration) {
        if let Some(replay) = &mut self.replay {
            let reply = replay.answer(request).unwrap_or_default();
            return connection.send(connection.heard + self.settings.turnaround, &reply);
        }
        let Some((index, wrong_address)) = self.responder(request) else {
            return;
        };
        let own_unit = self.devices[index].unit;
        let faults = self
            .settings
            .faults
            .strike(own_unit, now, &mut self.exposed);
        if self.ignores(connection, &faults, now) {
            return;
        }
        let refusal =
            wrong_address.or_else(|| self.refusal(&self.devices[index], request, &faults, now));
        let device = &mut self.devices[index];
        let reply = match refusal {
            Some(code) => Some(device.refusal(request.key, code)),
            None => device.answer(request, style(&faults), now),
        };
        let Some(reply) = reply else { return };
        // A Modbus device answers under the alias that it was asked by.
        let unit = if request.framing.objects().is_some() {
            own_unit
        } else {
            request.unit.unwrap_or(own_unit)
        };
        let frame = damage::frame(reply, request, unit, &faults);
        let end = self.send_reply(connection, frame, &request.framing, &faults);
        if let Some(code) = noise_code(&request.framing)
            && faults.contains(&Fault::UnaskedError)
        {
            let error = self.devices[index].refusal(NO_KEY, code);
            connection.send(end + STRAGGLE, &error.frame(&request.framing, 0, own_unit));
        }
    }

    /// Gives the time at which it ends.
    fn send_reply(
        &mut self,
        connection: &mut Connection,
        frame: Vec<u8>,
        framing: &Framing,
        faults: &[Fault],
    ) -> Duration {
        let start = connection.heard + self.settings.turnaround;
        let end = start + self.wire_time(frame.len());
        self.replied = Some(end);
        let (_, next_turn) = connection.turn;
        if self.settings.bank && next_turn < end {
            // The master starts on top of the reply: the client gets its beginning, and then garbage.
            connection.collision = next_turn..end + self.wire_time(1);
            let clear = next_turn
                .saturating_sub(start)
                .div_duration_f64(self.wire_time(1));
            connection.send(start, &frame[..frame.len().min(clear as usize)]);
            return end;
        }
        for (delay, piece) in damage::pieces(frame, framing, faults, &mut self.random) {
            connection.send(start + delay, &piece);
        }
        end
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
            Fault::Refuse(range) => {
                let read = request.read?;
                let is_touched = read.address <= *range.end()
                    && device.map.end_of(read) > (*range.start()).into();
                let code = match request.framing.objects() {
                    Some(frames) => frames.unknown_command_code()?,
                    None => ILLEGAL_ADDRESS,
                };
                is_touched.then_some(code)
            }
            _ => None,
        })
    }
}
