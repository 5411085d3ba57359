//! Which Modbus table the headings and the prose so far speak of.

use crate::import::spelling::modbus::named_in_heading;
use crate::map::Table;

/// A line of no more words is a heading, even without Markdown's `#`.
const MOST_WORDS_IN_HEADING: usize = 6;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Source {
    /// The heading of an earlier section, or nothing.
    #[default]
    Earlier,
    Heading,
    Prose,
    /// Prose that names several tables explains them, and introduces none.
    Disputed,
}

#[derive(Default)]
pub struct Context {
    pub table: Option<Table>,
    source: Source,
    /// How many `#` the heading had that named the table.
    level: usize,
}

impl Context {
    pub fn of_sheet(table: Option<Table>) -> Self {
        Self {
            table,
            ..Self::default()
        }
    }

    pub fn hear(&mut self, text: &str) {
        let level = text.chars().take_while(|&c| c == '#').count();

        match named_in_heading(text) {
            Some(table) if is_heading(text) => {
                *self = Self {
                    table: Some(table),
                    source: Source::Heading,
                    level,
                }
            }
            Some(table) => self.hear_prose(table),
            // Coils are few, so the next section is seldom of them too.
            None if level > 0
                && (level < self.level || self.table.is_some_and(Table::has_bits)) =>
            {
                *self = Self::default()
            }
            None if level > 0 => self.end_section(),
            None => {}
        }
    }

    fn hear_prose(&mut self, table: Table) {
        (self.table, self.source) = match self.source {
            Source::Heading | Source::Disputed => return,
            Source::Prose if self.table != Some(table) => (None, Source::Disputed),
            Source::Prose | Source::Earlier => (Some(table), Source::Prose),
        };
    }

    pub fn end_section(&mut self) {
        self.source = Source::Earlier;
    }
}

pub fn is_heading(text: &str) -> bool {
    let is_item = text.starts_with(['-', '*', '>']);
    text.starts_with('#') || (!is_item && text.split(' ').count() <= MOST_WORDS_IN_HEADING)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_heading_outweighs_prose_and_ends_with_its_chapter() {
        for (lines, table) in [
            ("## Input registers|### Cells", Some(Table::Input)),
            (
                "## Input registers|- Unlike holding registers, these are read only",
                Some(Table::Input),
            ),
            ("### Input registers|## Settings", None),
            (
                "- Input registers hold readings|- Discrete inputs hold flags",
                None,
            ),
            (
                "All of the values below are read with function 04|## Cells",
                Some(Table::Input),
            ),
        ] {
            let mut context = Context::default();
            lines.split('|').for_each(|line| context.hear(line));
            assert_eq!(context.table, table, "{lines}");
        }
    }
}
