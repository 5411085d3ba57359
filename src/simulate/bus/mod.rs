//! Devices on one line: bytes and the time in, timed bytes out.

mod answer;
mod checks;

use std::time::Duration;

use super::bank::{self, CycleFrame};
use super::replay::{self, Replay};
use super::request::{self, BadRequest};
use super::{Connection, Device, Ending, Fault, Faults, Style, damage};
use crate::config::{Line, ModbusFraming};
use crate::protocol::framing::Framing;
use crate::trace::recording::Traffic;
use checks::{check_fault, framings_of};

/// A bank that was held up this long, as in a suspended process, does not make up the lost frames.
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
    /// Empty unless it is a bank, or a device sends by itself.
    cycle: Vec<CycleFrame>,
    random: fastrand::Rng,
    /// The frames that faults could have applied to.
    eligible_frames: u64,
    /// When the latest reply to any client ends.
    replied: Option<Duration>,
}

fn style(faults: &[Fault]) -> Style {
    Style {
        no_values: faults.contains(&Fault::NoValue),
        ..Style::default()
    }
}

/// The code of the error that a device with this framing sends unasked after noise.
fn noise_code(framing: &Framing) -> Option<u8> {
    framing.objects()?.simulator().noise
}

impl Bus {
    pub fn new(devices: Vec<Device>, mut settings: Settings) -> Result<Self, String> {
        let framings = framings_of(&devices, settings.framing)?;
        if settings.bank && framings != [Framing::RTU] {
            return Err(
                "a bank talks Modbus RTU: use a Modbus map, and a serial port, a pty or rtu+tcp://"
                    .into(),
            );
        }
        for fault in &settings.faults.kinds {
            check_fault(fault, &framings)?;
        }
        let cycle = if settings.bank {
            bank::cycle(&devices)?
        } else {
            bank::unasked_cycle(&devices)
        };
        settings.bank |= !cycle.is_empty();
        let random = fastrand::Rng::with_seed(settings.seed);
        Ok(Self {
            settings,
            devices,
            replay: None,
            framings,
            cycle,
            random,
            eligible_frames: 0,
            replied: None,
        })
    }

    /// The devices of a recording, or if it was only overheard, its traffic.
    pub fn replaying(traffic: &Traffic, settings: Settings) -> Result<Self, String> {
        let Settings { framing, line, .. } = settings;
        let mut bus = Self::new(Vec::new(), settings)?;
        if replay::was_overheard(traffic) {
            bus.cycle = replay::cycle(traffic, line);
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
            && (connection.is_sending(now) || connection.next_frame_at < connection.heard)
        {
            connection.collision = now..connection.heard + self.wire_time(1);
            connection.inbox.clear();
            return;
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
        let bad_request = self.bad_request(connection).map(|(at, _)| at);
        let frame = self.settings.bank.then_some(connection.next_frame_at);
        [
            connection.next_byte(),
            bad_request,
            frame,
            self.idle_ending(connection).map(|(at, _)| at),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn catch_up(&mut self, connection: &mut Connection, now: Duration) {
        if let Some((at, bad_request)) = self.bad_request(connection).filter(|(at, _)| *at <= now) {
            connection.inbox.clear();
            self.send_error(connection, bad_request, at);
        }
        if let Some((_, ending)) = self.idle_ending(connection).filter(|(at, _)| *at <= now) {
            connection.ending = Some(ending);
        }
        while self.settings.bank && connection.next_frame_at <= now {
            self.send_cycle_frame(
                connection,
                connection
                    .next_frame_at
                    .max(now.saturating_sub(MAX_BANK_LAG)),
            );
        }
    }

    /// Bytes that are no request, and when the devices give up on them.
    fn bad_request(&self, connection: &Connection) -> Option<(Duration, BadRequest)> {
        let bad_request = match &self.framings[..] {
            _ if connection.inbox.is_empty() => return None,
            // TCP loses nothing, so the rest of a request is worth any wait.
            [Framing::Modbus(ModbusFraming::Tcp)] => return None,
            [framing] => BadRequest::of(&connection.inbox, framing),
            _ => BadRequest::Noise,
        };
        Some((connection.heard + bad_request.timeout(), bad_request))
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

    fn send_cycle_frame(&mut self, connection: &mut Connection, now: Duration) {
        let frame = &self.cycle[connection.next_frame];
        let faults = self.settings.faults.for_frame(
            frame.sending_unit(&self.devices),
            now,
            &mut self.eligible_frames,
        );
        let bytes = frame.bytes(&mut self.devices, style(&faults), now);
        connection.next_frame = (connection.next_frame + 1) % self.cycle.len();
        connection.next_frame_at = now + self.wire_time(bytes.len()) + frame.pause;
        if !faults.contains(&Fault::Silent) {
            let framing = self.framings.first().unwrap_or(&Framing::RTU).clone();
            for piece in damage::pieces(bytes, &framing, &faults, &mut self.random) {
                connection.send(now + piece.delay, &piece.bytes);
            }
        }
    }
}
