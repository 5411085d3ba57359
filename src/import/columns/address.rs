//! Which column holds the addresses, where several could.

use std::collections::BTreeSet;

use super::Chooser;
use crate::import::address::{Notation, Written};
use crate::import::grid::Row;
use crate::import::heading::{self, Role};

fn is_reference(value: &str) -> bool {
    Written::parse(value).is_some_and(|written| written.could_be_reference())
}

impl Chooser<'_> {
    /// Addresses and offsets in the rows that have both.
    fn pairs(&self, address: usize, offset: usize, notation: Notation) -> Vec<(i64, i64)> {
        let number = |row: &Row, column, notation| {
            Written::parse(row.value(column)?)?
                .first(notation)
                .map(i64::from)
        };
        let pair = |row: &&Row| {
            Some((
                number(row, address, notation)?,
                number(row, offset, Notation::Decimal)?,
            ))
        };
        self.rows.iter().filter_map(pair).collect()
    }

    /// Whether an "Offset" column gives each register's position, and so is not added to its value.
    fn follows_addresses(&self, offset: usize, address: usize) -> bool {
        let follows = |notation: Notation, per_register: i64, wrap: i64| {
            let pairs = self.pairs(address, offset, notation);
            let lead = |(address, offset): &(i64, i64)| address % wrap * per_register - offset;
            // Two rows can be in step by chance, unless the offsets are what is left of 40001.
            let is_enough =
                pairs.len() > 2 || pairs.iter().all(|pair| pair.0 > wrap && lead(pair) == 1);
            is_enough
                && pairs.iter().any(|pair| pair.1 != pairs[0].1)
                && pairs.iter().all(|pair| lead(pair) == lead(&pairs[0]))
        };
        follows(Notation::Decimal, 1, 10_000)
            || [Notation::Decimal, Notation::Hex]
                .iter()
                .any(|&notation| (1..=2).any(|step| follows(notation, step, i64::MAX)))
    }

    pub(super) fn choose_address(&mut self) {
        let mut columns = self.candidates(Role::Address);
        let chosen = self.positions.get(&Role::Address);
        let main = chosen.or(columns.first()).copied();
        for offset in self.candidates(Role::Offset) {
            if main.is_some_and(|main| !self.follows_addresses(offset, main)) {
                continue;
            }
            self.candidates
                .retain(|candidate| candidate.column != offset);
            if self.holds_addresses(offset, main) {
                columns.push(offset);
            }
        }
        let best = columns
            .iter()
            .copied()
            .min_by_key(|&column| self.assumptions(column));
        self.take(Role::Address, best);
        columns.retain(|column| Some(column) != self.positions.get(&Role::Address));
        let references = columns
            .into_iter()
            .find(|&column| self.mostly(column, is_reference));
        self.take(Role::Reference, references);
    }

    /// Whether an "Offset" column gives the addresses as they go on the wire.
    fn holds_addresses(&self, offset: usize, main: Option<usize>) -> bool {
        let Some(main) = main else {
            // With no other address, offsets that are mostly the same belong to values.
            let distinct: BTreeSet<_> = self.values(offset).collect();
            return distinct.len() * 3 > self.values(offset).count() * 2;
        };
        let pairs = self.pairs(main, offset, Notation::Decimal);
        self.mostly(main, is_reference)
            && pairs
                .iter()
                .all(|(reference, offset)| (reference - offset) % 10_000 == 1)
    }

    /// What reading a column as addresses would leave to assume, the gravest first.
    fn assumptions(&self, column: usize) -> [bool; 3] {
        let is_marked =
            |value: &str| Written::parse(value).is_some_and(|written| written.is_marked_hex());
        let is_hex = heading::notation_of(&self.headings[column]) == Some(Notation::Hex)
            || self.mostly(column, is_marked);
        let is_readable = self.mostly(column, |value| Written::parse(value).is_some());
        let may_be_references = !is_hex && self.mostly(column, is_reference);
        [!is_readable, may_be_references, !is_hex]
    }
}
