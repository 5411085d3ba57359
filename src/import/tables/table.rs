//! A register table, and the text around it.

use crate::import::cells::Row;
use crate::import::notes::Place;
use crate::map::Table;

/// The rows under one header, which may be repeated on every page.
pub struct RegisterTable<'a> {
    /// Empty texts if the file has no header.
    pub headings: Vec<String>,
    pub lines: Vec<Line<'a>>,
}

#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub row: &'a Row,
    /// What the nearest heading such as "Input registers" says.
    pub heading_table: Option<Table>,
    /// The nearest heading, or the sheet's name.
    pub section: Option<&'a str>,
}

pub struct Prose<'a> {
    pub place: &'a Place,
    pub text: &'a str,
}
