//! Why a request got no usable reply, as a label and in plain words.

use std::fmt;

use tokio_modbus::ExceptionCode;

use super::Cure;
use crate::link::LinkError;
use crate::map::Misfit;
use crate::map::frame::file::RefusalCodes;

/// The values of the `result` label of `cellbus_requests_total`.
pub const RESULTS: [&str; 6] = ["ok", "timeout", "crc", "exception", "malformed", "io"];

/// The finer causes, each with its index in [`RESULTS`].
pub const CAUSES: [(&str, usize); 17] = [
    ("silence", 1),
    ("echo_only", 1),
    ("late", 1),
    ("crc", 2),
    ("refused", 3),
    ("busy", 3),
    ("gateway", 3),
    ("device_failure", 3),
    ("garbage", 4),
    ("truncated", 4),
    ("wrong_length", 4),
    ("wrong_unit", 4),
    ("wrong_transaction", 4),
    ("ambiguous", 4),
    ("other_master", 4),
    ("link", 5),
    ("impossible", 4),
];

/// What a Modbus exception, or the refusal of another protocol, means for the one who asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// It does not have this function, so no smaller request will do.
    Function,
    /// It will not serve this range.
    Address,
    Busy,
    /// Something on the way answers for a device that does not.
    Gateway,
    Other,
}

impl Refusal {
    pub fn modbus(code: u8) -> Self {
        match ExceptionCode::new(code) {
            ExceptionCode::IllegalFunction => Self::Function,
            ExceptionCode::IllegalDataAddress | ExceptionCode::IllegalDataValue => Self::Address,
            ExceptionCode::Acknowledge | ExceptionCode::ServerDeviceBusy => Self::Busy,
            ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice => {
                Self::Gateway
            }
            _ => Self::Other,
        }
    }

    pub fn listed(codes: &RefusalCodes, code: u8) -> Self {
        if codes.unsupported.contains(&code) {
            Self::Address
        } else if codes.busy.contains(&code) {
            Self::Busy
        } else if codes.gateway.contains(&code) {
            Self::Gateway
        } else {
            Self::Other
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    Silence,
    EchoOnly,
    Late,
    Crc,
    Refused(Refusal, u8),
    Garbage,
    Truncated,
    WrongLength,
    /// Its data is not laid out as the map says.
    Misfit(Misfit),
    WrongUnit(u8),
    /// The reply would fit, but bends Modbus in a way that needs a setting.
    Bent(Cure),
    WrongTransaction {
        sent: u16,
        received: u16,
    },
    Ambiguous,
    OtherMaster,
    Link(LinkError),
    /// The reply is well formed, and the map says that it cannot be a measurement.
    Impossible,
}

impl Failure {
    /// Its index in [`CAUSES`].
    pub fn cause(&self) -> usize {
        match self {
            Self::Silence => 0,
            Self::EchoOnly => 1,
            Self::Late => 2,
            Self::Crc => 3,
            Self::Refused(Refusal::Function | Refusal::Address, _) => 4,
            Self::Refused(Refusal::Busy, _) => 5,
            Self::Refused(Refusal::Gateway, _) => 6,
            Self::Refused(Refusal::Other, _) => 7,
            Self::Garbage => 8,
            Self::Truncated => 9,
            Self::WrongLength | Self::Misfit(_) => 10,
            Self::WrongUnit(_) => 11,
            Self::Bent(cure) if cure.reply_crc.is_some() => Self::Crc.cause(),
            Self::Bent(cure) => cure
                .reply_unit
                .map_or(Self::WrongLength, Self::WrongUnit)
                .cause(),
            Self::WrongTransaction { .. } => 12,
            Self::Ambiguous => 13,
            Self::OtherMaster => 14,
            Self::Link(_) => 15,
            Self::Impossible => 16,
        }
    }

    /// Whether the device itself replied, clearly and in time.
    pub fn is_answer(&self) -> bool {
        matches!(self, Self::Refused(..) | Self::Impossible) && !self.is_silence()
    }

    /// Whether the device refuses the request itself, rather than for the moment.
    pub fn is_refusal(&self) -> bool {
        matches!(self, Self::Refused(Refusal::Address | Refusal::Function, _))
    }

    /// Whether nothing at all came from the device.
    pub fn is_silence(&self) -> bool {
        matches!(
            self,
            Self::Silence | Self::EchoOnly | Self::Refused(Refusal::Gateway, _)
        )
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        const NOISE: &str = "check the baud rate and parity, the wiring and termination, and that no two devices share a unit id";
        const SILENT: &str = "check the device's power, the unit id, the baud rate, and whether wires A and B are swapped";
        match self {
            Self::Silence => write!(out, "nothing heard before the timeout: {SILENT}"),
            Self::EchoOnly => write!(out, "nothing heard before the timeout but the adapter's echo: {SILENT}"),
            Self::Late => out.write_str("replies arrive after the timeout: raise the bus's `timeout`"),
            Self::Crc => write!(out, "garbage heard, a reply with a bad CRC or checksum: {NOISE}"),
            Self::Garbage => write!(out, "garbage heard instead of a reply: {NOISE}"),
            Self::Truncated => write!(out, "garbage heard, a reply that broke off: {NOISE}"),
            Self::Refused(refusal, code) => {
                let (what, advice) = match refusal {
                    Refusal::Function => ("refused function", "check the map and its `table`"),
                    Refusal::Address => ("refused address", "check that the map fits this model and firmware"),
                    Refusal::Busy => ("the device stays busy", "another client may be using it, or it needs a longer `gap`"),
                    Refusal::Gateway => ("the gateway hears nothing from the device", SILENT),
                    Refusal::Other => ("the device reports an error", "look the code up in its manual, and check the line for noise"),
                };
                write!(out, "{what} (exception 0x{code:02X}): {advice}")
            }
            Self::WrongLength => out.write_str("the reply does not fit the request in length or function: check the map, or lower `max_read`"),
            Self::Misfit(Misfit::Length { expected, received }) => write!(out, "the reply does not fit the request in length, with {received} bytes of data for {expected}: check the map, and the block's `size`"),
            Self::Misfit(misfit @ Misfit::LacksFrame(_)) => write!(out, "the reply is not whole, since {misfit}: {NOISE}"),
            Self::Misfit(misfit) => write!(out, "the reply does not fit the map, since {misfit}: check that it is the map for this device"),
            Self::WrongUnit(unit) => write!(out, "the reply came from unit {unit}: check the unit id and the gateway's settings"),
            Self::Bent(cure) => cure.fmt(out),
            Self::WrongTransaction { sent, received } => write!(
                out,
                "sent transaction id {sent} (0x{sent:04X}) and got {received} (0x{received:04X}): if the device \
                 always does this, set `relaxed_transaction_id = true` on the bus"
            ),
            Self::Ambiguous => out.write_str("a reply could have belonged to an earlier request: if this keeps happening, raise the bus's `timeout`"),
            Self::OtherMaster => out.write_str("another master is talking on the line: set `mode = \"listen\"` on the bus, or use a port of its own"),
            Self::Link(error) => error.fmt(out),
            Self::Impossible => out.write_str("the reply cannot be a measurement, such as one that is all zeros: if this keeps happening, check the device and that the map fits it"),
        }
    }
}
