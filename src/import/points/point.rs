//! An entry with all that its line in the map needs.

use crate::import::notes::Notes;
use crate::import::rows::Entry;
use crate::import::spelling::remark::Flow;
use crate::import::spelling::words::spelled;
use crate::map::Table;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Name {
    /// Made of the maker's words.
    Own(String),
    /// One of the vocabulary's.
    Shared(&'static str),
    /// `temperature`, with the label `sensor`.
    Sensor(String),
    /// `temperature`, with the sensors `probe1` and on.
    Probes,
    Setting(&'static str),
}

impl Name {
    /// Its `name` in the map.
    pub fn word(&self) -> &str {
        match self {
            Self::Own(name) => name,
            Self::Shared(name) => name,
            Self::Sensor(_) | Self::Probes => "temperature",
            Self::Setting(_) => "setting",
        }
    }
}

pub struct Point<'a> {
    pub entry: Entry<'a>,
    pub name: Name,
    pub description: Option<String>,
    /// Where the point is that holds its power of ten.
    pub scale_register: Option<(Table, u16)>,
    /// The step between copies that do not follow each other.
    pub stride: Option<u32>,
    pub when: Option<&'static str>,
    /// For whoever finishes the map.
    pub advice: Option<&'static str>,
}

impl Point<'_> {
    pub fn remark_on_doubts(&self, notes: &mut Notes) {
        let entry = &self.entry;
        let Name::Own(name) = &self.name else {
            return;
        };
        match (name.as_str(), entry.positive) {
            ("current" | "power", None) => notes.remark_on(
                entry.place(),
                "positive must mean charging; if the maker has it the other way, negate `scale`",
            ),
            ("current" | "power", Some(Flow::Discharging)) => {
                notes.remark_on(
                    entry.place(),
                    "positive must mean charging, and the table says discharging; negate \
                    `scale` and `offset`",
                );
            }
            _ => {}
        }
        if entry.label.is_some_and(|label| spelled(label).1) {
            notes.remark_on(
                entry.place(),
                "the name cannot be spelled in a metric, so it has the address; \
                `description` keeps the maker's",
            );
        }
        if entry.layout.copies > 1 {
            notes.remark_on(
                entry.place(),
                "longer than one value, so imported as an array",
            );
        }
        if entry.layout.bytes == 1 && entry.layout.bits.is_none() {
            notes.remark_on(
                entry.place(),
                "an 8-bit value is read from the low byte of its register",
            );
        }
    }
}
