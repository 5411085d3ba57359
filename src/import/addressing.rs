//! Which notation a whole table's addresses are in, and so where each row's value is.

use super::Options;
use super::address::{Notation, Written};
use super::heading::Role;
use super::kind::Kind;
use super::notes::{Fault, Notes};
use super::sections::Record;
use crate::map::Table;

/// Where a row's value is.
#[derive(Debug, PartialEq)]
pub struct Location {
    pub address: u16,
    /// How many addresses its range covers.
    pub span: Option<u32>,
    /// The table that a number such as 40001 implies.
    pub table: Option<Table>,
    pub is_hex: bool,
}

pub struct Addressing {
    flag: Option<Notation>,
    inferred: Notation,
    count_from: u32,
    /// Some address is like `16.3`, so `16.0` is a bit too.
    has_bit_suffixes: bool,
}

impl Addressing {
    pub fn settle(
        records: &[Record],
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let mut bare = Vec::new();
        for record in records {
            if record.columns.notation != Some(Notation::Hex)
                && let Some(written) = record.address.and_then(Written::parse)
                && !written.is_marked_hex()
            {
                bare.push(Bare { record, written });
            }
        }
        let inferred = match options.notation {
            None if !bare.is_empty() => infer(&bare, options, notes)?,
            stated => stated.unwrap_or(Notation::Decimal),
        };
        match (inferred, options.count_from) {
            (Notation::Reference, Some(_)) => {
                return Err("--count-from cannot go with --addresses reference".into());
            }
            (Notation::Reference, None) => notes.remark(
                "addresses are references: 40001 is holding register 0, 30001 input register 0",
            ),
            (_, Some(first)) => {
                notes.remark(format!("the table's {first} is address 0 on the wire"))
            }
            (_, None) => notes.remark(
                "addresses go on the wire as written (--count-from 1 if the table counts from 1)",
            ),
        }
        let has_bit_suffixes = records
            .iter()
            .filter_map(|record| record.address?.split_once('.'))
            .any(|(_, bit)| bit.len() <= 2 && bit.parse::<u8>().is_ok_and(|bit| bit > 0));
        Ok(Self {
            flag: options.notation,
            inferred,
            count_from: options.count_from.unwrap_or(0),
            has_bit_suffixes,
        })
    }

    pub fn locate(&self, record: &Record) -> Result<Location, Fault> {
        let text = record.address.ok_or("it has no address")?;
        let unreadable = || format!("`{text}` is not an address such as 16, 0x10 or 10h");
        let written = Written::parse(text)
            .filter(|_| !(self.has_bit_suffixes && text.ends_with(".0")))
            .ok_or_else(unreadable)?;
        let notation = match (self.flag, record.columns.notation, self.inferred) {
            _ if written.is_marked_hex() => Notation::Hex,
            (None, Some(Notation::Hex), _) => Notation::Hex,
            (None, Some(Notation::Decimal), Notation::Hex) => Notation::Decimal,
            (.., inferred) => inferred,
        };
        let first = written
            .first(notation)
            .ok_or_else(|| format!("`{text}` is not a decimal address"))?;

        let (table, address) = if notation == Notation::Reference {
            let (table, address) = written.reference(first).ok_or_else(|| {
                Fault::Ambiguous(format!(
                    "`{text}` is not a reference such as 40001 or 300001, which count from 1; if the table counts \
                     from 40000, use --addresses decimal --count-from 40000"
                ))
            })?;
            (Some(table), address)
        } else {
            let address = first
                .checked_sub(self.count_from)
                .and_then(|address| u16::try_from(address).ok());
            let outside = || format!("`{text}` is outside the addresses 0 to 65535");
            (None, address.ok_or_else(outside)?)
        };
        Ok(Location {
            address,
            span: span(&written, first, notation, text)?,
            table,
            is_hex: notation == Notation::Hex,
        })
    }
}

/// How many addresses a range covers.
fn span(
    written: &Written,
    first: u32,
    notation: Notation,
    text: &str,
) -> Result<Option<u32>, String> {
    let Some(last) = &written.last else {
        return Ok(None);
    };
    match written.number(last, notation) {
        Some(last) if last >= first && last - first <= 0xFFFF => Ok(Some(last - first + 1)),
        _ => Err(format!(
            "`{text}` is not a range from a lower address to a higher"
        )),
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
