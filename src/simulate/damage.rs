//! What faults do to a reply on its way out.

use std::time::Duration;

use fastrand::Rng;

use super::fault::{Fault, WrongId};
use super::reply::Reply;
use super::request::Request;
use crate::config::ModbusFraming;
use crate::map::ReplyForm;
use crate::map::frame::{FieldName, FormKind};
use crate::protocol::framing::Framing;
use crate::protocol::framing::modbus::{pdu, rtu, tcp};

/// How long after a reply the bytes that trail it come.
pub const TRAILING_DELAY: Duration = Duration::from_millis(20);
const MAX_FRAGMENTS: usize = 4;

/// A part of a reply as it goes out.
pub struct Piece {
    /// From the proper start of the reply.
    pub delay: Duration,
    pub bytes: Vec<u8>,
}

/// The reply as a well-formed frame, which may answer something else.
pub fn frame(
    mut reply: Reply,
    request: &Request,
    mut form: ReplyForm,
    faults: &[Fault],
) -> Vec<u8> {
    let mut transaction = request.key.transaction;
    let has_length = !matches!(reply, Reply::Triggered { .. });
    let longest = request
        .framing
        .objects()
        .map_or(pdu::MAX_DATA_BYTES, |frames| frames.longest_reply());
    for fault in faults {
        match (fault, reply.data_mut()) {
            (Fault::WrongLength(registers), Some(data)) if has_length => {
                let usual = if data.len() + 2 > longest {
                    data.len().saturating_sub(2)
                } else {
                    data.len() + 2
                };
                let length = registers.map_or(usual, |count| (count * 2).min(longest));
                if length != data.len() {
                    // Shifted as well, so that a client that believes it shows wrong numbers.
                    data.insert(0, 0x7F);
                    data.resize(length, 0x7F);
                }
            }
            (Fault::WrongUnit, data) => {
                form.unit = form.unit.wrapping_add(1);
                for byte in data.into_iter().flatten() {
                    *byte ^= 0x15;
                }
            }
            (Fault::ReplyUnit(unit), _) => form.unit = *unit,
            (Fault::WrongTransaction(how), _) => {
                transaction = match how {
                    WrongId::Swapped => transaction.swap_bytes(),
                    WrongId::Zero => 0,
                    WrongId::Next => transaction.wrapping_add(1),
                };
            }
            _ => {}
        }
    }
    let mut frame = reply.frame(&request.framing, transaction, form);
    bend(&mut frame, &reply, request, faults);
    frame
}

/// Wraps a reply as some devices do, against the standard.
fn bend(frame: &mut [u8], reply: &Reply, request: &Request, faults: &[Fault]) {
    for fault in faults {
        match (fault, reply) {
            (Fault::LongException, Reply::Refusal { .. }) => {
                tcp::state_length(frame, tcp::LONG_REFUSAL)
            }
            (Fault::RequestLength, _) => tcp::state_length(frame, 1 + request.payload.len() as u16),
            (Fault::SwappedCrc, _) if request.framing == Framing::RTU => rtu::swap_crc(frame),
            _ => {}
        }
    }
}

/// What the line makes of a frame.
pub fn pieces(
    mut bytes: Vec<u8>,
    framing: &Framing,
    faults: &[Fault],
    random: &mut Rng,
) -> Vec<Piece> {
    // The frame is damaged first, so that the order of the faults does not matter.
    corrupt(&mut bytes, framing, faults, random);
    let mut delay = Duration::ZERO;
    let mut spacing = None;
    let mut trailing = Vec::new();
    for fault in faults {
        let mut junk = |count: usize| (0..count).map(|_| random.u8(..)).collect::<Vec<_>>();
        match *fault {
            Fault::Late(time) => delay += time,
            Fault::Junk(count) => bytes = [junk(count), bytes].concat(),
            Fault::Padding(count) => bytes.resize(bytes.len() + count, 0),
            Fault::IdleJunk(count) => trailing.extend(junk(count)),
            Fault::LatePadding(count) => trailing.resize(trailing.len() + count, 0),
            Fault::Fragments(time) => spacing = Some(time),
            _ => {}
        }
    }
    let mut pieces = Vec::new();
    if let Some(spacing) = spacing {
        while bytes.len() > 1 && pieces.len() + 1 < MAX_FRAGMENTS {
            let bytes = bytes.drain(..random.usize(1..bytes.len())).collect();
            pieces.push(Piece { delay, bytes });
            delay += spacing;
        }
    }
    pieces.push(Piece { delay, bytes });
    pieces.push(Piece {
        delay: delay + TRAILING_DELAY,
        bytes: trailing,
    });
    pieces
}

fn corrupt(bytes: &mut Vec<u8>, framing: &Framing, faults: &[Fault], random: &mut Rng) {
    for fault in faults {
        let (place, bit) = match (fault, framing) {
            (Fault::BadCrc, Framing::Modbus(ModbusFraming::Ascii)) => {
                (bytes.len().saturating_sub(5), 1)
            }
            (Fault::BadCrc, _) => (bytes.len() / 2, 1 << random.u8(..8)),
            (Fault::CorruptLength, _) => high_bit_of_length(framing).unwrap_or_default(),
            _ => continue,
        };
        if let Some(byte) = bytes.get_mut(place) {
            *byte ^= bit;
        }
    }
    if faults.contains(&Fault::Truncated) {
        bytes.truncate(bytes.len() / 2);
    }
}

/// A byte of a reply, and a bit in it; `None` if a reply does not state its length.
fn high_bit_of_length(framing: &Framing) -> Option<(usize, u8)> {
    match framing {
        Framing::Modbus(ModbusFraming::Rtu) => Some((2, 0x40)),
        Framing::Modbus(ModbusFraming::Tcp) => Some((5, 0x40)),
        Framing::Modbus(ModbusFraming::Ascii) => Some((5, 0x04)),
        Framing::Table(table) => {
            let reply = table.forms_of(FormKind::Reply).next()?;
            let bits = reply.bits_before(FieldName::Length, table.file.hex)?;
            let bit = if table.file.hex {
                0x04
            } else {
                0x80 >> (bits % 8)
            };
            Some((bits / 8, bit))
        }
    }
}
