//! Modbus: a PDU, in one of three wrappings.

pub(super) mod ascii;
pub mod pdu;
pub mod rtu;
pub mod tcp;

use super::Message;
use crate::config::ModbusFraming;

pub(super) fn write(
    framing: ModbusFraming,
    transaction: u16,
    unit: u8,
    message: Message,
    out: &mut Vec<u8>,
) {
    let mut space = [0; pdu::MAX_BYTES];
    let pdu = pdu::encode(message, &mut space);
    match framing {
        ModbusFraming::Rtu => rtu::wrap(unit, pdu, out),
        ModbusFraming::Ascii => ascii::wrap(unit, pdu, out),
        ModbusFraming::Tcp => tcp::wrap(transaction, unit, pdu, out),
    }
}
