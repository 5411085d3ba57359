//! What the wrapping of a Modbus reply shows of its device's habits. A framing only notes it;
//! [`crate::protocol::ReplyForms`] decides whether that device may do so.

use super::Framing;
use super::modbus::{rtu, tcp};
use crate::codec::First;
use crate::config::ModbusFraming;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Wrapping {
    /// `None` if it has no CRC, or one whose two bytes are alike.
    pub crc: Option<First>,
    /// The length in a Modbus TCP header, if the content has another.
    pub false_length: Option<u16>,
}

impl Wrapping {
    pub fn with_crc(order: First) -> Self {
        Self {
            crc: Some(order),
            false_length: None,
        }
    }

    /// Gives it to a `frame` that was written as the standard says, as far as the framing can show it.
    pub fn apply(self, framing: &Framing, frame: &mut [u8]) {
        match (framing, self.crc, self.false_length) {
            (Framing::Modbus(ModbusFraming::Rtu), Some(First::High), _) => rtu::swap_crc(frame),
            (Framing::Modbus(ModbusFraming::Tcp), _, Some(length)) => {
                tcp::state_length(frame, length)
            }
            _ => {}
        }
    }
}
