//! What the user must hear about: assumptions, and rows that did not become points.

use std::collections::HashMap;

use super::grid::{Place, Row};

/// Why a row gives no point.
#[derive(Debug, PartialEq)]
pub enum Fault {
    /// The row is kept as a comment, and the others go on.
    LeftOut(String),
    /// Only the user can say, with the flag that the message names; nothing is imported until then.
    Ambiguous(String),
}

impl From<String> for Fault {
    fn from(why: String) -> Self {
        Self::LeftOut(why)
    }
}

impl From<&str> for Fault {
    fn from(why: &str) -> Self {
        Self::LeftOut(why.into())
    }
}

const ROWS_LISTED: usize = 8;

#[derive(Default)]
pub struct Notes {
    /// In the order first made, each with the rows that it concerns.
    remarks: Vec<(String, Vec<Place>)>,
    remark_index: HashMap<String, usize>,
    left_out: Vec<(Place, String)>,
    prose: Vec<String>,
}

impl Notes {
    pub fn remark(&mut self, text: impl Into<String>) {
        self.places_of(text.into());
    }

    /// Rows with the same remark share one line.
    pub fn remark_on(&mut self, row: &Row, text: impl Into<String>) {
        self.places_of(text.into()).push(row.place.clone());
    }

    fn places_of(&mut self, text: String) -> &mut Vec<Place> {
        let index = *self.remark_index.entry(text).or_insert_with_key(|text| {
            self.remarks.push((text.clone(), Vec::new()));
            self.remarks.len() - 1
        });
        &mut self.remarks[index].1
    }

    pub fn leave_out(&mut self, row: &Row, why: impl Into<String>) {
        self.left_out.push((
            row.place.clone(),
            format!("{} is left out: {} [{}]", row.place, why.into(), row.text()),
        ));
    }

    /// A title, a heading or a footnote.
    pub fn keep_prose(&mut self, row: &Row) {
        self.prose.push(format!("{}: {}", row.place, row.text()));
    }

    pub fn remarks(&self) -> Vec<String> {
        let line = |(text, places): &(String, Vec<Place>)| match &places[..] {
            [] => text.clone(),
            [place] => format!("{place}: {text}"),
            _ => {
                let listed: Vec<String> =
                    places.iter().take(ROWS_LISTED).map(Place::short).collect();
                let more = places.len() - listed.len();
                let more = if more > 0 {
                    format!(" and {more} more")
                } else {
                    String::new()
                };
                format!("rows {}{more}: {text}", listed.join(", "))
            }
        };
        self.remarks.iter().map(line).collect()
    }

    /// In the order of the file.
    pub fn left_out(&self) -> Vec<&str> {
        let mut rows: Vec<_> = self.left_out.iter().collect();
        rows.sort();
        rows.into_iter().map(|(_, line)| line.as_str()).collect()
    }

    pub fn prose(&self) -> &[String] {
        &self.prose
    }
}

/// Cuts a text that would swamp a message.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
