//! Whether a device is of its map's make, where others answer the same requests with other scales.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use crate::config::ModbusFraming;
use crate::map::{Map, Misfit, Options, Read, builtin};
use crate::protocol::Failure;
use crate::protocol::framing::{Expecting, Framing};
use crate::store::lock;

/// It goes by the replies that hold the voltage, the current or the state of charge.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum MapFit {
    #[default]
    Untested,
    Fits,
    /// None of its other replies can be trusted either, although they may have the map's shapes.
    Misfits {
        why: Misfit,
        /// The built-in maps that do fit.
        others: Arc<[String]>,
    },
}

impl MapFit {
    /// Takes a reply to `read` that has the map's shape, and says whether it may be used.
    pub fn admit(&mut self, map: &Map, read: Read) -> Result<(), Failure> {
        match self {
            _ if !goes_by_frames(map) => {}
            Self::Fits => {}
            _ if is_vital(map, read) => *self = Self::Fits,
            Self::Misfits { why, .. } => return Err(Failure::Misfit(*why)),
            Self::Untested => {}
        }
        Ok(())
    }

    /// Takes a `frame` that came for `read`, and is not of the map.
    pub fn note_misfit(&mut self, map: &Map, read: Option<Read>, why: Misfit, frame: &[u8]) {
        let is_vital = read.is_some_and(|read| is_vital(map, read));
        if !goes_by_frames(map) || !(is_vital || *self == Self::Untested) {
            return;
        }
        let fitting = map.resembles.iter().filter(|name| fits(name, frame));
        let others: Arc<[String]> = fitting.cloned().collect();
        if is_vital || !others.is_empty() {
            *self = Self::Misfits { why, others };
        }
    }

    /// What outweighs any other failure in the device's `error`.
    pub fn error(&self) -> Option<String> {
        match self {
            Self::Untested | Self::Fits => None,
            Self::Misfits { why, others } if others.is_empty() => {
                Some(Failure::Misfit(*why).to_string())
            }
            Self::Misfits { others, .. } => Some(format!(
                "its replies are another make's, so nothing is published: use the map `{}`",
                others.join("` or `")
            )),
        }
    }
}

fn goes_by_frames(map: &Map) -> bool {
    !map.resembles.is_empty() && map.protocol.objects().is_some()
}

fn is_vital(map: &Map, read: Read) -> bool {
    let mut spans = map.spans.iter();
    spans.any(|span| span.is_vital && map.position_in(read, span.read).is_some())
}

fn fits(name: &str, frame: &[u8]) -> bool {
    let Some(other) = resembled(name) else {
        return false;
    };
    let framing = Framing::of(&other.protocol, ModbusFraming::Rtu);
    let frame = framing.scan(frame, Expecting::ANY_REPLY).frame();
    frame.is_some_and(|frame| !frame.subject.is_misfit())
}

/// A built-in map, which is compiled only once a device has failed to fit another.
pub fn resembled(name: &str) -> Option<Arc<Map>> {
    static KNOWN: LazyLock<Mutex<HashMap<String, Option<Arc<Map>>>>> =
        LazyLock::new(Mutex::default);
    let compile = || {
        Map::compile(&builtin::source(name)?, &Options::default())
            .ok()
            .map(Arc::new)
    };
    lock(&KNOWN)
        .entry(name.into())
        .or_insert_with(compile)
        .clone()
}
