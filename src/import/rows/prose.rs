//! What the text outside the tables says of all their rows.

use super::entry::Entry;
use super::record::Record;
use crate::codec::BaseUnit;
use crate::import::notes::{Notes, Reason, shortened};
use crate::import::spelling::address::{Notation, Written};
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
        let bare = prose
            .text
            .to_lowercase()
            .replace(' ', "")
            .replace(['−', '–'], "-");
        let is_equation = bare.contains('=')
            && ["register-1", "number-1"]
                .iter()
                .any(|sum| bare.trim_end_matches('.').ends_with(sum));
        (is_equation || COUNTS_FROM_ONE.iter().any(|phrase| text.contains(phrase)))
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

/// A line such as "Base address: 0x1000" over a table of small addresses.
pub fn check_has_no_base(highest: u32, records: &[Record], prose: &[Prose]) -> Result<(), String> {
    // A section's own heading is applied to it, and other headings speak of other sections.
    let has_own_bases = records
        .chunk_by(|a, b| a.section == b.section)
        .any(|section| section[0].section.and_then(base_in).is_some());
    let base = |prose: &Prose| {
        base_in(prose.text)
            .filter(|&base| base > highest && !has_own_bases && mentions(prose.text, "address"))
    };
    match prose.iter().find_map(|prose| Some((prose, base(prose)?))) {
        Some((prose, base)) => Err(format!(
            "{}, so the addresses may count from there; say which with --base {base} or --base 0",
            cite(prose)
        )),
        None => Ok(()),
    }
}

pub fn speaks_of_hex<'p>(prose: &'p [Prose]) -> Option<&'p Prose<'p>> {
    prose.iter().find(|prose| {
        mentions(prose.text, "hex hexadecimal hexadezimal 十六进制")
            && mentions(prose.text, "address addresses adressen map 地址")
    })
}

/// Leaves out the rows that lack a scale or an offset of which only the prose speaks.
pub fn drop_incomplete(entries: &mut Vec<Entry>, prose: &[Prose], notes: &mut Notes) {
    let (mut of_scales, mut of_offsets) = (Vec::new(), Vec::new());
    for line in prose {
        let claims = remark::claims(line.text);
        of_scales.extend(claims.iter().any(Claim::changes_scale).then_some(line));
        let is_of_power = |claim: &Claim| matches!(claim, Claim::Bias(_, unit) if unit::base(*unit) == BaseUnit::Watts);
        of_offsets.extend(
            claims
                .iter()
                .any(|claim| claim.changes_offset() && !is_of_power(claim))
                .then_some(line),
        );
    }
    if let Some(line) = of_scales.first() {
        drop_unscaled(entries, line, notes);
    }
    for (base, own, other) in [(BaseUnit::Celsius, "C", "A"), (BaseUnit::Amperes, "A", "C")] {
        let is_of_base =
            |line: &&&Prose| unit::suits(own, line.text) || !unit::suits(other, line.text);
        if let Some(line) = of_offsets.iter().find(is_of_base) {
            drop_without_offset(entries, base, line, notes);
        }
    }
}

/// If any row has a scale, the prose only explains those.
fn drop_unscaled(entries: &mut Vec<Entry>, line: &Prose, notes: &mut Notes) {
    let is_scaled = |entry: &Entry| entry.scaling.scale != 1.0 || entry.scaling.register.is_some();
    let is_whole = |entry: &Entry| {
        entry
            .scaling
            .unit
            .as_deref()
            .is_some_and(|unit| !unit::is_milli(unit))
    };
    if !entries.iter().any(is_scaled) {
        let why = format!(
            "it has no scale, but {}; add a column of scales",
            cite(line)
        );
        drop_where(entries, is_whole, &why, notes);
    }
}

fn drop_without_offset(entries: &mut Vec<Entry>, base: BaseUnit, line: &Prose, notes: &mut Notes) {
    let has_offset = |entry: &Entry| entry.scaling.base() == base && entry.scaling.offset != 0.0;
    let could_lack_it = |entry: &Entry| {
        let is_in_kelvins = entry.scaling.unit.as_deref() == Some("K");
        entry.scaling.base() == base && !entry.layout.signed && !is_in_kelvins
    };
    if !entries.iter().any(has_offset) {
        let why = format!(
            "it has no offset, but {}; add a column of offsets",
            cite(line)
        );
        drop_where(entries, could_lack_it, &why, notes);
    }
}

fn drop_where(
    entries: &mut Vec<Entry>,
    is_doubted: impl Fn(&Entry) -> bool,
    why: &str,
    notes: &mut Notes,
) {
    for entry in entries.extract_if(.., |entry| {
        entry.layout.class == Class::Integer && is_doubted(entry)
    }) {
        entry.leave_out(Reason::Scale, why, notes);
    }
}

/// The 0x1200 of "Status (base 0x1200)".
pub fn base_in(text: &str) -> Option<u32> {
    let words = words(text);
    let after = words.iter().skip_while(|word| *word != "base").skip(1);
    let number = after
        .take(2)
        .find(|word| word.starts_with("0x") || (word.len() > 2 && word.parse::<u16>().is_ok()))?;
    Written::parse(number)?
        .first(Notation::Decimal)
        .filter(|&base| base <= 0xFFFF)
}
