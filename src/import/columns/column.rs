//! One column's heading and cells.

use std::collections::HashSet;

use crate::import::cells::Row;
use crate::import::tables::Line;

#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub position: usize,
    pub heading: &'a str,
    pub lines: &'a [Line<'a>],
}

impl<'a> Column<'a> {
    /// The rows that have a value here, each with that value.
    pub fn cells(self) -> impl Iterator<Item = (&'a Row, &'a str)> {
        self.lines
            .iter()
            .filter_map(move |line| Some((line.row, line.row.value(self.position)?)))
    }

    pub fn values(self) -> impl Iterator<Item = &'a str> {
        self.cells().map(|(_, value)| value)
    }

    pub fn is_empty(self) -> bool {
        self.values().next().is_none()
    }

    pub fn count(self, test: impl Fn(&str) -> bool) -> usize {
        self.values().filter(|value| test(value)).count()
    }

    pub fn mostly(self, test: impl Fn(&str) -> bool) -> bool {
        self.count(test) * 2 > self.values().count()
    }

    /// Whether over two in three of its values differ.
    pub fn is_varied(self) -> bool {
        self.variety() * 3 > self.values().count() * 2
    }

    /// Whether it has only a few values for many rows, as a column of groups does.
    pub fn is_repetitive(self) -> bool {
        self.variety() * 8 < self.values().count()
    }

    pub fn variety(self) -> usize {
        self.values().collect::<HashSet<_>>().len()
    }

    pub fn label(self) -> String {
        match self.heading {
            "" => format!("column {}", self.position + 1),
            heading => format!("`{heading}`"),
        }
    }

    /// What is in doubt about a row's cell, and the flags that settle it. The likeliest role comes first.
    pub fn doubt(self, row: &Row, doubt: &str, roles: &[&str]) -> String {
        let flag = |role| match self.heading {
            "" => format!("--column {role}={}", self.position + 1),
            heading => format!("--column \"{role}={heading}\""),
        };
        let flags: Vec<String> = roles.iter().map(flag).collect();
        let (cell, label) = (row.cell(self.position), self.label());
        format!(
            "`{cell}` under {label} {doubt}; say which with {}",
            flags.join(" or ")
        )
    }
}
