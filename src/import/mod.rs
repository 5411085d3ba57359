//! A maker's register table to the text of a map, with everything that was assumed or left out.

mod address;
mod addressing;
mod columns;
mod encoding;
mod grid;
mod heading;
mod kind;
mod layout;
mod names;
mod notes;
mod number;
mod overlap;
mod point;
mod render;
mod scaling;
mod sections;
mod separated;
mod tables;
mod workbook;

pub use address::Notation;
pub use heading::ColumnChoice;
pub use kind::Kind;

use crate::codec::First;
use crate::map::{self, Map, Table};
use crate::source::{DecimalMark, Problem, Source, escape_controls};
use notes::{Fault, Notes};
use point::Reader;

/// What a table may leave unsaid.
#[derive(Debug, Clone, Default)]
pub struct Options {
    pub notation: Option<Notation>,
    /// The number that the table gives to address 0.
    pub count_from: Option<u32>,
    pub table: Option<Table>,
    pub kind: Option<Kind>,
    pub word_order: Option<First>,
    pub decimal: Option<DecimalMark>,
    pub offset_before_scale: bool,
    pub columns: Vec<ColumnChoice>,
    pub sheet: Option<String>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
}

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
    let mut notes = Notes::default();
    let sheets = grid::read(bytes, options, &mut notes)?;
    let document = sections::split(&sheets, options, &mut notes)?;
    let records = document.records();
    let reader = Reader::new(&records, options, &mut notes)?;

    let mut points = Vec::new();
    for record in &records {
        match reader.point(record, &mut notes) {
            Ok(point) => points.push(point),
            Err(Fault::LeftOut(why)) => notes.leave_out(record.row, why),
            Err(Fault::Ambiguous(why)) => return Err(format!("{}: {why}", record.row.place)),
        }
    }
    overlap::resolve(&mut points, &mut notes);
    if points.is_empty() {
        return Err(match notes.left_out().into_iter().next() {
            Some(first) => format!("no row can become a point; {first}"),
            None => "the table has no rows under its header".into(),
        });
    }
    names::make_unique(&mut points, &mut notes);

    let base_name = file_name.rsplit('/').next().unwrap_or(file_name);
    let title = document.title.unwrap_or_else(|| {
        base_name
            .rsplit_once('.')
            .map_or(base_name, |(stem, _)| stem)
    });
    let map = render::map(title, base_name, &points, options, &notes);
    let notes = report(&notes, points.len());
    Ok(Imported { map, notes })
}

fn report(notes: &Notes, imported: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for remark in notes.remarks() {
        lines.push(format!("note: {}", escape_controls(&remark)));
    }
    let left_out = notes.left_out();
    for row in &left_out {
        lines.push(format!("warning: {}", escape_controls(row)));
    }
    lines.push(format!(
        "rows imported: {imported}, left out: {}",
        left_out.len()
    ));
    lines
}

#[cfg(test)]
mod tests;
