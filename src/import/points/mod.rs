//! Stage 5: joins the entries that belong together, checks them against each other, and names them.

mod halves;
mod names;
mod overlap;
mod point;
mod scale_registers;
mod vocabulary;

pub use point::{Name, Point};

use super::notes::{Notes, Reason};
use super::options::Options;
use super::rows::Entry;

/// In the order of their tables and addresses, and at least one.
pub fn make<'a>(
    mut entries: Vec<Entry<'a>>,
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<Point<'a>>, String> {
    entries.sort_by_key(|entry| (entry.table, entry.address));
    let entries = overlap::resolve(halves::join(entries, notes), notes);
    let mut points = scale_registers::link(entries.into_iter().map(names::own).collect(), notes);
    if points.is_empty() {
        return Err(
            match notes
                .left_out()
                .min_by_key(|(reason, _)| *reason == Reason::OtherTable)
            {
                Some((_, first)) => format!("no row can become a point; {first}"),
                None => "the table has no rows under its header".into(),
            },
        );
    }
    if options.vocabulary {
        vocabulary::apply(&mut points, notes);
    } else {
        vocabulary::offer(&points, notes);
    }
    names::make_unique(&mut points, notes);
    for point in &points {
        point.remark_on_doubts(notes);
    }
    Ok(points)
}
