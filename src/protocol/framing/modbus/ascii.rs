//! Modbus ASCII: a colon, unit, PDU and LRC in hexadecimal, and CR LF.

use super::pdu::{self, Unwrapped};
use crate::config::ModbusFraming;
use crate::protocol::framing::frame::hex_digits;
use crate::protocol::framing::{Expecting, Payload, Scan};

const START: u8 = b':';
const END: &[u8] = b"\r\n";
const MAX_DIGITS: usize = (pdu::MAX_BYTES + 2) * 2;

fn sum(bytes: impl Iterator<Item = u8>) -> u8 {
    bytes.fold(0, u8::wrapping_add)
}

pub fn wrap(unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    let body = || [unit].into_iter().chain(pdu.iter().copied());
    out.push(START);
    out.extend(body().flat_map(hex_digits));
    out.extend(hex_digits(sum(body()).wrapping_neg()));
    out.extend(END);
}

pub fn scan<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    let Some(rest) = bytes.strip_prefix(&[START]) else {
        return Scan::Junk;
    };
    let count = rest
        .iter()
        .take(MAX_DIGITS)
        .take_while(|byte| byte.is_ascii_hexdigit())
        .count();
    let (digits, ending) = rest.split_at(count);
    if !ending.starts_with(END) {
        // A colon cannot occur inside a frame, so there is nothing to find by looking further.
        return if END.starts_with(ending) {
            Scan::Partial { is_sure: true }
        } else {
            Scan::Junk
        };
    }
    let has_unit_and_check = count >= 4 && count.is_multiple_of(2);
    if !has_unit_and_check || sum(Payload::Hex(digits).bytes()) != 0 {
        return Scan::Damaged;
    }
    let unwrapped = Unwrapped {
        framing: ModbusFraming::Ascii,
        transaction: 0,
        unit: Payload::Hex(digits).bytes().next().unwrap_or(0),
        pdu: Payload::Hex(&digits[2..count - 2]),
        length: 1 + count + END.len(),
    };
    unwrapped.frame(expecting).map_or(Scan::Junk, Scan::Frame)
}
