//! Modbus TCP: the MBAP header and a PDU. It has no check of its own, so every field must agree,
//! or the frame says that its length does not.

use super::pdu::{self, Guess, Unwrapped};
use crate::config::ModbusFraming;
use crate::protocol::framing::{Expecting, Frame, Payload, ReplyKey, Scan, Wrapping};

const HEADER_BYTES: usize = 7;
/// The header's length counts the unit, and no reply is shorter than a refusal.
const SHORTEST_REPLY: u8 = 3;
const SHORTEST_REQUEST: u8 = 2;
/// What some devices state for a refusal: one byte too many.
pub const LONG_REFUSAL: u16 = SHORTEST_REPLY as u16 + 1;

pub(super) fn wrap(transaction: u16, unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    out.extend(transaction.to_be_bytes());
    out.extend([0, 0, 0, pdu.len() as u8 + 1, unit]);
    out.extend_from_slice(pdu);
}

/// Puts `length` in the header of a frame, whatever follows it.
pub fn state_length(frame: &mut [u8], length: u16) {
    if let Some(field) = frame.get_mut(4..6) {
        field.copy_from_slice(&length.to_be_bytes());
    }
}

pub(in crate::protocol::framing) fn scan<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    if let Expecting::Requests = expecting {
        return scan_by_header(bytes, expecting);
    }
    match scan_by_content(bytes, expecting) {
        unsure @ (Scan::Junk | Scan::Partial { is_sure: false }) => {
            unsure.or(scan_by_header(bytes, expecting))
        }
        // Cut to the length that it states, it could pass for a request.
        reply => reply,
    }
}

/// Finds a reply whose header states another length than it has. With that field left out, junk too often
/// looks like some frame, so only an awaited one counts.
fn scan_by_content<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    let &[
        high,
        low,
        0,
        0,
        length_high,
        length_low,
        unit,
        ref rest @ ..,
    ] = bytes
    else {
        let has_zeros = bytes.iter().skip(2).take(2).all(|&byte| byte == 0);
        return if has_zeros { Scan::UNSURE } else { Scan::Junk };
    };
    let reply = match pdu::as_reply(rest) {
        Guess::Is(reply) => reply,
        Guess::TooFewBytes => return Scan::UNSURE,
        Guess::No => return Scan::Junk,
    };
    let transaction = u16::from_be_bytes([high, low]);
    let stated = u16::from_be_bytes([length_high, length_low]);
    let key = ReplyKey {
        transaction,
        ..reply.key
    };
    if usize::from(stated) == 1 + reply.length || !expecting.awaits(unit, key) {
        return Scan::Junk;
    }
    let Some(pdu) = rest.get(..reply.length) else {
        return Scan::Partial { is_sure: true };
    };
    let wrapping = Wrapping {
        crc: None,
        false_length: Some(stated),
    };
    Scan::Frame(Frame {
        wrapping,
        ..unwrapped(transaction, unit, pdu).frame_with(reply)
    })
}

fn unwrapped(transaction: u16, unit: u8, pdu: &[u8]) -> Unwrapped<'_> {
    Unwrapped {
        framing: ModbusFraming::Tcp,
        transaction,
        unit,
        pdu: Payload::Binary(pdu),
        length: HEADER_BYTES + pdu.len(),
    }
}

fn scan_by_header<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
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
    unwrapped(transaction, unit, pdu)
        .frame(expecting)
        .map_or(Scan::Junk, Scan::Frame)
}

/// Whether the header of the same unit's reply to `transaction` starts inside `frame`, which is at the start
/// of `bytes`.
pub fn holds_start_of_reply(frame: &Frame, bytes: &[u8], transaction: u16) -> bool {
    let [high, low] = transaction.to_be_bytes();
    let mut headers = bytes.windows(HEADER_BYTES).take(frame.length).skip(1);
    let states_any_length = frame.wrapping.false_length.is_some();
    headers.any(|header| {
        // Without the least length, zeros in the data would pass for unit 0's header.
        let has_length = states_any_length || (header[4] == 0 && header[5] >= SHORTEST_REPLY);
        header[..4] == [high, low, 0, 0] && has_length && header[6] == frame.unit
    })
}
