//! A maker's register table to the text of a map. A row becomes a point only if all that could change its
//! number is understood; any other is reported.
//!
//! Each stage takes what the one before it gave, and knows nothing of those after it:
//!
//! | Stage | Gives |
//! |---|---|
//! | `cells` | `Sheet`: rows of clean text, whatever the file's format |
//! | `tables` | `Document`: the register tables among the prose and the other tables |
//! | `columns` | `Columns`: what each column of a table holds |
//! | `rows` | `Entry`: where one row's value is, and how it is read |
//! | `points` | `Point`: entries joined, checked against each other, and named |
//! | `text` | The map, and a summary for the user |
//!
//! Below them all, `spelling` reads what makers write in a single cell, and `notes` collects what the user must hear.

mod cells;
mod columns;
mod notes;
mod options;
mod points;
mod rows;
mod spelling;
mod tables;
mod text;

pub use options::Options;
pub use spelling::address::Notation;
pub use spelling::heading::ColumnChoice;
pub use spelling::kind::Kind;

use crate::map::{self, Map};
use crate::source::{Problem, Source};
use notes::Notes;

#[derive(Debug)]
pub struct Imported {
    /// The text of a map that compiles.
    pub map: String,
    /// Lines for the user, ending with a count of the rows. The map's comments say the same.
    pub notes: Vec<String>,
}

pub fn import(file_name: &str, bytes: &[u8], options: &Options) -> Result<Imported, Problem> {
    let imported = convert(file_name, bytes, options)
        .map_err(|why| Problem::new(format_args!("{file_name}: {why}")))?;
    Map::compile(
        &Source::new("the imported map", &*imported.map),
        &map::Options::default(),
    )?;
    Ok(imported)
}

fn convert(file_name: &str, bytes: &[u8], options: &Options) -> Result<Imported, String> {
    let notes = &mut Notes::default();
    let sheets = cells::read(bytes, options, notes)?;
    let document = tables::find(&sheets, options, notes)?;
    let tables = columns::choose(&document.tables, options, notes)?;
    let (entries, device) = rows::read(&tables, &document.prose, options, notes)?;
    let points = points::make(entries, options, notes)?;
    Ok(Imported {
        map: text::map(document.title, file_name, device, &points, notes),
        notes: text::summary(&points, notes),
    })
}

#[cfg(test)]
mod tests;
