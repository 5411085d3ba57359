//! Frames, found by their content alone: no timing, no state and no I/O.

pub mod ascii;
pub mod ea;
pub mod jk;
pub mod pdu;
pub mod rtu;
pub mod tcp;

use std::borrow::Cow;

use crate::config::ModbusFraming;
use crate::map::{Protocol, Read};

/// A way of marking frames in a byte stream. JK's 300-byte frames travel among RTU frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Dialect {
    Rtu,
    Ascii,
    Tcp,
    Ea,
}

impl Dialect {
    pub fn of(protocol: Protocol, framing: ModbusFraming) -> Self {
        match (protocol, framing) {
            (Protocol::Ea, _) => Self::Ea,
            (_, ModbusFraming::Rtu) => Self::Rtu,
            (_, ModbusFraming::Ascii) => Self::Ascii,
            (_, ModbusFraming::Tcp) => Self::Tcp,
        }
    }

    /// Appends a frame around a Modbus PDU. An EA telegram is whole as it is.
    pub fn wrap(self, transaction: u16, unit: u8, message: &[u8], out: &mut Vec<u8>) {
        match self {
            Self::Rtu => rtu::wrap(unit, message, out),
            Self::Ascii => ascii::wrap(unit, message, out),
            Self::Tcp => tcp::wrap(transaction, unit, message, out),
            Self::Ea => out.extend_from_slice(message),
        }
    }

    /// What starts at the first byte.
    pub fn scan<'a>(self, bytes: &'a [u8], awaited: Awaited) -> Scan<'a> {
        match self {
            Self::Rtu => rtu::scan(bytes, awaited),
            Self::Ascii => ascii::scan(bytes, awaited),
            Self::Tcp => tcp::scan(bytes, awaited),
            Self::Ea => ea::scan(bytes, awaited),
        }
    }
}

/// The bytes of a request and of its reply, as binary frames.
pub fn frame_sizes(protocol: Protocol, read: Read) -> (usize, usize) {
    match protocol {
        Protocol::Modbus => (8, 5 + read.wire_bytes()),
        Protocol::Ea => (5, 5 + read.wire_bytes()),
        Protocol::JkFrames => (11, jk::FRAME_BYTES + 8),
    }
}

/// All that a reply says about which request it answers, apart from its unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ReplyKey {
    /// 0 for EA.
    pub function: u8,
    /// A read's byte count, a write's address, or an EA object's number. A refusal does not say: 0.
    pub size: u16,
    /// 0 except on Modbus TCP.
    pub transaction: u16,
}

impl ReplyKey {
    pub fn new(function: u8, size: u16) -> Self {
        Self {
            function,
            size,
            transaction: 0,
        }
    }

    /// The shape of the reply to a read.
    pub fn of(protocol: Protocol, read: Read) -> Self {
        match protocol {
            Protocol::Modbus => {
                Self::new(read.table.function().unwrap_or(0), read.wire_bytes() as u16)
            }
            Protocol::Ea => Self::new(0, read.address),
            Protocol::JkFrames => Self::new(
                16,
                jk::Block::holding(read).map_or(0, |block| block.trigger),
            ),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Request,
    Reply,
    /// A Modbus exception or an EA error telegram, with its code.
    Refusal(u8),
    /// A 300-byte frame and the acknowledgement that names its unit.
    JkBlock(jk::Block),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame<'a> {
    pub unit: u8,
    pub kind: Kind,
    /// For a request, that of the reply that it calls for.
    pub shape: ReplyKey,
    /// The Modbus PDU, the EA telegram's data, or the JK block with its passwords blanked.
    pub payload: Cow<'a, [u8]>,
    /// Its length on the wire.
    pub length: usize,
}

/// Whether a reply of this shape is expected from this unit. It settles frames that read two ways.
pub type Awaited<'a> = &'a dyn Fn(u8, ReplyKey) -> bool;

#[derive(Debug, PartialEq, Eq)]
pub enum Scan<'a> {
    Frame(Frame<'a>),
    /// More bytes may complete a frame.
    Partial {
        awaited: bool,
    },
    /// An awaited reply of the right length that fails its check.
    Damaged,
    Junk,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Found<'a> {
    Frame(Frame<'a>),
    /// A copy of what was sent.
    Echo,
    Nothing,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Search<'a> {
    /// How many bytes come before what was found, or before what may yet become a frame.
    pub junk: usize,
    pub found: Found<'a>,
    pub damaged: bool,
    /// An awaited reply has begun and not ended.
    pub unfinished: bool,
}

/// Finds the first frame in `bytes`. While `patient`, it does not look inside an awaited reply that is
/// still arriving, whose data could spell a frame.
pub fn search<'a>(
    dialect: Dialect,
    bytes: &'a [u8],
    sent: &[u8],
    awaited: Awaited,
    patient: bool,
) -> Search<'a> {
    let mut search = Search {
        junk: bytes.len(),
        found: Found::Nothing,
        damaged: false,
        unfinished: false,
    };
    for offset in 0..bytes.len() {
        let rest = &bytes[offset..];
        // The echo is tested first: a request and a zero after it can pass for a reply, CRC and all.
        if !sent.is_empty() && rest.starts_with(sent) {
            return Search {
                junk: offset,
                found: Found::Echo,
                ..search
            };
        }
        if sent.starts_with(rest) {
            search.junk = search.junk.min(offset);
            break;
        }
        match dialect.scan(rest, awaited) {
            Scan::Frame(frame) => {
                return Search {
                    junk: offset,
                    found: Found::Frame(frame),
                    ..search
                };
            }
            Scan::Partial { awaited } => {
                search.junk = search.junk.min(offset);
                search.unfinished |= awaited;
                if awaited && patient {
                    break;
                }
            }
            Scan::Damaged => search.damaged = true,
            Scan::Junk => {}
        }
    }
    search
}

#[cfg(test)]
mod tests;
