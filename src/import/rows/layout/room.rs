//! The bytes that a row's range or length gives it, and how its type fills them.

use crate::import::notes::{Fault, Reason};
use crate::import::rows::addressing::Location;
use crate::import::rows::record::Record;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::{Class, Kind};
use crate::import::spelling::number;
use crate::import::spelling::remark::Claim;

fn length_in_bytes(record: &Record) -> Result<Option<u32>, Fault> {
    let measures = [(Role::Bytes, 8), (Role::Registers, 16), (Role::Width, 1)];
    let Some((text, bits_each)) = measures
        .into_iter()
        .find_map(|(role, bits)| Some((record.get(role)?, bits)))
    else {
        return Ok(record.claims.iter().find_map(|claim| match claim {
            Claim::Registers(count) => Some(count * 2),
            _ => None,
        }));
    };
    match number::measured(text).or_else(|| Some(number::whole(text)? * bits_each)) {
        Some(bits @ 1..) => Ok(Some(bits.div_ceil(8))),
        _ => Err(Reason::Type.because(format_args!("`{text}` is not a length"))),
    }
}

pub fn of(record: &Record, location: &Location, kind: Option<Kind>) -> Result<Option<u32>, Fault> {
    let range = location.span.map(|span| span * 2);
    let own = kind.and_then(Kind::bytes);
    let is_first_of_run = own.is_some()
        && location.step.map(|step| step * 2) == own
        && record.label().is_some_and(|label| label.ends_with('1'));
    match (length_in_bytes(record)?, range) {
        (Some(length), Some(range)) if range % length != 0 && range != length + 1 => {
            Err(Reason::Contradiction.because("its length does not fit its range of addresses"))
        }
        // "Cell 1" may have the length of all the cells, which follow in rows of their own.
        (Some(length), None) if is_first_of_run && Some(length) > own => Ok(own),
        (length, range) => Ok(range.or(length)),
    }
}

/// The bytes of one value, if the row tells.
pub fn width(kind: Kind, room: Option<u32>) -> Result<Option<u32>, Fault> {
    let bytes = match (kind.class, kind.bits, room) {
        (Class::Bool, ..) => 2,
        (_, Some(bits), _) => bits / 8,
        (_, None, Some(room)) => room / kind.count.unwrap_or(1),
        (Class::Float, None, None) => 4,
        (_, None, None) => return Ok(None),
    };
    let possible: &[u32] = match kind.class {
        // A "float" of two bytes is as a rule a scaled integer.
        Class::Float if kind.bits.is_none() => &[4, 8],
        Class::Float => &[2, 4, 8],
        Class::Bcd => &[1, 2, 4],
        _ => &[1, 2, 4, 8],
    };
    if !possible.contains(&bytes) {
        return Err(Reason::Type.because(format_args!("maps have no such type of {bytes} bytes")));
    }
    Ok(Some(bytes))
}

pub fn copies(kind: Kind, bytes: u32, room: Option<u32>) -> Result<u32, Fault> {
    match (kind.count, room) {
        (Some(count), _) => Ok(count),
        (None, Some(room)) if room.div_ceil(2) == bytes.div_ceil(2) => Ok(1),
        (None, Some(room)) if room % bytes == 0 && !kind.is_bool() => Ok(room / bytes),
        (None, Some(room)) => Err(Reason::Contradiction.because(format_args!(
            "its type takes {bytes} bytes, but its length is {room}"
        ))),
        (None, None) => Ok(1),
    }
}
