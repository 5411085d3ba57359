//! Finds the register tables among a file's titles, prose and other tables.

use super::address::Written;
use super::columns::Columns;
use super::grid::{Row, Sheet};
use super::heading::{self, ColumnChoice, Role};
use super::notes::Notes;
use super::{Options, tables};
use crate::map::Table;

/// A row under a header.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub row: &'a Row,
    pub columns: &'a Columns,
    /// What the nearest heading such as "Input registers" says.
    pub heading_table: Option<Table>,
    /// Its own address, or for a bit with none, that of the register above.
    pub address: Option<&'a str>,
}

impl<'a> Record<'a> {
    pub fn get(&self, role: Role) -> Option<&'a str> {
        self.row.value(self.columns.position(role)?)
    }
}

/// The rows under one header, which may be repeated on every page.
struct Section<'a> {
    headings: Vec<String>,
    rows: Vec<(&'a Row, Option<Table>)>,
}

pub struct Document<'a> {
    pub title: Option<&'a str>,
    sections: Vec<(Section<'a>, Columns)>,
}

impl Document<'_> {
    pub fn records(&self) -> Vec<Record<'_>> {
        let mut records = Vec::new();
        for (section, columns) in &self.sections {
            let mut above = None;
            for &(row, heading_table) in &section.rows {
                let mut record = Record {
                    row,
                    columns,
                    heading_table,
                    address: None,
                };
                record.address = record
                    .get(Role::Address)
                    .or(record.get(Role::Bit).and(above));
                above = record.address;
                records.push(record);
            }
        }
        records
    }
}

pub fn split<'a>(
    sheets: &'a [Sheet],
    options: &Options,
    notes: &mut Notes,
) -> Result<Document<'a>, String> {
    let is_header = |row: &Row| heading::strength(row, &options.columns) > 0;
    let numbered = options
        .columns
        .iter()
        .any(|choice| choice.role == Role::Address && choice.number().is_some());
    let mut splitter = Splitter {
        options,
        sections: Vec::new(),
        title: None,
    };
    for sheet in sheets.iter().filter(|sheet| !sheet.rows.is_empty()) {
        if sheet.rows.iter().any(is_header) {
            splitter.add(sheet, None, notes);
        } else if numbered {
            let width = sheet
                .rows
                .iter()
                .map(|row| row.cells.len())
                .max()
                .unwrap_or(0);
            let section = splitter.section_for(vec![String::new(); width]);
            splitter.add(sheet, Some(section), notes);
        } else if let Some(name) = &sheet.name {
            notes.remark(format!(
                "the sheet `{name}` has no register table, and is not read"
            ));
        }
    }
    if splitter.sections.is_empty() {
        return Err(no_header(sheets));
    }
    for choice in &options.columns {
        check_column_exists(choice, &splitter.sections)?;
    }
    let mut sections = Vec::new();
    for section in splitter
        .sections
        .into_iter()
        .filter(|section| !section.rows.is_empty())
    {
        let rows: Vec<&Row> = section.rows.iter().map(|(row, _)| *row).collect();
        let columns = Columns::choose(&section.headings, &rows, &options.columns, notes)?;
        sections.push((section, columns));
    }
    Ok(Document {
        title: splitter.title,
        sections,
    })
}

/// `sections` is not empty.
fn check_column_exists(choice: &ColumnChoice, sections: &[Section]) -> Result<(), String> {
    let fits = |section: &Section| match choice.number() {
        Some(column) => column < section.headings.len(),
        None => section.headings.iter().any(|heading| choice.names(heading)),
    };
    if sections.iter().any(fits) {
        return Ok(());
    }
    let known = sections[0].headings.join("`, `");
    Err(format!(
        "--column: there is no column `{}`; the header has `{known}`",
        choice.column
    ))
}

fn no_header(sheets: &[Sheet]) -> String {
    let mut rows = sheets.iter().flat_map(|sheet| &sheet.rows);
    let Some(first) = rows
        .clone()
        .find(|row| row.filled().count() > 1)
        .or(rows.next())
    else {
        return "the file is empty".into();
    };
    format!(
        "no header with an address column, such as `Address`, `Register` or `Адрес`, and a name or type; {} is [{}]. \
         Name the columns by heading or number, as in --column address=1 --column name=2",
        first.place,
        first.text()
    )
}

struct Splitter<'a, 'o> {
    options: &'o Options,
    sections: Vec<Section<'a>>,
    title: Option<&'a str>,
}

impl<'a> Splitter<'a, '_> {
    fn section_for(&mut self, headings: Vec<String>) -> usize {
        let known = self
            .sections
            .iter()
            .position(|section| section.headings == headings);
        if let Some(index) = known {
            return index;
        }
        let rows = Vec::new();
        self.sections.push(Section { headings, rows });
        self.sections.len() - 1
    }

    /// The first short line before any table is the title.
    fn consider_title(&mut self, text: &'a str) {
        let title = text.trim_start_matches(['#', ' ']);
        let is_fit = !title.is_empty() && text.chars().count() <= 80 && !text.starts_with("sep=");
        if is_fit && self.title.is_none() && self.sections.is_empty() {
            self.title = Some(title);
        }
    }

    fn add(&mut self, sheet: &'a Sheet, mut open: Option<usize>, notes: &mut Notes) {
        let mut table = sheet.name.as_deref().and_then(tables::named_by_sheet);
        let mut rows = sheet.rows.iter().peekable();
        while let Some(row) = rows.next() {
            let has_address = row.filled().any(|cell| Written::parse(cell).is_some());
            if heading::strength(row, &self.options.columns) > 0 {
                let headings = joined(row, rows.next_if(|next| is_second_header_line(next)));
                let addresses = headings
                    .iter()
                    .find(|text| matches!(heading::role_of(text), Some((Role::Address, _))));
                table = addresses
                    .and_then(|text| tables::named_in_heading(text))
                    .or(table);
                open = Some(self.section_for(headings));
            } else if let Some(text) = prose(row)
                && (!has_address || is_comment(row))
            {
                table = tables::named_in_heading(text).or(table);
                self.consider_title(text);
                notes.keep_prose(row);
            } else if !has_address && is_other_header(row) {
                open = None;
                notes.keep_prose(row);
            } else if let Some(section) = open.map(|index| &mut self.sections[index]) {
                if !sheet.is_text || fits_header(row, &section.headings, notes) {
                    section.rows.push((row, table));
                }
            } else if has_address {
                notes.leave_out(row, "it is not under the header of a register table");
            } else {
                table = tables::named_in_heading(&row.text()).or(table);
                notes.keep_prose(row);
            }
        }
    }
}

/// In a text file, a separator inside a cell shifts the cells after it.
fn fits_header(row: &Row, headings: &[String], notes: &mut Notes) -> bool {
    let mut beyond = row.cells.iter().skip(headings.len());
    if beyond.any(|cell| !cell.is_empty()) {
        let why = "it has more cells than the header; put quotes round a cell with a separator";
        notes.leave_out(row, why);
        return false;
    }
    if row.cells.len() < headings.iter().filter(|text| !text.is_empty()).count() {
        let remark = "fewer cells than the header; the last ones are taken as empty";
        notes.remark_on(row, remark);
    }
    true
}

/// The header of a table of something else, such as the codes of a state.
fn is_other_header(row: &Row) -> bool {
    let has_digits = || {
        row.filled()
            .any(|cell| cell.contains(|c: char| c.is_ascii_digit()))
    };
    row.opens_table || (heading::roles_in(row, &[]).len() > 1 && !has_digits())
}

fn is_comment(row: &Row) -> bool {
    row.cell(0).starts_with("# ") || row.cell(0).starts_with("//")
}

/// The text of a row that is one piece of text.
fn prose(row: &Row) -> Option<&str> {
    row.filled()
        .next()
        .filter(|_| row.filled().count() == 1 || is_comment(row))
}

/// "Dec" and "Hex" under one "Address".
fn is_second_header_line(row: &Row) -> bool {
    let own = || {
        row.cells
            .iter()
            .enumerate()
            .filter(|(column, cell)| !cell.is_empty() && !row.merged.contains(column))
    };
    own().any(|(_, cell)| {
        cell.chars().all(char::is_alphabetic) && heading::notation_of(cell).is_some()
    }) && own()
        .all(|(_, cell)| cell.chars().count() <= 12 && !cell.contains(|c: char| c.is_ascii_digit()))
}

fn joined(header: &Row, second: Option<&Row>) -> Vec<String> {
    let Some(second) = second else {
        return header.cells.clone();
    };
    let heading = |column: usize| match (header.cell(column), second.cell(column)) {
        (upper, lower) if lower.is_empty() || lower == upper => upper.to_owned(),
        ("", lower) => lower.to_owned(),
        (upper, lower) => format!("{upper} ({lower})"),
    };
    (0..header.cells.len().max(second.cells.len()))
        .map(heading)
        .collect()
}
