//! Modbus TCP: the MBAP header and a PDU. It has no check of its own, so every field must agree.

use super::pdu::{self, Guess};
use super::{Awaited, ReplyKey, Scan};

pub const HEADER_BYTES: usize = 7;

pub fn wrap(transaction: u16, unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    out.extend(transaction.to_be_bytes());
    out.extend([0, 0, 0, pdu.len() as u8 + 1, unit]);
    out.extend_from_slice(pdu);
}

pub fn scan<'a>(bytes: &'a [u8], awaited: Awaited) -> Scan<'a> {
    let (transaction, length, unit, rest) = match *bytes {
        [high, low, 0, 0, 0, length @ 3..=254, unit, ref rest @ ..] => (
            u16::from_be_bytes([high, low]),
            usize::from(length) - 1,
            unit,
            rest,
        ),
        _ if bytes.len() < HEADER_BYTES && bytes.iter().skip(2).take(3).all(|&byte| byte == 0) => {
            return Scan::Partial { awaited: false };
        }
        _ => return Scan::Junk,
    };
    if let Some(pdu) = rest.get(..length) {
        return pdu::whole(
            unit,
            transaction,
            pdu.into(),
            HEADER_BYTES + length,
            awaited,
        )
        .map_or(Scan::Junk, Scan::Frame);
    }
    let is_awaited = matches!(pdu::as_reply(rest),
        Guess::Is(reply) if reply.length == length && awaited(unit, ReplyKey { transaction, ..reply.shape }));
    Scan::Partial {
        awaited: is_awaited,
    }
}
