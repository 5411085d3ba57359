//! The checks that a frame's table can name.

use crate::map::frame::{Checksum, ChecksumKind, FieldName, Form, without_skipped};
use crate::protocol::framing::modbus::rtu::CRC;

/// The checksum that follows `before`, which is the frame so far as it is on the wire.
pub fn after(checksum: &Checksum, before: &[u8]) -> u16 {
    let start = match usize::try_from(checksum.from) {
        Ok(from) => from.min(before.len()),
        Err(_) => before.len().saturating_add_signed(checksum.from),
    };
    let covered = without_skipped(&before[start..], checksum.skip);
    let whole = match checksum.kind {
        ChecksumKind::Sum => sum(covered),
        ChecksumKind::NegatedSum => sum(covered).wrapping_neg(),
        ChecksumKind::Xor => covered.fold(0, |all, byte| all ^ u16::from(byte)),
        ChecksumKind::Crc16Modbus => {
            let mut digest = CRC.digest();
            for byte in covered {
                digest.update(&[byte]);
            }
            digest.finalize()
        }
    };
    low_bits(whole, checksum.bits)
}

/// Minus the sum of the hexadecimal digits of the length field, for data of this many bytes.
pub fn of_length_in(form: &Form, data_bytes: usize) -> u16 {
    let length = form
        .number(FieldName::Length)
        .and_then(|length| length.to_wire(data_bytes));
    let length = length.unwrap_or(0);
    let sum: u16 = [0, 4, 8, 12]
        .iter()
        .map(|shift| length >> shift & 0xF)
        .sum();
    let bits = form
        .number(FieldName::LengthCheck)
        .map_or(4, |check| check.bits);
    low_bits(sum.wrapping_neg(), bits)
}

fn low_bits(value: u16, bits: u8) -> u16 {
    value & (u16::MAX >> (16 - bits))
}

fn sum(bytes: impl Iterator<Item = u8>) -> u16 {
    bytes.fold(0, |sum, byte| sum.wrapping_add(byte.into()))
}
