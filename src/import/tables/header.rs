//! What a row is: the header of a register table or of another, prose, or data.

use crate::import::cells::Row;
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::{self, ColumnChoice, Role};
use crate::import::spelling::remark;
use crate::import::spelling::words::{has_digit, mentions};

/// A diagram of a frame has an address too: the unit's.
fn is_frame_diagram(row: &Row) -> bool {
    let count = |list| row.filled().filter(|cell| mentions(cell, list)).count();
    count("crc* checksum 校验") > 0 || count("cmd msb lsb") > 1
}

/// "Value", then "Hex": the second only spells the first.
fn lists_values(row: &Row, choices: &[ColumnChoice]) -> bool {
    let is_bare = |column: usize| !mentions(row.cell(column), "*addr *adr reg* адрес* 地址");
    choices.is_empty()
        && mentions(row.cell(0), "value code wert значение")
        && address_column(&row.cells).is_some_and(|column| column == 1 && is_bare(column))
}

pub fn is_register_header(row: &Row, choices: &[ColumnChoice]) -> bool {
    heading::strength(&row.cells, choices) > 0
        && !is_frame_diagram(row)
        && !lists_values(row, choices)
}

/// The header of a table of something else, such as the codes of a state.
pub fn is_other_header(row: &Row) -> bool {
    let has_headings =
        || heading::roles_in(&row.cells, &[]).len() > 1 && !row.filled().any(has_digit);
    row.opens_table || (prose(row).is_none() && !has_address(row) && has_headings())
}

pub fn has_address(row: &Row) -> bool {
    row.filled().any(|cell| Written::parse(cell).is_some())
}

/// The text of a row that is a comment, or one piece of text.
pub fn prose(row: &Row) -> Option<&str> {
    let after_mark = row
        .cell(0)
        .strip_prefix('#')
        .or(row.cell(0).strip_prefix("//"));
    let is_comment = after_mark.is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()));
    let is_one_text = row.filled().count() == 1 && !has_address(row);
    row.filled().next().filter(|_| is_comment || is_one_text)
}

/// "Dec" and "Hex" under one "Address".
pub fn is_second_header_line(row: &Row) -> bool {
    let cells = row.cells.iter().enumerate();
    let mut own = cells
        .filter(|(column, cell)| !cell.is_empty() && !row.merged.contains(column))
        .map(|(_, cell)| cell);
    let is_notation = |cell: &String| {
        cell.chars().all(char::is_alphabetic) && heading::notation_of(cell).is_some()
    };
    own.clone().any(is_notation) && own.all(|cell| cell.chars().count() <= 12 && !has_digit(cell))
}

pub fn headings(header: &Row, second: Option<&Row>) -> Vec<String> {
    let Some(second) = second else {
        return header.cells.clone();
    };
    let heading = |column: usize| match (header.cell(column), second.cell(column)) {
        (upper, lower) if lower.is_empty() || lower == upper => upper.to_owned(),
        ("", lower) => lower.to_owned(),
        (upper, lower) if heading::notation_of(lower).is_some() => format!("{upper} ({lower})"),
        // The upper one is over a group of columns.
        (_, lower) if heading::role_of(lower).is_some() => lower.to_owned(),
        (upper, lower) => format!("{upper} ({lower})"),
    };
    (0..header.cells.len().max(second.cells.len()))
        .map(heading)
        .collect()
}

/// The first column whose heading says "address".
pub fn address_column(headings: &[String]) -> Option<usize> {
    headings
        .iter()
        .position(|text| matches!(heading::role_of(text), Some((Role::Address, _))))
}

/// The end of a remark, which a converter from PDF has given a row of its own.
pub fn is_wrapped_remark(row: &Row) -> bool {
    row.cell(0).is_empty()
        && row.cell(1).is_empty()
        && row.filled().any(|text| !remark::claims(text).is_empty())
}
