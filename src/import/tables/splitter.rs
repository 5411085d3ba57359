//! Walks down a sheet, and puts each row under the header that it belongs to.

use std::collections::HashMap;

use super::context::{self, Context};
use super::header;
use super::table::{Line, Prose, RegisterTable};
use crate::import::cells::{Row, Sheet};
use crate::import::notes::{Notes, Reason};
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::{self, ColumnChoice, Role};
use crate::import::spelling::modbus;

const LONGEST_TITLE: usize = 80;

pub struct Splitter<'a, 'c> {
    pub title: Option<&'a str>,
    pub tables: Vec<RegisterTable<'a>>,
    pub prose: Vec<Prose<'a>>,
    choices: &'c [ColumnChoice],
    by_headings: HashMap<Vec<String>, usize>,
    /// The table that the next row belongs to.
    open: Option<usize>,
    context: Context,
    section: Option<&'a str>,
}

impl<'a, 'c> Splitter<'a, 'c> {
    pub fn new(choices: &'c [ColumnChoice]) -> Self {
        Self {
            title: None,
            tables: Vec::new(),
            prose: Vec::new(),
            choices,
            by_headings: HashMap::new(),
            open: None,
            context: Context::default(),
            section: None,
        }
    }

    pub fn add(&mut self, sheet: &'a Sheet, notes: &mut Notes) {
        self.open = None;
        self.section = sheet.name.as_deref();
        self.context = Context::of_sheet(sheet.name.as_deref().and_then(modbus::named_by_sheet));
        let has_header = sheet
            .rows
            .iter()
            .any(|row| header::is_register_header(row, self.choices));
        match (self.numbered_address(), &sheet.name) {
            _ if has_header => self.add_rows(sheet, &sheet.rows, notes),
            (Some(address), _) => self.add_by_numbers(sheet, address, notes),
            (None, Some(name)) => notes.remark(format!(
                "the sheet `{name}` has no register table, and is not read"
            )),
            (None, None) => {}
        }
    }

    fn numbered_address(&self) -> Option<usize> {
        let mut addresses = self
            .choices
            .iter()
            .filter(|choice| choice.role == Role::Address);
        addresses.find_map(ColumnChoice::number)
    }

    /// For a sheet whose header is missing, or in words that are not known.
    fn add_by_numbers(&mut self, sheet: &'a Sheet, address: usize, notes: &mut Notes) {
        let is_data = |row: &Row| Written::parse(row.cell(address)).is_some();
        let (before, data) = sheet
            .rows
            .split_at(sheet.rows.iter().position(is_data).unwrap_or(0));
        let is_header =
            |row: &&Row| heading::could_be_header(&row.cells) && !row.cell(address).is_empty();
        let width = data.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        let headings = before.iter().rfind(is_header).map(|row| row.cells.clone());
        for row in before {
            self.add_other(row, notes);
        }
        self.open_table(headings.unwrap_or_else(|| vec![String::new(); width]));
        self.add_rows(sheet, data, notes);
    }

    fn add_rows(&mut self, sheet: &Sheet, rows: &'a [Row], notes: &mut Notes) {
        let mut rows = rows.iter().peekable();
        while let Some(row) = rows.next() {
            if header::is_register_header(row, self.choices) {
                let second = rows.next_if(|next| header::is_second_header_line(next));
                self.open_table(header::headings(row, second));
                // It may say how the addresses count.
                let address = header::address_column(&row.cells).map(|column| row.cell(column));
                self.prose
                    .extend(address.filter(|text| text.contains('1')).map(|text| Prose {
                        place: &row.place,
                        text,
                    }));
                continue;
            }
            if header::is_other_header(row) {
                self.open = self.table_resumed_by(row);
            }
            match self.open {
                Some(table) if header::prose(row).is_none() || header::is_wrapped_remark(row) => {
                    self.add_line(table, row, sheet.is_text, notes)
                }
                _ => self.add_other(row, notes),
            }
        }
    }

    fn open_table(&mut self, headings: Vec<String>) {
        if let Some(address) = header::address_column(&headings) {
            self.context.hear(&headings[address]);
        }
        let index = *self
            .by_headings
            .entry(headings.clone())
            .or_insert(self.tables.len());
        if index == self.tables.len() {
            self.tables.push(RegisterTable {
                headings,
                lines: Vec::new(),
            });
        }
        self.open = Some(index);
    }

    /// A converter from PDF makes a header of each page's first row, and an unknown header may come again.
    fn table_resumed_by(&self, row: &Row) -> Option<usize> {
        let goes_on = |&index: &usize| {
            let headings = &self.tables[index].headings;
            let address = self
                .numbered_address()
                .or_else(|| header::address_column(headings));
            headings.len() == row.cells.len()
                && address.is_some_and(|column| Written::parse(row.cell(column)).is_some())
        };
        self.by_headings
            .get(&row.cells)
            .copied()
            .or(self.open.filter(goes_on))
    }

    fn add_line(&mut self, table: usize, row: &'a Row, is_text: bool, notes: &mut Notes) {
        let table = &mut self.tables[table];
        if row.cells != table.headings && (!is_text || fits_header(row, &table.headings, notes)) {
            table.lines.push(Line {
                row,
                heading_table: self.context.table,
                section: self.section,
            });
            self.context.end_section();
        }
    }

    fn add_other(&mut self, row: &'a Row, notes: &mut Notes) {
        if let Some(text) = header::prose(row) {
            self.context.hear(text);
            self.section = Some(text)
                .filter(|text| context::is_heading(text))
                .or(self.section);
            self.consider_title(text);
            self.prose.push(Prose {
                place: &row.place,
                text,
            });
        } else if !header::has_address(row) {
            self.prose.extend(row.filled().map(|text| Prose {
                place: &row.place,
                text,
            }));
            if row.filled().count() == 2 && !row.opens_table {
                self.context.hear(&row.text());
            }
        } else {
            return row.leave_out(
                Reason::OtherTable,
                "it is not under the header of a register table",
                notes,
            );
        }
        notes.keep_prose(&row.place, &row.text());
    }

    /// The first short line before any table is the title.
    fn consider_title(&mut self, text: &'a str) {
        let title = text.trim_start_matches(['#', ' ']);
        let is_fit =
            !title.is_empty() && text.chars().count() <= LONGEST_TITLE && !text.starts_with("sep=");
        if is_fit && self.title.is_none() && self.tables.is_empty() {
            self.title = Some(title);
        }
    }
}

/// In a text file, a separator inside a cell shifts the cells after it.
fn fits_header(row: &Row, headings: &[String], notes: &mut Notes) -> bool {
    if row
        .cells
        .iter()
        .skip(headings.len())
        .any(|cell| !cell.is_empty())
    {
        let why = "it has more cells than the header; put quotes round a cell with a separator";
        row.leave_out(Reason::Contradiction, why, notes);
        return false;
    }
    if row.cells.len() < headings.iter().filter(|text| !text.is_empty()).count() {
        notes.remark_on(
            &row.place,
            "fewer cells than the header; the last ones are taken as empty",
        );
    }
    true
}
