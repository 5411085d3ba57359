//! How many registers a row's value takes and how they are read, from its type, length, sign and bits.

use super::address::Written;
use super::addressing::{Addressing, Location};
use super::heading::{Role, is_one_of};
use super::kind::{Class, Kind};
use super::notes::{Fault, Notes};
use super::number;
use super::sections::Record;

const LONGEST_TEXT_BYTES: u32 = 250;

/// A type with nothing left open. A coil counts as two bytes, so that it takes one address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    pub class: Class,
    pub signed: bool,
    pub bytes: u32,
    pub copies: u32,
    /// The lowest and highest bit of a field.
    pub bits: Option<(u32, u32)>,
}

impl Layout {
    /// Its `type` in a map.
    pub fn name(self) -> String {
        let prefix = match self.class {
            Class::Bool => return "bool".into(),
            Class::Text => return "string".into(),
            Class::Float => "f",
            Class::Bcd => "bcd",
            Class::Integer if self.signed => "i",
            Class::Integer => "u",
        };
        format!("{prefix}{}", self.bytes * 8)
    }

    pub fn has_words(self) -> bool {
        self.bytes > 2 && self.class != Class::Text
    }
}

pub struct LayoutRules {
    /// For rows that give no type.
    flag: Option<Kind>,
    /// Longer values have a range of addresses, so a lone address is one register.
    has_ranges: bool,
}

impl LayoutRules {
    pub fn new(
        records: &[Record],
        addressing: &Addressing,
        flag: Option<Kind>,
    ) -> Result<Self, String> {
        let has_ranges = records
            .iter()
            .filter_map(|record| Written::parse(record.address?))
            .any(|a| a.is_range());
        let rules = Self { flag, has_ranges };
        rules.check_default_type(records, addressing)?;
        Ok(rules)
    }

    /// A table without types that uses every second address is a table of 32-bit values, as likely as not.
    fn check_default_type(
        &self,
        records: &[Record],
        addressing: &Addressing,
    ) -> Result<(), String> {
        let says_type = |record: &Record| {
            [Role::Type, Role::Bytes, Role::Registers]
                .iter()
                .any(|&role| record.get(role).is_some())
        };
        if self.flag.is_some() || self.has_ranges || records.iter().any(says_type) {
            return Ok(());
        }
        let located: Vec<_> = records
            .iter()
            .filter_map(|record| Some((record, addressing.locate(record).ok()?.address)))
            .collect();
        match located[..] {
            [_, (second, _), _, ..]
                if located
                    .windows(2)
                    .all(|pair| pair[1].1.wrapping_sub(pair[0].1) == 2) =>
            {
                Err(format!(
                    "{}: addresses such as `{}` go in steps of two and the table gives no type; say what the values are \
                 with --type f32, --type i32 or --type u16",
                    second.row.place,
                    second.address.unwrap_or_default()
                ))
            }
            _ => Ok(()),
        }
    }

    /// The layout of a value in registers.
    pub fn of(
        &self,
        record: &Record,
        stated: Option<Kind>,
        bits: Option<(u32, u32)>,
        location: &Location,
        notes: &mut Notes,
    ) -> Result<Layout, Fault> {
        let room = room(record, location)?;
        let sign = stated_sign(record)?;
        let kind = match stated {
            Some(kind) => kind,
            None if bits.is_some() => Kind {
                signed: sign.or(Some(false)),
                ..Kind::default()
            },
            None => self.unstated_kind(record, room, sign.is_some())?,
        };
        if kind.class == Class::Text {
            return text(room.or(kind.count));
        }
        let bytes = width(kind, room, bits.is_some()).unwrap_or_else(|| {
            if stated.is_some() {
                notes.remark_on(record.row, "the type gives no width, so it is one register");
            }
            2
        });
        check_width(kind.class, bytes)?;
        let copies = copies(kind, bytes, room)?;
        if copies > 1 && (bytes == 1 || bits.is_some() || kind.is_bool()) {
            return Err("it does not say how its values are packed into registers".into());
        }
        let mut layout = Layout {
            class: kind.class,
            signed: false,
            bytes,
            copies,
            bits,
        };
        match bits {
            Some(field) => layout = with_field(layout, field, notes)?,
            None if bytes == 1 => notes.remark_on(
                record.row,
                "an 8-bit value is read from the low byte of its register",
            ),
            None => {}
        }
        if layout.class == Class::Integer && bits.is_none_or(|(low, high)| low < high) {
            layout.signed = is_signed(record, kind, sign, notes)?;
        }
        Ok(layout)
    }

    fn unstated_kind(
        &self,
        record: &Record,
        room: Option<u32>,
        has_sign: bool,
    ) -> Result<Kind, Fault> {
        let known_room = room.or(self.has_ranges.then_some(2));
        let fits = |kind: &Kind| {
            kind.bytes()
                .or((kind.class == Class::Float).then_some(4))
                .zip(known_room)
                .is_none_or(|(bytes, room)| room % bytes == 0)
        };
        match self.flag.filter(fits) {
            Some(kind) if has_sign => Ok(Kind {
                signed: None,
                ..kind
            }),
            Some(kind) => Ok(kind),
            None if has_sign => Ok(Kind::default()),
            None if room.is_some_and(|room| room > 2) => {
                Err("it is longer than a register and has no type (--type gives one)".into())
            }
            None if room.is_none() && record.columns.position(Role::Type).is_some() => {
                Err("it has no type (--type gives one)".into())
            }
            None => Ok(Kind::default()),
        }
    }
}

fn stated_sign(record: &Record) -> Result<Option<bool>, String> {
    let Some(text) = record.get(Role::Signed) else {
        return Ok(None);
    };
    match number::yes_or_no(text) {
        None => Err(format!("`{text}` does not say whether it is signed")),
        sign => Ok(sign),
    }
}

fn text(bytes: Option<u32>) -> Result<Layout, Fault> {
    let bytes = bytes.ok_or("a text needs a length")?;
    if !(1..=LONGEST_TEXT_BYTES).contains(&bytes) {
        return Err(format!("a text must be from 1 to {LONGEST_TEXT_BYTES} bytes long").into());
    }
    Ok(Layout {
        class: Class::Text,
        signed: false,
        bytes: bytes.next_multiple_of(2),
        copies: 1,
        bits: None,
    })
}

/// The bytes of one value, if the row tells.
fn width(kind: Kind, room: Option<u32>, is_field: bool) -> Option<u32> {
    match (kind.class, kind.bits, room) {
        (Class::Bool, ..) if is_field => Some(room.unwrap_or(2).max(2)),
        (Class::Bool, ..) => Some(2),
        (_, Some(bits), _) => Some(bits / 8),
        (_, None, Some(room)) => Some(room / kind.count.unwrap_or(1)),
        (Class::Float, None, None) => Some(4),
        (_, None, None) => None,
    }
}

fn check_width(class: Class, bytes: u32) -> Result<(), String> {
    let possible: &[u32] = match class {
        Class::Float => &[4, 8],
        Class::Bcd => &[1, 2, 4],
        _ => &[1, 2, 4, 8],
    };
    if !possible.contains(&bytes) {
        return Err(format!("maps have no such type of {bytes} bytes"));
    }
    Ok(())
}

fn copies(kind: Kind, bytes: u32, room: Option<u32>) -> Result<u32, String> {
    match (kind.count, room) {
        (Some(count), _) => Ok(count),
        (None, Some(room)) if room.div_ceil(2) == bytes.div_ceil(2) => Ok(1),
        (None, Some(room)) if room % bytes == 0 && !kind.is_bool() => Ok(room / bytes),
        (None, Some(room)) => Err(format!(
            "its type takes {bytes} bytes, but its length is {room}"
        )),
        (None, None) => Ok(1),
    }
}

pub fn coil(
    kind: Option<Kind>,
    bits: Option<(u32, u32)>,
    location: &Location,
) -> Result<Layout, Fault> {
    if kind.is_some_and(|kind| !kind.is_bool()) || bits.is_some_and(|bits| bits != (0, 0)) {
        return Err(
            "a coil or discrete input is one bit at its own address, and this is something else"
                .into(),
        );
    }
    let copies = location
        .span
        .or(kind.and_then(|kind| kind.count))
        .unwrap_or(1);
    Ok(Layout {
        class: Class::Bool,
        signed: false,
        bytes: 2,
        copies,
        bits: None,
    })
}

/// The bytes that a row's range or length gives it.
fn room(record: &Record, location: &Location) -> Result<Option<u32>, Fault> {
    let length = |role: Role, bytes_each: u32| {
        let Some(text) = record.get(role) else {
            return Ok(None);
        };
        match number::whole(text) {
            Some(count) if count > 0 => Ok(Some(count * bytes_each)),
            _ => Err(format!("`{text}` is not a length")),
        }
    };
    let length = length(Role::Bytes, 1)?.or(length(Role::Registers, 2)?);
    let range = location.span.map(|span| span * 2);
    match (length, range) {
        (Some(length), Some(range)) if range % length != 0 => {
            Err("its length does not fit its range of addresses".into())
        }
        (length, range) => Ok(range.or(length)),
    }
}

/// `3`, `bit 3`, `D3` or `4-7`.
pub fn bit_field(text: &str) -> Result<(u32, u32), String> {
    let number = |part: &str| {
        let lower = part.trim().to_lowercase();
        let digits = lower.trim_start_matches(char::is_alphabetic);
        let is_bit = is_one_of(
            &lower[..lower.len() - digits.len()],
            " bit bits b d бит биты",
        );
        number::whole(digits.trim()).filter(|_| is_bit)
    };
    let ends = text
        .split_once("..")
        .or_else(|| text.split_once(['-', '–', '~', ':']))
        .unwrap_or((text, text));
    match (number(ends.0), number(ends.1)) {
        (Some(a), Some(b)) => Ok((a.min(b), a.max(b))),
        _ => Err(format!("`{text}` is not a bit such as 3 or 4-7")),
    }
}

fn with_field(layout: Layout, (low, high): (u32, u32), notes: &mut Notes) -> Result<Layout, Fault> {
    if !matches!(layout.class, Class::Integer | Class::Bool) {
        return Err("only an integer has bits".into());
    }
    // Bits are numbered in the register, whatever the type of the field.
    let bytes = layout.bytes.max(2);
    if high >= bytes * 8 {
        return Err(format!(
            "bit {high} is outside a value whose bits are 0 to {}",
            bytes * 8 - 1
        )
        .into());
    }
    notes.remark("bit 0 is the least significant");
    let class = if low == high && bytes == 2 {
        Class::Bool
    } else {
        Class::Integer
    };
    Ok(Layout {
        class,
        bytes,
        ..layout
    })
}

fn is_signed(
    record: &Record,
    kind: Kind,
    column: Option<bool>,
    notes: &mut Notes,
) -> Result<bool, Fault> {
    match (kind.signed, column) {
        (Some(by_type), Some(by_column)) if by_type != by_column => {
            Err("its type and its sign disagree".into())
        }
        (Some(signed), _) | (None, Some(signed)) => Ok(signed),
        (None, None) if kind.usually_signed => Ok(true),
        (None, None) => {
            let goes_negative = record
                .get(Role::Range)
                .is_some_and(|range| range.starts_with(['-', '−', '–', '±']));
            let has_offset = record
                .get(Role::Offset)
                .is_some_and(|offset| number::whole(offset) != Some(0));
            let signed = goes_negative && !has_offset;
            let remark = if signed {
                "no sign is stated, but the range goes below 0, so the value is signed"
            } else {
                "no type or sign is stated, so the value is unsigned and a negative one would read too high (--type changes that)"
            };
            notes.remark_on(record.row, remark);
            Ok(signed)
        }
    }
}
