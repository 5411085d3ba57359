//! Which Modbus table a row is in, and whether it can be read at all.

use super::Options;
use super::address::Written;
use super::heading::{Role, is_one_of};
use super::names::words;
use super::notes::{Fault, Notes};
use super::sections::Record;
use crate::map::Table;

/// Each table's phrases, which mean it wherever they stand, and its short names, which must fill a cell.
const NAMES: [(Table, &[&str], &str); 4] = [
    (
        Table::Holding,
        &["holding", "регистры хранения", "регистр хранения"],
        "hr h hold 4x 4xxxx хранения",
    ),
    (
        Table::Input,
        &[
            "input reg",
            "регистры ввода",
            "регистр ввода",
            "входные регистры",
            "входной регистр",
        ],
        "input inputs ir i 3x 3xxxx ввода входной входные",
    ),
    (
        Table::Coil,
        &["coil", "регистры флагов", "регистр флагов", "катушк"],
        "co c 0x 0xxxx",
    ),
    (
        Table::Discrete,
        &[
            "discrete in",
            "input status",
            "дискретные входы",
            "дискретный вход",
        ],
        "discrete di 1x 1xxxx",
    ),
];

fn only<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next()?;
    items.all(|item| item == first).then_some(first)
}

fn by_phrase(text: &str) -> impl Iterator<Item = Table> {
    let text = format!(" {}", words(text).join(" "));
    let mentions = move |phrases: &[&str]| {
        phrases
            .iter()
            .any(|phrase| text.contains(&format!(" {phrase}")))
    };
    NAMES
        .into_iter()
        .filter(move |(_, phrases, _)| mentions(phrases))
        .map(|(table, ..)| table)
}

/// The table that a cell names in words.
pub fn named(text: &str) -> Option<Table> {
    let key = words(text.split('(').next().unwrap_or(text)).concat();
    only(by_phrase(text)).or_else(|| {
        NAMES
            .iter()
            .find(|(.., short)| is_one_of(&key, short))
            .map(|(table, ..)| *table)
    })
}

pub fn named_by_sheet(name: &str) -> Option<Table> {
    named_in_heading(name).or(name.eq_ignore_ascii_case("input").then_some(Table::Input))
}

/// The one table that a line such as "Input registers (function 04)" speaks of.
pub fn named_in_heading(text: &str) -> Option<Table> {
    if text.chars().count() > 120 {
        return None;
    }
    let all = words(text);
    let start = all.iter().position(|word| {
        word.starts_with("function") || word.starts_with("функци") || word.starts_with("fc")
    });
    let after = start.map_or(&[][..], |start| &all[start..]);
    let codes = after
        .iter()
        .filter_map(|word| function_code(word))
        .filter_map(Table::read_by);
    only(by_phrase(text).chain(codes))
}

fn function_code(word: &str) -> Option<u8> {
    let word = word.trim_start_matches("fc").trim_start_matches('f');
    match word.strip_prefix("0x").or_else(|| word.strip_suffix('h')) {
        Some(hex) => u8::from_str_radix(hex, 16).ok(),
        None => word.parse().ok(),
    }
}

/// The function codes in a cell such as `3`, `FC04` or `0x03/0x10`.
pub fn functions(text: &str) -> Option<Vec<u8>> {
    let lower = text.to_lowercase();
    let is_filler = |word: &&str| {
        word.is_empty()
            || is_one_of(
                word,
                "fc f function read write r w or and или и чтение запись",
            )
    };
    let parts = lower
        .trim_end_matches(".0")
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !is_filler(word));
    parts
        .map(function_code)
        .collect::<Option<Vec<u8>>>()
        .filter(|codes| !codes.is_empty())
}

/// What a cell such as `R/W` says.
pub fn can_be_read(text: &str) -> Option<bool> {
    let key = words(text).concat();
    let reads = is_one_of(
        &key,
        "r ro rw wr read readonly readwrite ч чз чт чтзап чтение чтениезапись толькочтение",
    );
    (reads || is_one_of(&key, "w wo write writeonly з зап запись толькозапись")).then_some(reads)
}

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
    let codes = functions(text).ok_or_else(|| {
        format!(
            "`{text}` is not a Modbus table or function (--column ignore=HEADING skips a column)"
        )
    })?;
    let tables: Vec<Table> = codes.into_iter().filter_map(Table::read_by).collect();
    if tables.is_empty() {
        Err(format!("function `{text}` does not read; only 1 to 4 do").into())
    } else {
        Ok(tables)
    }
}

pub struct Tables {
    flag: Option<Table>,
    /// The tables that rows name.
    seen: Vec<Table>,
}

impl Tables {
    pub fn new(records: &[Record], options: &Options) -> Self {
        let mut seen: Vec<Table> = records
            .iter()
            .filter_map(|record| stated(record).ok()?.first().copied())
            .collect();
        seen.sort_unstable();
        seen.dedup();
        Self {
            flag: options.table,
            seen,
        }
    }

    /// `referenced` is the table that the address implies; `fits_a_bit`, whether the value could be a coil.
    pub fn of(
        &self,
        record: &Record,
        referenced: Option<Table>,
        fits_a_bit: bool,
        notes: &mut Notes,
    ) -> Result<Table, Fault> {
        if record.get(Role::Access).and_then(can_be_read) == Some(false) {
            return Err("it can only be written".into());
        }
        let stated = stated(record)?;
        match (referenced, stated.first()) {
            (Some(table), Some(other)) if !stated.contains(&table) => {
                let table = table.name();
                let other = other.name();
                Err(format!("its address is in the {table} table, but the row says {other}").into())
            }
            (Some(table), _) => Ok(table),
            (None, Some(&first)) => match self.flag {
                Some(flag) if stated.contains(&flag) => Ok(flag),
                _ => Ok(first),
            },
            (None, None) => self.unstated(record, fits_a_bit, notes),
        }
    }

    /// The table of a row that names none.
    fn unstated(
        &self,
        record: &Record,
        fits_a_bit: bool,
        notes: &mut Notes,
    ) -> Result<Table, Fault> {
        if let Some(table) = self.flag {
            return Ok(table);
        }
        // "Discrete inputs" may as well head a group of registers.
        if let Some(table) = record
            .heading_table
            .filter(|table| fits_a_bit || table.has_registers())
        {
            notes.remark_on(
                record.row,
                format!(
                    "in the {} table, going by the heading above (--table changes that)",
                    table.name()
                ),
            );
            return Ok(table);
        }
        match self.seen[..] {
            [] => {
                notes.remark("rows that name no table are holding registers, read with function 3 (--table input reads with 4)");
                Ok(Table::Holding)
            }
            [table] => {
                notes.remark_on(
                    record.row,
                    format!(
                        "no table is named, so it is {}, as in the other rows",
                        table.name()
                    ),
                );
                Ok(table)
            }
            _ => Err(Fault::Ambiguous(format!(
                "`{}` names no table, and the other rows differ; fill in its cell, or give --table holding or --table input",
                record.address.unwrap_or_default()
            ))),
        }
    }
}
