//! Modbus RTU: unit, PDU, CRC.

use crc::{CRC_16_MODBUS, Crc};

use super::pdu::{self, Guess, Head, Unwrapped};
use crate::codec::First;
use crate::config::ModbusFraming;
use crate::protocol::framing::{Expecting, Frame, Kind, Payload, Scan, Wrapping};

pub static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The unit and the CRC.
const WRAPPING_BYTES: usize = 3;

pub fn wrap(unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.push(unit);
    out.extend_from_slice(pdu);
    out.extend(CRC.checksum(&out[start..]).to_le_bytes());
}

pub fn swap_crc(frame: &mut [u8]) {
    if let Some(crc) = frame.last_chunk_mut::<2>() {
        crc.reverse();
    }
}

pub fn scan<'a>(bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    let Some((&unit, rest)) = bytes.split_first() else {
        return Scan::UNSURE;
    };
    let request = pdu::as_request(rest);
    if let Expecting::Requests = expecting {
        return scan_as_device(bytes, request);
    }
    // A request and a reply can start with the same bytes, so both lengths are tried and the CRC decides.
    match pdu::as_reply(rest) {
        Guess::Is(reply) if !reply.kind.is_refusal() && expecting.awaits(unit, reply.key) => {
            match scan_as(bytes, Guess::Is(reply)) {
                Scan::Partial { .. } => Scan::Partial { is_sure: true },
                Scan::Frame(frame) => Scan::Frame(frame),
                _ => match scan_as(bytes, request) {
                    Scan::Partial { .. } => Scan::DamagedSoFar,
                    request => Scan::Damaged.or(request),
                },
            }
        }
        reply => scan_as(bytes, request).or(scan_as(bytes, reply)),
    }
}

fn scan_as(bytes: &[u8], guess: Guess) -> Scan<'_> {
    match guess {
        Guess::Is(head) => match bytes.get(..head.length + WRAPPING_BYTES) {
            Some(whole) => checked(whole, head).map_or(Scan::Junk, Scan::Frame),
            None => Scan::UNSURE,
        },
        Guess::TooFewBytes => Scan::UNSURE,
        Guess::No => Scan::Junk,
    }
}

fn scan_as_device(bytes: &[u8], request: Guess) -> Scan<'_> {
    match (request, bytes) {
        // Nothing says how long it is, so only a CRC over all that has come can make it a request.
        (Guess::No, &[_, function @ ..0x80, _, _, ..]) => {
            let head = pdu::unknown_request(function, bytes.len() - WRAPPING_BYTES);
            checked(bytes, head).map_or(Scan::Junk, Scan::Frame)
        }
        (
            Guess::Is(Head {
                kind: Kind::Request,
                ..
            }),
            _,
        ) => Scan::Damaged.or(scan_as(bytes, request)),
        _ => scan_as(bytes, request),
    }
}

/// The frame, if it ends in the CRC of the rest. That of a reply may be in either order.
fn checked(whole: &[u8], head: Head) -> Option<Frame<'_>> {
    let (body, crc) = whole.split_last_chunk()?;
    let (&unit, pdu) = body.split_first()?;
    let due = CRC.checksum(body);
    let order = match (due.to_le_bytes() == *crc, due.to_be_bytes() == *crc) {
        (true, true) => None,
        (true, false) => Some(First::Low),
        (false, true) if head.kind != Kind::Request => Some(First::High),
        (false, _) => return None,
    };
    let unwrapped = Unwrapped {
        framing: ModbusFraming::Rtu,
        transaction: 0,
        unit,
        pdu: Payload::Binary(pdu),
        length: whole.len(),
    };
    Some(Frame {
        wrapping: order.map(Wrapping::with_crc).unwrap_or_default(),
        ..unwrapped.frame_with(head)
    })
}
