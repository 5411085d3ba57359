//! Topic names and ids that are safe, stable, and different for different names.

use crc::{CRC_64_XZ, Crc};

/// The last level of every topic that says `online` or `offline`.
pub const AVAILABILITY: &str = "availability";
const MAX_PLAIN_BYTES: usize = 128;
const MAX_SLUG_BYTES: usize = 64;

static CHECKSUM: Crc<u64> = Crc::<u64>::new(&CRC_64_XZ);

/// A name as one topic level, in the characters that Home Assistant allows in ids.
///
/// A name that is kept never holds `--` or `__`, so the first can mark a checksum and the second join levels.
pub fn safe(name: &str) -> String {
    let is_word =
        |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if name.len() <= MAX_PLAIN_BYTES && name.split(['-', '_']).all(is_word) {
        name.into()
    } else {
        with_checksum(name, name)
    }
}

/// The Latin letters and digits of `name`, made unique by all of `identity`.
pub fn with_checksum(name: &str, identity: &str) -> String {
    let words: Vec<_> = name
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let mut slug = if words.is_empty() {
        "x".to_owned()
    } else {
        words.join("_")
    };
    slug.truncate(MAX_SLUG_BYTES);
    format!(
        "{}--{:016x}",
        slug.trim_end_matches('_'),
        CHECKSUM.checksum(identity.as_bytes())
    )
}

pub fn availability_of(topic: &str) -> String {
    format!("{topic}/{AVAILABILITY}")
}

/// Where one gateway publishes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Gateway {
    pub prefix: String,
    /// The prefix as one id.
    pub id: String,
    pub discovery_prefix: Option<String>,
}

impl Gateway {
    pub fn new(prefix: String, discovery_prefix: Option<String>) -> Self {
        Self {
            id: prefix.split('/').map(safe).collect::<Vec<_>>().join("__"),
            prefix,
            discovery_prefix,
        }
    }

    pub fn availability(&self) -> String {
        availability_of(&self.prefix)
    }

    /// Where Home Assistant says that it has started.
    pub fn birth(&self) -> Option<String> {
        self.discovery_prefix
            .as_ref()
            .map(|prefix| format!("{prefix}/status"))
    }
}

/// Where one device or bank is published.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topics {
    pub gateway: Gateway,
    /// `<prefix>/<kind>/<name>`.
    pub base: String,
    /// Unique within the gateway.
    local_id: String,
}

impl Topics {
    pub fn new(gateway: &Gateway, kind: &str, name: &str) -> Self {
        let name = safe(name);
        Self {
            gateway: gateway.clone(),
            base: format!("{}/{kind}/{name}", gateway.prefix),
            local_id: format!("{kind}__{name}"),
        }
    }

    pub fn id(&self) -> String {
        format!("{}__{}", self.gateway.id, self.local_id)
    }

    pub fn availability(&self) -> String {
        availability_of(&self.base)
    }

    pub fn state(&self, key: &str) -> String {
        format!("{}/{key}", self.base)
    }

    pub fn discovery(&self, component: &str, key: &str) -> Option<String> {
        let prefix = self.gateway.discovery_prefix.as_ref()?;
        Some(format!(
            "{prefix}/{component}/{}/{}__{key}/config",
            self.gateway.id, self.local_id
        ))
    }
}
