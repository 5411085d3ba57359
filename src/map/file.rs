//! A map as it is written. The comments here become the JSON Schema's descriptions.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::frame::file::FrameFile;
use super::{
    ConnectionHints, Evidence, LineHints, NeverRead, OrderChoice, Rate, Severity, Simulator, Table,
};
use crate::codec::First;
use crate::source::Period;

pub type Labels = BTreeMap<String, String>;

/// A cellbus device map.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MapFile {
    /// What the device is called.
    pub title: String,
    /// "modbus", or the name of a protocol of frames. By default that of `frame`, or else Modbus.
    pub protocol: Option<String>,
    /// The frames of a protocol that is not built in.
    pub frame: Option<FrameFile>,
    /// Protocols that a config may choose instead.
    #[serde(default)]
    pub also_speaks: Vec<String>,
    /// How the map is known.
    pub evidence: Option<Evidence>,
    /// The unit id when the config gives none.
    pub unit: Option<u8>,
    /// The unit id in the replies of a device at `unit`. It moves with the unit that a config gives.
    pub reply_unit: Option<u8>,
    /// The byte order of the CRC in Modbus RTU replies; "low-first" by default.
    pub reply_crc: Option<First>,
    #[serde(default)]
    pub line: LineHints,
    /// Defaults for the bus and the device.
    #[serde(default)]
    pub connection: ConnectionHints,
    /// Its current, power and capacities are those of all the packs of its bank.
    #[serde(default)]
    pub whole_bank: bool,
    /// Further unit ids at which `scan` looks for it.
    #[serde(default)]
    pub other_units: Vec<u8>,
    /// Built-in maps whose devices answer the same requests. The device's `error` names the one that fits.
    #[serde(default)]
    pub resembles: Vec<String>,
    /// What to check when the device is silent.
    pub hint: Option<String>,
    /// What `scan` cannot find out, and tells the user when it names this map.
    pub caveat: Option<String>,
    /// The order of the registers of a long value.
    pub word_order: Option<OrderChoice>,
    /// The order of the bytes in each register of a number.
    #[serde(default)]
    pub byte_order: First,
    /// The order of the bytes in each register of a string.
    pub text_order: Option<OrderChoice>,
    #[serde(default)]
    pub addressing: Addressing,
    /// Registers per request.
    pub max_read: Option<u16>,
    /// Coils per request.
    pub max_read_bits: Option<u16>,
    /// The longest run of unmapped registers or coils that a request may bridge.
    pub max_gap: Option<u16>,
    /// Coil requests start and end on a multiple of this.
    pub bit_alignment: Option<u16>,
    #[serde(default)]
    pub never_read: Vec<NeverRead>,
    /// Expressions by which `scan` knows the device.
    #[serde(default)]
    pub signatures: Vec<String>,
    /// Nothing is published until one of the `signatures` holds.
    #[serde(default)]
    pub needs_signature: bool,
    /// By type, the raw values that mean "no reading" in every point of that type.
    #[serde(default)]
    pub missing: BTreeMap<Type, Vec<Scalar>>,
    /// The device keeps its values in a chain of models, at addresses that are found as it runs.
    pub chain: Option<ChainFile>,
    /// Conditions that no measurement meets; replies that make one true are withheld.
    #[serde(default)]
    pub impossible: Vec<String>,
    /// In listen mode, how long a bank's master may take to come round.
    pub cycle: Option<Period>,
    #[serde(default)]
    pub parameters: BTreeMap<String, Parameter>,
    #[serde(default)]
    pub detect: Detect,
    #[serde(default)]
    pub simulator: Simulator,
    // Optional here, so that a mistake further up is reported first.
    #[serde(default)]
    #[schemars(!default)]
    pub block: Vec<BlockFile>,
    #[serde(default)]
    pub command: Vec<super::Command>,
}

/// What an address counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Addressing {
    #[default]
    Register,
    Byte,
}

/// A number that the config may set.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameter {
    pub default: Scalar,
    pub choices: Option<Vec<Scalar>>,
    pub range: Option<[f64; 2]>,
    pub description: Option<String>,
}

/// A number, or true or false for 1 or 0.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number, true or false")]
pub enum Scalar {
    Integer(i64),
    Unsigned(u64),
    Float(f64),
    Flag(bool),
}

impl Scalar {
    pub fn value(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Unsigned(value) => value as f64,
            Self::Float(value) => value,
            Self::Flag(flag) => flag.into(),
        }
    }
}

/// A number, or a text or expression.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number or an expression in quotes")]
pub enum Formula {
    Scalar(Scalar),
    Text(String),
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a value or a list of values")]
pub enum OneOrMany<T> {
    One(T),
    Many(Vec<T>),
}

impl<T> OneOrMany<T> {
    pub fn as_slice(&self) -> &[T] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

/// The raw value that makes a point 1, or for each copy the one or several that do.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a code or a list of codes")]
pub enum Equals {
    One(i64),
    Each(Vec<OneOrMany<i64>>),
}

/// A marker, and then models, each of which starts with its id and its length.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ChainFile {
    /// The four characters in the two holding registers before the first model.
    pub marker: String,
    /// The addresses at which the marker may be, in the order in which they are tried.
    pub starts: Vec<u16>,
    /// The id that ends the chain.
    pub end: u16,
}

/// Tests that are true only with the right word order.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Detect {
    pub integers: Vec<String>,
    pub floats: Vec<String>,
}

/// A range that the device is believed to serve whole.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BlockFile {
    pub name: String,
    pub table: Option<Table>,
    /// In a protocol of frames: the command whose reply holds the block's points.
    pub command: Option<u16>,
    /// The length in bytes of that reply's data, if the points do not reach its end.
    pub size: Option<u16>,
    /// How that reply holds the points, if not at fixed places.
    pub layout: Option<LayoutKind>,
    /// In numbered frames: how many bytes after each frame's number are data. By default, all.
    pub per_frame: Option<u16>,
    /// It is never requested, and counts only when another master asks. Its points may repeat other blocks' series.
    #[serde(default)]
    pub overheard: bool,
    #[serde(default)]
    pub rate: Rate,
    /// For a slow block: how often it is read, instead of the device's `slow_interval`.
    pub interval: Option<Period>,
    /// A `when` that also keeps the block from being requested while it is not known to hold.
    pub requested_if: Option<String>,
    /// Its points may repeat the series of earlier blocks, and give those that the device does not give there.
    #[serde(default)]
    pub stands_in: bool,
    /// In a chain: the id of the model that holds the block. Addresses then count from that id.
    pub model: Option<u16>,
    /// In a chain: the most registers that the model takes, with its id and its length.
    pub registers: Option<Formula>,
    /// In a chain: a model that states a smaller length is not this one.
    pub least_length: Option<u16>,
    /// The default for the block's points.
    #[serde(rename = "type")]
    pub kind: Option<Type>,
    /// The default for the block's points.
    pub repeat: Option<Repeat>,
    /// A condition on every point.
    pub when: Option<String>,
    /// An expression of parameters.
    pub enabled: Option<Formula>,
    /// The first and last address that the device serves here.
    pub range: Option<[u16; 2]>,
    pub unasked: Option<UnaskedFile>,
    pub points: Vec<PointFile>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LayoutKind {
    /// Each field follows the one before.
    Sequence,
    /// A byte before each value says which it is.
    Tagged,
    /// A sequence that is spread over several frames, each of which starts with its number.
    Numbered,
    /// Lines of a key, a tab and a value.
    Lines,
}

/// What a skipped byte says of whose data follows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Holds {
    /// The unit that the data is of.
    Unit,
    /// That, or how many units' records follow.
    UnitOrCount,
}

/// The range that a reply with no request holds.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UnaskedFile {
    pub address: u16,
    pub count: u16,
    /// Units for which the reply counts only straight after another unasked one.
    #[serde(default)]
    pub doubtful_units: Vec<u8>,
}

/// A repeated record.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Repeat {
    pub count: Formula,
    pub stride: Option<Formula>,
    /// The label that numbers the records from 1.
    pub index: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    #[serde(alias = "uint8", alias = "U8", alias = "UINT8")]
    U8,
    #[serde(alias = "int8", alias = "s8", alias = "I8", alias = "INT8")]
    I8,
    #[serde(alias = "uint16", alias = "U16", alias = "UINT16")]
    U16,
    #[serde(alias = "int16", alias = "s16", alias = "I16", alias = "INT16")]
    I16,
    U24,
    #[serde(alias = "uint32", alias = "U32", alias = "UINT32")]
    U32,
    #[serde(alias = "int32", alias = "s32", alias = "I32", alias = "INT32")]
    I32,
    #[serde(alias = "uint64", alias = "U64", alias = "UINT64")]
    U64,
    #[serde(alias = "int64", alias = "s64", alias = "I64", alias = "INT64")]
    I64,
    #[serde(alias = "float16", alias = "F16", alias = "FLOAT16")]
    F16,
    #[serde(alias = "float32", alias = "float", alias = "F32", alias = "FLOAT32")]
    F32,
    #[serde(alias = "float64", alias = "double", alias = "F64", alias = "FLOAT64")]
    F64,
    #[serde(alias = "boolean", alias = "BOOL")]
    Bool,
    Bcd8,
    Bcd16,
    Bcd32,
    String,
    Char,
    Time32,
    Time64,
    Datetime,
    Duration,
}

/// Where a value starts in its register or object.
#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected \"high\", \"low\" or a byte number")]
pub enum Byte {
    Number(u16),
    Half(Half),
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Half {
    High = 0,
    Low = 1,
}

/// A value: `raw * scale + offset`, in `unit`.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct PointFile {
    /// Published as `battery_<name>_<unit>`.
    pub name: Option<String>,
    pub labels: Labels,
    /// Short for `name = "setting"` with the label `setting`.
    pub setting: Option<String>,
    /// The setting moves by itself or differs between packs, so a change is no event.
    pub volatile: bool,
    /// Short for `name = "alarm"` with the label `alarm`.
    pub alarm: Option<String>,
    pub severity: Option<Severity>,
    /// The maker's own term.
    pub description: Option<String>,
    /// The point's name in expressions and address sheets.
    pub id: Option<String>,
    /// The address on the wire, counted from 0.
    pub address: Option<i64>,
    /// Instead of `address`: 40001 is holding register 0.
    pub reference: Option<u32>,
    /// Instead of an address and a type: an expression that gives the raw value from other points.
    pub value: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<Type>,
    /// A string's length in registers, or in bytes with byte addressing.
    pub length: Option<u16>,
    /// A character that fills up a string, and is no part of it.
    pub padding: Option<char>,
    /// A letter per byte of a `datetime` or `duration`.
    pub layout: Option<String>,
    pub byte: Option<Byte>,
    /// The length in bytes of an object, if its points do not reach its end.
    pub size: Option<u16>,
    /// 0 is the least significant.
    pub bit: Option<u8>,
    /// The lowest and highest bit of a field.
    pub bits: Option<[u8; 2]>,
    pub word_order: Option<First>,
    pub byte_order: Option<First>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub unit: Option<String>,
    /// Raw values that mean "no reading".
    pub missing: Vec<Scalar>,
    /// Raw values outside this range are no reading.
    pub valid: Option<[f64; 2]>,
    /// The step in which it is measured, in `unit`. Cells no further apart than this give no spread.
    pub resolution: Option<f64>,
    pub counter: Option<bool>,
    /// 1 means on, 0 means off, and any other value neither. Implied for a `bit`.
    pub on_off: bool,
    /// How many copies of the point there are.
    pub count: Option<Formula>,
    /// The label that numbers the copies from 1.
    pub index: Option<String>,
    /// The address step between copies.
    pub stride: Option<Formula>,
    /// One copy per set of labels.
    pub each: Option<Vec<Labels>>,
    pub repeat: Option<Repeat>,
    /// An enum: the code or codes of each state.
    pub states: Option<BTreeMap<String, OneOrMany<i64>>>,
    /// The raw value that makes the point 1, or one per copy.
    pub equals: Option<Equals>,
    /// The severities of an alarm's stages.
    pub stages: Option<Vec<Severity>>,
    /// The point is withheld unless this holds.
    pub when: Option<String>,
    /// An expression that the value is multiplied by.
    pub factor: Option<Formula>,
    /// What expressions use when the device will not give this point.
    pub assume: Option<Formula>,
    /// What the simulator serves.
    pub simulate: Option<OneOrMany<Formula>>,
    /// Keys that an address sheet must state.
    pub needs: Vec<String>,
    /// In a layout: the byte that comes before this field.
    pub tag: Option<u8>,
    /// In a layout: so many bytes that are no point.
    pub skip: Option<u16>,
    /// In a layout: the id of the field that says how many copies or bytes come, or "rest".
    pub counted_by: Option<String>,
    /// In a layout: the data may end before this field, or any later one.
    pub optional: bool,
    /// In a layout: the field comes only if the earlier one with this id has this value.
    pub sent_if: Option<BTreeMap<String, u8>>,
    /// In a layout: a reply with any other raw value here is dropped.
    pub one_of: Option<Vec<u16>>,
    /// In a layout: a reply with a raw value outside this range here is dropped.
    pub within: Option<[u16; 2]>,
    /// In a layout: the skipped byte says whose data follows.
    pub holds: Option<Holds>,
    /// In a layout: the skipped bytes are blanked in traces and recordings.
    pub secret: bool,
    /// In a layout: a reply with control characters in this text is dropped.
    pub printable: bool,
    /// In a layout: it is not on the wire, and its value is the length of the data.
    pub data_length: bool,
    /// In a layout of lines: what comes before the tab.
    pub key: Option<String>,
    /// In a layout of lines: a frame with other keys of the block, and without this one, is dropped.
    pub required: bool,
}

impl PointFile {
    /// The first of its keys that only a block with a `layout` takes.
    pub fn layout_key(&self) -> Option<&'static str> {
        self.field_key().or(self.lines_key())
    }

    /// The same for a layout of lines.
    pub fn lines_key(&self) -> Option<&'static str> {
        let required = self.required.then_some("required");
        self.key.as_ref().map(|_| "key").or(required)
    }

    /// The same for a sequence or tagged fields.
    pub fn field_key(&self) -> Option<&'static str> {
        let keys = [
            ("tag", self.tag.is_some()),
            ("skip", self.skip.is_some()),
            ("counted_by", self.counted_by.is_some()),
            ("optional", self.optional),
            ("sent_if", self.sent_if.is_some()),
            ("one_of", self.one_of.is_some()),
            ("within", self.within.is_some()),
            ("holds", self.holds.is_some()),
            ("secret", self.secret),
            ("printable", self.printable),
            ("data_length", self.data_length),
        ];
        keys.into_iter()
            .find_map(|(key, is_given)| is_given.then_some(key))
    }

    /// Whether it takes bits or codes of a value, which other points may share.
    pub fn reads_part_of_value(&self) -> bool {
        self.bit.is_some() || self.bits.is_some() || self.states.is_some() || self.equals.is_some()
    }

    /// The codes of each copy, if the copies are the states of one value.
    pub fn codes_by_copy(&self) -> Option<Vec<&[i64]>> {
        match (&self.states, &self.equals) {
            (Some(states), _) => Some(states.values().map(OneOrMany::as_slice).collect()),
            (_, Some(Equals::Each(each))) => Some(each.iter().map(OneOrMany::as_slice).collect()),
            _ => None,
        }
    }

    /// What messages call it.
    pub fn title(&self) -> &str {
        let names = [&self.setting, &self.alarm, &self.name, &self.id];
        names
            .into_iter()
            .find_map(Option::as_deref)
            .unwrap_or_default()
    }
}
