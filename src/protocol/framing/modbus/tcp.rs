//! Modbus TCP: the MBAP header and a PDU. It has no check of its own, so every field must agree.

use super::pdu::{self, Guess, Unwrapped};
use crate::config::ModbusFraming;
use crate::protocol::framing::{Expecting, Payload, ReplyKey, Scan};

const HEADER_BYTES: usize = 7;
/// The header's length counts the unit, and no reply is shorter than a refusal.
const SHORTEST_REPLY: u8 = 3;
const SHORTEST_REQUEST: u8 = 2;

pub(super) fn wrap(transaction: u16, unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    out.extend(transaction.to_be_bytes());
    out.extend([0, 0, 0, pdu.len() as u8 + 1, unit]);
    out.extend_from_slice(pdu);
}

pub(in crate::protocol::framing) fn scan<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    let shortest = match expecting {
        Expecting::Replies(_) => SHORTEST_REPLY,
        Expecting::Requests => SHORTEST_REQUEST,
    };
    let &[high, low, 0, 0, 0, length, unit, ref rest @ ..] = bytes else {
        let has_zeros = bytes.iter().skip(2).take(3).all(|&byte| byte == 0);
        return if has_zeros { Scan::UNSURE } else { Scan::Junk };
    };
    if !(shortest..=pdu::MAX_BYTES as u8 + 1).contains(&length) {
        return Scan::Junk;
    }
    let transaction = u16::from_be_bytes([high, low]);
    let pdu_bytes = usize::from(length) - 1;
    let Some(pdu) = rest.get(..pdu_bytes) else {
        let is_sure = matches!(pdu::as_reply(rest), Guess::Is(reply)
            if reply.length == pdu_bytes && expecting.awaits(unit, ReplyKey { transaction, ..reply.key }));
        return Scan::Partial { is_sure };
    };
    let unwrapped = Unwrapped {
        framing: ModbusFraming::Tcp,
        transaction,
        unit,
        pdu: Payload::Binary(pdu),
        length: HEADER_BYTES + pdu_bytes,
    };
    unwrapped.frame(expecting).map_or(Scan::Junk, Scan::Frame)
}

/// Whether the header of a reply from `unit` to `transaction` starts inside the frame of `length` bytes at
/// the start of `bytes`.
pub fn holds_start_of_reply(bytes: &[u8], length: usize, transaction: u16, unit: u8) -> bool {
    let [high, low] = transaction.to_be_bytes();
    let mut headers = bytes.windows(HEADER_BYTES).take(length).skip(1);
    // Without the least length, zeros in the data would pass for unit 0's header.
    headers.any(|header| {
        header[..5] == [high, low, 0, 0, 0] && header[5] >= SHORTEST_REPLY && header[6] == unit
    })
}
