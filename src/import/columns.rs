//! Gives each column its role. A heading only suggests one: the cells under it have the last word.

use std::collections::{BTreeMap, BTreeSet};

use super::address::{Notation, Written};
use super::grid::Row;
use super::heading::{self, ColumnChoice, Role};
use super::kind::Kind;
use super::notes::Notes;
use super::number::{self, DecimalMark};
use super::{names, tables};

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
                Some(choice) => drop(chooser.positions.insert(choice.role, column)),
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

    fn choose_address(&mut self) {
        let is_reference =
            |value: &str| Written::parse(value).is_some_and(|written| written.could_be_reference());
        let mut columns = self.candidates(Role::Address);
        let main = self
            .positions
            .get(&Role::Address)
            .or(columns.first())
            .copied();
        for offset in self.candidates(Role::Offset) {
            if main.is_some_and(|main| !self.follows_addresses(offset, main)) {
                continue;
            }
            self.candidates
                .retain(|candidate| candidate.column != offset);
            let is_wire_address = |main| {
                self.pairs(main, offset, Notation::Decimal)
                    .iter()
                    .all(|(a, o)| (a - o) % 10_000 == 1)
            };
            // With no other address, offsets that are mostly the same belong to values.
            let varies = || {
                self.values(offset).collect::<BTreeSet<_>>().len() * 3
                    > self.values(offset).count() * 2
            };
            if main.map_or_else(varies, |main| {
                self.mostly(main, is_reference) && is_wire_address(main)
            }) {
                columns.push(offset);
            }
        }
        // Where there is a choice, take the column that leaves the least to assume.
        let best = columns.iter().copied().min_by_key(|&column| {
            let is_hex = heading::notation_of(&self.headings[column]) == Some(Notation::Hex)
                || self.mostly(column, |value| {
                    Written::parse(value).is_some_and(|written| written.is_marked_hex())
                });
            let is_readable = self.mostly(column, |value| Written::parse(value).is_some());
            (
                !is_readable,
                !is_hex && self.mostly(column, is_reference),
                !is_hex,
            )
        });
        self.take(Role::Address, best);
        columns.retain(|column| Some(column) != self.positions.get(&Role::Address));
        self.take(
            Role::Reference,
            columns
                .into_iter()
                .find(|&column| self.mostly(column, is_reference)),
        );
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

    fn choose_type(&mut self) -> Result<(), String> {
        for role in [Role::Signed, Role::Bytes, Role::Registers] {
            self.take_first(role);
        }
        let has_size = |chooser: &Self| {
            [Role::Bytes, Role::Registers]
                .iter()
                .any(|r| chooser.positions.contains_key(r))
        };
        let size = self
            .candidates(Role::Size)
            .first()
            .copied()
            .filter(|_| !has_size(self));
        let known = |column: usize| self.count(column, |value| value.parse::<Kind>().is_ok());
        let best = self
            .candidates(Role::Type)
            .into_iter()
            .rev()
            .max_by_key(|&column| known(column));
        // A column of types that mean nothing to us can be passed over only if the others say it all.
        let is_spare =
            (has_size(self) || size.is_some()) && self.positions.contains_key(&Role::Signed);
        self.take(
            Role::Type,
            best.filter(|&column| known(column) > 0 || !is_spare),
        );
        if let Some(column) = size {
            let role = self.size_role(column)?;
            self.take(role, Some(column));
        }
        Ok(())
    }

    /// Whether a "Length" counts registers or bytes: by the rows' types, or else by the steps between addresses.
    fn size_role(&self, column: usize) -> Result<Role, String> {
        let cell = |row: &'a Row, role: Role| row.value(*self.positions.get(&role)?);
        let size = |row: &Row| number::whole(row.value(column)?);
        let address =
            |row: &'a Row| Written::parse(cell(row, Role::Address)?)?.first(Notation::Hex);
        let by_type = self.rows.iter().filter_map(|row| {
            Some((
                size(row)?,
                cell(row, Role::Type)?
                    .parse::<Kind>()
                    .ok()?
                    .bytes()
                    .filter(|&bytes| bytes > 1)?,
            ))
        });
        let by_step = (self.rows.windows(2)).filter_map(|pair| {
            Some((
                size(pair[0])?,
                address(pair[1])?.checked_sub(address(pair[0])?)? * 2,
            ))
        });
        for evidence in [by_type.collect::<Vec<_>>(), by_step.collect()] {
            let votes = |fits: fn(u32, u32) -> bool| {
                evidence
                    .iter()
                    .filter(|(size, bytes)| fits(*size, *bytes))
                    .count()
            };
            let tally = [
                (Role::Registers, votes(|size, bytes| size * 2 == bytes)),
                (Role::Bytes, votes(|size, bytes| size == bytes)),
                // Bits, or a count of values: the type says as much.
                (Role::Ignore, votes(|size, bytes| size == bytes * 8)),
            ];
            if let Some((role, _)) = tally.iter().find(|(_, votes)| votes * 2 > evidence.len())
                && (*role != Role::Ignore || self.positions.contains_key(&Role::Type))
            {
                return Ok(*role);
            }
        }
        match self
            .rows
            .iter()
            .find(|row| size(row).is_some_and(|size| size > 1))
        {
            Some(row) => Err(self.doubt(
                row,
                column,
                "could count registers or bytes",
                &["registers", "bytes", "ignore"],
            )),
            None => Ok(Role::Ignore),
        }
    }

    fn choose_scaling(&mut self) -> Result<(), String> {
        let number = |row: &Row, column: usize| {
            number::factor(row.value(column)?, DecimalMark::Either)
                .ok()
                .map(|(n, _)| n)
        };
        if let Some(&column) = self.candidates(Role::Scale).first() {
            let is_small =
                |row: &&Row| number(row, column).is_none_or(|n| n.fract() == 0.0 && n.abs() < 10.0);
            let has = |test: fn(f64) -> bool| {
                self.rows
                    .iter()
                    .find(|row| number(row, column).is_some_and(test))
            };
            let negative = has(|n| n < -1.0).or(has(|n| n == 0.0).and(has(|n| n < 0.0)));
            if let Some(row) = negative.filter(|_| self.rows.iter().all(is_small)) {
                return Err(self.doubt(
                    row,
                    column,
                    "could be a multiplier or a power of ten",
                    &["scale", "exponent"],
                ));
            }
        }
        for role in [Role::Scale, Role::Divisor, Role::Exponent, Role::Offset] {
            self.take_first(role);
        }
        // The weaker kinds of column count only where there is no stronger one.
        for role in [Role::Resolution, Role::Decimals, Role::Gain] {
            let scaling = [
                Role::Scale,
                Role::Divisor,
                Role::Exponent,
                Role::Resolution,
                Role::Decimals,
            ];
            if scaling.iter().any(|role| self.positions.contains_key(role)) {
                break;
            }
            self.take_first(role);
        }
        if let Some(column) = self.positions.remove(&Role::Gain) {
            let find = |test: fn(f64) -> bool| {
                self.rows
                    .iter()
                    .find(|row| number(row, column).is_some_and(test))
            };
            if let Some(row) = find(|n| n > 1.0 || n <= 0.0) {
                let roles = ["divisor", "scale", "decimals", "ignore"];
                return Err(self.doubt(
                    row,
                    column,
                    "could divide the raw value or multiply it",
                    &roles,
                ));
            }
            let is_plain = self.values(column).all(|value| !value.contains(['%', '±']));
            self.take(Role::Resolution, is_plain.then_some(column));
        }
        Ok(())
    }

    fn doubt(&self, row: &Row, column: usize, doubt: &str, roles: &[&str]) -> String {
        let heading = &self.headings[column];
        let flags: Vec<_> = roles
            .iter()
            .map(|role| format!("--column \"{role}={heading}\""))
            .collect();
        format!(
            "{}: `{}` under `{heading}` {doubt}; say which with {}",
            row.place,
            row.cell(column),
            flags.join(" or ")
        )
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
