//! Finding the separator, the header and its row of units, below whatever titles a log has.

use std::io::Read;

use super::Unreadable;
use super::heading::{Heading, unit_in};
use super::number::starts_number;
use super::options::{Options, Role};
use super::records::{Record, Records, csv_reader};

/// The header must be among this many first rows.
const SEARCHED_ROWS: usize = 200;
/// Enough to tell a header from a title, however wide it is.
const SEARCHED_COLUMNS: usize = 300;

pub struct Header {
    pub separator: u8,
    pub headings: Vec<Heading>,
    /// The header's own record, and its row of units if it has one.
    records: Vec<Record>,
    /// The records above it, which may come again where the header does.
    titles: Vec<Record>,
    strength: usize,
}

impl Header {
    /// The right separator is the one that reveals a header.
    pub fn find(start: &str, options: &Options) -> Result<Self, Unreadable> {
        if start.trim().is_empty() {
            return Err("the file is empty".into());
        }
        [b'|', b'\t', b';', b',']
            .into_iter()
            .filter_map(|separator| Self::with_separator(start, separator, options))
            .max_by_key(|header| header.strength)
            .ok_or_else(|| {
                Unreadable::from(format!(
                    "no header in the first {SEARCHED_ROWS} rows; a log needs headings such as \
                     `time,current,cell_1`, between commas, semicolons or tabs, and --column names others"
                ))
            })
    }

    /// Reads past the header, and gives its line.
    pub fn skip_in(&self, records: &mut Records<impl Read>) -> Result<u64, Unreadable> {
        let mut record = Record::default();
        for _ in 0..=self.titles.len() {
            records.next(&mut record)?;
        }
        let line = record.line;
        for _ in 1..self.records.len() {
            records.next(&mut record)?;
        }
        Ok(line)
    }

    /// The records that may be rows of readings.
    pub fn data_among(&self, records: &[Record]) -> Vec<Record> {
        let is_data = |record: &&Record| {
            record.len() > 1 && !record.is_blank() && !self.is_repeated_by(record)
        };
        records.iter().filter(is_data).cloned().collect()
    }

    pub fn is_repeated_by(&self, record: &Record) -> bool {
        (self.records.iter().chain(&self.titles)).any(|own| own.iter().eq(record.iter()))
    }

    /// Whether a record is the header of other columns, or of these in another order.
    pub fn is_replaced_by(&self, record: &Record, options: &Options) -> bool {
        let has_no_numbers = !record.iter().any(starts_number);
        has_no_numbers && strength(record, options) >= self.strength.clamp(2, 3)
    }

    fn with_separator(start: &str, separator: u8, options: &Options) -> Option<Self> {
        let records: Vec<Record> = csv_reader(start.as_bytes(), separator)
            .into_records()
            .map_while(Result::ok)
            .take(SEARCHED_ROWS)
            .map(|fields| Record {
                fields,
                ..Record::default()
            })
            .collect();
        let (at, strength) = strongest(&records, options)?;
        let mut header = Self {
            separator,
            headings: headings(&records[at]),
            records: vec![records[at].clone()],
            titles: records[..at].to_vec(),
            strength,
        };
        if let Some(units) = records.get(at + 1).filter(|row| is_row_of_units(row)) {
            for (heading, text) in header.headings.iter_mut().zip(units.iter()) {
                heading.unit = heading.unit.or(unit_in(text));
            }
            header.records.push(units.clone());
        }
        Some(header)
    }
}

/// The place and the strength of the likeliest header above the data.
fn strongest(records: &[Record], options: &Options) -> Option<(usize, usize)> {
    let mut best: Option<(usize, usize)> = None;
    for (at, record) in records.iter().enumerate() {
        let strength = strength(record, options);
        match best {
            Some((_, most)) if most >= 2 && holds_numbers(record) => break,
            Some((_, most)) if strength <= most => {}
            _ if strength > 0 => best = Some((at, strength)),
            _ => {}
        }
    }
    best
}

/// How many of a record's fields are headings with a role.
fn strength(record: &Record, options: &Options) -> usize {
    if record.len() < 2 || holds_numbers(record) {
        return 0;
    }
    let has_role = |&(index, text): &(usize, &str)| {
        let heading = Heading::parse(text);
        !text.is_empty()
            && (options.columns.iter().any(|c| c.matches(text, index))
                || heading.role().is_some()
                || heading.mentions(Role::Cell))
    };
    let fields = record.iter().take(SEARCHED_COLUMNS).enumerate();
    fields.filter(has_role).count()
}

/// Whether most of its fields start as a number or a date does, and none is a heading of the time.
fn holds_numbers(record: &Record) -> bool {
    let filled = record.iter().filter(|text| !text.is_empty()).count();
    let is_time = |text: &str| Heading::parse(text).role() == Some(Role::Time);
    record.iter().filter(|text| starts_number(text)).count() * 2 > filled
        && !is_time(record.field(0))
}

fn is_row_of_units(record: &Record) -> bool {
    record.iter().any(|text| unit_in(text).is_some())
        && (record.iter()).all(|text| !starts_number(text) || unit_in(text).is_some())
}

/// The headings, less the battery's name where it stands before every cell.
fn headings(record: &Record) -> Vec<Heading> {
    let headings: Vec<_> = record.iter().map(Heading::parse).collect();
    if headings.iter().any(|h| h.role() == Some(Role::Cell)) {
        return headings;
    }
    let mut prefixes = headings.iter().filter_map(|heading| {
        let prefix = heading.words_before_cell()?;
        (heading.without_prefix(prefix).role() == Some(Role::Cell)).then_some(prefix)
    });
    let Some(prefix) = prefixes.next() else {
        return headings;
    };
    // A name also stands before the current or the voltage, where `Balancing` or `Resistance` does not.
    let renamed: Vec<_> = headings.iter().map(|h| h.without_prefix(prefix)).collect();
    let is_name = (headings.iter().zip(&renamed)).any(|(old, new)| {
        old.role().is_none() && matches!(new.role(), Some(Role::Current | Role::Voltage))
    });
    if is_name && prefixes.all(|other| other == prefix) {
        renamed
    } else {
        headings
    }
}
