//! CSV, TSV or Markdown to rows.

use std::collections::HashMap;

use super::clean::{clean, without_markdown};
use super::grid::{CellCount, MAX_COLUMNS, MAX_ROWS, Row, too_large};
use crate::import::notes::Place;
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::{self, ColumnChoice};

pub fn rows(text: &str, choices: &[ColumnChoice]) -> Result<Vec<Row>, String> {
    let lines = text
        .lines()
        .filter(|line| line.contains(char::is_alphanumeric));
    if lines.count() > MAX_ROWS {
        return Err(too_large());
    }
    let (rows, outcome) = [b',', b';', b'\t', b'|']
        .into_iter()
        .map(|separator| split(text, separator))
        .max_by_key(|(rows, _)| fitness(rows, choices))
        .unwrap_or((Vec::new(), Ok(())));
    outcome?;
    let mut far_cells = rows
        .iter()
        .flat_map(|row| row.cells.iter().skip(MAX_COLUMNS));
    if far_cells.any(|cell| !cell.is_empty()) {
        return Err(too_large());
    }
    Ok(rows)
}

/// The right separator is the one that reveals a header. Without one, it is the one that cuts most rows alike.
fn fitness(rows: &[Row], choices: &[ColumnChoice]) -> (usize, Option<(usize, usize)>) {
    let strengths = rows
        .iter()
        .map(|row| heading::strength(&row.cells, choices));
    let mut rows_by_width = HashMap::new();
    for row in rows.iter().filter(|row| row.cells.len() > 1) {
        *rows_by_width.entry(row.cells.len()).or_insert(0) += 1;
    }
    let commonest = rows_by_width
        .into_iter()
        .map(|(width, rows)| (rows, width))
        .max();
    (strengths.max().unwrap_or(0), commonest)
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
        let from_there = text.bytes().skip(byte);
        let number = line + from_there.take_while(|&byte| byte == b'\n').count();
        let width = rows.last().map_or(0, |above: &Row| above.cells.len());
        if record.iter().any(|cell| holds_rows(cell, mark, width)) {
            return Err(format!(
                "row {number}: a quote (\") is not closed, so the rows after it are lost; close it"
            ));
        }
        let place = Place {
            sheet: None,
            number,
        };
        rows.push(Row::new(place, record.iter().map(clean).collect()));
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
    let mut is_code = false;
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        is_code ^= line.starts_with("```");
        // A table may be set as code, but the comments of a script are not headings.
        if line.is_empty() || line.starts_with("```") || (is_code && !line.contains('|')) {
            continue;
        }
        if line.contains('-') && line.contains('|') && line.chars().all(|c| "|-+:= ".contains(c)) {
            if let Some(header) = rows.last_mut().filter(|row| row.cells.len() > 1) {
                header.opens_table = true;
            }
            continue;
        }
        count.add(line.matches('|').count() + 1)?;
        rows.push(Row::new(
            Place {
                sheet: None,
                number,
            },
            markdown_cells(line),
        ));
    }
    Ok(())
}

fn markdown_cells(line: &str) -> Vec<String> {
    // No NUL is left in decoded text, so it can stand for an escaped bar.
    let line = line.replace("\\|", "\0");
    let inner = line.strip_prefix('|').unwrap_or(&line);
    let cells = inner.strip_suffix('|').unwrap_or(inner).split('|');
    cells
        .map(|cell| clean(&without_markdown(&cell.replace('\0', "|"))))
        .collect()
}
