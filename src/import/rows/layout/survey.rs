//! A file's habits with types and lengths, as the steps between its addresses show them.

use crate::import::rows::addressing::Location;
use crate::import::rows::record::Record;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::{Class, Kind};

type Located<'r> = (&'r Record<'r>, &'r Location);

pub struct Survey {
    /// Longer values have a range of addresses, so a lone address is one register.
    pub has_ranges: bool,
    /// Some address is like `5.b8`, so a field at a plain address starts at bit 0.
    pub numbers_bits: bool,
    /// Most rows have no type, so an empty cell means the usual one.
    pub leaves_type_empty: bool,
    /// Many rows with no width are two addresses apart.
    pub often_skips_one: bool,
    /// Nearly all are, so the rest are likely as wide.
    pub mostly_skips_one: bool,
    /// The addresses count bytes.
    pub counts_bytes: bool,
    /// Whether the 6 of `string[6]` counts registers, if the addresses show it.
    pub text_counts_registers: Option<bool>,
}

fn kind(record: &Record) -> Option<Kind> {
    record.kind().ok().flatten()
}

fn has_length(record: &Record) -> bool {
    [Role::Bytes, Role::Registers, Role::Width]
        .iter()
        .any(|&role| record.get(role).is_some())
}

impl Survey {
    pub fn of(located: &[Located]) -> Self {
        let count = |test: &dyn Fn(&Record, &Location) -> bool| {
            located
                .iter()
                .filter(|(record, location)| test(record, location))
                .count()
        };
        let is_unsized = |record: &Record| {
            !has_length(record)
                && kind(record)
                    .is_none_or(|kind| kind.class == Class::Integer && kind.bits.is_none())
        };
        let unsized_by =
            |step| count(&|record, location| is_unsized(record) && location.step == Some(step));
        let stepping = |per_address: u32| {
            count(&|record, location| {
                kind(record)
                    .and_then(Kind::bytes)
                    .is_some_and(|bytes| bytes > 1 && location.step == Some(bytes / per_address))
            })
        };
        let texts = |per_address: u32| {
            let length =
                |record: &Record| kind(record).filter(|kind| kind.class == Class::Text)?.count;
            count(&|record, location| {
                length(record).is_some_and(|length| {
                    length > 1 && location.step == Some(length.div_ceil(per_address))
                })
            })
        };
        Self {
            has_ranges: count(&|_, location| location.span.is_some()) > 0,
            numbers_bits: count(&|_, location| location.bit.is_some()) > 0,
            leaves_type_empty: count(&|record, _| record.get(Role::Type).is_none()) * 2
                > located.len(),
            often_skips_one: unsized_by(2) > 1 && unsized_by(2) * 2 > unsized_by(1),
            mostly_skips_one: unsized_by(2) > 3 && unsized_by(2) > unsized_by(1) * 4,
            counts_bytes: stepping(1) > 3 && stepping(1) > stepping(2) * 4,
            text_counts_registers: (texts(1) != texts(2)).then(|| texts(1) > texts(2)),
        }
    }
}

/// A table without types that uses every second address is a table of 32-bit values, as likely as not.
pub fn check_default_type(located: &[Located]) -> Result<(), String> {
    let says_type = |(record, _): &Located| record.get(Role::Type).is_some() || has_length(record);
    let steps = || located.iter().filter_map(|(_, location)| location.step);
    let twos = steps().filter(|&step| step == 2).count();
    match located {
        [_, (second, _), _, ..]
            if !located.iter().any(says_type) && twos > 1 && steps().all(|step| step % 2 == 0) =>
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
