//! Modbus RTU: unit, PDU, CRC.

use crc::{CRC_16_MODBUS, Crc};

use super::pdu::{self, Guess, Reading};
use super::{Awaited, Frame, Kind, Scan, jk};

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub fn wrap(unit: u8, pdu: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.push(unit);
    out.extend_from_slice(pdu);
    out.extend(CRC.checksum(&out[start..]).to_le_bytes());
}

/// Whether these bytes end in the CRC of the rest.
pub fn is_intact(frame: &[u8]) -> bool {
    frame
        .split_last_chunk()
        .is_some_and(|(body, crc)| CRC.checksum(body).to_le_bytes() == *crc)
}

pub fn scan<'a>(bytes: &'a [u8], awaited: Awaited) -> Scan<'a> {
    if let Some(scan) = jk::scan(bytes) {
        return scan;
    }
    let Some((&unit, rest)) = bytes.split_first() else {
        return Scan::Partial { awaited: false };
    };
    let (reply, request) = (pdu::as_reply(rest), pdu::as_request(rest));
    let is_awaited = matches!(reply, Guess::Is(Reading { kind: Kind::Reply, shape, .. }) if awaited(unit, shape));
    let mut outcome = if is_awaited {
        Scan::Damaged
    } else {
        Scan::Junk
    };
    // A request and a reply can start with the same bytes, so both lengths are tried and the CRC decides.
    for guess in if is_awaited {
        [reply, request]
    } else {
        [request, reply]
    } {
        match guess {
            Guess::Is(Reading {
                kind,
                shape,
                length,
            }) => match bytes.get(..length + 3) {
                Some(frame) if is_intact(frame) => {
                    return Scan::Frame(Frame {
                        unit,
                        kind,
                        shape,
                        payload: rest[..length].into(),
                        length: frame.len(),
                    });
                }
                Some(_) => {}
                None if is_awaited && kind == Kind::Reply => {
                    return Scan::Partial { awaited: true };
                }
                None => outcome = Scan::Partial { awaited: false },
            },
            Guess::TooFewBytes => outcome = Scan::Partial { awaited: false },
            Guess::No => {}
        }
    }
    outcome
}
