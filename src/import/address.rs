//! Addresses as makers write them, and which notation a whole table is in.

use super::Options;
use super::heading::Role;
use super::kind::Kind;
use super::notes::{Fault, Notes};
use super::sections::Record;
use crate::map::{Table, resolve_reference};

/// What an address without `0x` or `h` is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Notation {
    /// 1300 is address 1300
    #[value(alias = "dec")]
    Decimal,
    /// 1300 is address 0x1300
    Hex,
    /// 40001 is holding register 0, and 30001 input register 0
    #[value(alias = "40001", alias = "modicon")]
    Reference,
}

/// An address or a range, before its notation is known.
#[derive(Debug, PartialEq)]
pub struct Written {
    first: String,
    last: Option<String>,
    marked_hex: bool,
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > 48 {
            return None;
        }
        // "4096 (0x1000)" says it twice, and the marked one is the surer.
        if let Some((outer, inner)) = text.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
            return [inner, outer]
                .iter()
                .filter_map(|part| Self::parse(part.trim()))
                .find(|part| part.marked_hex);
        }
        let range = ["...", "..", "…", "-", "–", "—", "~", " to "]
            .iter()
            .find_map(|dash| text.split_once(dash));
        let (first, last) = range.map_or((text, None), |(first, last)| (first, Some(last)));
        let (first, marked) = digits(first.trim())?;
        match last {
            None => Some(Self {
                first,
                last: None,
                marked_hex: marked,
            }),
            Some(last) => {
                let (last, last_marked) = digits(last.trim())?;
                Some(Self {
                    first,
                    last: Some(last),
                    marked_hex: marked || last_marked,
                })
            }
        }
    }

    pub fn is_marked_hex(&self) -> bool {
        self.marked_hex
    }

    pub fn is_range(&self) -> bool {
        self.last.is_some()
    }

    fn number(&self, digits: &str, notation: Notation) -> Option<u32> {
        u32::from_str_radix(
            digits,
            if self.marked_hex || notation == Notation::Hex {
                16
            } else {
                10
            },
        )
        .ok()
    }

    pub fn first(&self, notation: Notation) -> Option<u32> {
        self.number(&self.first, notation)
    }

    fn has_letters(&self) -> bool {
        self.first
            .chars()
            .chain(self.last.iter().flat_map(|last| last.chars()))
            .any(|c| c.is_ascii_alphabetic())
    }

    /// The table that it is in, if it is a number such as 40001.
    pub fn referenced_table(&self) -> Option<Table> {
        let number = self
            .first(Notation::Decimal)
            .filter(|_| !self.marked_hex && self.first.len() >= 5)?;
        self.reference(number).map(|(table, _)| table)
    }

    pub fn could_be_reference(&self) -> bool {
        self.referenced_table().is_some()
    }

    fn reference(&self, number: u32) -> Option<(Table, u16)> {
        if self.first.starts_with('0') {
            return Some((Table::Coil, u16::try_from(number.checked_sub(1)?).ok()?));
        }
        resolve_reference(number, Table::Coil)
    }
}

/// The digits of one address, and whether it is marked as hexadecimal.
fn digits(text: &str) -> Option<(String, bool)> {
    // Russian documents mix in the Cyrillic letters that look the same.
    let latin = |c: char| {
        "авсехн"
            .chars()
            .zip("abcexh".chars())
            .find(|pair| pair.0 == c)
            .map_or(c, |pair| pair.1)
    };
    let has_digit = text.contains(|c: char| c.is_ascii_digit());
    let lower: String = text
        .to_lowercase()
        .chars()
        .map(|c| if has_digit { latin(c) } else { c })
        .collect();
    let prefixed = ["0x", "16#", "&h", "$"]
        .iter()
        .find_map(|prefix| lower.strip_prefix(prefix));
    let marked = prefixed.or_else(|| lower.strip_suffix('h')).map(str::trim);
    let digits = match marked {
        Some(digits) => digits.to_owned(),
        None => without_grouping(&lower),
    };
    // "Face" and "add" are words.
    let is_word =
        !has_digit && (text.len() > 5 || text.trim_end_matches('h').contains(char::is_lowercase));
    let is_valid = (1..=8).contains(&digits.len())
        && digits.chars().all(|c| c.is_ascii_hexdigit())
        && !is_word;
    is_valid.then_some((digits, marked.is_some()))
}

/// An address is whole, so `40,001` can only be grouped, and `16.0` is a spreadsheet's way to write 16.
fn without_grouping(text: &str) -> String {
    match text.split_once([',', '.', ' ', '\'', '’']) {
        Some((head, tail))
            if tail.len() == 3 && (1..=2).contains(&head.len()) && !head.starts_with('0') =>
        {
            [head, tail].concat()
        }
        Some((head, "0" | "00")) if !text.contains(' ') => head.to_owned(),
        _ => text.to_owned(),
    }
}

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
        let is_open = |record: &Record| record.columns.notation != Some(Notation::Hex);
        let bare: Vec<Bare> = (records.iter().filter(|record| is_open(record)))
            .filter_map(|record| {
                Some((
                    record,
                    Written::parse(record.address?).filter(|written| !written.marked_hex)?,
                ))
            })
            .collect();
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
            _ if written.marked_hex => Notation::Hex,
            (None, Some(Notation::Hex), _) => Notation::Hex,
            (None, Some(Notation::Decimal), Notation::Hex) => Notation::Decimal,
            (.., inferred) => inferred,
        };
        let first = written
            .first(notation)
            .ok_or_else(|| format!("`{text}` is not a decimal address"))?;
        let span = written.last.as_ref().map(|last| {
            let span = written
                .number(last, notation)
                .and_then(|last| last.checked_sub(first))
                .filter(|&more| more <= 0xFFFF);
            span.map(|more| more + 1)
                .ok_or_else(|| format!("`{text}` is not a range from a lower address to a higher"))
        });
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
            (
                None,
                address.ok_or_else(|| format!("`{text}` is outside the addresses 0 to 65535"))?,
            )
        };
        Ok(Location {
            address,
            span: span.transpose()?,
            table,
            is_hex: notation == Notation::Hex,
        })
    }
}

/// A row whose address has no mark.
type Bare<'a> = (&'a Record<'a>, Written);

fn infer(bare: &[Bare], options: &Options, notes: &mut Notes) -> Result<Notation, String> {
    let cite = |(record, _): &Bare| {
        format!(
            "{}: the address `{}`",
            record.row.place,
            record.address.unwrap_or_default()
        )
    };
    let unheaded = || {
        bare.iter()
            .filter(|(record, _)| record.columns.notation.is_none())
    };
    // In hexadecimal, 19 is followed by 1A and not by 20.
    let carries = |pair: &&[Bare]| match (
        pair[0].1.first(Notation::Decimal),
        pair[1].1.first(Notation::Decimal),
    ) {
        (Some(before), Some(after)) => before % 10 == 9 && after == before + 1,
        _ => false,
    };
    let decimal_steps = bare.windows(2).filter(carries).count();
    // "AC" and "DC" head groups of rows.
    let is_register = |(record, written): &&Bare| {
        written.first.len() == 1
            || written.first.contains(|c: char| c.is_ascii_digit())
            || record.get(Role::Type).is_some()
    };
    let lettered: Vec<&Bare> = unheaded()
        .filter(|(_, written)| written.has_letters())
        .filter(is_register)
        .collect();
    if let Some(example) = lettered.first() {
        if decimal_steps > lettered.len() {
            return Err(format!(
                "{} is hexadecimal, but the others count in tens; say which with --addresses hex or --addresses decimal",
                cite(example)
            ));
        }
        notes.remark(format!(
            "{} has letters, so all are read as hexadecimal (--addresses changes that)",
            cite(example)
        ));
        return Ok(Notation::Hex);
    }
    if options.count_from.is_none_or(|first| first < 10_000)
        && let Some(example) = likely_reference(bare)
    {
        // Six digits cannot go on the wire, so they can be nothing else.
        if bare
            .iter()
            .all(|(_, written)| written.first.len() == 6 && written.could_be_reference())
        {
            return Ok(Notation::Reference);
        }
        return Err(format!(
            "{} could be in 40001 notation, where the first digit is the table and the rest counts from 1, or go \
                 on the wire as it is; say which with --addresses reference or --addresses decimal",
            cite(example)
        ));
    }
    let is_padded =
        |(_, written): &&Bare| written.first.len() > 1 && written.first.starts_with('0');
    let differs =
        |(_, written): &&Bare| written.first(Notation::Decimal) != written.first(Notation::Hex);
    if let Some(example) = unheaded()
        .filter(is_padded)
        .find(differs)
        .or(unheaded().find(is_padded).and(unheaded().find(differs)))
        && decimal_steps < 2
    {
        return Err(format!(
            "{} could be hexadecimal or decimal, as the table pads addresses with zeros; say which with \
                 --addresses hex or --addresses decimal",
            cite(example)
        ));
    }
    if unheaded().next().is_some() {
        notes
            .remark("addresses without 0x or h are read as decimal (--addresses hex changes that)");
    }
    Ok(Notation::Decimal)
}

/// A row that looks as if its first digit names the table.
fn likely_reference<'a>(bare: &'a [Bare<'a>]) -> Option<&'a Bare<'a>> {
    let number = |(_, written): &Bare| written.first(Notation::Decimal).unwrap_or(0);
    let is_bit = |(record, _): &Bare| {
        record
            .get(Role::Type)
            .is_none_or(|text| text.parse().is_ok_and(|kind: Kind| kind.is_bool()))
    };
    let is_typical = |row: &&Bare| match number(row) {
        30_000..=30_999 | 40_000..=40_999 | 300_000..=365_536 | 400_000..=465_536 => true,
        10_001..=10_999 | 100_001..=165_536 => is_bit(row),
        1..=9_999 => is_bit(row) && row.1.first.len() >= 5,
        _ => false,
    };
    let all_fit = bare
        .iter()
        .all(|row| (30_000..50_000).contains(&number(row)));
    bare.iter()
        .find(is_typical)
        .or(bare.first().filter(|_| all_fit))
}
