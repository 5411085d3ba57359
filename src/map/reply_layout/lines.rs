//! Replies of `key<TAB>value` lines, whose numbers are text.

use std::collections::BTreeMap;

use super::Misfit;
use crate::codec::First;
use crate::map::file::{Byte, PointFile, Type};
use crate::map::frame::without_skipped;
use crate::source::{Place, Problem};

const MOST_KEYS: usize = 256;
const LONGEST_KEY: usize = 32;
const NO_READING: &[u8] = b"---";

#[derive(Debug, PartialEq, Eq)]
pub struct Lines {
    fields: Vec<Field>,
    /// Runs from the first byte to the second are other messages, which may come anywhere.
    interruption: Option<[u8; 2]>,
}

#[derive(Debug, PartialEq, Eq)]
struct Field {
    key: String,
    /// Where it starts in the object.
    place: usize,
    bytes: usize,
    kind: Type,
    is_required: bool,
}

type Values = BTreeMap<Vec<u8>, Vec<u8>>;

impl Lines {
    /// Whether `data` has any of its keys. A device may send the rest of a map's in other frames.
    pub(super) fn is_in(&self, data: &[u8]) -> bool {
        self.split(data)
            .is_ok_and(|values| self.has_a_key_in(&values))
    }

    fn has_a_key_in(&self, values: &Values) -> bool {
        self.fields
            .iter()
            .any(|field| values.contains_key(field.key.as_bytes()))
    }

    /// Gives `visit` each value that came, as the object holds it, with its place there.
    pub(super) fn walk(
        &self,
        data: &[u8],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Misfit> {
        let values = self.split(data)?;
        if !self.has_a_key_in(&values) {
            return Ok(());
        }
        for field in &self.fields {
            match values.get(field.key.as_bytes()) {
                None if field.is_required => return Err(Misfit::LacksKey),
                Some(text) if text != NO_READING => visit(field.place, &field.parse(text)?),
                _ => {}
            }
        }
        Ok(())
    }

    fn split(&self, data: &[u8]) -> Result<Values, Misfit> {
        let mut values = Values::new();
        let data: Vec<u8> = without_skipped(data, self.interruption).collect();
        let lines = data.split(|byte| matches!(byte, b'\r' | b'\n'));
        for line in lines.filter(|line| !line.is_empty()) {
            let tab = line
                .iter()
                .position(|&byte| byte == b'\t')
                .ok_or(Misfit::NotLines)?;
            // A stray zero passes any sum, and would turn a known key into an unknown one.
            let is_key = line[..tab].iter().all(u8::is_ascii_graphic);
            if !is_key
                || values
                    .insert(line[..tab].into(), line[tab + 1..].into())
                    .is_some()
            {
                return Err(Misfit::NotLines);
            }
        }
        Ok(values)
    }

    pub(super) fn compose(&self, object: &[u8]) -> Vec<u8> {
        let mut data = Vec::new();
        for field in &self.fields {
            let bytes = object
                .get(field.place..field.place + field.bytes)
                .unwrap_or_default();
            data.extend(format!("{}\t{}\r\n", field.key, field.show(bytes)).bytes());
        }
        data
    }
}

impl Field {
    fn parse(&self, text: &[u8]) -> Result<Vec<u8>, Misfit> {
        let number = || std::str::from_utf8(text).ok()?.parse::<i64>().ok();
        let bytes = match self.kind {
            Type::String if text.iter().any(u8::is_ascii_control) => return Err(Misfit::NotText),
            Type::String => Some(
                text.iter()
                    .copied()
                    .chain(std::iter::repeat(0))
                    .take(self.bytes)
                    .collect(),
            ),
            Type::Bool if text.eq_ignore_ascii_case(b"ON") => Some(vec![1]),
            Type::Bool if text.eq_ignore_ascii_case(b"OFF") => Some(vec![0]),
            Type::U32 => {
                number().and_then(|number| Some(u32::try_from(number).ok()?.to_be_bytes().into()))
            }
            Type::I64 => number().map(|number| number.to_be_bytes().into()),
            _ => None,
        };
        bytes.ok_or(Misfit::NotNumber)
    }

    fn show(&self, bytes: &[u8]) -> String {
        let number = bytes
            .iter()
            .fold(0, |number, &byte| number << 8 | i64::from(byte));
        match self.kind {
            Type::String => String::from_utf8_lossy(bytes).trim_end_matches('\0').into(),
            Type::Bool if number == 0 => "OFF".into(),
            Type::Bool => "ON".into(),
            _ => number.to_string(),
        }
    }
}

impl Lines {
    pub fn new(interruption: Option<[u8; 2]>) -> Self {
        Self {
            fields: Vec::new(),
            interruption,
        }
    }

    /// Takes a block's next line, and gives its point with a `type` and its `byte` in the object.
    pub fn add(&mut self, line: &PointFile, place: &Place) -> Result<PointFile, Problem> {
        check_keys(line, place)?;
        if let Some(key) = &line.key {
            self.add_field(key, line, place)?;
        }
        let field = self
            .fields
            .last()
            .filter(|_| line.key.is_some() || (line.kind.is_none() && line.reads_part_of_value()));
        let field = field.ok_or_else(|| {
            place.problem(
                "a point has a `key` and a `type`, or neither and takes a `bit`, `bits`, `states` or `equals` of the one before it",
            )
        })?;
        Ok(PointFile {
            byte: Some(Byte::Number(field.place.try_into().unwrap_or(u16::MAX))),
            kind: Some(field.kind),
            word_order: Some(First::High),
            byte_order: Some(First::High),
            ..line.clone()
        })
    }

    fn add_field(&mut self, key: &str, line: &PointFile, place: &Place) -> Result<(), Problem> {
        let is_plain = (1..=LONGEST_KEY).contains(&key.len())
            && key.bytes().all(|byte| byte.is_ascii_graphic());
        if !is_plain
            || self.fields.len() == MOST_KEYS
            || self.fields.iter().any(|field| field.key == key)
        {
            return Err(place.key("key").problem(format_args!(
                "a block has up to {MOST_KEYS} keys, each listed once and of 1 to {LONGEST_KEY} ASCII characters with no space"
            )));
        }
        let (kind, bytes) = match line.kind {
            Some(kind @ Type::Bool) => (kind, 1),
            Some(kind @ Type::U32) => (kind, 4),
            Some(kind @ Type::I64) => (kind, 8),
            Some(kind @ Type::String) => (kind, line.length.unwrap_or(0).into()),
            _ => {
                let why = "a line's `type` is \"i64\", \"u32\", \"bool\" or \"string\"";
                return Err(place.key("type").problem(why));
            }
        };
        self.fields.push(Field {
            key: key.into(),
            place: self.fields.last().map_or(0, |last| last.place + last.bytes),
            bytes,
            kind,
            is_required: line.required,
        });
        Ok(())
    }
}

/// A line holds one value, and only its key says where.
fn check_keys(line: &PointFile, place: &Place) -> Result<(), Problem> {
    let keys = [
        (
            "address",
            line.address.is_some() || line.reference.is_some(),
        ),
        ("byte", line.byte.is_some()),
        ("size", line.size.is_some()),
        ("count", line.count.is_some()),
        ("each", line.each.is_some()),
        ("stages", line.stages.is_some()),
        ("stride", line.stride.is_some()),
        ("repeat", line.repeat.is_some()),
        ("word_order", line.word_order.is_some()),
        ("byte_order", line.byte_order.is_some()),
        ("length", line.length.is_some() && line.key.is_none()),
        ("required", line.required && line.key.is_none()),
    ];
    let given = keys
        .into_iter()
        .find_map(|(key, is_given)| is_given.then_some(key));
    match given.or(line.field_key()) {
        Some(key) => Err(place.key(key).problem(format_args!(
            "with `layout = \"lines\"`, this point takes no `{key}`"
        ))),
        None => Ok(()),
    }
}
