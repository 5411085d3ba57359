//! Bytes to values and back, for every protocol.

mod number;
mod scale;
mod text;
mod time;
mod unit;

use schemars::JsonSchema;
use serde::Deserialize;

pub use number::{Bits, Number, Raw};
pub use scale::{Scale, tidy};
pub use text::{decode_text, encode_text, is_clean_text};
pub use time::{Layout, midnight};
pub use unit::{BaseUnit, Unit};

/// Which half comes first on the wire.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum First {
    #[default]
    #[serde(rename = "high-first", alias = "high_first")]
    High,
    #[serde(rename = "low-first", alias = "low_first")]
    Low,
}

/// The order of the registers in a value, and of the bytes in each register.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Order {
    pub words: First,
    pub bytes: First,
}

impl Order {
    pub const BIG: Self = Self {
        words: First::High,
        bytes: First::High,
    };
    pub const LITTLE: Self = Self {
        words: First::Low,
        bytes: First::Low,
    };

    /// Where the byte of this rank (0 is the most significant) travels in a value of `width` bytes.
    fn position(self, rank: usize, width: usize) -> usize {
        // An odd number of bytes makes no registers.
        if width % 2 == 1 {
            return if self.bytes == First::Low {
                width - 1 - rank
            } else {
                rank
            };
        }
        let word = if self.words == First::Low {
            width / 2 - 1 - rank / 2
        } else {
            rank / 2
        };
        word * 2 + ((rank % 2) ^ usize::from(self.bytes == First::Low))
    }
}

/// How a value is laid out in bytes.
#[derive(Debug, Clone, PartialEq)]
pub enum Encoding {
    Number(Number),
    Text { bytes: usize },
    Time(Layout),
}

impl Encoding {
    pub fn width(&self) -> usize {
        match self {
            Self::Number(number) => number.width(),
            Self::Text { bytes } => *bytes,
            Self::Time(layout) => layout.width(),
        }
    }
}

/// The shortest decimal that reads back as `value`, without a trailing `.0`.
pub fn shortest(value: f64, buffer: &mut ryu::Buffer) -> &str {
    // Adding zero turns -0 into 0.
    let text = buffer.format(value + 0.0);
    text.strip_suffix(".0").unwrap_or(text)
}

/// Bytes as spaced hexadecimal.
pub fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .map(|byte| format!("{byte:02X}"))
        .collect::<Vec<_>>()
        .join(" ")
}

/// The reverse of [`hex`]; spaces are optional.
pub fn unhex(text: &str) -> Option<Vec<u8>> {
    let digits: Vec<u8> = text
        .chars()
        .filter(|c| !c.is_whitespace())
        .map(|c| Some(c.to_digit(16)? as u8))
        .collect::<Option<_>>()?;
    if !digits.len().is_multiple_of(2) {
        return None;
    }
    let bytes = digits.chunks_exact(2).map(|pair| pair[0] << 4 | pair[1]);
    Some(bytes.collect())
}
