//! Modbus ASCII: a colon, unit, PDU and LRC in hexadecimal, and CR LF.

use super::pdu;
use super::{Awaited, Scan};

const MAX_DIGITS: usize = (pdu::MAX_BYTES + 2) * 2;

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

pub fn wrap(unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    let check = sum(pdu).wrapping_add(unit).wrapping_neg();
    out.push(b':');
    for byte in [unit].iter().chain(pdu).chain(&[check]) {
        out.extend([byte >> 4, byte & 0xF].map(|digit| b"0123456789ABCDEF"[usize::from(digit)]));
    }
    out.extend(b"\r\n");
}

pub fn scan<'a>(bytes: &'a [u8], awaited: Awaited) -> Scan<'a> {
    let Some(rest) = bytes.strip_prefix(b":") else {
        return Scan::Junk;
    };
    let (digits, ending) = rest.split_at(
        rest.iter()
            .take(MAX_DIGITS)
            .take_while(|byte| byte.is_ascii_hexdigit())
            .count(),
    );
    if !ending.starts_with(b"\r\n") {
        // A colon cannot occur inside a frame, so there is nothing to find by looking further.
        return if b"\r\n".starts_with(ending) {
            Scan::Partial { awaited: true }
        } else {
            Scan::Junk
        };
    }
    let decoded = str::from_utf8(digits)
        .ok()
        .and_then(crate::codec::unhex)
        .unwrap_or_default();
    match &decoded[..] {
        [unit, pdu @ .., _] if sum(&decoded) == 0 => {
            pdu::whole(*unit, 0, pdu.to_vec().into(), digits.len() + 3, awaited)
                .map_or(Scan::Junk, Scan::Frame)
        }
        _ => Scan::Damaged,
    }
}
