//! An XLSX file to rows, within bounds whatever the file claims.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, Xlsx};

use super::clean::clean;
use super::grid::{CellCount, MAX_COLUMNS, MAX_ROWS, Row, Sheet, too_large};
use crate::import::notes::{Notes, Place, shortened};
use crate::source::{could_be_grouped, suggest};

const MAX_UNPACKED_BYTES: u64 = 32 << 20;
const MAX_SHEETS: usize = 100;

type Book<'a> = Xlsx<Cursor<&'a [u8]>>;

fn unreadable(error: impl Display) -> String {
    format!(
        "cannot be read as XLSX ({}); save the table as XLSX or CSV",
        shortened(&error.to_string(), 200)
    )
}

pub fn read(bytes: &[u8], only: Option<&str>, notes: &mut Notes) -> Result<Vec<Sheet>, String> {
    check_unpacked_size(bytes)?;
    let mut book: Book = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut listed = book.sheets_metadata().to_vec();
    listed.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    if let Some(only) = only {
        let hint = suggest(only, listed.iter().map(|sheet| sheet.name.as_str()));
        listed.retain(|sheet| sheet.name.to_lowercase() == only.to_lowercase());
        if listed.is_empty() {
            return Err(format!("--sheet: there is no sheet `{only}`{hint}"));
        }
    }
    if listed.len() > MAX_SHEETS {
        return Err(format!(
            "the workbook has more than {MAX_SHEETS} sheets; pick one with --sheet"
        ));
    }
    let mut sheets = Vec::new();
    let mut budget = Budget::default();
    for (position, sheet) in listed.iter().enumerate() {
        let name = shortened(&clean(&sheet.name), 40);
        if only.is_none() && sheet.visible != SheetVisible::Visible {
            notes.remark(format!(
                "the hidden sheet `{name}` is not read (--sheet reads it)"
            ));
            continue;
        }
        let mut rows = Rows {
            sheet: (listed.len() > 1).then(|| (position, name.as_str().into())),
            by_index: BTreeMap::new(),
        };
        rows.read_cells(&mut book, &sheet.name, &mut budget)?;
        for area in book
            .merge_cells_by_sheet_name(&sheet.name)
            .map_err(unreadable)?
        {
            rows.fill_down(area, &mut budget)?;
        }
        sheets.push(Sheet {
            name: Some(name),
            rows: rows.by_index.into_values().collect(),
            is_text: false,
        });
    }
    Ok(sheets)
}

/// Unpacks into nothing, because the sizes that an archive declares need not be true.
fn check_unpacked_size(bytes: &[u8]) -> Result<(), String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut room = MAX_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(unreadable)?;
        let size = io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(unreadable)?;
        room = room.checked_sub(size).ok_or_else(|| {
            format!(
                "the workbook unpacks to more than {} MiB; save the table alone, or as CSV",
                MAX_UNPACKED_BYTES >> 20
            )
        })?;
    }
    Ok(())
}

/// A small file can name one long text, or one far column, many times over.
#[derive(Default)]
struct Budget {
    rows: usize,
    cells: CellCount,
    text_bytes: usize,
}

impl Budget {
    fn put(&mut self, row: &mut Row, column: usize, text: &str) -> Result<(), String> {
        self.text_bytes += text.len();
        if column >= MAX_COLUMNS
            || self.rows > MAX_ROWS
            || self.text_bytes as u64 > MAX_UNPACKED_BYTES
        {
            return Err(too_large());
        }
        self.cells
            .add((column + 1).saturating_sub(row.cells.len()).max(1))?;
        if row.cells.len() <= column {
            row.cells.resize(column + 1, String::new());
        }
        row.cells[column] = clean(text);
        Ok(())
    }
}

struct Rows {
    sheet: Option<(usize, std::rc::Rc<str>)>,
    by_index: BTreeMap<u32, Row>,
}

impl Rows {
    /// Cell by cell: calamine's ranges allocate the whole rectangle between the first cell and the last.
    fn read_cells(
        &mut self,
        book: &mut Book,
        name: &str,
        budget: &mut Budget,
    ) -> Result<(), String> {
        let mut cells = book.worksheet_cells_reader(name).map_err(unreadable)?;
        while let Some(cell) = cells
            .next_cell_with_formula_metadata()
            .map_err(unreadable)?
        {
            let text = match (&cell.value, &cell.formula) {
                (DataRef::Empty, Some(_)) => "(a formula with no saved value)".into(),
                (value, _) => text_of(value),
            };
            if text.trim().is_empty() {
                budget.cells.add(1)?;
                continue;
            }
            let (index, column) = cell.pos;
            let row = self.by_index.entry(index).or_insert_with(|| {
                budget.rows += 1;
                Row::new(
                    Place {
                        sheet: self.sheet.clone(),
                        number: index as usize + 1,
                    },
                    Vec::new(),
                )
            });
            budget.put(row, column as usize, &text)?;
        }
        self.by_index.retain(|_, row| row.filled().next().is_some());
        Ok(())
    }

    /// A cell merged over several rows holds for each of them.
    fn fill_down(
        &mut self,
        Dimensions { start, end }: Dimensions,
        budget: &mut Budget,
    ) -> Result<(), String> {
        let column = start.1 as usize;
        let text = self
            .by_index
            .get(&start.0)
            .map_or("", |row| row.cell(column))
            .to_owned();
        if text.is_empty() || end.0 <= start.0 {
            return Ok(());
        }
        for (_, row) in self.by_index.range_mut(start.0 + 1..=end.0) {
            budget.put(row, column, &text)?;
            row.merged.push(column);
        }
        Ok(())
    }
}

fn text_of(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => {
            // A fourth decimal keeps 1.234, which is known to be a number, from being doubted as text would be.
            let text = number.to_string();
            if could_be_grouped(&text) {
                text + "0"
            } else {
                text
            }
        }
        DataRef::String(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            "(a date)".into()
        }
        DataRef::Error(error) => error.to_string(),
    }
}
