//! Gives each column its role. A heading only suggests one: the cells under it have the last word.

mod address;
mod value;

use std::collections::BTreeMap;

use super::address::Notation;
use super::grid::Row;
use super::heading::{self, ColumnChoice, Role};
use super::kind::Kind;
use super::notes::Notes;
use super::{names, number, tables};

pub struct Columns {
    positions: BTreeMap<Role, usize>,
    /// What the heading of the address column says.
    pub notation: Option<Notation>,
}

impl Columns {
    pub fn position(&self, role: Role) -> Option<usize> {
        self.positions.get(&role).copied()
    }

    pub fn choose(
        headings: &[String],
        rows: &[&Row],
        choices: &[ColumnChoice],
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let mut chooser = Chooser {
            headings,
            rows,
            positions: BTreeMap::new(),
            candidates: Vec::new(),
        };
        for (column, heading) in headings.iter().enumerate() {
            match choices
                .iter()
                .find(|choice| choice.names(heading) || choice.number() == Some(column))
            {
                Some(choice) => {
                    chooser.positions.insert(choice.role, column);
                }
                None => chooser.consider(column),
            }
        }
        chooser
            .candidates
            .sort_by_key(|candidate| (candidate.rank, candidate.column));
        chooser.choose_address();
        if let (None, Some(row)) = (chooser.positions.get(&Role::Address), rows.first()) {
            let place = &row.place;
            return Err(format!(
                "{place}: no column holds addresses; name it with --column address=HEADING"
            ));
        }
        chooser.choose_texts();
        chooser.choose_type()?;
        chooser.choose_scaling()?;
        for role in [
            Role::Unit,
            Role::Table,
            Role::Function,
            Role::Access,
            Role::Order,
            Role::Range,
            Role::Bit,
        ] {
            chooser.take_first(role);
        }
        chooser.positions.remove(&Role::Ignore);
        chooser.report(notes);
        let notation = chooser
            .positions
            .get(&Role::Address)
            .and_then(|&column| heading::notation_of(&headings[column]));
        Ok(Self {
            positions: chooser.positions,
            notation,
        })
    }
}

struct Candidate {
    column: usize,
    role: Role,
    rank: usize,
}

struct Chooser<'a> {
    headings: &'a [String],
    rows: &'a [&'a Row],
    positions: BTreeMap<Role, usize>,
    candidates: Vec<Candidate>,
}

impl<'a> Chooser<'a> {
    fn values(&self, column: usize) -> impl Iterator<Item = &'a str> + use<'a> {
        self.rows.iter().filter_map(move |row| row.value(column))
    }

    fn count(&self, column: usize, test: impl Fn(&str) -> bool) -> usize {
        self.values(column).filter(|value| test(value)).count()
    }

    fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.count(column, test) * 2 > self.values(column).count()
    }

    fn consider(&mut self, column: usize) {
        let Some((suggested, rank)) = heading::role_of(&self.headings[column]) else {
            return;
        };
        let is_table = || self.mostly(column, |value| tables::named(value).is_some());
        let is_access = || self.mostly(column, |value| tables::can_be_read(value).is_some());
        let is_kind = || self.mostly(column, |value| value.parse::<Kind>().is_ok());
        let role = match suggested {
            _ if self.values(column).next().is_none() && suggested != Role::Address => return,
            Role::Address
                if self.mostly(column, |value| {
                    !value.contains(|c: char| c.is_ascii_digit()) || names::is_wordy(value)
                }) =>
            {
                Role::Name
            }
            Role::Type | Role::Access if is_table() && !is_kind() => Role::Table,
            Role::Type | Role::Table | Role::Function if is_access() => Role::Access,
            Role::Table if is_kind() && !is_table() => Role::Type,
            Role::Function
                if !is_table()
                    && self.mostly(column, names::is_wordy)
                    && !self.mostly(column, |v| tables::functions(v).is_some()) =>
            {
                Role::Description
            }
            Role::Table
                if self.count(column, |v| {
                    tables::named(v).is_some() || tables::functions(v).is_some()
                }) == 0 =>
            {
                return;
            }
            Role::Access if !is_access() => return,
            Role::Signed if !self.mostly(column, |value| number::yes_or_no(value).is_some()) => {
                return;
            }
            // A column that says 16 in row after row gives widths, not positions.
            Role::Bit
                if self
                    .values(column)
                    .all(|value| matches!(value, "16" | "32" | "64")) =>
            {
                Role::Size
            }
            role => role,
        };
        self.candidates.push(Candidate {
            column,
            role,
            rank: if role == suggested { rank } else { 300 },
        });
    }

    /// The columns that could have this role, likeliest first.
    fn candidates(&self, role: Role) -> Vec<usize> {
        let is_free = |column: &usize| !self.positions.values().any(|taken| taken == column);
        self.candidates
            .iter()
            .filter(|candidate| candidate.role == role)
            .map(|c| c.column)
            .filter(is_free)
            .collect()
    }

    /// Gives a role to a column, unless another has it already.
    fn take(&mut self, role: Role, column: Option<usize>) {
        if let Some(column) = column {
            self.positions.entry(role).or_insert(column);
        }
    }

    fn take_first(&mut self, role: Role) {
        self.take(role, self.candidates(role).first().copied());
    }

    /// Of the same text in two languages, the one that can be spelled in a metric's name.
    fn choose_texts(&mut self) {
        for role in [Role::Name, Role::Description] {
            let mut columns = self.candidates(role);
            if role == Role::Name {
                columns.extend(self.candidates(Role::Description));
            } else {
                columns.extend(self.candidates(Role::Name));
            }
            let best = columns
                .into_iter()
                .min_by_key(|&column| !self.mostly(column, names::can_be_spelled));
            self.take(role, best);
        }
    }

    fn report(&self, notes: &mut Notes) {
        let label = |column: usize| match self.headings[column].as_str() {
            "" => format!("column {}", column + 1),
            heading => format!("`{heading}`"),
        };
        let used: Vec<_> = self
            .positions
            .iter()
            .map(|(role, &column)| format!("{} = {}", role.name(), label(column)))
            .collect();
        notes.remark(format!("columns: {}", used.join(", ")));
        let is_unused = |column: &usize| {
            !self.positions.values().any(|used| used == column)
                && self.values(*column).next().is_some()
        };
        let unused: Vec<_> = (0..self.headings.len())
            .filter(is_unused)
            .map(label)
            .collect();
        if !unused.is_empty() {
            notes.remark(format!(
                "columns not used: {} (--column gives one a role)",
                unused.join(", ")
            ));
        }
    }
}
