//! What a device speaks: Modbus, or frames that a table describes.

use std::sync::Arc;

use super::frame::{FieldName, FormKind, FrameTable};
use super::{Read, builtin};
use crate::source::{Place, Problem, suggest};

const MODBUS: &str = "modbus";

/// Other code asks what a protocol can do, never which maker's it is.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub enum Protocol {
    #[default]
    Modbus,
    Framed(Arc<FrameTable>),
}

impl Protocol {
    /// Modbus, the map's `own` frames, or built-in ones.
    pub fn named(
        name: &str,
        own: Option<&Arc<FrameTable>>,
        place: &Place,
    ) -> Result<Self, Problem> {
        if name == MODBUS {
            return Ok(Self::Modbus);
        }
        let tables = || own.into_iter().chain(builtin::frame_tables());
        match tables().find(|table| *table.name == *name) {
            Some(table) => Ok(Self::Framed(table.clone())),
            None => {
                let known = tables().map(|table| &*table.name).chain([MODBUS]);
                Err(place.problem(format_args!(
                    "unknown protocol `{name}`{}",
                    suggest(name, known)
                )))
            }
        }
    }

    pub fn name(&self) -> &str {
        self.frames().map_or(MODBUS, |table| &table.name)
    }

    pub fn frames(&self) -> Option<&Arc<FrameTable>> {
        match self {
            Self::Modbus => None,
            Self::Framed(table) => Some(table),
        }
    }

    /// Its frames, if each command gives a numbered object instead of registers.
    pub fn objects(&self) -> Option<&Arc<FrameTable>> {
        self.frames().filter(|table| !table.is_among_modbus())
    }

    /// Whether a Modbus TCP gateway or Modbus ASCII cannot carry it.
    pub fn needs_plain_bytes(&self) -> bool {
        self.frames().is_some()
    }

    /// Whether each number has its lowest byte first, whatever the map's orders.
    pub fn is_little_endian(&self) -> bool {
        self.frames().is_some_and(|table| table.file.little_endian)
    }

    /// Whether a part of a request can be asked for by itself.
    pub fn fetches_any_range(&self) -> bool {
        self.frames().is_none()
    }

    /// The only ranges that it can fetch; `None` if the map's spans decide.
    pub fn fixed_reads(&self) -> Option<Vec<Read>> {
        let table = self.frames().filter(|table| table.is_among_modbus())?;
        Some(
            table
                .commands
                .iter()
                .filter_map(|known| known.registers)
                .collect(),
        )
    }

    pub fn can_be_polled(&self) -> bool {
        self.frames()
            .is_none_or(|table| table.forms_of(FormKind::Read).next().is_some())
    }

    pub fn can_be_overheard(&self) -> bool {
        self.frames()
            .is_none_or(|table| table.file.listen != Some(false))
    }

    /// Whether a request for unit 0 is answered by any device, under its own unit id.
    pub fn has_broadcast(&self) -> bool {
        self.frames().is_some_and(|table| table.has_broadcast())
    }

    /// Whether any of its frames names a unit.
    pub fn has_units(&self) -> bool {
        let names_unit =
            |table: &FrameTable| table.number(FormKind::Read, FieldName::Address).is_some();
        self.replies_name_unit() || self.frames().is_some_and(|table| names_unit(table))
    }

    /// If not, a line takes one such device.
    pub fn replies_name_unit(&self) -> bool {
        self.frames()
            .is_none_or(|table| table.replies_have(FieldName::Address))
    }

    pub fn can_address(&self, unit: u8) -> bool {
        self.frames()
            .is_none_or(|table| table.can_hold(FieldName::Address, unit.into()))
    }
}
