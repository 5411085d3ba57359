//! Modbus PDUs: what their first bytes say about their length and meaning.

use std::borrow::Cow;

use super::{Awaited, Frame, Kind, ReplyKey};
use crate::map::{Read, Table};

pub const MAX_BYTES: usize = 253;

/// One way to read the bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reading {
    pub kind: Kind,
    pub shape: ReplyKey,
    pub length: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Guess {
    Is(Reading),
    TooFewBytes,
    No,
}

fn is(kind: Kind, function: u8, size: u16, length: usize) -> Guess {
    Guess::Is(Reading {
        kind,
        shape: ReplyKey::new(function, size),
        length,
    })
}

pub fn as_reply(pdu: &[u8]) -> Guess {
    match *pdu {
        [function @ 1..=4, bytes @ 1..=250, ..] if function <= 2 || bytes % 2 == 0 => {
            is(Kind::Reply, function, bytes.into(), 2 + usize::from(bytes))
        }
        [function @ (5 | 6 | 15 | 16), high, low, ..] => {
            is(Kind::Reply, function, u16::from_be_bytes([high, low]), 5)
        }
        [function @ (0x81..=0x86 | 0x8F | 0x90), code, ..] => {
            is(Kind::Refusal(code), function & 0x7F, 0, 2)
        }
        [] | [1..=4 | 0x81..=0x86 | 0x8F | 0x90] | [5 | 6 | 15 | 16, ..] => Guess::TooFewBytes,
        _ => Guess::No,
    }
}

pub fn as_request(pdu: &[u8]) -> Guess {
    let word = |at: usize| u16::from_be_bytes([pdu[at], pdu[at + 1]]);
    match *pdu {
        // A count past the limit is still a request: real masters send those, and get an exception.
        [function @ 1..=4, _, _, _, _, ..] => match requested(pdu) {
            Some(read) => is(
                Kind::Request,
                function,
                read.wire_bytes().min(0xFFFF) as u16,
                5,
            ),
            None => Guess::No,
        },
        [function @ (5 | 6), _, _, _, _, ..] => is(Kind::Request, function, word(1), 5),
        [function @ (15 | 16), _, _, _, _, bytes, ..] => {
            let expected = if function == 15 {
                usize::from(word(3)).div_ceil(8)
            } else {
                usize::from(word(3)) * 2
            };
            let fits = (1..=246).contains(&expected) && expected == usize::from(bytes);
            if fits {
                is(Kind::Request, function, word(1), 6 + expected)
            } else {
                Guess::No
            }
        }
        [] | [1..=6 | 15 | 16, ..] => Guess::TooFewBytes,
        _ => Guess::No,
    }
}

/// What a request with function 1 to 4 asks for.
pub fn requested(pdu: &[u8]) -> Option<Read> {
    let &[function, a, b, c, d, ..] = pdu else {
        return None;
    };
    let read = Read {
        table: Table::read_by(function)?,
        address: u16::from_be_bytes([a, b]),
        count: u16::from_be_bytes([c, d]),
    };
    (read.count > 0).then_some(read)
}

/// The data of a reply to `read`, with a byte for each coil.
pub fn reply_data(read: Read, pdu: &[u8]) -> Option<Vec<u8>> {
    let data = pdu
        .get(2..)
        .filter(|data| data.len() == read.wire_bytes())?;
    Some(match read.table.has_bits() {
        true => (0..read.bytes())
            .map(|coil| (data[coil / 8] >> (coil % 8)) & 1)
            .collect(),
        false => data.to_vec(),
    })
}

/// The frame of a PDU whose length is known from its wrapping.
pub(super) fn whole<'a>(
    unit: u8,
    transaction: u16,
    pdu: Cow<'a, [u8]>,
    length: usize,
    awaited: Awaited,
) -> Option<Frame<'a>> {
    let fitting = |guess| match guess {
        Guess::Is(reading) if reading.length == pdu.len() => Some((
            reading.kind,
            ReplyKey {
                transaction,
                ..reading.shape
            },
        )),
        _ => None,
    };
    let reply = fitting(as_reply(&pdu));
    let (kind, shape) = reply
        .filter(|(_, shape)| awaited(unit, *shape))
        .or_else(|| fitting(as_request(&pdu)))
        .or(reply)?;
    Some(Frame {
        unit,
        kind,
        shape,
        payload: pdu,
        length,
    })
}
