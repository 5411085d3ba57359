//! Where a bus is attached.

use std::fmt;
use std::num::ParseIntError;
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Port {
    Serial(PathBuf),
    /// Modbus TCP at `host:port`.
    Tcp(String),
    /// Serial bytes over TCP at `host:port`.
    RawTcp(String),
}

/// The host, and the port number if there is one. `None` if the host is not valid.
pub(super) fn split_address(address: &str) -> Option<(&str, Option<Result<u16, ParseIntError>>)> {
    let (host, port) = match address.rsplit_once(':') {
        Some((host, port)) if !address.ends_with(']') => (host, Some(port.parse())),
        _ => (address, None),
    };
    let bare_ipv6 = host.contains(':') && !host.starts_with('[');
    let has_stray = host.contains(|c: char| c.is_whitespace() || c == '/' || c == '@');
    (!host.is_empty() && !bare_ipv6 && !has_stray).then_some((host, port))
}

impl Port {
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        let text = text.trim();
        let Some((scheme, address)) = text.split_once("://") else {
            if text.is_empty() || (!text.contains('/') && text.contains(':')) {
                return Err(format!(
                    "the port `{text}` is not a path; for a network device write tcp://host:502 (Modbus TCP) or \
                     rtu+tcp://host:4196 (serial bytes over TCP)"
                ));
            }
            return Ok(Self::Serial(folder.join(text)));
        };
        let address = address.trim_end_matches('/');
        let (host, port) = split_address(address).ok_or_else(|| {
            format!("the port `{text}` has no valid host; write it like tcp://host:502 or tcp://[::1]:502")
        })?;
        match (scheme.to_ascii_lowercase().as_str(), port) {
            ("tcp", None) => Ok(Self::Tcp(format!("{host}:502"))),
            ("tcp", Some(Ok(_))) => Ok(Self::Tcp(address.into())),
            ("rtu+tcp", Some(Ok(_))) => Ok(Self::RawTcp(address.into())),
            ("tcp" | "rtu+tcp", _) => Err(format!(
                "the port `{text}` needs a TCP port number up to 65535 after the host"
            )),
            _ => Err(format!(
                "unknown scheme `{scheme}` in the port `{text}`; use tcp://, rtu+tcp:// or a path"
            )),
        }
    }

    pub fn is_serial(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    /// What a serial port's path leads to now, through any links.
    pub fn device_node(&self) -> Option<PathBuf> {
        let Self::Serial(path) = self else {
            return None;
        };
        Some(path.canonicalize().unwrap_or_else(|_| path.clone()))
    }
}

impl fmt::Display for Port {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(out),
            Self::Tcp(address) => write!(out, "tcp://{address}"),
            Self::RawTcp(address) => write!(out, "rtu+tcp://{address}"),
        }
    }
}
