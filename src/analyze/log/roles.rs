//! Which columns are taken for what.

use super::heading::Heading;
use super::options::{Options, Role};
use super::{Notes, Unreadable};

pub const MAX_CELLS: usize = 2000;

/// The role of each column.
pub struct Roles<'a> {
    headings: &'a [Heading],
    roles: Vec<Option<Role>>,
}

impl<'a> Roles<'a> {
    /// A role that a flag gives to some columns goes to no others.
    pub fn assign(headings: &'a [Heading], options: &Options) -> Result<Self, Unreadable> {
        let mut roles: Vec<_> = (headings.iter().map(Heading::role))
            .map(|role| role.filter(|&role| !options.names_columns_of(role)))
            .collect();
        for choice in &options.columns {
            let mut chosen = (0..headings.len())
                .filter(|&index| choice.matches(&headings[index].text, index))
                .peekable();
            if chosen.peek().is_none() {
                let known = list(headings.iter().map(|heading| &*heading.text));
                let wanted = &choice.pattern;
                return Err(format!("no column is `{wanted}`; the headings are {known}").into());
            }
            chosen.for_each(|index| roles[index] = Some(choice.role));
        }
        Ok(Self { headings, roles })
    }

    pub fn all(&self, role: Role) -> Vec<usize> {
        (0..self.roles.len())
            .filter(|&index| self.roles[index] == Some(role))
            .collect()
    }

    pub fn last_used(&self) -> usize {
        let is_used = |role: &Option<Role>| role.is_some_and(|role| role != Role::Ignore);
        self.roles.iter().rposition(is_used).unwrap_or(0)
    }

    pub fn without_role(&self) -> impl Iterator<Item = usize> {
        (0..self.roles.len()).filter(|&index| self.roles[index].is_none())
    }

    /// The column of a role that only one may have.
    pub fn only(&self, role: Role) -> Result<Option<usize>, String> {
        match self.all(role)[..] {
            [first, second, ..] => Err(rivals(self.headings, role, first, second)),
            ref one => Ok(one.first().copied()),
        }
    }

    /// The cells' numbers, from 1, and their columns, in the order of the numbers.
    pub fn cells(
        &self,
        options: &Options,
        notes: &mut Notes,
    ) -> Result<Vec<(usize, usize)>, String> {
        let columns = self.all(Role::Cell);
        if columns.len() > MAX_CELLS {
            return Err(format!(
                "the log has {} cells; the limit is {MAX_CELLS}",
                columns.len()
            ));
        }
        let mut cells: Vec<_> = (columns.iter())
            .filter_map(|&index| Some((self.headings[index].number()?, index)))
            .collect();
        cells.sort_unstable();
        let twins = cells.windows(2).find(|pair| pair[0].0 == pair[1].0);
        if let Some(&[(number, first), (_, second)]) = twins
            && !options.names_columns_of(Role::Cell)
        {
            return Err(format!(
                "`{}` and `{}` could both be cell {number}; choose the cells with --column, as in \
                 --column cell=3-18 or --column 'cell=Cell*'",
                self.headings[first].text, self.headings[second].text
            ));
        }
        if twins.is_some() || cells.len() < columns.len() {
            notes.push(
                "the cells' headings do not number them, so they are counted from the left".into(),
            );
            return Ok((1..).zip(columns).collect());
        }
        if let Some(&(0, first)) = cells.first() {
            let heading = &self.headings[first].text;
            notes.push(format!(
                "the headings count cells from 0, and cellbus from 1: its cell 1 is `{heading}`"
            ));
            cells
                .iter_mut()
                .for_each(|(number, _)| *number = number.saturating_add(1));
        }
        Ok(cells)
    }

    /// Says so if a column that is left out has the number that the cells lack, or that would come next.
    pub fn suggest_cell(&self, numbers: &[usize], notes: &mut Notes) {
        let next = numbers.iter().max().map_or(0, |last| last + 1);
        let is_lacking = |number: usize| (1..=next).contains(&number) && !numbers.contains(&number);
        let is_likely = |&index: &usize| {
            let heading = &self.headings[index];
            heading.mentions(Role::Cell) && heading.number().is_some_and(is_lacking)
        };
        if let Some(index) = self.without_role().find(is_likely) {
            let heading = &self.headings[index].text;
            notes.push(format!("`{heading}` was not taken for a cell; if it is one, name all the cells with --column cell=FIRST-LAST"));
        }
    }

    /// Says so if no column has a role, though one might.
    pub fn suggest(&self, role: Role, notes: &mut Notes) {
        let likely = self
            .without_role()
            .find(|&index| self.headings[index].mentions(role));
        if let Some(index) = likely.filter(|_| self.all(role).is_empty()) {
            let (role, heading) = (role.name(), &self.headings[index].text);
            notes.push(format!(
                "no column was taken for `{role}`; if `{heading}` is one, name it with --column {role}={}",
                index + 1
            ));
        }
    }
}

pub fn rivals(headings: &[Heading], role: Role, first: usize, second: usize) -> String {
    format!(
        "`{}` and `{}` could both be the {role}; choose one with --column {role}={} or --column {role}={}",
        headings[first].text,
        headings[second].text,
        first + 1,
        second + 1,
        role = role.name()
    )
}

/// The first few headings, and a count of the rest.
pub fn list<'a>(headings: impl Iterator<Item = &'a str>) -> String {
    let mut headings = headings.filter(|text| !text.is_empty());
    let shown: Vec<_> = headings
        .by_ref()
        .take(12)
        .map(|text| format!("`{text}`"))
        .collect();
    match headings.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
