//! A file of any supported format to rows of clean text.

use std::fmt;
use std::rc::Rc;

use super::address::Written;
use super::notes::{Notes, shortened};
use super::{Options, encoding, heading, workbook};

pub const MAX_ROWS: usize = 20_000;
pub const MAX_COLUMNS: usize = 256;
const MAX_CELLS: usize = 1_000_000;
const MAX_CELL_CHARS: usize = 1000;

/// Where a row is: its line in a text file, or its number in a spreadsheet.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The sheet's position and name, in a workbook that has several.
    pub sheet: Option<(usize, Rc<str>)>,
    pub number: usize,
}

impl Place {
    pub fn short(&self) -> String {
        match &self.sheet {
            Some((_, name)) => format!("{} of `{name}`", self.number),
            None => self.number.to_string(),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "row {}", self.short())
    }
}

#[derive(Debug)]
pub struct Row {
    pub place: Place,
    pub cells: Vec<String>,
    /// Columns whose text comes from a merged cell that starts higher up.
    pub merged: Vec<usize>,
    /// Markdown marks it as the header of a table.
    pub opens_table: bool,
}

impl Row {
    pub fn new(place: Place, cells: Vec<String>) -> Self {
        Self {
            place,
            cells,
            merged: Vec::new(),
            opens_table: false,
        }
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// A cell's text, unless it is empty or a way of writing "nothing".
    pub fn value(&self, column: usize) -> Option<&str> {
        let text = self.cell(column);
        let is_blank = text.chars().all(|c| "-–—−/\\".contains(c))
            || ["n/a", "na", "none", "null", "nan", "нет данных"]
                .contains(&text.to_lowercase().as_str());
        (!is_blank).then_some(text)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells
            .iter()
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }

    pub fn text(&self) -> String {
        shortened(&self.filled().collect::<Vec<_>>().join(" | "), 300)
    }
}

pub struct Sheet {
    pub name: Option<String>,
    /// Without the empty ones.
    pub rows: Vec<Row>,
    /// A separator inside a cell can shift the cells after it.
    pub is_text: bool,
}

pub fn read(bytes: &[u8], options: &Options, notes: &mut Notes) -> Result<Vec<Sheet>, String> {
    match bytes {
        [b'P', b'K', 3, 4, ..] => return workbook::read(bytes, options.sheet.as_deref(), notes),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            return Err(
                "this is an old or password-protected Office file; save the table as XLSX or CSV"
                    .into(),
            );
        }
        [b'%', b'P', b'D', b'F', ..] => {
            return Err(
                "this is a PDF; copy its table into a spreadsheet and save that as XLSX or CSV"
                    .into(),
            );
        }
        _ if options.sheet.is_some() => {
            return Err("--sheet is for XLSX files, and this is not one".into());
        }
        _ => {}
    }
    let text = encoding::decode(bytes, options.encoding, notes)?;
    if text
        .lines()
        .filter(|line| line.contains(char::is_alphanumeric))
        .count()
        > MAX_ROWS
    {
        return Err(too_large());
    }
    // The right separator is the one that reveals a header. A file without one goes by its widest rows.
    let fitness = |(rows, _): &(Vec<Row>, _)| {
        let known = rows
            .iter()
            .map(|row| heading::strength(row, &options.columns))
            .max();
        (
            known.unwrap_or(0),
            rows.iter().filter(|row| row.cells.len() > 1).count(),
        )
    };
    let tries = [b',', b';', b'\t', b'|']
        .into_iter()
        .map(|separator| split(&text, separator));
    let (rows, outcome) = tries.max_by_key(fitness).unwrap_or((Vec::new(), Ok(())));
    outcome?;
    if rows.iter().any(|row| {
        row.cells
            .iter()
            .skip(MAX_COLUMNS)
            .any(|cell| !cell.is_empty())
    }) {
        return Err(too_large());
    }
    Ok(vec![Sheet {
        name: None,
        rows,
        is_text: true,
    }])
}

pub fn too_large() -> String {
    format!(
        "the table is too large; the limits are {MAX_ROWS} rows, {MAX_COLUMNS} columns and {MAX_CELLS} cells"
    )
}

/// Counts the cells of a file against the limit.
#[derive(Default)]
pub struct CellCount(usize);

impl CellCount {
    pub fn add(&mut self, cells: usize) -> Result<(), String> {
        self.0 += cells;
        if self.0 > MAX_CELLS {
            Err(too_large())
        } else {
            Ok(())
        }
    }
}

/// The rows up to the first error, and that error.
fn split(text: &str, separator: u8) -> (Vec<Row>, Result<(), String>) {
    let mut rows = Vec::new();
    let outcome = if separator == b'|' {
        markdown(text, &mut rows)
    } else {
        delimited(text, separator, &mut rows)
    };
    rows.retain(|row| row.filled().next().is_some());
    (rows, outcome)
}

fn delimited(text: &str, separator: u8, rows: &mut Vec<Row>) -> Result<(), String> {
    // People type a space after the separator, but a quote counts only at the very start of a cell.
    let mark = char::from(separator);
    let text = text.replace(&format!("{mark} \""), &format!("{mark}\""));
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut count = CellCount::default();
    for record in reader.records() {
        let record = record.map_err(|error| error.to_string())?;
        count.add(record.len())?;
        // A record's position is before the empty lines that lead up to it.
        let (line, byte) = record
            .position()
            .map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let number = line
            + text
                .as_bytes()
                .iter()
                .skip(byte)
                .take_while(|&&byte| byte == b'\n')
                .count();
        let width = rows.last().map_or(0, |above: &Row| above.cells.len());
        if record.iter().any(|cell| holds_rows(cell, mark, width)) {
            return Err(format!(
                "row {number}: a quote (\") is not closed, so the rows after it are lost; close it"
            ));
        }
        rows.push(Row::new(
            Place {
                sheet: None,
                number,
            },
            record.iter().map(clean).collect(),
        ));
    }
    Ok(())
}

/// Whether a cell of several lines has swallowed whole rows of a table this wide.
fn holds_rows(cell: &str, separator: char, width: usize) -> bool {
    let is_row = |line: &str| {
        line.split(separator).count() >= width.max(2)
            && line
                .split(separator)
                .any(|cell| Written::parse(cell.trim()).is_some())
    };
    width > 1 && cell.lines().skip(1).any(is_row)
}

fn markdown(text: &str, rows: &mut Vec<Row>) -> Result<(), String> {
    let mut count = CellCount::default();
    for (index, line) in text
        .lines()
        .map(str::trim)
        .enumerate()
        .filter(|(_, line)| !line.is_empty())
    {
        if line.contains('-') && line.contains('|') && line.chars().all(|c| "|-+:= ".contains(c)) {
            if let Some(header) = rows.last_mut() {
                header.opens_table = true;
            }
            continue;
        }
        count.add(line.matches('|').count() + 1)?;
        // No NUL is left in decoded text, so it can stand for an escaped bar.
        let line = line.replace("\\|", "\0");
        let inner = line.strip_prefix('|').unwrap_or(&line);
        let cells = inner
            .strip_suffix('|')
            .unwrap_or(inner)
            .split('|')
            .map(|cell| {
                let plain = without_tags(cell)
                    .replace('\0', "|")
                    .replace("\\_", "_")
                    .replace("**", "")
                    .replace('`', "");
                clean(&plain)
            });
        rows.push(Row::new(
            Place {
                sheet: None,
                number: index + 1,
            },
            cells.collect(),
        ));
    }
    Ok(())
}

/// Drops the markup that converters from PDF leave in cells.
pub fn without_tags(text: &str) -> String {
    let mut text = text.to_owned();
    if text.contains('<') {
        for tag in ["br", "br/", "br /", "p", "sub", "b", "i"] {
            let gap = if tag.starts_with("br") || tag == "p" {
                " "
            } else {
                ""
            };
            text = text
                .replace(&format!("<{tag}>"), gap)
                .replace(&format!("</{tag}>"), gap);
        }
    }
    text
}

/// Chinese documents have full-width forms of the ASCII characters.
fn narrow(c: char) -> char {
    if ('！'..='～').contains(&c) {
        char::from((u32::from(c) - 0xFEE0) as u8)
    } else {
        c
    }
}

/// One line of visible text, without the quoting that keeps a spreadsheet from taking it for a number.
pub fn clean(cell: &str) -> String {
    let invisible = |c: &char| matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    let visible: String = cell
        .trim()
        .chars()
        .filter(|c| !invisible(c))
        .map(narrow)
        .take(MAX_CELL_CHARS)
        .collect();
    let words = visible
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty());
    let text = words.collect::<Vec<_>>().join(" ");
    let quoted = text
        .strip_prefix("=\"")
        .or_else(|| text.strip_prefix('"'))
        .and_then(|rest| rest.strip_suffix('"'));
    let marked = text.strip_prefix('\'').filter(|rest| !rest.contains('\''));
    quoted
        .filter(|inner| !inner.contains('"'))
        .or(marked)
        .unwrap_or(&text)
        .to_owned()
}
