//! A file of any supported format to rows of clean text.

use std::fmt;
use std::rc::Rc;

use super::notes::{Notes, shortened};
use super::{Options, encoding, separated, workbook};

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
    let rows = separated::rows(&text, options)?;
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
