//! Text to records of fields, with a look ahead at the first of them.

use std::collections::VecDeque;
use std::io::Read;

use csv::StringRecord;

use super::Unreadable;
use super::number::starts_number;
use super::reversed::Reversed;
use super::text::Text;

const MAX_COLUMNS: usize = 10_000;
/// Units, the decimal mark and the interval are taken from this many first rows, or this many bytes of them.
const HEAD_ROWS: usize = 5000;
const HEAD_BYTES: usize = 2 << 20;

#[derive(Debug, Clone, Default)]
pub struct Record {
    pub fields: StringRecord,
    pub line: u64,
    /// It is the file's last line, and has no line end.
    pub may_be_cut: bool,
}

impl Record {
    /// A field without its padding; empty if the record is too short.
    pub fn field(&self, index: usize) -> &str {
        let field = self.fields.get(index).unwrap_or_default();
        match field.as_bytes() {
            [b'-' | b'0'..=b'9', .., b'0'..=b'9'] => field,
            // After a space, a quote is not the CSV reader's. NULs are what a power cut leaves.
            _ => field.trim_matches(|c: char| c.is_whitespace() || "\"\0\u{feff}".contains(c)),
        }
    }

    pub fn len(&self) -> usize {
        self.fields.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.field(index))
    }

    pub fn is_blank(&self) -> bool {
        self.iter().all(str::is_empty)
    }

    /// About what it takes in memory.
    pub fn size(&self) -> usize {
        self.fields.as_slice().len() + 8 * self.len() + 100
    }
}

pub fn csv_reader<R: Read>(text: R, separator: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text)
}

pub struct Records<R> {
    reader: csv::Reader<Text<R>>,
    separator: u8,
    reversed: Option<Reversed>,
    ahead: VecDeque<Record>,
}

impl<R: Read> Records<R> {
    pub fn new(text: Text<R>, separator: u8) -> Self {
        Self {
            reader: csv_reader(text, separator),
            separator,
            reversed: None,
            ahead: VecDeque::new(),
        }
    }

    /// Gives the records that are left from the last to the first.
    pub fn reverse(&mut self) -> Result<(), Unreadable> {
        let mut reversed = Reversed::new()?;
        let mut record = Record::default();
        while self.next(&mut record)? {
            reversed.push(record.clone())?;
        }
        self.reversed = Some(reversed);
        Ok(())
    }

    /// The first records, which `next` will still give.
    pub fn head(&mut self) -> Result<&[Record], Unreadable> {
        let mut record = Record::default();
        let mut bytes = 0;
        while self.ahead.len() < HEAD_ROWS && bytes < HEAD_BYTES && self.fetch(&mut record)? {
            bytes += record.size();
            self.ahead.push_back(record.clone());
        }
        Ok(self.ahead.make_contiguous())
    }

    /// Fills `record`, or gives false at the end.
    pub fn next(&mut self, record: &mut Record) -> Result<bool, Unreadable> {
        match self.ahead.pop_front() {
            Some(first) => *record = first,
            None => return self.fetch(record),
        }
        Ok(true)
    }

    fn fetch(&mut self, record: &mut Record) -> Result<bool, Unreadable> {
        match &mut self.reversed {
            Some(reversed) => Ok(reversed.pop()?.map(|last| *record = last).is_some()),
            None => self.parse(record),
        }
    }

    fn parse(&mut self, record: &mut Record) -> Result<bool, Unreadable> {
        let first_line = self.reader.position().line();
        self.reader.get_mut().begin_row();
        let found = (self.reader.read_record(&mut record.fields))
            .map_err(|error| Unreadable::at(first_line, error))?;
        if !found {
            return Ok(false);
        }
        record.line = self.reader.position().line() - 1;
        record.may_be_cut = self.reader.get_ref().may_be_cut(record.line);
        if record.len() > MAX_COLUMNS {
            let why = format!("too many columns; the limit is {MAX_COLUMNS}");
            return Err(Unreadable::at(record.line, why));
        }
        if record.line > first_line && record.fields.iter().any(|field| self.holds_rows(field)) {
            let why = "a quote (\") is not closed, so the rows after it are lost; close it";
            return Err(Unreadable::at(first_line, why));
        }
        Ok(true)
    }

    fn holds_rows(&self, field: &str) -> bool {
        let is_row = |line: &str| {
            let fields = line.split(char::from(self.separator));
            fields.filter(|field| starts_number(field.trim())).count() >= 2
        };
        field.lines().skip(1).any(is_row)
    }
}
