//! EA's object telegrams: start delimiter, node, object, up to 16 data bytes, and their sum.

use super::{Awaited, Frame, Kind, ReplyKey, Scan};
use crate::map::Read;

pub const QUERY: u8 = 0x40;
pub const ANSWER: u8 = 0x80;
pub const SEND: u8 = 0xC0;
pub const BROADCAST: u8 = 0x20;
pub const FROM_HOST: u8 = 0x10;
pub const ERROR_OBJECT: u8 = 0xFF;

fn sum(bytes: &[u8]) -> [u8; 2] {
    bytes
        .iter()
        .map(|&byte| u16::from(byte))
        .sum::<u16>()
        .to_be_bytes()
}

/// A telegram with its sum. `start` already holds the length.
pub fn telegram(start: u8, node: u8, object: u8, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&[start, node, object], data].concat();
    bytes.extend(sum(&bytes));
    bytes
}

/// The only telegram that cellbus sends. Node 0 is a broadcast, which any node answers.
pub fn query(node: u8, read: Read) -> [u8; 5] {
    let cast = if node == 0 { BROADCAST } else { 0 };
    let head = [
        QUERY | cast | FROM_HOST | (read.count.clamp(1, 16) as u8 - 1),
        node,
        read.address as u8,
    ];
    let [high, low] = sum(&head);
    [head[0], head[1], head[2], high, low]
}

pub fn scan<'a>(bytes: &'a [u8], awaited: Awaited) -> Scan<'a> {
    let Some(&start) = bytes.first() else {
        return Scan::Partial { awaited: false };
    };
    let (class, from_host) = (start & SEND, start & FROM_HOST != 0);
    let data_bytes = match (class, from_host) {
        (QUERY, true) => 0,
        (SEND, _) | (ANSWER, false) => usize::from(start & 0xF) + 1,
        _ => return Scan::Junk,
    };
    let &[_, unit, object, ..] = bytes else {
        return Scan::Partial { awaited: false };
    };
    let is_error = object == ERROR_OBJECT && !from_host;
    if !from_host
        && if is_error {
            data_bytes != 1
        } else {
            class != ANSWER
        }
    {
        return Scan::Junk;
    }
    let shape = ReplyKey::new(0, if is_error { 0 } else { object.into() });
    let is_awaited = !from_host && !is_error && awaited(unit, shape);
    let Some((body, check)) = bytes
        .get(..data_bytes + 5)
        .and_then(|telegram| telegram.split_last_chunk())
    else {
        return Scan::Partial {
            awaited: is_awaited,
        };
    };
    if sum(body) != *check {
        return if is_awaited {
            Scan::Damaged
        } else {
            Scan::Junk
        };
    }
    let kind = match body[3..] {
        _ if from_host => Kind::Request,
        [code] if is_error => Kind::Refusal(code),
        _ => Kind::Reply,
    };
    Scan::Frame(Frame {
        unit,
        kind,
        shape,
        payload: body[3..].into(),
        length: data_bytes + 5,
    })
}
