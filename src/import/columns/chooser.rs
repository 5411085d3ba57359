//! Which column has which role, while that is being decided and once it is.

use std::collections::BTreeMap;

use super::column::Column;
use super::suggestion::suggest;
use crate::import::cells::Row;
use crate::import::notes::{Notes, Place};
use crate::import::spelling::address::Notation;
use crate::import::spelling::heading::{self, ColumnChoice, Role};
use crate::import::spelling::modbus::Access;
use crate::import::spelling::number;
use crate::import::spelling::words::{can_be_spelled, is_wordy, mentions};
use crate::import::tables::{Line, RegisterTable};

pub struct Columns {
    positions: BTreeMap<Role, usize>,
    /// The columns with no role, whose prose could still change a number.
    pub remarks: Vec<usize>,
    /// A second column of the same addresses, and how it writes them.
    pub second_address: Option<(usize, Notation)>,
    /// What the heading of the address column says.
    pub notation: Option<Notation>,
    /// The column of access only says what can be written, so its `W` means "also written".
    pub marks_only_writing: bool,
    /// The few rows that a doubt about a column concerns, and that doubt.
    pub doubts: BTreeMap<Place, String>,
}

impl Columns {
    pub fn position(&self, role: Role) -> Option<usize> {
        self.positions.get(&role).copied()
    }
}

pub struct Chooser<'a> {
    pub lines: &'a [Line<'a>],
    pub second_address: Option<(usize, Notation)>,
    headings: &'a [String],
    positions: BTreeMap<Role, usize>,
    /// Likeliest first.
    suggestions: Vec<(Role, usize)>,
    doubts: BTreeMap<Place, String>,
}

impl<'a> Chooser<'a> {
    pub fn new(table: &'a RegisterTable, choices: &[ColumnChoice]) -> Self {
        let mut chooser = Self {
            lines: &table.lines,
            second_address: None,
            headings: &table.headings,
            positions: BTreeMap::new(),
            suggestions: Vec::new(),
            doubts: BTreeMap::new(),
        };
        let mut ranked = Vec::new();
        for column in chooser.columns() {
            let names_it = |choice: &&ColumnChoice| {
                choice.names(column.heading) || choice.number() == Some(column.position)
            };
            match choices.iter().find(names_it).map(|choice| choice.role) {
                Some(Role::Ignore) => ranked.push((0, column.position, Role::Ignore)),
                Some(role) => drop(chooser.positions.insert(role, column.position)),
                None => {
                    ranked.extend(suggest(column).map(|(role, rank)| (rank, column.position, role)))
                }
            }
        }
        ranked.sort_unstable();
        chooser.suggestions = ranked
            .into_iter()
            .map(|(_, position, role)| (role, position))
            .collect();
        chooser
    }

    fn column(&self, position: usize) -> Column<'a> {
        Column {
            position,
            heading: &self.headings[position],
            lines: self.lines,
        }
    }

    fn columns(&self) -> Vec<Column<'a>> {
        (0..self.headings.len())
            .map(|position| self.column(position))
            .collect()
    }

    fn is_free(&self, position: usize) -> bool {
        !self.positions.values().any(|&taken| taken == position)
    }

    fn suggested(&self, position: usize) -> Option<Role> {
        self.suggestions
            .iter()
            .find(|(_, at)| *at == position)
            .map(|(role, _)| *role)
    }

    pub fn chosen(&self, role: Role) -> Option<Column<'a>> {
        Some(self.column(*self.positions.get(&role)?))
    }

    pub fn cell<'r>(&self, row: &'r Row, role: Role) -> Option<&'r str> {
        row.value(*self.positions.get(&role)?)
    }

    pub fn has_any(&self, roles: &[Role]) -> bool {
        roles.iter().any(|role| self.positions.contains_key(role))
    }

    pub fn could_have(&self, role: Role) -> bool {
        self.has_any(&[role]) || !self.candidates(role).is_empty()
    }

    /// The free columns that could have this role, likeliest first.
    pub fn candidates(&self, role: Role) -> Vec<Column<'a>> {
        let fitting = self
            .suggestions
            .iter()
            .filter(|&&(suggested, at)| suggested == role && self.is_free(at));
        fitting
            .map(|&(_, position)| self.column(position))
            .collect()
    }

    /// The columns that nothing is known of.
    pub fn unknown(&self) -> Vec<Column<'a>> {
        let mut columns = self.columns();
        columns.retain(|column| {
            self.is_free(column.position)
                && self.suggested(column.position).is_none()
                && !column.is_empty()
        });
        columns
    }

    /// Gives a role to a column, unless another has it already.
    pub fn take(&mut self, role: Role, column: Option<Column>) {
        if let Some(column) = column {
            self.positions.entry(role).or_insert(column.position);
        }
    }

    pub fn take_first(&mut self, role: Role) {
        self.take(role, self.candidates(role).first().copied());
    }

    pub fn ignore(&mut self, column: Column) {
        for (role, _) in self
            .suggestions
            .iter_mut()
            .filter(|(_, at)| *at == column.position)
        {
            *role = Role::Ignore;
        }
    }

    /// Stops the import if a doubt about a column concerns many rows. A few are left out instead.
    pub fn doubt(
        &mut self,
        column: Column,
        rows: &[&Row],
        doubt: &str,
        roles: &[&str],
    ) -> Result<(), String> {
        match rows {
            [first, ..] if rows.len() * 4 >= self.lines.len() => Err(format!(
                "{}: {}",
                first.place,
                column.doubt(first, doubt, roles)
            )),
            _ => {
                self.doubts.extend(
                    rows.iter()
                        .map(|row| (row.place.clone(), column.doubt(row, doubt, roles))),
                );
                Ok(())
            }
        }
    }

    /// Of the same text in two languages, the one that can be spelled in a metric's name.
    pub fn choose_texts(&mut self) {
        let best = |chooser: &Self, first, second| {
            let columns = chooser
                .candidates(first)
                .into_iter()
                .chain(chooser.candidates(second));
            let mut texts = columns.filter(|column| {
                !column.mostly(|value| number::whole(value).is_some()) && !column.is_repetitive()
            });
            texts
                .clone()
                .find(|column| column.mostly(can_be_spelled))
                .or(texts.next())
        };
        self.take(Role::Name, best(self, Role::Name, Role::Description));
        let wordy = self.unknown().into_iter().filter(|column| {
            column.mostly(|value| is_wordy(value) && !value.contains([':', '=']))
                && !column.is_repetitive()
        });
        self.take(
            Role::Name,
            wordy
                .rev()
                .max_by_key(|column| (column.mostly(can_be_spelled), column.variety())),
        );
        self.take(
            Role::OtherName,
            self.candidates(Role::Name)
                .into_iter()
                .find(|column| !column.is_repetitive()),
        );
        self.take(Role::Description, best(self, Role::Description, Role::Name));
    }

    fn report(&self, unused: &[Column], notes: &mut Notes) {
        let describe =
            |(role, &at): (&Role, &usize)| format!("{} = {}", role.name(), self.column(at).label());
        let used: Vec<String> = self.positions.iter().map(describe).collect();
        notes.remark(format!("columns: {}", used.join(", ")));
        if !unused.is_empty() {
            let labels: Vec<String> = unused.iter().map(|column| column.label()).collect();
            notes.remark(format!(
                "columns with no role: {} (--column gives one)",
                labels.join(", ")
            ));
        }
        if self
            .chosen(Role::Address)
            .is_some_and(|column| mentions(column.heading, "offset"))
        {
            notes.remark("the addresses are offsets; if they count from the start of a block, give its address with \
                --base");
        }
    }

    pub fn finish(self, notes: &mut Notes) -> Columns {
        let mut unused = self.columns();
        unused.retain(|column| self.is_free(column.position) && !column.is_empty());
        self.report(&unused, notes);
        let is_remark = |column: &&Column| {
            let is_passed_over = matches!(
                self.suggested(column.position),
                Some(Role::Ignore | Role::Address | Role::Type)
            );
            !is_passed_over && !column.mostly(|value| number::plain(value).is_some())
        };
        let marks_only_writing = |column: Column| {
            let writable = column.count(|value| Access::parse(value) == Some(Access::Write));
            let asks_if_written =
                mentions(column.heading, "write writable") && !mentions(column.heading, "read r");
            asks_if_written || (writable == column.values().count() && writable < self.lines.len())
        };
        Columns {
            remarks: unused
                .iter()
                .filter(is_remark)
                .map(|column| column.position)
                .collect(),
            second_address: self.second_address,
            notation: self
                .chosen(Role::Address)
                .and_then(|column| heading::notation_of(column.heading)),
            marks_only_writing: self.chosen(Role::Access).is_some_and(marks_only_writing),
            positions: self.positions,
            doubts: self.doubts,
        }
    }
}
