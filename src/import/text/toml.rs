//! Values as TOML writes them.

use crate::codec::First;
use crate::source::escape_controls;

pub fn order(first: First) -> String {
    quoted(match first {
        First::Low => "low-first",
        First::High => "high-first",
    })
}

pub fn address(address: u16, is_hex: bool) -> String {
    if is_hex {
        format!("0x{address:04X}")
    } else {
        address.to_string()
    }
}

/// A whole number past 2^63 is no TOML integer, so large ones keep an exponent.
pub fn number(value: f64) -> String {
    if (1e-9..1e15).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

pub fn comment(text: &str) -> String {
    format!("# {}", escape_controls(text))
}

pub fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        escape_controls(text)
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
    )
}
