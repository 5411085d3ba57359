//! How a Modbus device addresses and checks its replies, since some do not do it as the standard says.

use super::{Map, Protocol};
use crate::codec::First;
use crate::source::{Place, Problem};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReplyForm {
    /// The id that they carry.
    pub unit: u8,
    /// The byte order of RTU's CRC.
    pub crc: First,
}

impl ReplyForm {
    /// That of a device which is asked as `unit` and keeps to the standard.
    pub const fn standard(unit: u8) -> Self {
        Self {
            unit,
            crc: First::Low,
        }
    }
}

impl Map {
    /// That of its device at `unit`. The map's `reply_unit` moves with the unit; `None` if that takes it out of range.
    pub fn reply_form(&self, unit: u8) -> Option<ReplyForm> {
        let moved = i16::from(self.reply.unit) + i16::from(unit) - i16::from(self.unit);
        Some(ReplyForm {
            unit: moved.try_into().ok()?,
            ..self.reply
        })
    }
}

/// `place` is that of the map or the device which states `reply_unit` and `reply_crc`.
pub fn check_reply_keys(
    protocol: &Protocol,
    unit: Option<u8>,
    crc: Option<First>,
    place: &Place,
) -> Result<(), Problem> {
    match unit.map(|_| "reply_unit").or(crc.map(|_| "reply_crc")) {
        Some(key) if *protocol != Protocol::Modbus => Err(place.key(key).problem(format_args!(
            "`{key}` is for Modbus, not for {}; remove it",
            protocol.name()
        ))),
        _ => Ok(()),
    }
}
