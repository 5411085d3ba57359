//! Finds requests in a client's bytes. Unlike a master, a device must also see functions that it does not know.

use std::time::Duration;

use crate::codec::unhex;
use crate::protocol::wire::pdu::{self, Guess};
use crate::protocol::wire::{Dialect, Kind, Scan, ea, rtu, tcp};

/// The longest request: 253 bytes in ASCII.
pub const MAX_BYTES: usize = 513;
/// An unfinished request is forgotten after this silence, and a whole but damaged one is judged after the shorter.
const UNFINISHED_SILENCE: Duration = Duration::from_millis(250);
const DAMAGED_SILENCE: Duration = Duration::from_millis(10);

const EA_BAD_SUM: u8 = 0x03;
const EA_BAD_START: u8 = 0x04;
const EA_UNFINISHED: u8 = 0x0A;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub dialect: Dialect,
    pub transaction: u16,
    /// `None` is an EA broadcast.
    pub unit: Option<u8>,
    /// The Modbus PDU, or the EA object's number and data. Never empty.
    pub body: Vec<u8>,
}

/// Takes the first request out of `inbox`, with all that came before it.
pub fn take(inbox: &mut Vec<u8>, dialects: &[Dialect]) -> Option<Request> {
    let (request, end) = (0..inbox.len()).find_map(|start| {
        let (request, length) = dialects
            .iter()
            .find_map(|&dialect| parse(dialect, &inbox[start..], start == 0))?;
        Some((request, start + length))
    })?;
    inbox.drain(..end);
    Some(request)
}

/// The request that starts at the first byte, and its length.
fn parse(dialect: Dialect, bytes: &[u8], after_silence: bool) -> Option<(Request, usize)> {
    let found = |transaction, unit, body: &[u8], length| {
        (!body.is_empty()).then(|| {
            (
                Request {
                    dialect,
                    transaction,
                    unit,
                    body: body.to_vec(),
                },
                length,
            )
        })
    };
    match dialect {
        Dialect::Rtu => {
            let length = match pdu::as_request(bytes.get(1..)?) {
                Guess::Is(request) => request.length + 3,
                // Nothing says how long it is, so only a CRC over all that has come can make it a request.
                Guess::No if after_silence && bytes.len() >= 4 && bytes[1] < 0x80 => bytes.len(),
                _ => return None,
            };
            let frame = bytes.get(..length).filter(|frame| rtu::is_intact(frame))?;
            found(0, Some(frame[0]), &frame[1..length - 2], length)
        }
        Dialect::Tcp => {
            let &[high, low, 0, 0, 0, length @ 2..=254, unit, ref rest @ ..] = bytes else {
                return None;
            };
            let body = rest.get(..usize::from(length) - 1)?;
            found(
                u16::from_be_bytes([high, low]),
                Some(unit),
                body,
                tcp::HEADER_BYTES + body.len(),
            )
        }
        Dialect::Ascii => {
            let rest = bytes.strip_prefix(b":")?;
            let digits = rest
                .iter()
                .take_while(|byte| byte.is_ascii_hexdigit())
                .count();
            let [unit, body @ .., _] = &unhex(str::from_utf8(&rest[..digits]).ok()?)?[..] else {
                return None;
            };
            let mut expected = Vec::new();
            dialect.wrap(0, *unit, body, &mut expected);
            bytes
                .get(..expected.len())
                .filter(|frame| frame.eq_ignore_ascii_case(&expected))?;
            found(0, Some(*unit), body, expected.len())
        }
        Dialect::Ea => match ea::scan(bytes, &|_, _| false) {
            Scan::Frame(frame) if frame.kind == Kind::Request => {
                let node = (bytes[0] & ea::BROADCAST == 0).then_some(frame.unit);
                found(0, node, &bytes[2..frame.length - 2], frame.length)
            }
            _ => None,
        },
    }
}

/// What bytes that hold no request look like to a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leftover {
    BadCrc {
        unit: u8,
        function: u8,
    },
    /// With the code of the error telegram that it earns.
    BadTelegram(u8),
    Noise,
}

impl Leftover {
    pub fn of(bytes: &[u8], dialect: Dialect) -> Self {
        match (dialect, bytes) {
            (Dialect::Rtu, [unit, rest @ ..]) => match pdu::as_request(rest) {
                Guess::Is(request) if rest.len() >= request.length + 2 => Self::BadCrc {
                    unit: *unit,
                    function: rest[0],
                },
                _ => Self::Noise,
            },
            (Dialect::Ea, [start, ..]) => {
                let length = match (start & ea::SEND, start & ea::FROM_HOST != 0) {
                    (ea::QUERY, true) => 5,
                    (ea::SEND, true) => usize::from(start & 0xF) + 6,
                    _ => return Self::BadTelegram(EA_BAD_START),
                };
                Self::BadTelegram(if bytes.len() < length {
                    EA_UNFINISHED
                } else {
                    EA_BAD_SUM
                })
            }
            _ => Self::Noise,
        }
    }

    /// How long the line must be quiet before the device gives up on it.
    pub fn patience(self) -> Duration {
        match self {
            Self::Noise | Self::BadTelegram(EA_UNFINISHED) => UNFINISHED_SILENCE,
            Self::BadCrc { .. } | Self::BadTelegram(_) => DAMAGED_SILENCE,
        }
    }
}
