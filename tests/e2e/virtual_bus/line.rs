//! The devices' side. Every register holds its unit, its address and the time, so any mix-up shows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use cellbus::config::{BusSettings, Framing};
use cellbus::link::now;
use cellbus::store::Device;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{sleep, sleep_until};

use super::TIMEOUT;
use crate::support::{rtu, unhex};

const TICK_MS: u128 = 40;
const TURNAROUND: Duration = Duration::from_millis(4);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Lost,
    /// The unit stalls for up to six timeouts, then answers everything in order.
    Stall,
    /// One reply is held for up to six timeouts while later ones pass it.
    Overtaken,
    Junk,
    Padding,
    Echo,
    Fragments,
    FlippedBit,
    Truncated,
    WrongLength,
    WrongUnit,
    Busy,
    Gateway,
    Refusal,
    Hangup,
    HalfDead,
    Unplugged,
    Dead,
}

#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub at: Instant,
    pub unit: u8,
    pub address: u16,
    pub count: u16,
    pub refused: bool,
}

/// Bytes, each piece after its pause.
type Transmission = Vec<(Duration, Vec<u8>)>;

pub struct World {
    pub random: fastrand::Rng,
    /// Each with its chance per request.
    pub faults: Vec<(Fault, f64)>,
    pub injected: BTreeSet<Fault>,
    pub dead_until: BTreeMap<u8, Instant>,
    pub unplugged_until: Instant,
    pub refuses: fn(u16, u16) -> bool,
    pub ignores: fn(u16, u16) -> bool,
    pub hangs_up_after_replies: bool,
    pub asked: Vec<Asked>,
    pub wrong: Vec<String>,
    pub values_checked: u64,
    settings: BusSettings,
    devices: Vec<(Arc<Device>, u64)>,
    start: Instant,
    stalled_until: BTreeMap<u8, Instant>,
    overtaken_until: Instant,
    queue: BTreeMap<(Instant, u64), Transmission>,
    queued: u64,
    half_dead: bool,
    hang_up: bool,
}

impl World {
    pub fn new(settings: &BusSettings, devices: Vec<Arc<Device>>, seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            faults: Vec::new(),
            injected: BTreeSet::new(),
            dead_until: BTreeMap::new(),
            unplugged_until: now(),
            refuses: |_, _| false,
            ignores: |_, _| false,
            hangs_up_after_replies: false,
            asked: Vec::new(),
            wrong: Vec::new(),
            values_checked: 0,
            settings: settings.clone(),
            devices: devices.into_iter().map(|device| (device, 0)).collect(),
            start: now(),
            stalled_until: BTreeMap::new(),
            overtaken_until: now(),
            queue: BTreeMap::new(),
            queued: 0,
            half_dead: false,
            hang_up: false,
        }
    }

    /// Two bits of the unit, six of the address and eight of the time.
    fn register(&self, unit: u8, address: u16, at: Instant) -> u16 {
        u16::from(unit & 3) << 14
            | (address & 63) << 8
            | ((at - self.start).as_millis() / TICK_MS) as u8 as u16
    }

    /// Every published value must be its own register's, sampled within one request of its stated time.
    fn check(&mut self) {
        let longest_request = TIMEOUT + self.settings.wire_time(300);
        for index in 0..self.devices.len() {
            let device = self.devices[index].0.clone();
            let (state, map) = (device.state(), &device.config.map);
            if std::mem::replace(&mut self.devices[index].1, state.revision) == state.revision {
                continue;
            }
            for (point, reading) in map.points.iter().zip(&state.readings) {
                let (Some(value), Some(at)) = (reading.value(), reading.at) else { continue };
                let (address, value) = (map.spans[point.span].read.address, value as u16);
                let expected = self.register(device.settings().unit, address, at);
                let age = u128::from((expected as u8).wrapping_sub(value as u8)) * TICK_MS;
                self.values_checked += 1;
                if value >> 8 != expected >> 8 || age > longest_request.as_millis() + TICK_MS {
                    self.wrong.push(format!(
                        "unit {} address {address}: {value:04X} for {expected:04X} at {:?}",
                        device.name(),
                        at - self.start
                    ));
                }
            }
        }
    }

    fn strikes(&mut self, fault: Fault) -> bool {
        let chance = self.faults.iter().find(|(known, _)| *known == fault).map_or(0.0, |(_, chance)| *chance);
        // No poller can tell a reply that came out of order from the answer if the answer itself is missing.
        let is_allowed = now() > self.overtaken_until
            || matches!(fault, Fault::Junk | Fault::Padding | Fault::Echo | Fault::Fragments);
        let strikes = is_allowed && chance > 0.0 && self.random.f64() < chance;
        if strikes {
            self.injected.insert(fault);
        }
        strikes
    }

    fn junk(&mut self, most: usize, unit: u8) -> Vec<u8> {
        (0..self.random.usize(1..=most))
            .map(|_| [0, 0xFF, unit, 3, self.random.u8(..), self.random.u8(..)][self.random.usize(..6)])
            .collect()
    }

    fn several_timeouts(&mut self) -> Duration {
        TIMEOUT.mul_f64(0.9 + self.random.f64() * 5.0)
    }

    fn frame(&self, request: &[u8], unit: u8, pdu: &[u8]) -> Vec<u8> {
        match self.settings.framing {
            Framing::Rtu => rtu(unit, pdu),
            Framing::Tcp => [&request[..5], &[pdu.len() as u8 + 1, unit], pdu].concat(),
            Framing::Ascii => {
                let check = pdu.iter().fold(unit, |sum, byte| sum.wrapping_add(*byte)).wrapping_neg();
                let digits: String =
                    [&[unit], pdu, &[check]].concat().iter().map(|byte| format!("{byte:02X}")).collect();
                format!(":{digits}\r\n").into_bytes()
            }
        }
    }

    fn send(&mut self, at: Instant, transmission: Transmission) {
        self.queued += 1;
        self.queue.insert((at, self.queued), transmission);
    }

    fn receive(&mut self, request: &[u8]) {
        self.check();
        let message = match self.settings.framing {
            Framing::Rtu => request.to_vec(),
            Framing::Tcp => request[6..].to_vec(),
            Framing::Ascii => unhex(str::from_utf8(&request[1..]).unwrap()),
        };
        let (unit, function) = (message[0], message[1]);
        let (address, count) =
            (u16::from_be_bytes([message[2], message[3]]), u16::from_be_bytes([message[4], message[5]]));
        let refused = (self.refuses)(address, count);
        self.asked.push(Asked { at: now(), unit, address, count, refused });
        if self.strikes(Fault::Echo) {
            self.send(now(), vec![(Duration::ZERO, request.to_vec())]);
        }
        if self.strikes(Fault::Dead) {
            self.dead_until.insert(unit, now() + Duration::from_millis(self.random.u64(500..20_000)));
        }
        if self.strikes(Fault::Unplugged) {
            (self.unplugged_until, self.hang_up) =
                (now() + Duration::from_millis(self.random.u64(..10_000)), true);
        }
        self.half_dead |= self.strikes(Fault::HalfDead);
        self.hang_up |= self.strikes(Fault::Hangup);
        let is_dead = self.dead_until.get(&unit).is_some_and(|until| now() < *until);
        if self.half_dead || is_dead || (self.ignores)(address, count) || self.strikes(Fault::Lost) {
            return;
        }

        let is_stalled = self.stalled_until.get(&unit).is_some_and(|until| now() <= *until);
        // A frame that nobody asked for, at a time when it could be asked for, is beyond any poller.
        let from = if !is_stalled && self.strikes(Fault::WrongUnit) { unit % 3 + 1 } else { unit };
        let served = if !is_stalled && self.strikes(Fault::WrongLength) {
            count + self.random.u16(30..60)
        } else {
            count
        };
        let exceptions = [(Fault::Busy, 6), (Fault::Gateway, 0x0B), (Fault::Refusal, 3)];
        let exception = exceptions
            .into_iter()
            .find(|(fault, _)| self.strikes(*fault))
            .map(|(_, code)| code)
            .or(refused.then_some(2));
        let data = (0..served).flat_map(|offset| self.register(from, address + offset, now()).to_be_bytes());
        let pdu: Vec<u8> = exception.map_or_else(
            || [function, served as u8 * 2].into_iter().chain(data).collect(),
            |code| vec![function | 0x80, code],
        );
        let mut frame = self.frame(request, from, &pdu);
        let mut due = now() + self.settings.wire_time(8 + pdu.len() + 3) + TURNAROUND;

        let is_own = from == unit && served == count;
        let all_is_quiet =
            self.queue.is_empty() && self.dead_until.values().all(|until| now() > *until) && !self.hang_up;
        if is_own && all_is_quiet && self.strikes(Fault::Overtaken) {
            due += self.several_timeouts();
            self.overtaken_until = due + TIMEOUT;
            return self.send(due, vec![(Duration::ZERO, frame)]);
        }
        if is_own && self.strikes(Fault::Stall) {
            due += self.several_timeouts();
        }
        due = due.max(self.stalled_until.get(&unit).copied().unwrap_or(due));
        self.stalled_until.insert(unit, due);
        let is_tcp = self.settings.framing == Framing::Tcp;
        if !is_tcp && self.strikes(Fault::FlippedBit) {
            let at = self.random.usize(..frame.len());
            frame[at] ^= 1 << self.random.u8(..8);
        }
        if self.strikes(Fault::Truncated) {
            frame.truncate(self.random.usize(1..frame.len()));
        }
        if self.strikes(Fault::Junk) {
            frame.splice(0..0, self.junk(60, unit));
        }
        let mut transmission = vec![(Duration::ZERO, frame)];
        if self.strikes(Fault::Fragments) {
            for _ in 0..self.random.usize(1..4) {
                let last = &mut transmission.last_mut().unwrap().1;
                let rest = last.split_off(self.random.usize(..=last.len()));
                transmission.push((Duration::from_millis(self.random.u64(1..17)), rest));
            }
        }
        if self.strikes(Fault::Padding) {
            let padding = if self.random.bool() { vec![0; 3] } else { self.junk(8, unit) };
            transmission.push((Duration::from_millis(self.random.u64(..20)), padding));
        }
        self.send(due, transmission);
    }
}

pub async fn run(world: Arc<Mutex<World>>, mut accepted: UnboundedReceiver<DuplexStream>) {
    let lock = || world.lock().unwrap();
    let length = match lock().settings.framing {
        Framing::Rtu => 8,
        Framing::Tcp => 12,
        Framing::Ascii => 17,
    };
    let (mut connection, mut buffer) = (None::<DuplexStream>, vec![0; length]);
    loop {
        let next_due = lock().queue.keys().next().map(|(due, _)| *due);
        tokio::select! {
            biased;
            new = accepted.recv() => {
                // Replies that are still to come go to the new connection, as from a serial server.
                (connection, lock().half_dead) = (new, false);
                if connection.is_none() {
                    return;
                }
            }
            () = async { sleep_until(next_due.unwrap().into()).await }, if next_due.is_some() => {
                let (_, transmission) = lock().queue.pop_first().unwrap();
                for (pause, bytes) in transmission {
                    if !pause.is_zero() {
                        sleep(pause).await;
                    }
                    if let Some(stream) = &mut connection {
                        let _ = stream.write_all(&bytes).await;
                    }
                }
                connection.take_if(|_| lock().hangs_up_after_replies);
            }
            // A request is written whole, so it is read whole.
            read = async { connection.as_mut().unwrap().read_exact(&mut buffer).await }, if connection.is_some() => {
                let mut world = lock();
                if read.is_ok() {
                    world.receive(&buffer);
                }
                if read.is_err() || std::mem::take(&mut world.hang_up) {
                    connection = None;
                }
            }
        }
    }
}
