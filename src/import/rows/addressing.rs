//! Where each row's value is.

use std::collections::{HashMap, HashSet};

use super::record::Record;
use super::{notation, prose};
use crate::import::notes::{Fault, Notes, Reason, shortened};
use crate::import::options::Options;
use crate::import::spelling::address::{Notation, Written};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::tables::Prose;
use crate::map::Table;

#[derive(Debug)]
pub struct Location {
    pub address: u16,
    /// As the table numbers it.
    pub written: u32,
    /// How many addresses its range covers.
    pub span: Option<u32>,
    /// The bit that an address such as `6.b12` names.
    pub bit: Option<u32>,
    /// The table that a number such as 40001 implies.
    pub table: Option<Table>,
    pub is_hex: bool,
    /// How far the next row's address is, if that is higher.
    pub step: Option<u32>,
}

pub struct Addressing<'a> {
    flag: Option<Notation>,
    inferred: Notation,
    count_from: u32,
    base: u32,
    /// By the heading that gives it, for sections whose addresses count from a base of their own.
    section_bases: HashMap<&'a str, u32>,
    /// Some address is like `16.3`, so `16.0` is a bit too.
    has_bit_suffixes: bool,
}

impl<'a> Addressing<'a> {
    pub fn settle(
        records: &[Record<'a>],
        prose: &[Prose],
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let inferred = notation::settle(records, prose, options, notes)?;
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
            (_, None) => {
                prose::check_counts_from_zero(records, prose)?;
                notes.remark("addresses go on the wire as written (--count-from 1 if the table counts from 1)");
            }
        }
        if let Some(base) = options.base {
            notes.remark(format!("{base} is added to each address"));
        }
        let has_bit_suffixes = (records.iter())
            .filter_map(|record| record.address?.split_once('.'))
            .any(|(_, bit)| bit.len() <= 2 && bit.parse::<u8>().is_ok_and(|bit| bit > 0));
        Ok(Self {
            flag: options.notation,
            inferred,
            count_from: options.count_from.unwrap_or(0),
            base: options.base.unwrap_or(0).into(),
            section_bases: if options.base.is_some() {
                HashMap::new()
            } else {
                section_bases(records, inferred, notes)
            },
            has_bit_suffixes,
        })
    }

    /// One for each record.
    pub fn locate_all(&self, records: &[Record]) -> Vec<Result<Location, Fault>> {
        let mut locations: Vec<_> = records.iter().map(|record| self.locate(record)).collect();
        let address = |(index, location): (usize, &Result<Location, Fault>)| {
            Some((index, u32::from(location.as_ref().ok()?.address)))
        };
        let located: Vec<(usize, u32)> = locations.iter().enumerate().filter_map(address).collect();
        for pair in located.windows(2) {
            if let Ok(location) = &mut locations[pair[0].0] {
                location.step = pair[1].1.checked_sub(pair[0].1).filter(|&step| step > 0);
            }
        }
        let listed: HashSet<u32> = located.iter().map(|(_, address)| *address).collect();
        let is_one_register = |index: usize| {
            matches!(
                records[index].kind(),
                Ok(None | Some(Kind { bits: Some(16), .. }))
            )
        };
        let descents = located
            .windows(2)
            .filter(|pair| pair[1].1 < pair[0].1)
            .count();
        let is_sorted = descents <= 1 + located.len() / 20;
        for three in located.windows(3).filter(|_| is_sorted) {
            if let [(above, before), (index, own), (_, after)] = *three
                && after == before + 2
                && !(before..=after).contains(&own)
                && !listed.contains(&(before + 1))
                && is_one_register(above)
            {
                let why = "its address is not the one that the rows above and below leave free";
                locations[index] = Err(Reason::Contradiction.because(why));
            }
        }
        locations
    }

    fn notation(&self, record: &Record, written: &Written) -> Notation {
        match (self.flag, record.columns.notation, self.inferred) {
            _ if written.is_marked_hex() => Notation::Hex,
            _ if written.table.is_some() => Notation::Decimal,
            (None, Some(Notation::Hex), _) => Notation::Hex,
            (None, Some(Notation::Decimal), Notation::Hex) => Notation::Decimal,
            (.., inferred) => inferred,
        }
    }

    fn locate(&self, record: &Record) -> Result<Location, Fault> {
        let text = record
            .address
            .ok_or_else(|| Reason::Address.because("it has no address"))?;
        let fault = |why: &str| Reason::Address.because(format_args!("`{text}` {why}"));
        let written = Written::parse(text)
            .filter(|_| !(self.has_bit_suffixes && text.ends_with(".0")))
            .ok_or_else(|| fault("is not an address such as 16, 0x10 or 10h"))?;
        let notation = self.notation(record, &written);
        let first = written
            .first(notation)
            .ok_or_else(|| fault("is not a decimal address"))?;
        check_second_column(record, first)?;
        let base = *record
            .section
            .and_then(|section| self.section_bases.get(section))
            .unwrap_or(&self.base);
        let (table, address) = match (notation, written.table) {
            (_, Some(table)) => (Some(table), Some(first)),
            (Notation::Reference, None) => {
                let (table, address) =
                    written.reference(first).ok_or_else(|| no_reference(text))?;
                (Some(table), Some(address.into()))
            }
            (_, None) => (None, first.checked_sub(self.count_from)),
        };
        let address = address.and_then(|address| u16::try_from(address.checked_add(base)?).ok());
        let span = written
            .span(notation)
            .map_err(|()| fault("is not a run from a lower address to a higher"))?;
        Ok(Location {
            address: address.ok_or_else(|| fault("is outside the addresses 0 to 65535"))?,
            written: first,
            span: span.map_or_else(
                || span_by_other_cells(record, first, notation),
                |span| Ok(Some(span)),
            )?,
            bit: written.bit,
            table,
            is_hex: notation == Notation::Hex,
            step: None,
        })
    }
}

/// A section that names a base and has an address below it lists offsets.
fn section_bases<'a>(
    records: &[Record<'a>],
    notation: Notation,
    notes: &mut Notes,
) -> HashMap<&'a str, u32> {
    let mut bases = HashMap::new();
    for section in records.chunk_by(|a, b| a.section == b.section) {
        let lowest = section
            .iter()
            .filter_map(|record| Written::parse(record.address?)?.first(notation))
            .min();
        if let Some(heading) = section[0].section
            && let Some(base) =
                prose::base_in(heading).filter(|&base| lowest.is_some_and(|lowest| lowest < base))
        {
            notes.remark(format!(
                "0x{base:04X} is added to the addresses under `{}` (--base 0 changes that)",
                shortened(heading, 80)
            ));
            bases.insert(heading, base);
        }
    }
    bases
}

fn no_reference(text: &str) -> Fault {
    Fault::Ambiguous(format!(
        "`{text}` is not a reference such as 40001 or 300001, which count from 1; if the table counts \
         from 40000, use --addresses decimal --count-from 40000"
    ))
}

fn check_second_column(record: &Record, first: u32) -> Result<(), Fault> {
    let second = |(column, notation)| Written::parse(record.row.value(column)?)?.first(notation);
    match record.columns.second_address.and_then(second) {
        Some(second) if second != first => {
            Err(Reason::Contradiction.because("its two addresses differ"))
        }
        _ => Ok(()),
    }
}

/// By a column of last addresses, or by the rows that share its name.
fn span_by_other_cells(
    record: &Record,
    first: u32,
    notation: Notation,
) -> Result<Option<u32>, Fault> {
    let last_row = record
        .further_rows
        .last()
        .zip(record.columns.position(Role::Address));
    let Some(text) = last_row
        .map(|(row, column)| row.cell(column))
        .or(record.get(Role::End))
    else {
        return Ok(None);
    };
    let between = Written::parse(text).and_then(|last| last.first(notation)?.checked_sub(first));
    let is_whole = |between: &u32| {
        *between <= 0xFFFF && (last_row.is_none() || *between as usize == record.further_rows.len())
    };
    let span = between.filter(is_whole).map(|between| Some(between + 1));
    span.ok_or_else(|| {
        Reason::Address.because(format_args!("its addresses do not run on to `{text}`"))
    })
}
