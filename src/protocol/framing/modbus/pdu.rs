//! Modbus PDUs: how they are made, and what their first bytes say about their length and meaning.

use crate::config::ModbusFraming;
use crate::map::{Command, Read, Table};
use crate::protocol::framing::{
    Expecting, Frame, Framing, Kind, Message, Payload, ReplyKey, Stated, Subject, Wrapping,
};

pub const MAX_BYTES: usize = 253;
pub const MAX_DATA_BYTES: usize = 250;
/// A write's acknowledgement repeats this much of it.
pub const ACKNOWLEDGED_BYTES: usize = 5;
/// No more is needed to tell a PDU's kind and length.
const HEAD_BYTES: usize = 6;
const REFUSED: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

/// One way to read the bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub kind: Kind,
    pub key: ReplyKey,
    pub length: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Guess {
    Is(Head),
    TooFewBytes,
    No,
}

fn is(kind: Kind, function: u8, stated: Stated, length: usize) -> Guess {
    let key = ReplyKey::new(function, stated);
    Guess::Is(Head { kind, key, length })
}

pub(super) fn as_reply(pdu: &[u8]) -> Guess {
    match *pdu {
        [function @ 1..=4, bytes @ 1..=250, ..] if function <= 2 || bytes % 2 == 0 => is(
            Kind::Reply,
            function,
            Stated::Length(bytes.into()),
            2 + usize::from(bytes),
        ),
        [function @ (5 | 6 | 15 | 16), high, low, ..] => is(
            Kind::Acknowledgement,
            function,
            Stated::Address(u16::from_be_bytes([high, low])),
            ACKNOWLEDGED_BYTES,
        ),
        [function @ (0x81..=0x86 | 0x8F | 0x90), code, ..] => {
            is(Kind::Refusal(code), function & !REFUSED, Stated::Unknown, 2)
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
            Some(read) => is(Kind::Request, function, reply_key(read).stated, 5),
            None => Guess::No,
        },
        [function @ (5 | 6), _, _, _, _, ..] => {
            is(Kind::Request, function, Stated::Address(word(1)), 5)
        }
        [function @ (15 | 16), _, _, _, _, bytes, ..] => {
            let count = usize::from(word(3));
            let expected = if function == 15 {
                count.div_ceil(8)
            } else {
                count * 2
            };
            if (1..=246).contains(&expected) && expected == usize::from(bytes) {
                is(
                    Kind::Request,
                    function,
                    Stated::Address(word(1)),
                    6 + expected,
                )
            } else {
                Guess::No
            }
        }
        [] | [1..=6 | 15 | 16, ..] => Guess::TooFewBytes,
        _ => Guess::No,
    }
}

/// A request that only a device takes for one, to refuse it.
pub(super) fn unknown_request(function: u8, length: usize) -> Head {
    Head {
        kind: Kind::Request,
        key: ReplyKey::of_refusal(function),
        length,
    }
}

/// What a request with function 1 to 4 asks for.
fn requested(pdu: &[u8]) -> Option<Read> {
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

pub(in crate::protocol::framing) fn reply_key(read: Read) -> ReplyKey {
    let bytes = read.wire_bytes().try_into().unwrap_or(u16::MAX);
    ReplyKey::new(read.table.function().unwrap_or(0), Stated::Length(bytes))
}

/// Puts the PDU of a message in `space`. Data that does not fit is cut off.
pub(super) fn encode<'a>(message: Message<'a>, space: &'a mut [u8; MAX_BYTES]) -> &'a [u8] {
    let function_for = |read: Read| read.table.function().unwrap_or(0);
    match message {
        Message::Pdu(pdu) => &pdu[..pdu.len().min(MAX_BYTES)],
        Message::Read(read) | Message::FallbackRead(read) => {
            space[0] = function_for(read);
            space[1..3].copy_from_slice(&read.address.to_be_bytes());
            space[3..5].copy_from_slice(&read.count.to_be_bytes());
            &space[..5]
        }
        Message::Data { read, data } => {
            let bytes = data.len().min(MAX_DATA_BYTES);
            space[..2].copy_from_slice(&[function_for(read), bytes as u8]);
            space[2..2 + bytes].copy_from_slice(&data[..bytes]);
            &space[..2 + bytes]
        }
        Message::Refusal { key, code, .. } => {
            space[..2].copy_from_slice(&[key.function | REFUSED, code]);
            &space[..2]
        }
    }
}

/// The request that carries out a command; `None` if its values do not fit its function.
pub fn write_request(command: &Command) -> Option<Vec<u8>> {
    let count = u16::try_from(command.values.len()).ok()?;
    let (second, data): (u16, Vec<u8>) = match (command.function, &command.values[..]) {
        (5, &[0]) => (0, Vec::new()),
        (5, &[_]) => (COIL_ON, Vec::new()),
        (6, &[value]) => (value, Vec::new()),
        (15, coils) => {
            let coils: Vec<u8> = coils.iter().map(|&coil| u8::from(coil != 0)).collect();
            (count, pack_coils(&coils))
        }
        (16, registers) => (
            count,
            registers
                .iter()
                .flat_map(|value| value.to_be_bytes())
                .collect(),
        ),
        _ => return None,
    };
    let mut pdu = vec![command.function];
    pdu.extend(command.address.to_be_bytes());
    pdu.extend(second.to_be_bytes());
    if !data.is_empty() {
        pdu.push(data.len().try_into().ok()?);
        pdu.extend(data);
    }
    matches!(as_request(&pdu), Guess::Is(_)).then_some(pdu)
}

/// A byte for each coil to a bit for each.
pub fn pack_coils(coils: &[u8]) -> Vec<u8> {
    let pack = |coils: &[u8]| {
        coils
            .iter()
            .rfold(0, |byte, &coil| byte << 1 | u8::from(coil != 0))
    };
    coils.chunks(8).map(pack).collect()
}

/// A PDU as it came out of its wrapping.
#[derive(Clone, Copy)]
pub(super) struct Unwrapped<'a> {
    pub framing: ModbusFraming,
    pub transaction: u16,
    pub unit: u8,
    pub pdu: Payload<'a>,
    /// That of the whole frame.
    pub length: usize,
}

impl<'a> Unwrapped<'a> {
    /// Its frame, where the wrapping says how long the PDU is.
    pub fn frame(self, expecting: Expecting) -> Option<Frame<'a>> {
        let mut space = [0; HEAD_BYTES];
        let first_bytes = self.first_bytes(&mut space);
        let length = self.pdu.byte_count();
        let fitting = |guess| match guess {
            Guess::Is(head) if head.length == length => Some(head),
            _ => None,
        };
        let request = fitting(as_request(first_bytes));
        let head = match (expecting, fitting(as_reply(first_bytes))) {
            (Expecting::Requests, _) => {
                request.unwrap_or(unknown_request(*first_bytes.first()?, length))
            }
            (_, Some(reply)) if expecting.awaits(self.unit, self.key(reply)) => reply,
            (_, reply) => request.or(reply)?,
        };
        Some(self.frame_with(head))
    }

    pub fn frame_with(self, head: Head) -> Frame<'a> {
        let is_read = head.kind == Kind::Request && head.length == 5;
        let read = if is_read {
            requested(self.first_bytes(&mut [0; HEAD_BYTES]))
        } else {
            None
        };
        Frame {
            framing: Framing::Modbus(self.framing),
            unit: self.unit,
            names_unit: true,
            subject: Subject::Sender,
            kind: head.kind,
            key: self.key(head),
            read,
            payload: self.pdu,
            length: self.length,
            wrapping: Wrapping::default(),
        }
    }

    fn key(self, head: Head) -> ReplyKey {
        ReplyKey {
            transaction: self.transaction,
            ..head.key
        }
    }

    fn first_bytes(self, space: &mut [u8; HEAD_BYTES]) -> &[u8] {
        for (place, byte) in space.iter_mut().zip(self.pdu.bytes()) {
            *place = byte;
        }
        &space[..self.pdu.byte_count().min(HEAD_BYTES)]
    }
}
