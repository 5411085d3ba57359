//! Whether a file's bare addresses are decimal, hexadecimal, or references such as 40001.

use super::prose;
use super::record::Record;
use crate::import::notes::Notes;
use crate::import::options::Options;
use crate::import::spelling::address::{Notation, Written};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::tables::Prose;

pub fn settle<'a>(
    records: &'a [Record],
    prose: &[Prose],
    options: &Options,
    notes: &mut Notes,
) -> Result<Notation, String> {
    let as_bare = |record: &'a Record| {
        let written = Written::parse(record.address?)?;
        let is_bare = record.columns.notation != Some(Notation::Hex)
            && !written.is_marked_hex()
            && written.table.is_none();
        is_bare.then_some(Bare { record, written })
    };
    let bare: Vec<Bare> = records.iter().filter_map(as_bare).collect();
    match options.notation {
        None if !bare.is_empty() => {
            match (infer(&bare, options, notes)?, prose::speaks_of_hex(prose)) {
                (Notation::Decimal, Some(line)) if could_all_be_hex(&bare, records) => {
                    Err(format!(
                        "{}, but no address has 0x or a letter; say which with --addresses hex or --addresses decimal",
                        prose::cite(line)
                    ))
                }
                (notation, _) => Ok(notation),
            }
        }
        stated => Ok(stated.unwrap_or(Notation::Decimal)),
    }
}

/// A row whose address has no mark.
struct Bare<'a> {
    record: &'a Record<'a>,
    written: Written,
}

impl Bare<'_> {
    fn cite(&self) -> String {
        let address = self.record.address.unwrap_or_default();
        format!("{}: the address `{address}`", self.record.row.place)
    }

    fn decimal(&self) -> Option<u32> {
        self.written.first(Notation::Decimal)
    }

    /// "AC" and "DC" head groups of rows, and are not registers.
    fn has_hex_letters(&self) -> bool {
        let digits = &self.written.first;
        let is_register = digits.len() == 1
            || digits.contains(|c: char| c.is_ascii_digit())
            || self.record.get(Role::Type).is_some();
        is_register && self.written.has_letters()
    }

    fn is_padded(&self) -> bool {
        self.written.first.len() > 1 && self.written.first.starts_with('0')
    }

    fn differs_in_hex(&self) -> bool {
        self.decimal() != self.written.first(Notation::Hex)
    }

    /// Whether it is where tables in 40001 notation usually have their rows.
    fn is_typical_reference(&self) -> bool {
        let kind = self.record.get(Role::Type);
        let is_bit = kind.is_none_or(|text| text.parse().is_ok_and(Kind::is_bool));
        match self.decimal().unwrap_or(0) {
            30_000..=30_999 | 40_000..=40_999 | 300_000..=365_536 | 400_000..=465_536 => true,
            10_001..=10_999 | 100_001..=165_536 => is_bit,
            1..=9_999 => is_bit && self.written.first.len() >= 5,
            _ => false,
        }
    }
}

fn infer(bare: &[Bare], options: &Options, notes: &mut Notes) -> Result<Notation, String> {
    let unheaded: Vec<_> = bare
        .iter()
        .filter(|row| row.record.columns.notation.is_none())
        .collect();
    let decimal_steps = decimal_steps(bare);
    let lettered: Vec<_> = unheaded
        .iter()
        .filter(|row| row.has_hex_letters())
        .collect();
    if let Some(example) = lettered.first() {
        if decimal_steps > lettered.len() {
            return Err(format!(
                "{} is hexadecimal, but the others count in tens; say which with --addresses hex or --addresses decimal",
                example.cite()
            ));
        }
        notes.remark(format!(
            "{} has letters, so all are read as hexadecimal (--addresses changes that)",
            example.cite()
        ));
        return Ok(Notation::Hex);
    }
    if options.count_from.is_none_or(|first| first < 10_000)
        && let Some(example) = likely_reference(bare)
    {
        // Six digits cannot go on the wire, so they can be nothing else.
        let is_long = |row: &Bare| row.written.first.len() == 6 && row.written.could_be_reference();
        if bare.iter().all(is_long) {
            return Ok(Notation::Reference);
        }
        return Err(format!(
            "{} could be in 40001 notation, where the first digit is the table and the rest counts from 1, or go \
             on the wire as it is; say which with --addresses reference or --addresses decimal",
            example.cite()
        ));
    }
    if decimal_steps < 2
        && let Some(example) = doubted_for_padding(&unheaded)
    {
        return Err(format!(
            "{} could be hexadecimal or decimal, as the table pads addresses with zeros; say which with \
             --addresses hex or --addresses decimal",
            example.cite()
        ));
    }
    if !unheaded.is_empty() {
        notes
            .remark("addresses without 0x or h are read as decimal (--addresses hex changes that)");
    }
    Ok(Notation::Decimal)
}

/// How often a 9 is followed by the next ten. In hexadecimal, 19 is followed by 1A and not by 20.
fn decimal_steps(bare: &[Bare]) -> usize {
    let carries = |pair: &&[Bare]| match (pair[0].decimal(), pair[1].decimal()) {
        (Some(before), Some(after)) => before % 10 == 9 && after == before + 1,
        _ => false,
    };
    bare.windows(2).filter(carries).count()
}

/// In a table that pads with zeros, a row that would be another address in hexadecimal.
fn doubted_for_padding<'a>(rows: &[&'a Bare<'a>]) -> Option<&'a Bare<'a>> {
    if !rows.iter().any(|row| row.is_padded()) {
        return None;
    }
    let differing = rows.iter().copied().filter(|row| row.differs_in_hex());
    differing.min_by_key(|row| !row.is_padded())
}

/// A row that looks as if its first digit names the table.
fn likely_reference<'a>(bare: &'a [Bare<'a>]) -> Option<&'a Bare<'a>> {
    let fits = |row: &Bare| matches!(row.decimal(), Some(30_000..50_000));
    match bare.iter().find(|row| row.is_typical_reference()) {
        None if bare.iter().all(fits) => bare.first(),
        typical => typical,
    }
}

fn could_all_be_hex(bare: &[Bare], records: &[Record]) -> bool {
    let is_unheaded = bare.iter().all(|row| {
        row.record.columns.notation.is_none() && row.record.columns.second_address.is_none()
    });
    is_unheaded
        && bare.len() * 2 > records.len()
        && decimal_steps(bare) == 0
        && bare.iter().any(Bare::differs_in_hex)
}
