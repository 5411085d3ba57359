//! Every file begins with a line such as `# cellbus state 1 crc32 1c291ca3`, which vouches for the rest.

use std::fmt::Write;

use ring::digest::{SHA256, digest};

const PREFIX: &str = "# cellbus state ";
/// Raise it only for a change that an earlier release would misread. It ignores fields that it does not know.
const VERSION: u64 = 1;
/// Of the device's name, in a file's.
const LONGEST_NAME: usize = 48;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("it is of format {0}, from a newer cellbus")]
    Newer(u64),
    #[error("{0}")]
    Damaged(String),
}

impl From<serde_json::Error> for Flaw {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

fn checksum(body: &str) -> String {
    let mut crc = flate2::Crc::new();
    crc.update(body.as_bytes());
    format!("crc32 {:08x}", crc.sum())
}

pub fn encode(body: &str) -> String {
    format!("{PREFIX}{VERSION} {}\n{body}", checksum(body))
}

pub fn decode(file: &[u8]) -> Result<&str, Flaw> {
    let damaged = |why: &str| Flaw::Damaged(why.into());
    let mut parts = file.splitn(2, |&byte| byte == b'\n').map(str::from_utf8);
    let first_line = parts.next().and_then(Result::ok).unwrap_or_default();
    let fields = first_line.strip_prefix(PREFIX).unwrap_or_default();
    let (version, stated_checksum) = fields.split_once(' ').unwrap_or((fields, ""));
    match version.parse() {
        Ok(VERSION) => {}
        Ok(newer) if newer > VERSION => return Err(Flaw::Newer(newer)),
        _ => return Err(damaged("it does not begin as a state file does")),
    }
    match parts.next() {
        Some(Ok(body)) if checksum(body) == stated_checksum => Ok(body),
        _ => Err(damaged("its checksum is wrong")),
    }
}

/// A device's name as part of a file's. The hash keeps apart names that differ only in case, or in
/// what a file's name cannot have.
pub fn file_stem(device: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
    let mut stem: String = device.chars().take(LONGEST_NAME).map(plain).collect();
    stem.push('-');
    for byte in digest(&SHA256, device.as_bytes()).as_ref().iter().take(8) {
        let _ = write!(stem, "{byte:02x}");
    }
    stem
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cut_and_no_flipped_bit_passes() {
        let file = encode("123456789").into_bytes();
        assert_eq!(file, b"# cellbus state 1 crc32 cbf43926\n123456789");
        assert_eq!(decode(&file), Ok("123456789"));
        for at in 0..file.len() {
            assert!(decode(&file[..at]).is_err());
            for bit in 0..8 {
                let mut flipped = file.clone();
                flipped[at] ^= 1 << bit;
                assert!(decode(&flipped).is_err());
            }
        }
        assert_eq!(decode(b"# cellbus state 2\n\xff"), Err(Flaw::Newer(2)));
    }

    #[test]
    fn no_name_leaves_the_directory_or_meets_another() {
        assert_eq!(file_stem("abc"), "abc-ba7816bf8f01cfea");
        assert!(file_stem("../\0é").starts_with("_____-"));
        assert_ne!(file_stem("a/b"), file_stem("a_b"));
        assert_eq!(file_stem(&"я".repeat(128)).len(), 65);
    }
}
