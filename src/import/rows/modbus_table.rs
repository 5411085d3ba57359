//! Which Modbus table a row is in.

use super::addressing::Location;
use super::record::Record;
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::options::Options;
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::modbus::{Access, functions, named};
use crate::import::spelling::number;
use crate::map::Table;

/// The tables that a row's own cells allow: none if they are empty, two if functions 3 and 4 both read it.
fn stated(record: &Record) -> Result<Vec<Table>, Fault> {
    if let Some(text) = record.get(Role::Table) {
        if let Some(table) = named(text) {
            return Ok(vec![table]);
        }
        if matches!(text, "0" | "1" | "3" | "4") && record.get(Role::Function).is_none() {
            return Err(Fault::Ambiguous(format!(
                "the table `{text}` could be a function code or the first digit of 40001 notation, and they differ; \
                 if it is the function, say so with --column function=HEADING"
            )));
        }
    }
    let Some(text) = record.get(Role::Function).or(record.get(Role::Table)) else {
        let reference = record.get(Role::Reference).and_then(Written::parse);
        let table = reference.and_then(|written| written.referenced_table());
        return Ok(Vec::from_iter(table));
    };
    if let Some(table) = named(text) {
        return Ok(vec![table]);
    }
    let unknown = || {
        Reason::Address.because(format_args!(
            "`{text}` is not a Modbus table or function (--column ignore=HEADING skips a column)"
        ))
    };
    let tables: Vec<Table> = functions(text)
        .ok_or_else(unknown)?
        .into_iter()
        .filter_map(Table::read_by)
        .collect();
    if tables.is_empty() {
        return Err(Reason::NoValue.because(format_args!(
            "function `{text}` does not read; only 1 to 4 do"
        )));
    }
    Ok(tables)
}

/// One bit wide, with an address of its own.
fn is_one_bit(record: &Record) -> bool {
    record.get(Role::Bit).is_none() && record.get(Role::Width).and_then(number::whole) == Some(1)
}

fn fits_a_bit(record: &Record, location: &Location) -> bool {
    let kind = record.kind().ok().flatten();
    let has_measure = record.get(Role::Unit).is_some() || !record.claims.is_empty();
    record.get(Role::Bit).is_none()
        && location.bit.is_none()
        && kind.map_or(!has_measure, Kind::is_bool)
}

pub struct TableRules {
    flag: Option<Table>,
    /// The tables that rows name.
    seen: Vec<Table>,
    /// Headings name both tables of registers, so no flag can be meant for all rows.
    has_both_headings: bool,
}

impl TableRules {
    pub fn new(records: &[Record], options: &Options) -> Self {
        let mut seen: Vec<Table> = records
            .iter()
            .filter_map(|record| stated(record).ok()?.first().copied())
            .collect();
        seen.sort_unstable();
        seen.dedup();
        let is_headed = |table| {
            records
                .iter()
                .any(|record| record.heading_table == Some(table))
        };
        Self {
            flag: options.table,
            seen,
            has_both_headings: is_headed(Table::Holding) && is_headed(Table::Input),
        }
    }

    pub fn of(
        &self,
        record: &Record,
        location: &Location,
        notes: &mut Notes,
    ) -> Result<Table, Fault> {
        let is_typed_as_coil = record
            .get(Role::Type)
            .is_some_and(|text| text.eq_ignore_ascii_case("coil"));
        let implied = location.table.or(is_typed_as_coil.then_some(Table::Coil));
        let stated = stated(record)?;
        match (implied, stated.first()) {
            (Some(table), Some(other)) if !stated.contains(&table) => {
                let (table, other) = (table.name(), other.name());
                Err(Reason::Contradiction.because(format_args!(
                    "its address is in the {table} table, but the row says {other}"
                )))
            }
            (Some(table), _) => Ok(table),
            (None, Some(&first)) => Ok(self
                .flag
                .filter(|flag| stated.contains(flag))
                .unwrap_or(first)),
            (None, None) if is_one_bit(record) => Ok(self.of_one_bit(record, notes)),
            (None, None) => self.unstated(record, location, notes),
        }
    }

    fn of_one_bit(&self, record: &Record, notes: &mut Notes) -> Table {
        let named = [self.flag, record.heading_table]
            .into_iter()
            .flatten()
            .find(|table| table.has_bits());
        named.unwrap_or_else(|| {
            notes.remark_on(
                &record.row.place,
                "one bit at an address of its own is a coil (--table discrete changes that)",
            );
            Table::Coil
        })
    }

    /// The table of a row that names none.
    fn unstated(
        &self,
        record: &Record,
        location: &Location,
        notes: &mut Notes,
    ) -> Result<Table, Fault> {
        let heading_decides = self.has_both_headings && record.heading_table.is_some();
        if let Some(table) = self.flag.filter(|_| !heading_decides) {
            return Ok(table);
        }
        let fits = |table: &Table| match table {
            Table::Input => record.access() != Some(Access::ReadWrite),
            // "Discrete inputs" may as well head a group of registers.
            table => table.has_registers() || fits_a_bit(record, location),
        };
        if let Some(table) = record.heading_table.filter(fits) {
            let remark = format!("in the {} table, going by the heading above", table.name());
            notes.remark_on(&record.row.place, remark);
            return Ok(table);
        }
        match self.seen[..] {
            [] => {
                notes.remark("rows that name no table are holding registers, read with function 3 (--table input \
                    reads with 4)");
                Ok(Table::Holding)
            }
            [table] => {
                notes.remark_on(
                    &record.row.place,
                    format!(
                        "no table is named, so it is {}, as in the other rows",
                        table.name()
                    ),
                );
                Ok(table)
            }
            _ => Err(Fault::Ambiguous(format!(
                "`{}` names no table, and the other rows differ; fill in its cell, or give --table holding or \
                 --table input",
                record.address.unwrap_or_default()
            ))),
        }
    }
}
