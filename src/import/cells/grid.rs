//! Rows of text, and the limits on how many there may be.

use crate::import::notes::{Notes, Place, Reason, shortened};

pub const MAX_ROWS: usize = 20_000;
pub const MAX_COLUMNS: usize = 256;
const MAX_CELLS: usize = 1_000_000;
const DITTOS: [&str; 12] = [
    "same as above",
    "as above",
    "see above",
    "same",
    "ditto",
    "idem",
    "wie oben",
    "dito",
    "то же",
    "同上",
    "〃",
    "\"",
];
const NOTHING: [&str; 8] = [
    "n/a",
    "n.a.",
    "#n/a",
    "na",
    "none",
    "null",
    "nan",
    "нет данных",
];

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
            || NOTHING
                .iter()
                .any(|word| text.len() == word.len() && text.to_lowercase() == *word);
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

    pub fn leave_out(&self, reason: Reason, why: &str, notes: &mut Notes) {
        notes.leave_out(&self.place, &self.text(), reason, why);
    }
}

pub struct Sheet {
    pub name: Option<String>,
    /// Without the empty ones.
    pub rows: Vec<Row>,
    /// A separator inside a cell can shift the cells after it.
    pub is_text: bool,
}

impl Sheet {
    /// Writes out each "same as above".
    pub fn fill_dittos(&mut self) {
        let mut above: Vec<String> = Vec::new();
        for row in &mut self.rows {
            above.resize(above.len().max(row.cells.len()), String::new());
            for (cell, above) in row
                .cells
                .iter_mut()
                .zip(&mut above)
                .filter(|(cell, _)| !cell.is_empty())
            {
                let is_ditto =
                    cell.len() < 20 && DITTOS.contains(&cell.to_lowercase().trim_end_matches('.'));
                if is_ditto {
                    cell.clone_from(above)
                } else {
                    above.clone_from(cell)
                }
            }
        }
    }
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
