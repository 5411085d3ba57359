//! A maker's frames as a map describes them. The comments here become the JSON Schema's descriptions.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The frames of a protocol that is not Modbus.
#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrameFile {
    /// The protocol's name.
    pub name: String,
    /// What messages call its maker.
    #[serde(default, skip_serializing_if = "is_default")]
    pub title: Option<String>,
    /// Every byte but those of a `text` is sent as two hexadecimal digits.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hex: bool,
    /// Each number in the data has its lowest byte first, whatever the map's orders.
    #[serde(default, skip_serializing_if = "is_default")]
    pub little_endian: bool,
    /// The start mark never occurs in the data, so a frame that holds it again is damaged.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unique_start: bool,
    /// Replies also come with no request, and then count in listen mode.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sent_unasked: bool,
    /// One device answers for all the others, under its own address.
    #[serde(default, skip_serializing_if = "is_default")]
    pub relayed: bool,
    /// The unit of the first record in a reply for several; by default the reply's address.
    #[serde(default, skip_serializing_if = "is_default")]
    pub first_record: Option<u8>,
    /// False refuses listen mode.
    #[serde(default, skip_serializing_if = "is_default")]
    pub listen: Option<bool>,
    /// The frames travel among Modbus RTU, and hold registers. A read is a Modbus write with this
    /// function, to the register whose number is its command.
    #[serde(default, skip_serializing_if = "is_default")]
    pub modbus_function: Option<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub refusals: RefusalCodes,
    /// What differs from one command to the next.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reads: Vec<ReadFile>,
    /// Each kind of frame. The first of a kind is the one that is sent.
    pub form: Vec<FormFile>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub simulator: FrameSimulator,
}

/// What the codes of refusals mean. Any other is an error of the device.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct RefusalCodes {
    /// The device does not have this command.
    pub unsupported: Vec<u8>,
    /// Another try may succeed.
    pub busy: Vec<u8>,
    /// Something answers for a device that is not there.
    pub gateway: Vec<u8>,
    /// Any other code may come with no request, so it does not answer one.
    pub others_come_unasked: bool,
}

/// One command.
#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ReadFile {
    pub command: u16,
    /// The request's data: bytes in hexadecimal, and the word `address`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub send: Option<String>,
    /// Its reply is a run of up to so many frames.
    #[serde(default, skip_serializing_if = "is_default")]
    pub frames: Option<u8>,
    /// What the reply has in its field `type`.
    #[serde(default, rename = "type", skip_serializing_if = "is_default")]
    pub reply_type: Option<u16>,
    /// With `modbus_function`: the first holding register in the reply.
    #[serde(default, skip_serializing_if = "is_default")]
    pub address: Option<u16>,
    /// The first and last byte of each secret in the reply's data. They read as zeros everywhere.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub secret: Vec<[u16; 2]>,
}

/// One kind of frame.
#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FormFile {
    pub kind: FormKind,
    /// On a read: it is tried on a device that does not answer the first form.
    #[serde(default, skip_serializing_if = "is_default")]
    pub fallback: bool,
    /// From the first byte on the wire to the last.
    pub fields: Vec<FieldFile>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FormKind {
    /// A request for data.
    Read,
    /// Any other request. It is only recognised, never sent.
    Write,
    Reply,
    Refusal,
}

/// A part of a frame. It has one of `field`, `mark`, `text`, `bit_mark`, `any`, `dialect`, `padding` and `checksum`.
#[derive(Debug, Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct FieldFile {
    /// What it holds.
    #[serde(skip_serializing_if = "is_default")]
    pub field: Option<FieldName>,
    /// Fixed bytes, in hexadecimal.
    #[serde(skip_serializing_if = "is_default")]
    pub mark: Option<String>,
    /// Fixed characters.
    #[serde(skip_serializing_if = "is_default")]
    pub text: Option<String>,
    /// Fixed bits, the highest first; `x` is either.
    #[serde(skip_serializing_if = "is_default")]
    pub bit_mark: Option<String>,
    /// Bytes that are sent like this, in hexadecimal, and may come as anything.
    #[serde(skip_serializing_if = "is_default")]
    pub any: Option<String>,
    /// Fixed bytes of a reply, in hexadecimal. With others, it is a sound frame from another make.
    #[serde(skip_serializing_if = "is_default")]
    pub dialect: Option<String>,
    /// Up to this many zeros may come here.
    #[serde(skip_serializing_if = "is_default")]
    pub padding: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub checksum: Option<ChecksumKind>,
    /// Its length; 1 by default. Data has one only if that is always the same.
    #[serde(skip_serializing_if = "is_default")]
    pub bytes: Option<u16>,
    /// Instead of `bytes`.
    #[serde(skip_serializing_if = "is_default")]
    pub bits: Option<u8>,
    /// A number of two bytes has the low one first.
    #[serde(skip_serializing_if = "is_default")]
    pub low_first: Option<bool>,
    /// What is on the wire is the address, or the data's length, plus this.
    #[serde(skip_serializing_if = "is_default")]
    pub add: Option<i16>,
    /// A length counts hexadecimal digits instead of bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub counts_digits: Option<bool>,
    /// The least and the most that may be on the wire.
    #[serde(skip_serializing_if = "is_default")]
    pub range: Option<[u16; 2]>,
    /// All that may be on the wire.
    #[serde(skip_serializing_if = "is_default")]
    pub values: Option<Vec<u16>>,
    /// The data of a read: bytes in hexadecimal, and the word `address`.
    #[serde(skip_serializing_if = "is_default")]
    pub send: Option<String>,
    /// Another master's read is one whatever its data.
    #[serde(skip_serializing_if = "is_default")]
    pub may_differ: Option<bool>,
    /// A checksum covers the wire from this byte up to itself. Below 0, it covers so many bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub from: Option<i16>,
    /// A checksum leaves out each run from the first of these two characters to the second.
    #[serde(skip_serializing_if = "is_default")]
    pub skip: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FieldName {
    /// The device's `unit`.
    Address,
    /// A bit that is set for unit 0, which any device then answers.
    Broadcast,
    Command,
    /// Stands for the command, by the table `reads`.
    Type,
    /// Why it is refused. In a reply, 0 means that it is not.
    Code,
    /// That of the data.
    Length,
    /// Minus the sum of the length's hexadecimal digits.
    LengthCheck,
    /// That of the data that a read asks for.
    WantedLength,
    Data,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ChecksumKind {
    Sum,
    /// Minus the sum.
    NegatedSum,
    Xor,
    Crc16Modbus,
}

/// The code with which a simulated device answers each mistake. With none it stays silent.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct FrameSimulator {
    /// By default the first of the `unsupported` codes.
    #[serde(skip_serializing_if = "is_default")]
    pub unknown_command: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub wrong_address: Option<u8>,
    /// To any write of the right length.
    #[serde(skip_serializing_if = "is_default")]
    pub write: Option<u8>,
    /// To a write of another length.
    #[serde(skip_serializing_if = "is_default")]
    pub wrong_length: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub bad_checksum: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub bad_start: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub unfinished: Option<u8>,
    /// What the fault `unasked-error` sends.
    #[serde(skip_serializing_if = "is_default")]
    pub noise: Option<u8>,
    #[serde(skip_serializing_if = "is_default")]
    pub bank: Option<FrameBank>,
}

/// How a chained bank's master, unit 0, asks the other packs.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FrameBank {
    /// What it asks of each. A pack that is missing gets only the first.
    pub commands: Vec<u16>,
    pub highest_unit: u8,
}
