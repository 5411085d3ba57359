//! The config as it is written. The comments here become the JSON Schema's descriptions.

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{ModbusFraming, Mode};
use crate::codec::First;
use crate::map::file::Scalar;
use crate::map::{OrderChoice, Parity};
use crate::source::Period;

/// A cellbus config.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ConfigFile {
    pub http: HttpFile,
    pub mqtt: Option<MqttFile>,
    pub state: Option<StateFile>,
    pub bus: Vec<BusFile>,
    pub device: Vec<DeviceFile>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct HttpFile {
    /// The address and port to serve on; 127.0.0.1:9742 by default.
    pub listen: Option<String>,
    /// If set, every route but /healthz needs this bearer token.
    pub token_file: Option<PathBuf>,
    /// Without it no command is accepted.
    pub command_token_file: Option<PathBuf>,
    /// The certificate chain for HTTPS, in PEM.
    pub tls_cert_file: Option<PathBuf>,
    /// Its private key, in PEM.
    pub tls_key_file: Option<PathBuf>,
    /// If set, clients need a certificate signed by one of these authorities.
    pub tls_client_ca_file: Option<PathBuf>,
}

/// Publishing to an MQTT broker, with discovery for Home Assistant.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with a `url`")]
pub struct MqttFile {
    /// mqtt://host:1883, or mqtts://host:8883 for TLS.
    pub url: String,
    pub username: Option<String>,
    pub password_file: Option<PathBuf>,
    /// The authorities that may sign the broker's certificate, in PEM; the system's by default.
    pub tls_ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    pub tls_cert_file: Option<PathBuf>,
    /// Its private key, in PEM.
    pub tls_key_file: Option<PathBuf>,
    /// Tells this gateway from others; `cellbus/` and the client id or host name by default.
    pub topic_prefix: Option<String>,
    /// Made from the topic prefix by default.
    pub client_id: Option<String>,
    /// Whether to announce entities to Home Assistant; true by default.
    pub discovery: Option<bool>,
    /// "homeassistant" by default.
    pub discovery_prefix: Option<String>,
    /// The least time between two messages with a number's value; 1s by default.
    pub interval: Option<Period>,
}

/// Keeps counters, findings, trends and trip records across a restart.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with a `directory`")]
pub struct StateFile {
    /// Relative to this file. It is made if it is missing.
    pub directory: PathBuf,
}

/// A serial line or a network connection, with one request in flight.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct BusFile {
    pub name: String,
    /// A serial port, tcp://host:502 (Modbus TCP) or rtu+tcp://host:4196 (serial bytes over TCP).
    pub port: String,
    /// "listen" never transmits.
    #[serde(default)]
    pub mode: Mode,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub data_bits: Option<u8>,
    pub stop_bits: Option<u8>,
    /// "ascii" for Modbus ASCII.
    pub framing: Option<ModbusFraming>,
    /// How long a device may take to answer, on top of the time on the wire.
    pub timeout: Option<Period>,
    /// The least pause between a reply and the next request.
    pub gap: Option<Period>,
    /// The pause between connecting and the first request.
    pub connect_pause: Option<Period>,
    /// How often a read that got no usable reply is repeated at once.
    pub retries: Option<u8>,
    /// Close the connection between polls, for a device that serves one client.
    pub release_connection: Option<bool>,
    /// Accept Modbus TCP replies whatever their transaction id.
    #[serde(default)]
    pub relaxed_transaction_id: bool,
    /// Measure Modbus TCP replies by their content, whatever length their header states.
    #[serde(default)]
    pub relaxed_length: bool,
    /// Let the kernel drive the transmitter with RTS. What is not stated stays as the port has it.
    pub rs485: Option<Rs485File>,
    /// Serve its Modbus devices to other programs as read-only Modbus TCP, on an address such as 127.0.0.1:5020.
    pub share: Option<String>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Rs485File {
    /// Whether RTS is high while sending.
    pub rts_on_send: Option<bool>,
    pub delay_before_send: Option<Period>,
    pub delay_after_send: Option<Period>,
    pub receive_while_sending: Option<bool>,
}

/// One device, or one for each of a range of units.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceFile {
    /// With several units, `{unit}` stands for each; otherwise `-<unit>` is added.
    pub name: String,
    pub bus: String,
    /// A built-in name, or a path ending in .toml, relative to this file.
    pub map: String,
    /// The unit id; the map's by default.
    pub unit: Option<Units>,
    /// Several unit ids, such as "1-16" or [1, 2, 5].
    pub units: Option<Units>,
    /// The unit id that its replies carry, if that is not the one that it is asked by.
    pub reply_unit: Option<u8>,
    /// The byte order of the CRC in its Modbus RTU replies; the map's, or "low-first".
    pub reply_crc: Option<First>,
    /// The map's, or else 2s, by default.
    pub interval: Option<Period>,
    /// For the map's slow blocks; 60s by default.
    pub slow_interval: Option<Period>,
    /// How long a live reading stays published. By default three polls and the timeout.
    pub max_age: Option<Period>,
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    /// Packs in parallel that are also reported as one.
    pub bank: Option<String>,
    /// It measures its whole bank, and is not one more pack. As the map says by default.
    pub whole_bank: Option<bool>,
    /// One of the map's `also_speaks`.
    pub protocol: Option<String>,
    pub word_order: Option<OrderChoice>,
    pub text_order: Option<OrderChoice>,
    /// Registers per request.
    pub max_read: Option<u16>,
    /// Coils per request.
    pub max_read_bits: Option<u16>,
    /// The longest run of unmapped registers that a request may bridge.
    pub max_gap: Option<u16>,
    /// Values for the map's parameters.
    #[serde(default)]
    pub parameters: BTreeMap<String, Scalar>,
    /// The address sheet, for a map that needs one.
    pub addresses: Option<PathBuf>,
    /// The map's commands that may be sent to this device.
    #[serde(default)]
    pub allow_commands: Vec<String>,
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "expected a unit id, a range such as \"1-16\", or a list of ids"
)]
pub enum Units {
    One(i64),
    Range(String),
    List(Vec<i64>),
}
