//! Which column holds the addresses, where several could.

use super::chooser::Chooser;
use super::column::Column;
use crate::import::cells::Row;
use crate::import::spelling::address::{Notation, Written};
use crate::import::spelling::heading::{self, Role};
use crate::import::spelling::number;

const NOTATIONS: [Notation; 2] = [Notation::Decimal, Notation::Hex];

pub fn choose(chooser: &mut Chooser) {
    let mut columns = chooser.candidates(Role::Address);
    let main = chooser.chosen(Role::Address).or(columns.first().copied());
    for offsets in chooser.candidates(Role::Offset) {
        if main.is_none_or(|main| gives_positions(offsets, main)) {
            chooser.ignore(offsets);
            columns.extend(holds_addresses(offsets, main).then_some(offsets));
        }
    }
    let counts_from_one = |column: Column| {
        columns
            .iter()
            .any(|&other| agreement(column, other, 1).is_some())
    };
    let best = columns
        .iter()
        .copied()
        .min_by_key(|&column| (counts_from_one(column), assumptions(column)));
    chooser.take(Role::Address, best);
    let Some(chosen) = chooser.chosen(Role::Address) else {
        return;
    };
    columns.retain(|column| column.position != chosen.position);
    chooser.take(
        Role::Reference,
        columns
            .iter()
            .copied()
            .find(|&column| column.mostly(is_reference) && agreement(chosen, column, 0).is_none()),
    );
    chooser.second_address = columns
        .iter()
        .find_map(|&other| Some((other.position, agreement(chosen, other, 0)?)));
}

fn is_reference(value: &str) -> bool {
    Written::parse(value).is_some_and(|written| written.could_be_reference())
}

/// The numbers of two columns, in the rows that have both.
fn pairs(
    (a, a_notation): (Column, Notation),
    (b, b_notation): (Column, Notation),
) -> Vec<(i64, i64)> {
    let number = |text: &str, notation| Written::parse(text)?.first(notation).map(i64::from);
    let pair = |(row, text): (&Row, &str)| {
        Some((
            number(text, a_notation)?,
            number(row.value(b.position)?, b_notation)?,
        ))
    };
    a.cells().filter_map(pair).collect()
}

/// The notation in which `other` is mostly `lead` less than `column`.
fn agreement(column: Column, other: Column, lead: i64) -> Option<Notation> {
    let agreeing = |notation, other_notation| {
        let pairs = pairs((column, notation), (other, other_notation));
        pairs.iter().filter(|(a, b)| a - b == lead).count()
    };
    let best = |other_notation| {
        NOTATIONS
            .map(|notation| agreeing(notation, other_notation))
            .into_iter()
            .max()
    };
    let notation = NOTATIONS
        .into_iter()
        .max_by_key(|&notation| best(notation))?;
    (best(notation)? * 2 > column.values().count()).then_some(notation)
}

/// Whether an "Offset" column says where each value is, and so is not added to it.
fn gives_positions(offsets: Column, addresses: Column) -> bool {
    let follows = |notation: Notation, per_register: i64, wrap: i64| {
        let pairs = pairs((addresses, notation), (offsets, Notation::Decimal));
        let lead = |(address, offset): &(i64, i64)| address % wrap * per_register - offset;
        // Two rows can be in step by chance, unless the offsets are what is left of 40001.
        let is_enough =
            pairs.len() > 2 || pairs.iter().all(|pair| pair.0 > wrap && lead(pair) == 1);
        is_enough
            && pairs.iter().any(|pair| pair.1 != pairs[0].1)
            && pairs.iter().all(|pair| lead(pair) == lead(&pairs[0]))
    };
    let is_hex = |value: &str| value.contains("0x");
    let are_all_different = offsets.values().count() > 4
        && offsets.is_varied()
        && offsets.mostly(|value| number::whole(value).is_some());
    are_all_different
        || offsets.mostly(is_hex)
        || follows(Notation::Decimal, 1, 10_000)
        || NOTATIONS
            .iter()
            .any(|&notation| (1..=2).any(|step| follows(notation, step, i64::MAX)))
}

/// Whether an "Offset" column gives the addresses as they go on the wire.
fn holds_addresses(offsets: Column, main: Option<Column>) -> bool {
    let Some(main) = main else {
        // With no other address, offsets that are mostly the same belong to values.
        return offsets.is_varied();
    };
    let pairs = pairs((main, Notation::Decimal), (offsets, Notation::Decimal));
    main.mostly(is_reference)
        && pairs
            .iter()
            .all(|(reference, offset)| (reference - offset) % 10_000 == 1)
}

/// What reading a column as addresses would leave to assume, the gravest first.
fn assumptions(column: Column) -> [bool; 3] {
    let is_marked =
        |value: &str| Written::parse(value).is_some_and(|written| written.is_marked_hex());
    let is_hex =
        heading::notation_of(column.heading) == Some(Notation::Hex) || column.mostly(is_marked);
    let is_readable = column.mostly(|value| Written::parse(value).is_some());
    let may_be_references = !is_hex && column.mostly(is_reference);
    [!is_readable, may_be_references, !is_hex]
}
