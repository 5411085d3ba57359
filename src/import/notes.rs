//! What the user must hear about: assumptions, and rows that did not become points.

use std::collections::{BTreeMap, HashMap};
use std::fmt::{self, Display};
use std::rc::Rc;

const ROWS_LISTED: usize = 8;

/// Where a row is: its line in a text file, or its number in a spreadsheet.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The sheet's position and name, in a workbook that has several.
    pub sheet: Option<(usize, Rc<str>)>,
    pub number: usize,
}

impl Place {
    fn short(&self) -> String {
        match &self.sheet {
            Some((_, name)) => format!("{} of `{name}`", self.number),
            None => self.number.to_string(),
        }
    }
}

impl Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "row {}", self.short())
    }
}

/// The kinds of cause by which the summary counts the rows that were left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Address,
    Type,
    Scale,
    Contradiction,
    NoValue,
    Repeat,
    OtherDevice,
    OtherTable,
}

impl Reason {
    pub fn because(self, why: impl Display) -> Fault {
        Fault::LeftOut(self, why.to_string())
    }

    pub fn phrase(self) -> &'static str {
        match self {
            Self::Address => "with no clear address",
            Self::Type => "with no clear type",
            Self::Scale => "with no clear scale, offset or unit",
            Self::Contradiction => "that the table contradicts",
            Self::NoValue => "with no value to read",
            Self::Repeat => "listed twice",
            Self::OtherDevice => "of another device",
            Self::OtherTable => "outside the tables that were read",
        }
    }
}

/// Why a row gives no point.
#[derive(Debug, Clone, PartialEq)]
pub enum Fault {
    /// The row is kept as a comment, and the others go on.
    LeftOut(Reason, String),
    /// Only the user can say, with the flag that the message names; nothing is imported until then.
    Ambiguous(String),
}

#[derive(Default)]
pub struct Notes {
    /// In the order first made, each with the rows that it concerns.
    remarks: Vec<(String, Vec<Place>)>,
    remark_index: HashMap<String, usize>,
    left_out: BTreeMap<Place, (Reason, String)>,
    prose: Vec<String>,
}

impl Notes {
    pub fn remark(&mut self, text: impl Into<String>) {
        self.places_of(text.into());
    }

    /// Rows with the same remark share one line.
    pub fn remark_on(&mut self, place: &Place, text: impl Into<String>) {
        self.places_of(text.into()).push(place.clone());
    }

    fn places_of(&mut self, text: String) -> &mut Vec<Place> {
        let index = *self.remark_index.entry(text).or_insert_with_key(|text| {
            self.remarks.push((text.clone(), Vec::new()));
            self.remarks.len() - 1
        });
        &mut self.remarks[index].1
    }

    pub fn leave_out(&mut self, place: &Place, cells: &str, reason: Reason, why: &str) {
        let line = format!("{place} is left out: {why} [{cells}]");
        self.left_out.insert(place.clone(), (reason, line));
    }

    /// A title, a heading or a footnote.
    pub fn keep_prose(&mut self, place: &Place, text: &str) {
        self.prose.push(format!("{place}: {text}"));
    }

    /// Without those on rows that were left out later.
    pub fn remarks(&self) -> Vec<String> {
        let line = |(text, places): &(String, Vec<Place>)| {
            let is_taken = |place: &&Place| !self.left_out.contains_key(place);
            let taken: Vec<&Place> = places.iter().filter(is_taken).collect();
            match taken[..] {
                [] => places.is_empty().then(|| text.clone()),
                [place] => Some(format!("{place}: {text}")),
                _ => Some(format!("rows {}: {text}", listed(&taken))),
            }
        };
        self.remarks.iter().filter_map(line).collect()
    }

    /// In the order of the file.
    pub fn left_out(&self) -> impl Iterator<Item = (Reason, &str)> {
        (self.left_out.values()).map(|(reason, line)| (*reason, line.as_str()))
    }

    pub fn prose(&self) -> &[String] {
        &self.prose
    }
}

fn listed(places: &[&Place]) -> String {
    let first = places.iter().take(ROWS_LISTED).map(|place| place.short());
    let first = first.collect::<Vec<_>>().join(", ");
    match places.len().saturating_sub(ROWS_LISTED) {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// Cuts a text that would swamp a message.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
