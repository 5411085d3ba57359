//! Values of less than a register: coils, single bits and fields.

use crate::import::notes::{Fault, Notes, Reason};
use crate::import::rows::addressing::Location;
use crate::import::rows::entry::Layout;
use crate::import::rows::record::Record;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::{Class, Kind};
use crate::import::spelling::number;

/// From a column, an address such as `5.b8`, or a type such as `bool (bit 4)` or `4bit`.
pub fn of(
    record: &Record,
    location: &Location,
    kind: Option<Kind>,
    numbers_bits: bool,
) -> Result<Option<(u32, u32)>, Fault> {
    let unreadable =
        |text| Reason::Type.because(format_args!("`{text}` is not a bit such as 3 or 4-7"));
    let in_column = record
        .get(Role::Bit)
        .map(|text| number::bit_field(text).ok_or_else(|| unreadable(text)))
        .transpose()?;
    let width = (kind.and_then(|kind| if kind.is_bool() { Some(1) } else { kind.bits }))
        .or(record.get(Role::Width).and_then(number::whole))
        .filter(|width| (1..=8).contains(width));
    let is_part_of_byte = width.is_some_and(|width| width < 8 && (width > 1 || numbers_bits));
    let lowest = location.bit.or(kind.and_then(|kind| kind.bit));
    match (in_column, lowest) {
        (Some((low, high)), _) if low < high || !is_part_of_byte => Ok(in_column),
        (Some((low, _)), _) | (None, Some(low)) => Ok(Some((low, low + width.unwrap_or(1) - 1))),
        (None, None) if is_part_of_byte && numbers_bits => Ok(width.map(|width| (0, width - 1))),
        (None, None) if is_part_of_byte => {
            Err(Reason::Type.because("it does not say which bits of its register it has"))
        }
        (None, None) => Ok(None),
    }
}

pub fn coil(
    record: &Record,
    kind: Option<Kind>,
    bits: Option<(u32, u32)>,
    location: &Location,
) -> Result<Layout, Fault> {
    if kind.is_some_and(|kind| !kind.is_bool())
        || bits.is_some_and(|bits| bits != (0, 0))
        || record.unit_cell().is_known()
    {
        return Err(Reason::Contradiction.because(
            "a coil or discrete input is one bit at its own address, and this is something else",
        ));
    }
    let copies = location
        .span
        .or(kind.and_then(|kind| kind.count))
        .unwrap_or(1);
    Ok(Layout {
        copies,
        ..Layout::single(Class::Bool, 2)
    })
}

pub fn field(
    kind: Kind,
    room: Option<u32>,
    (low, high): (u32, u32),
    notes: &mut Notes,
) -> Result<Layout, Fault> {
    if !matches!(kind.class, Class::Integer | Class::Bool) {
        return Err(Reason::Contradiction.because("only an integer has bits"));
    }
    // Bits are numbered in the register, whatever the type of the field.
    let bytes = kind.bytes().unwrap_or(2).max(room.unwrap_or(2)).max(2);
    if kind.count.is_some() || !matches!(bytes, 2 | 4 | 8) {
        return Err(
            Reason::Type.because("it does not say how its values are packed into registers")
        );
    }
    if high >= bytes * 8 {
        return Err(Reason::Contradiction.because(format_args!(
            "bit {high} is outside a value whose bits are 0 to {}",
            bytes * 8 - 1
        )));
    }
    notes.remark("bit 0 is the least significant");
    let bits = Some((low, high));
    Ok(match (low, high) {
        Layout::LOW_BYTE | Layout::HIGH_BYTE if bytes == 2 && kind.bits == Some(8) => Layout {
            bits,
            ..Layout::single(Class::Integer, 1)
        },
        _ if low == high && bytes == 2 => Layout {
            bits,
            ..Layout::single(Class::Bool, 2)
        },
        _ => Layout {
            bits,
            ..Layout::single(Class::Integer, bytes)
        },
    })
}
