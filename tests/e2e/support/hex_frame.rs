//! The `~` frame of YD/T 1363, and devices that speak it.

use super::scripted::serving;

/// `head` is the version, the address, the device type and the command or code. Spaces are dropped.
pub fn hex_frame(head: &str, data: &str) -> Vec<u8> {
    let data = data.replace(' ', "");
    let length = data.len();
    let check = (length + (length >> 4) + (length >> 8)).wrapping_neg() & 0xF;
    let body = format!("{}{check:X}{length:03X}{data}", head.replace(' ', ""));
    let sum = body
        .bytes()
        .fold(0u16, |sum, byte| sum.wrapping_sub(byte.into()));
    format!("~{body}{sum:04X}\r").into_bytes()
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HexRequest {
    pub address: u8,
    pub command: u8,
    pub data: String,
}

impl HexRequest {
    /// Junk before it is skipped.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let text = str::from_utf8(&bytes[bytes.iter().rposition(|&byte| byte == b'~')?..]).ok()?;
        let byte = |at: usize| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        Some(Self {
            address: byte(3)?,
            command: byte(7)?,
            data: text.get(13..text.len().checked_sub(5)?)?.into(),
        })
    }
}

/// An empty answer is silence.
pub fn hex_device(mut answer: impl FnMut(HexRequest) -> Vec<u8> + Send + 'static) -> String {
    let length_of = |bytes: &[u8]| Some(bytes.iter().position(|&byte| byte == b'\r')? + 1);
    serving(length_of, move |bytes| {
        HexRequest::parse(bytes)
            .map(&mut answer)
            .unwrap_or_default()
    })
}
