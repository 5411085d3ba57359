//! What the text outside the tables says of all their rows.

use super::entry::Entry;
use super::record::Record;
use crate::import::notes::{Notes, Reason, shortened};
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Class;
use crate::import::spelling::remark::{self, Claim};
use crate::import::spelling::unit;
use crate::import::spelling::words::{mentions, words};
use crate::import::tables::Prose;

const COUNTS_FROM_ONE: [&str; 10] = [
    " 1 based ",
    " one based ",
    " subtract 1 ",
    " subtract one ",
    " minus 1 ",
    " minus one ",
    " counted from 1 ",
    " count from 1 ",
    " decremented ",
    " 1 abziehen ",
];

pub fn cite(prose: &Prose) -> String {
    format!("{} says `{}`", prose.place, shortened(prose.text, 100))
}

pub fn check_counts_from_zero(records: &[Record], prose: &[Prose]) -> Result<(), String> {
    let gives_both = |record: &Record| {
        let written = record.address.and_then(Written::parse);
        record.columns.position(Role::Reference).is_some()
            || written.is_some_and(|written| {
                written.table.is_some() || written.first.trim_start_matches('0').is_empty()
            })
    };
    let counts_from_one = |prose: &&Prose| {
        let text = format!(" {} ", words(prose.text).join(" "));
        COUNTS_FROM_ONE.iter().any(|phrase| text.contains(phrase))
            && mentions(prose.text, "address addresses adresse* register*")
            && !mentions(prose.text, "client slave unit dip")
    };
    match prose.iter().find(counts_from_one) {
        Some(prose) if !records.iter().any(gives_both) => Err(format!(
            "{}, so the table's first address may be 1; say which with --count-from 1 or --count-from 0",
            cite(prose)
        )),
        _ => Ok(()),
    }
}

/// Where only prose speaks of scales, whole volts and degrees are unlikely.
pub fn drop_unscaled(entries: &mut Vec<Entry>, prose: &[Prose], notes: &mut Notes) {
    if entries
        .iter()
        .any(|entry| entry.scaling.scale != 1.0 || entry.scaling.register.is_some())
    {
        return;
    }
    let Some(prose) = prose
        .iter()
        .find(|prose| remark::claims(prose.text).iter().any(Claim::changes_scale))
    else {
        return;
    };
    let why = format!(
        "it has no scale, but {}; add a column of scales",
        cite(prose)
    );
    entries.retain(|entry| {
        let unit = entry.scaling.unit.as_deref();
        let is_doubted =
            entry.layout.class == Class::Integer && unit.is_some_and(|unit| !unit::is_milli(unit));
        if is_doubted {
            entry.leave_out(Reason::Scale, &why, notes);
        }
        !is_doubted
    });
}
