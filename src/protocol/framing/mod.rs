//! Frames, found by their content alone: no timing, no state and no I/O.
//!
//! [`Framing`] is all that the master, the listener, the trace, the replay and the simulator know of a wire
//! format. Modbus has three hand-written ones; the makers' own protocols share one that a table drives.

mod contents;
mod frame;
pub mod modbus;
mod search;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod wrapping;

use std::sync::Arc;

pub use contents::Contents;
pub use frame::{
    Expecting, Frame, Header, Kind, Message, Payload, ReplyKey, Scan, Stated, Subject,
};
pub use search::{Found, MoreBytes, Search, search};
pub use wrapping::Wrapping;

use super::Refusal;
use crate::config::ModbusFraming;
use crate::map::frame::FrameTable;
use crate::map::{Protocol, Read, builtin};
use modbus::pdu;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Framing {
    Modbus(ModbusFraming),
    Table(Arc<FrameTable>),
}

/// A unit id means one device only among the protocols that share their ids.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnitId {
    /// `None` for Modbus, and for frames that travel among it.
    protocol: Option<Arc<str>>,
    pub unit: u8,
}

impl Framing {
    pub const RTU: Self = Self::Modbus(ModbusFraming::Rtu);

    /// That of a protocol on a bus that wraps Modbus as `modbus`.
    pub fn of(protocol: &Protocol, modbus: ModbusFraming) -> Self {
        match protocol {
            Protocol::Modbus => Self::Modbus(modbus),
            Protocol::Framed(table) => Self::Table(table.clone()),
        }
    }

    pub fn protocol(&self) -> Protocol {
        match self {
            Self::Modbus(_) => Protocol::Modbus,
            Self::Table(table) => Protocol::Framed(table.clone()),
        }
    }

    /// What starts at the first byte.
    pub fn scan<'a>(&self, bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
        match self {
            Self::Table(table) if !table.is_among_modbus() => table::scan(table, bytes, expecting),
            Self::Table(table) => scan_among_rtu(Some(table), bytes, expecting),
            Self::Modbus(ModbusFraming::Rtu) => scan_among_rtu(None, bytes, expecting),
            Self::Modbus(ModbusFraming::Ascii) => modbus::ascii::scan(bytes, expecting),
            Self::Modbus(ModbusFraming::Tcp) => modbus::tcp::scan(bytes, expecting),
        }
    }

    /// Appends a frame. It appends nothing for a message that it has no frame for.
    pub fn write(&self, transaction: u16, unit: u8, message: Message, out: &mut Vec<u8>) {
        match (self, message) {
            (Self::Modbus(framing), _) => modbus::write(*framing, transaction, unit, message, out),
            (Self::Table(table), Message::Pdu(_) | Message::Refusal { .. })
                if table.is_among_modbus() =>
            {
                Self::RTU.write(transaction, unit, message, out);
            }
            (Self::Table(table), _) => table::write(table, unit, message, out),
        }
    }

    /// The same, as bytes of their own.
    pub fn frame(&self, transaction: u16, unit: u8, message: Message) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(transaction, unit, message, &mut out);
        out
    }

    /// `frame`, which is `bytes` on the wire, with another payload of the same length and checks that fit it.
    pub fn rewrite(frame: &Frame, bytes: &[u8], payload: &[u8]) -> Option<Vec<u8>> {
        match &frame.framing {
            Self::Modbus(_) => {
                let message = Message::Pdu(payload);
                let mut bytes = frame
                    .framing
                    .frame(frame.key.transaction, frame.unit, message);
                frame.wrapping.apply(&frame.framing, &mut bytes);
                Some(bytes)
            }
            Self::Table(table) => table::rewrite(table, frame, bytes, payload),
        }
    }

    /// How `read` is asked for, in a few words.
    pub fn describe(&self, read: Read) -> String {
        match self {
            Self::Modbus(_) => format!(
                "function {} ({})",
                self.reply_key(read).function,
                read.table.name()
            ),
            Self::Table(table) if table.is_among_modbus() => {
                format!("trigger 0x{:04X}", table.command_for(read).unwrap_or(0))
            }
            Self::Table(_) => "query".into(),
        }
    }

    pub fn can_fetch(&self, read: Read) -> bool {
        match self {
            Self::Modbus(_) => read.table.function().is_some(),
            Self::Table(table) => table.command_for(read).is_some(),
        }
    }

    /// Whether there is a second way to ask this unit for `read`.
    pub fn has_fallback(&self, unit: u8, read: Read) -> bool {
        self.objects()
            .is_some_and(|table| table.fallback(unit, read.address).is_some())
    }

    /// Whether the data of some replies says whose it is.
    pub fn names_units(&self) -> bool {
        self.objects()
            .is_some_and(|table| table.shapes.iter().any(|shape| shape.names_unit()))
    }

    /// Whether one device answers for all the others, under its own address.
    pub fn is_relayed(&self) -> bool {
        self.objects().is_some_and(|table| table.file.relayed)
    }

    /// The key of the reply to `read`.
    pub fn reply_key(&self, read: Read) -> ReplyKey {
        match self {
            Self::Modbus(_) => pdu::reply_key(read),
            Self::Table(table) => {
                // The read that another master makes does not tell how long its reply is.
                let bytes = Some(read.bytes()).filter(|&bytes| bytes > 0);
                table::reply_key(table, table.command_for(read).unwrap_or(0), bytes)
            }
        }
    }

    /// The bytes of a request and of its reply; for Modbus, as RTU frames.
    pub fn sizes(&self, read: Read) -> (usize, usize) {
        match self {
            Self::Modbus(_) => (8, 5 + read.wire_bytes()),
            Self::Table(table) => table::sizes(table, read),
        }
    }

    /// What the code of a refusal means.
    pub fn refusal(&self, code: u8) -> Refusal {
        match self.objects() {
            Some(table) => Refusal::listed(&table.file.refusals, code),
            None => Refusal::modbus(code),
        }
    }

    /// Whether a device also sends this refusal with no request, so that it answers none.
    pub fn comes_unasked(&self, refusal: Refusal) -> bool {
        let has_such = self
            .objects()
            .is_some_and(|table| table.file.refusals.others_come_unasked);
        has_such && refusal == Refusal::Other
    }

    /// Whether a reply to a request for `unit` may name another unit, or none.
    pub fn any_unit_answers(&self, unit: u8) -> bool {
        let protocol = self.protocol();
        (unit == 0 && protocol.has_broadcast()) || !protocol.replies_name_unit()
    }

    pub fn unit_id(&self, unit: u8) -> UnitId {
        UnitId {
            protocol: self.objects().map(|table| table.name.clone()),
            unit,
        }
    }

    /// The framing in which its requests are found: that of Modbus for frames that travel among it.
    pub fn of_requests(&self) -> Self {
        match self {
            Self::Table(table) if table.is_among_modbus() => Self::RTU,
            _ => self.clone(),
        }
    }

    /// Its table, if its commands give numbered objects.
    pub fn objects(&self) -> Option<&Arc<FrameTable>> {
        match self {
            Self::Table(table) if !table.is_among_modbus() => Some(table),
            _ => None,
        }
    }
}

/// The built-in frames that travel among RTU are known on any RTU line, so that their secrets never pass
/// for junk, and their data never for RTU frames.
fn scan_among_rtu<'a>(
    own: Option<&Arc<FrameTable>>,
    bytes: &'a [u8],
    expecting: Expecting,
) -> Scan<'a> {
    if let Expecting::Replies(_) = expecting {
        let tables = own.into_iter().chain(builtin::frame_tables());
        for table in tables.filter(|table| table.is_among_modbus()) {
            match table::scan_replies(table, bytes, expecting) {
                Scan::Junk => {}
                found => return found,
            }
        }
    }
    modbus::rtu::scan(bytes, expecting)
}
