//! A scripted Modbus device on a pty or a socket, written apart from cellbus's framing and simulator.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use rustix::fs::{Mode, OFlags};
use rustix::{pty, termios};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Pty,
    Tcp,
    RtuOverTcp,
    /// On a socket; the bus needs `framing = 'ascii'`.
    Ascii,
}

impl Transport {
    pub const ALL: [Self; 3] = [Self::Pty, Self::Tcp, Self::RtuOverTcp];
    pub const RTU: [Self; 2] = [Self::Pty, Self::RtuOverTcp];
    pub const SOCKETS: [Self; 2] = [Self::Tcp, Self::RtuOverTcp];
}

pub fn crc(bytes: &[u8]) -> [u8; 2] {
    let bit = |crc: u16, _| {
        if crc & 1 == 1 {
            (crc >> 1) ^ 0xA001
        } else {
            crc >> 1
        }
    };
    bytes
        .iter()
        .fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), bit))
        .to_le_bytes()
}

pub fn rtu(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let body = [&[unit], pdu].concat();
    [&body[..], &crc(&body)].concat()
}

pub fn ascii(unit: u8, pdu: &[u8]) -> Vec<u8> {
    let check = pdu
        .iter()
        .fold(unit, |sum, byte| sum.wrapping_add(*byte))
        .wrapping_neg();
    let digits: String = [&[unit], pdu, &[check]]
        .concat()
        .iter()
        .map(|byte| format!("{byte:02X}"))
        .collect();
    format!(":{digits}\r\n").into_bytes()
}

#[derive(Debug, Clone)]
pub struct Request {
    pub transport: Transport,
    /// As on the wire.
    pub bytes: Vec<u8>,
    pub unit: u8,
    /// 0 for an EA query, whose `address` is the object and `count` its length.
    pub function: u8,
    pub address: u16,
    /// For functions 5 and 6, the value.
    pub count: u16,
    pub at: Instant,
    /// Counts from 0.
    pub connection: usize,
}

impl Request {
    /// A read as another master would send it on a serial line.
    pub fn read(transport: Transport, unit: u8, function: u8, address: u16, count: u16) -> Self {
        let bytes = Vec::new();
        let at = Instant::now();
        let request = Self {
            transport,
            bytes,
            unit,
            function,
            address,
            count,
            at,
            connection: 0,
        };
        let pdu = [
            &[function][..],
            &address.to_be_bytes(),
            &count.to_be_bytes(),
        ]
        .concat();
        Self {
            bytes: request.frame(&pdu),
            ..request
        }
    }

    pub fn covers(&self, address: u16) -> bool {
        address
            .checked_sub(self.address)
            .is_some_and(|offset| offset < self.count)
    }

    /// A reply frame with this PDU, as if from `unit`.
    pub fn frame_from(&self, unit: u8, pdu: &[u8]) -> Vec<u8> {
        match self.transport {
            Transport::Tcp => [&self.bytes[..5], &[pdu.len() as u8 + 1, unit], pdu].concat(),
            Transport::Ascii => ascii(unit, pdu),
            _ => rtu(unit, pdu),
        }
    }

    pub fn frame(&self, pdu: &[u8]) -> Vec<u8> {
        self.frame_from(self.unit, pdu)
    }

    pub fn registers(&self, values: impl IntoIterator<Item = u16>) -> Vec<u8> {
        let data: Vec<u8> = values.into_iter().flat_map(u16::to_be_bytes).collect();
        self.frame(&[&[self.function, data.len() as u8], &data[..]].concat())
    }

    /// A well-formed reply whose data is all zero.
    pub fn zeros(&self) -> Vec<u8> {
        let length = if self.function > 2 {
            self.count * 2
        } else {
            self.count.div_ceil(8)
        };
        self.frame(&[vec![self.function, length as u8], vec![0; length.into()]].concat())
    }

    /// `reply` with a wrong checksum. Modbus TCP has none, so there it has the wrong length.
    pub fn damaged(&self, mut reply: Vec<u8>) -> Vec<u8> {
        let end = reply.len();
        match self.transport {
            Transport::Tcp => return self.registers(0..=self.count),
            Transport::Ascii => reply[end - 3] = if reply[end - 3] == b'0' { b'1' } else { b'0' },
            _ => reply[end - 1] ^= 1,
        }
        reply
    }

    pub fn exception(&self, code: u8) -> Vec<u8> {
        self.frame(&[self.function | 0x80, code])
    }
}

/// The device's end of a line. It can be kept, to send later or unasked.
#[derive(Clone)]
pub enum Wire {
    Pty(Arc<File>),
    Socket(Arc<TcpStream>),
}

impl Wire {
    pub fn send(&self, bytes: &[u8]) {
        // The other end may have gone, as it may for a real device.
        let _ = match self {
            Self::Pty(file) => (&**file).write_all(bytes),
            Self::Socket(stream) => (&**stream).write_all(bytes),
        };
    }

    /// A device that is slow on purpose.
    pub fn send_after(&self, delay: Duration, bytes: Vec<u8>) {
        let wire = self.clone();
        thread::spawn(move || {
            thread::sleep(delay);
            wire.send(&bytes);
        });
    }

    pub fn hang_up(&self) {
        if let Self::Socket(stream) = self {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Pty(file) => {
                let wait = rustix::time::Timespec {
                    tv_sec: 0,
                    tv_nsec: 50_000_000,
                };
                let mut watched = [rustix::event::PollFd::new(
                    &**file,
                    rustix::event::PollFlags::IN,
                )];
                if rustix::event::poll(&mut watched, Some(&wait))? == 0 {
                    Err(io::ErrorKind::WouldBlock.into())
                } else {
                    (&**file).read(buffer)
                }
            }
            Self::Socket(stream) => (&**stream).read(buffer),
        }
    }
}

/// What the device does about a request.
pub type Answer = dyn FnMut(&Request, &Wire) + Send;

struct Shared {
    transport: Transport,
    answer: Mutex<Box<Answer>>,
    requests: Mutex<Vec<Request>>,
    received: Mutex<Vec<u8>>,
    wires: Mutex<Vec<Wire>>,
    stopped: AtomicBool,
}

impl Shared {
    fn take(&self, request: Request, wire: &Wire) {
        self.requests.lock().unwrap().push(request.clone());
        (self.answer.lock().unwrap())(&request, wire);
    }
}

/// Stops, and closes its port, when dropped.
pub struct Fake {
    /// As a config's `port` names it.
    pub port: String,
    shared: Arc<Shared>,
    /// Keeps the pty usable while no client has it open.
    _terminal: Option<File>,
}

impl Fake {
    pub fn start(
        transport: Transport,
        answer: impl FnMut(&Request, &Wire) + Send + 'static,
    ) -> Self {
        Self::start_at(transport, 0, answer)
    }

    /// `tcp_port` 0 is any free one.
    pub fn start_at(
        transport: Transport,
        tcp_port: u16,
        answer: impl FnMut(&Request, &Wire) + Send + 'static,
    ) -> Self {
        let (requests, received, wires) = Default::default();
        let shared = Arc::new(Shared {
            transport,
            answer: Mutex::new(Box::new(answer)),
            requests,
            received,
            wires,
            stopped: false.into(),
        });
        if transport == Transport::Pty {
            let master = pty::openpt(
                pty::OpenptFlags::RDWR | pty::OpenptFlags::NOCTTY | pty::OpenptFlags::CLOEXEC,
            )
            .unwrap();
            pty::unlockpt(&master).unwrap();
            let port = pty::ptsname(&master, Vec::new())
                .unwrap()
                .into_string()
                .unwrap();
            let terminal = File::from(
                rustix::fs::open(
                    &port,
                    OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
                    Mode::empty(),
                )
                .unwrap(),
            );
            let mut settings = termios::tcgetattr(&terminal).unwrap();
            settings.make_raw();
            termios::tcsetattr(&terminal, termios::OptionalActions::Now, &settings).unwrap();
            serve(shared.clone(), Wire::Pty(Arc::new(master.into())));
            return Self {
                port,
                shared,
                _terminal: Some(terminal),
            };
        }
        let listener = TcpListener::bind(("127.0.0.1", tcp_port)).unwrap();
        let scheme = if transport == Transport::Tcp {
            "tcp"
        } else {
            "rtu+tcp"
        };
        let port = format!("{scheme}://{}", listener.local_addr().unwrap());
        let serving = shared.clone();
        thread::spawn(move || {
            for stream in listener
                .incoming()
                .flatten()
                .take_while(|_| !serving.stopped.load(Ordering::SeqCst))
            {
                stream.set_nodelay(true).unwrap();
                serve(serving.clone(), Wire::Socket(Arc::new(stream)));
            }
        });
        Self {
            port,
            shared,
            _terminal: None,
        }
    }

    /// A device that answers from `memory` as `unit`, and is silent to other units.
    pub fn serving(transport: Transport, unit: u8, memory: Memory) -> Self {
        Self::start(transport, move |request, wire| {
            if request.unit == unit {
                wire.send(&memory.reply(request));
            }
        })
    }

    /// Adds a master of its own, which makes these requests in a round that starts every `pause` or later.
    pub fn with_master(self, round: Vec<Request>, pause: Duration) -> Self {
        let shared = self.shared.clone();
        thread::spawn(move || {
            while !shared.stopped.load(Ordering::SeqCst) {
                let wire = shared.wires.lock().unwrap().last().cloned();
                for (request, wire) in round.iter().zip(wire.iter().cycle()) {
                    wire.send(&request.bytes);
                    shared.take(
                        Request {
                            at: Instant::now(),
                            ..request.clone()
                        },
                        wire,
                    );
                }
                thread::sleep(pause);
            }
        });
        self
    }

    pub fn requests(&self) -> Vec<Request> {
        self.shared.requests.lock().unwrap().clone()
    }

    /// Every byte that reached it.
    pub fn received(&self) -> Vec<u8> {
        self.shared.received.lock().unwrap().clone()
    }

    /// One for each connection so far.
    pub fn wires(&self) -> Vec<Wire> {
        self.shared.wires.lock().unwrap().clone()
    }
}

impl Drop for Fake {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        for wire in self.shared.wires.lock().unwrap().drain(..) {
            wire.hang_up();
        }
        // Wakes the accepting thread, which then closes the listener.
        self.port
            .split_once("://")
            .map(|(_, address)| TcpStream::connect(address));
    }
}

fn serve(shared: Arc<Shared>, wire: Wire) {
    let mut wires = shared.wires.lock().unwrap();
    wires.push(wire.clone());
    let connection = wires.len() - 1;
    drop(wires);
    thread::spawn(move || {
        let mut pending = Vec::new();
        let mut buffer = [0; 512];
        while !shared.stopped.load(Ordering::SeqCst) {
            let count = match wire.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                Ok(0) | Err(_) => return,
                Ok(count) => count,
            };
            pending.extend(&buffer[..count]);
            shared.received.lock().unwrap().extend(&buffer[..count]);
            while let Some(request) = take_request(shared.transport, &mut pending, connection) {
                shared.take(request, &wire);
            }
        }
    });
}

fn take_request(transport: Transport, pending: &mut Vec<u8>, connection: usize) -> Option<Request> {
    if transport == Transport::Ascii {
        return take_ascii_request(pending, connection);
    }
    loop {
        if let [
            start @ (0x50..=0x5F | 0x70..=0x7F),
            unit,
            object,
            high,
            low,
            ..,
        ] = pending[..]
            && transport != Transport::Tcp
            && u16::from(start) + u16::from(unit) + u16::from(object)
                == u16::from_be_bytes([high, low])
        {
            let bytes = pending.drain(..5).collect();
            let address = object.into();
            let count = (start % 16 + 1).into();
            return Some(Request {
                transport,
                bytes,
                unit,
                function: 0,
                address,
                count,
                at: Instant::now(),
                connection,
            });
        }
        let (start, length) = match transport {
            Transport::Tcp => (6, 6 + usize::from(*pending.get(5)?)),
            _ if matches!(pending.get(1)?, 15 | 16) => (0, 9 + usize::from(*pending.get(6)?)),
            _ => (0, 8),
        };
        let bytes = pending.get(..length)?.to_vec();
        if transport != Transport::Tcp && crc(&bytes) != [0, 0] {
            pending.remove(0);
            continue;
        }
        pending.drain(..length);
        let word = |at: usize| u16::from_be_bytes([bytes[start + at], bytes[start + at + 1]]);
        let unit = bytes[start];
        let function = bytes[start + 1];
        let address = word(2);
        let count = word(4);
        return Some(Request {
            transport,
            bytes,
            unit,
            function,
            address,
            count,
            at: Instant::now(),
            connection,
        });
    }
}

fn take_ascii_request(pending: &mut Vec<u8>, connection: usize) -> Option<Request> {
    let end = pending.iter().position(|&byte| byte == b'\n')?;
    let bytes: Vec<u8> = pending.drain(..=end).collect();
    let body = super::unhex(str::from_utf8(&bytes[1..]).unwrap());
    let word = |at: usize| u16::from_be_bytes([body[at], body[at + 1]]);
    Some(Request {
        bytes,
        connection,
        ..Request::read(Transport::Ascii, body[0], body[1], word(2), word(4))
    })
}

/// What a device serves, by read function and address. Any other address draws exception 2.
#[derive(Debug, Clone, Default)]
pub struct Memory {
    /// A register, or 0 or 1 for a coil.
    pub items: BTreeMap<(u8, u16), u16>,
    /// Registers lie two addresses apart.
    pub byte_addressed: bool,
}

impl Memory {
    fn addresses(&self, start: u16) -> impl Iterator<Item = u16> + use<> {
        (start..=u16::MAX).step_by(if self.byte_addressed { 2 } else { 1 })
    }

    pub fn with(
        mut self,
        function: u8,
        address: u16,
        values: impl IntoIterator<Item = u16>,
    ) -> Self {
        self.items
            .extend(self.addresses(address).map(|at| (function, at)).zip(values));
        self
    }

    /// Adds what a recorded RTU exchange shows; an exception shows nothing.
    pub fn with_exchange(self, request: &[u8], reply: &[u8]) -> Self {
        let function = reply[1];
        let address = u16::from_be_bytes([request[2], request[3]]);
        let data = &reply[3..reply.len() - 2];
        match function {
            1 | 2 => self.with(
                function,
                address,
                (0..data.len() * 8).map(|bit| u16::from(data[bit / 8] >> (bit % 8) & 1)),
            ),
            3 | 4 => self.with(
                function,
                address,
                data.chunks(2)
                    .map(|pair| u16::from_be_bytes([pair[0], pair[1]])),
            ),
            _ => self,
        }
    }

    pub fn reply(&self, request: &Request) -> Vec<u8> {
        let wanted = self.addresses(request.address).take(request.count.into());
        match wanted
            .map(|at| self.items.get(&(request.function, at)).copied())
            .collect::<Option<Vec<_>>>()
        {
            None => request.exception(2),
            Some(values) if request.function > 2 => request.registers(values),
            Some(coils) => {
                let data: Vec<u8> = coils
                    .chunks(8)
                    .map(|byte| {
                        byte.iter()
                            .rev()
                            .fold(0, |sum, &coil| sum << 1 | coil as u8)
                    })
                    .collect();
                request.frame(&[&[request.function, data.len() as u8], &data[..]].concat())
            }
        }
    }
}
