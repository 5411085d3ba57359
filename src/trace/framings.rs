//! What a recording calls each framing, and how it describes one that is not built in.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::config::ModbusFraming;
use crate::map::frame::FrameTable;
use crate::map::frame::file::FrameFile;
use crate::map::{Map, builtin};
use crate::protocol::framing::Framing;
use crate::source::Source;

pub const KEYWORD: &str = "framing";
const MODBUS: [(&str, ModbusFraming); 3] = [
    ("rtu", ModbusFraming::Rtu),
    ("ascii", ModbusFraming::Ascii),
    ("tcp", ModbusFraming::Tcp),
];
const MOST_DESCRIBED: usize = 1000;

pub fn word(framing: &Framing) -> String {
    match framing {
        Framing::Modbus(modbus) => {
            let known = MODBUS.iter().find(|(_, known)| known == modbus);
            known.map_or("", |(word, _)| word).into()
        }
        // Two maps may give one name to different frames.
        Framing::Table(table) if !is_built_in(table) => {
            format!("{}.{:08x}", table.name, table.fingerprint as u32)
        }
        Framing::Table(table) if table.is_among_modbus() => word(&Framing::RTU),
        Framing::Table(table) => table.name.to_string(),
    }
}

fn is_built_in(table: &Arc<FrameTable>) -> bool {
    builtin::frame_tables().contains(table)
}

/// The lines that let a replay do without the map.
#[derive(Default)]
pub struct Descriptions(HashSet<String>);

impl Descriptions {
    /// Those that `map` adds.
    pub fn new_lines(&mut self, map: &Map) -> Vec<String> {
        let tables = map.protocols().filter_map(|protocol| protocol.frames());
        let lines = tables.filter_map(description_line);
        lines.filter(|line| self.0.insert(line.clone())).collect()
    }
}

fn description_line(table: &Arc<FrameTable>) -> Option<String> {
    if is_built_in(table) {
        return None;
    }
    // JSON's own escapes make it one word with no comment in it.
    let mut json = String::new();
    for character in serde_json::to_string(&table.file).ok()?.chars() {
        if character.is_whitespace() || character == '#' {
            json += &format!("\\u{:04x}", u32::from(character));
        } else {
            json.push(character);
        }
    }
    Some(format!(
        "{KEYWORD} {} {json}\n",
        word(&Framing::Table(table.clone()))
    ))
}

/// The framings that the lines of a recording may name.
pub struct Known {
    built_in: Vec<(String, Framing)>,
    described: HashMap<String, Framing>,
}

impl Known {
    pub fn built_in() -> Self {
        let modbus = MODBUS.iter().map(|&(_, modbus)| Framing::Modbus(modbus));
        let tables = builtin::frame_tables()
            .iter()
            .filter(|table| !table.is_among_modbus());
        let framings = modbus.chain(tables.cloned().map(Framing::Table));
        Self {
            built_in: framings.map(|framing| (word(&framing), framing)).collect(),
            described: HashMap::new(),
        }
    }

    pub fn describe(&mut self, word: &str, json: &str) -> Result<(), String> {
        if self.described.len() == MOST_DESCRIBED {
            return Err(format!("too many framings; the limit is {MOST_DESCRIBED}"));
        }
        let file: FrameFile = serde_json::from_str(json)
            .map_err(|error| format!("this is no description of frames: {error}"))?;
        let table =
            FrameTable::compile(&file, &Source::new("the description of frames", "").root())
                .map_err(|problem| problem.to_string().trim_start_matches("error: ").to_owned())?;
        self.described
            .insert(word.to_ascii_lowercase(), Framing::Table(Arc::new(table)));
        Ok(())
    }

    pub fn named(&self, word: &str) -> Option<&Framing> {
        let word = word.to_ascii_lowercase();
        let built_in = self.built_in.iter().find(|(known, _)| *known == word);
        built_in
            .map(|(_, framing)| framing)
            .or(self.described.get(&word))
    }

    pub fn built_in_words(&self) -> impl Iterator<Item = &str> {
        self.built_in.iter().map(|(word, _)| word.as_str())
    }
}
