//! One device's answers to whole requests.

mod modbus;
mod objects;

use std::sync::Arc;
use std::time::Duration;

pub(super) use modbus::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION};

use super::reply::Reply;
use super::request::Request;
use super::{BatteryMemory, DeviceOptions, ValueSources};
use crate::map::{Map, Reaction, Read, ReplyForm};
use crate::protocol::framing::ReplyKey;

/// How a read is to be encoded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Style {
    /// Every number reversed by its own width.
    pub little_endian: bool,
    /// Every point that can say "no reading" does.
    pub no_values: bool,
}

/// What a device answers from: a simulated battery, or any fixed image with holes.
pub trait Memory: Send {
    /// Exactly `read.bytes()` bytes, with a byte for each coil; `None` if any of it is not served.
    fn read(&mut self, read: Read, style: Style, now: Duration) -> Option<Vec<u8>>;

    /// The bytes of one span of its map, without those of others at the same address.
    fn read_span(&mut self, _span: usize, _style: Style, _now: Duration) -> Option<Vec<u8>> {
        None
    }

    /// A write that the map declares as a command, with data as [`Self::read`] gives it.
    fn write(&mut self, place: Read, data: &[u8]);
}

/// Behaviour in which devices of one map differ.
#[derive(Debug, Clone, Default)]
pub struct Quirks {
    /// Other unit ids that mean this device.
    pub aliases: Vec<u8>,
    /// Overrides the map's.
    pub bad_crc: Option<Reaction>,
    /// An object that is a text ends after its terminator.
    pub short_strings: bool,
    /// Refusals take the second form that the frames have for them.
    pub errors_as_answers: bool,
}

pub struct Device {
    pub map: Arc<Map>,
    pub unit: u8,
    pub quirks: Quirks,
    memory: Box<dyn Memory>,
}

impl Device {
    pub fn new(map: Arc<Map>, unit: u8, memory: impl Memory + 'static) -> Self {
        // A broadcast address is no device's own.
        let unit = if map.protocol.has_broadcast() {
            unit.max(1)
        } else {
            unit
        };
        Self {
            map,
            unit,
            quirks: Quirks::default(),
            memory: Box::new(memory),
        }
    }

    /// A healthy device, whose battery is seeded by its unit id.
    pub fn healthy(sources: &Arc<ValueSources>, unit: u8) -> Self {
        Self::new(
            sources.map.clone(),
            unit,
            BatteryMemory::new(sources.clone(), DeviceOptions::of_unit(unit)),
        )
    }

    pub fn units(&self) -> impl Iterator<Item = u8> {
        self.quirks.aliases.iter().copied().chain([self.unit])
    }

    /// How it replies when it is asked as `unit`.
    pub(super) fn reply_form(&self, unit: u8) -> ReplyForm {
        self.map
            .reply_form(unit)
            .unwrap_or(ReplyForm::standard(unit))
    }

    /// `None` is silence.
    pub(super) fn answer(
        &mut self,
        request: &Request,
        style: Style,
        now: Duration,
    ) -> Option<Reply> {
        match request.framing.objects() {
            Some(frames) => self.answer_for_object(frames, request, style, now),
            None => self.answer_pdu(request, style, now),
        }
    }

    /// Of the request that calls for `key`.
    pub(super) fn refusal(&self, key: ReplyKey, code: u8) -> Reply {
        let form = self.quirks.errors_as_answers.into();
        Reply::Refusal { key, code, form }
    }
}
