//! What faults do to a reply on its way out.

use std::time::Duration;

use fastrand::Rng;

use super::fault::{Fault, WrongId};
use super::reply::{MAX_DATA_BYTES, MAX_TELEGRAM_BYTES, Reply};
use super::request::Request;
use crate::protocol::wire::Dialect;

/// How long after a reply its stragglers come.
pub const STRAGGLE: Duration = Duration::from_millis(20);
const MAX_FRAGMENTS: usize = 4;

/// Bytes, and how long after the proper start of the reply they start.
pub type Piece = (Duration, Vec<u8>);

/// The reply as a well-formed frame, which may answer something else.
pub fn frame(mut reply: Reply, request: &Request, mut unit: u8, faults: &[Fault]) -> Vec<u8> {
    let mut transaction = request.transaction;
    let has_length = !matches!(reply, Reply::Frame(..));
    let longest = if request.dialect == Dialect::Ea {
        MAX_TELEGRAM_BYTES
    } else {
        MAX_DATA_BYTES
    };
    for fault in faults {
        match (fault, reply.data_mut()) {
            (Fault::WrongLength(registers), Some(data)) if has_length => {
                let usual = if data.len() + 2 > longest {
                    data.len() - 2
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
                unit = unit.wrapping_add(1);
                data.into_iter().flatten().for_each(|byte| *byte ^= 0x15);
            }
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
    reply.wrap(request.dialect, transaction, unit)
}

/// What the line makes of a frame.
pub fn pieces(
    mut bytes: Vec<u8>,
    dialect: Dialect,
    faults: &[Fault],
    random: &mut Rng,
) -> Vec<Piece> {
    // The frame is damaged first, so that the order of the faults does not matter.
    for fault in faults {
        let (place, bit) = match (fault, dialect) {
            (Fault::BadCrc, Dialect::Ascii) => (bytes.len().saturating_sub(5), 1),
            (Fault::BadCrc, _) => (bytes.len() / 2, 1 << random.u8(..8)),
            (Fault::CorruptLength, Dialect::Rtu) => (2, 0x40),
            (Fault::CorruptLength, Dialect::Tcp) => (5, 0x40),
            (Fault::CorruptLength, Dialect::Ascii) => (5, 0x04),
            (Fault::CorruptLength, Dialect::Ea) => (0, 0x08),
            _ => continue,
        };
        if let Some(byte) = bytes.get_mut(place) {
            *byte ^= bit;
        }
    }
    if faults.contains(&Fault::Truncated) {
        bytes.truncate(bytes.len() / 2);
    }
    let (mut delay, mut spacing, mut stragglers) = (Duration::ZERO, None, Vec::new());
    for fault in faults {
        let mut junk = |count: usize| (0..count).map(|_| random.u8(..)).collect::<Vec<_>>();
        match *fault {
            Fault::Late(time) => delay += time,
            Fault::Junk(count) => bytes = [junk(count), bytes].concat(),
            Fault::Padding(count) => bytes.resize(bytes.len() + count, 0),
            Fault::IdleJunk(count) => stragglers.extend(junk(count)),
            Fault::LatePadding(count) => stragglers.resize(stragglers.len() + count, 0),
            Fault::Fragments(time) => spacing = Some(time),
            _ => {}
        }
    }
    let mut pieces = Vec::new();
    if let Some(spacing) = spacing {
        while bytes.len() > 1 && pieces.len() + 1 < MAX_FRAGMENTS {
            pieces.push((delay, bytes.drain(..random.usize(1..bytes.len())).collect()));
            delay += spacing;
        }
    }
    pieces.extend([(delay, bytes), (delay + STRAGGLE, stragglers)]);
    pieces
}
