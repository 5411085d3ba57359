//! Stage 3: gives each column its role. A heading only suggests one: the cells under it have the last word.

mod address;
mod chooser;
mod column;
mod scale;
mod size;
mod suggestion;
mod unknown;

pub use chooser::Columns;

use super::notes::{Notes, Reason};
use super::options::Options;
use super::spelling::address::Written;
use super::spelling::heading::{self, Role};
use super::tables::{Line, RegisterTable};
use chooser::Chooser;

/// A table of registers whose columns are known.
pub struct KnownTable<'a> {
    pub columns: Columns,
    pub lines: &'a [Line<'a>],
}

/// A doubt about the columns stops the import, unless other tables have most of the rows.
pub fn choose<'a>(
    tables: &'a [RegisterTable],
    options: &Options,
    notes: &mut Notes,
) -> Result<Vec<KnownTable<'a>>, String> {
    let mut choosers: Vec<Chooser> = tables
        .iter()
        .map(|table| with_addresses(table, options))
        .collect();
    let best = choosers.iter().map(likeness).max();
    choosers.retain(|chooser| {
        let is_kept = Some(likeness(chooser)) == best;
        if !is_kept {
            leave_out(
                chooser.lines,
                "its table does not list single registers",
                notes,
            );
        }
        is_kept
    });
    let all_rows: usize = choosers.iter().map(|chooser| chooser.lines.len()).sum();
    let mut doubted_rows = 0;
    let mut known = Vec::new();
    for chooser in choosers {
        let lines = chooser.lines;
        match finish(chooser, options, notes) {
            Ok(columns) => known.push(KnownTable { columns, lines }),
            Err(doubt) if (doubted_rows + lines.len()) * 2 >= all_rows => return Err(doubt),
            Err(doubt) => {
                doubted_rows += lines.len();
                leave_out(lines, &format!("its table is in doubt at {doubt}"), notes);
            }
        }
    }
    Ok(known)
}

fn leave_out(lines: &[Line], why: &str, notes: &mut Notes) {
    for line in lines {
        line.row.leave_out(Reason::OtherTable, why, notes);
    }
}

fn with_addresses<'a>(table: &'a RegisterTable, options: &Options) -> Chooser<'a> {
    let mut chooser = Chooser::new(table, &options.columns);
    address::choose(&mut chooser);
    chooser
}

/// How much a table is like a list of registers. Only a file's likest tables are read.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    NoAddresses,
    /// Ranges of addresses, with no type, scale or unit.
    Overview,
    /// Such as the bytes of a frame.
    OnlyOffsets,
    Registers,
}

fn likeness(chooser: &Chooser) -> Likeness {
    let Some(addresses) = chooser.chosen(Role::Address) else {
        return Likeness::NoAddresses;
    };
    let has_details = [Role::Type, Role::Scale, Role::Unit]
        .iter()
        .any(|&role| chooser.could_have(role));
    if addresses.count(|cell| Written::parse(cell).is_some()) == 0 {
        Likeness::NoAddresses
    } else if !has_details
        && addresses.mostly(|cell| Written::parse(cell).is_some_and(|address| address.is_range()))
    {
        Likeness::Overview
    } else if matches!(heading::role_of(addresses.heading), Some((Role::Offset, _))) {
        Likeness::OnlyOffsets
    } else {
        Likeness::Registers
    }
}

fn finish(mut chooser: Chooser, options: &Options, notes: &mut Notes) -> Result<Columns, String> {
    if let (None, Some(line)) = (chooser.chosen(Role::Address), chooser.lines.first()) {
        return Err(format!(
            "{}: no column holds addresses; name it with --column address=HEADING",
            line.row.place
        ));
    }
    chooser.choose_texts();
    for role in [
        Role::End,
        Role::Unit,
        Role::Table,
        Role::Function,
        Role::Access,
        Role::Order,
        Role::Swap,
        Role::Inverted,
        Role::Range,
        Role::Min,
        Role::Max,
        Role::Example,
        Role::Device,
    ] {
        chooser.take_first(role);
    }
    size::choose(&mut chooser, options.kind.is_some())?;
    scale::choose(&mut chooser, notes)?;
    unknown::check(&mut chooser)?;
    Ok(chooser.finish(notes))
}
