//! Which device of a bus may bend Modbus in which way. The master and the listener judge every frame by it. No I/O.

use super::framing::modbus::tcp;
use super::framing::{Frame, Framing, Kind};
use super::{Cure, Refusal};
use crate::config::DeviceSettings;
use crate::map::ReplyForm;

#[derive(Debug, Clone, Default)]
pub struct ReplyForms {
    /// By the unit that a device is asked as. Any other unit keeps to the standard.
    known: Vec<(u8, ReplyForm)>,
    /// Units whose replies may carry the id that was asked instead.
    restored: Vec<u8>,
    pub relaxed_length: bool,
}

impl ReplyForms {
    pub fn new(known: impl IntoIterator<Item = (u8, ReplyForm)>, relaxed_length: bool) -> Self {
        Self {
            known: known.into_iter().collect(),
            restored: Vec::new(),
            relaxed_length,
        }
    }

    pub fn of_devices<'a>(
        devices: impl Iterator<Item = &'a DeviceSettings>,
        relaxed_length: bool,
    ) -> Self {
        let with_modbus_ids = devices.filter(|device| device.protocol.objects().is_none());
        Self::new(
            with_modbus_ids.map(|device| (device.unit, device.reply)),
            relaxed_length,
        )
    }

    /// A gateway may answer for these units under the id that was asked. Only for where transaction ids pair replies.
    pub fn allow_restored_ids(&mut self, units: impl Iterator<Item = u8>) {
        self.restored.extend(units);
    }

    fn form(&self, unit: u8) -> ReplyForm {
        let known = self.known.iter().find(|(asked, _)| *asked == unit);
        known.map_or(ReplyForm::standard(unit), |(_, form)| *form)
    }

    /// The known unit whose replies carry `id`.
    fn owner_of(&self, id: u8) -> Option<u8> {
        let known = self.known.iter().find(|(_, form)| form.unit == id);
        known.map(|(asked, _)| *asked)
    }

    /// The unit that a reply with `id` is filed under.
    pub fn sender(&self, framing: &Framing, id: u8) -> u8 {
        match framing.objects() {
            Some(_) => id,
            None => self.owner_of(id).unwrap_or(id),
        }
    }

    /// The frame under the unit that its sender is asked as; `None` if that sender's replies are not like it.
    pub fn admit<'a>(&self, frame: &Frame<'a>) -> Option<Frame<'a>> {
        if !is_modbus_reply(frame) {
            return Some(frame.clone());
        }
        let unit = self.sender(&frame.framing, frame.unit);
        (self.differences(unit, frame) == Cure::default()).then(|| Frame {
            unit,
            ..frame.clone()
        })
    }

    /// What would make `frame` a reply of `unit`; `None` if nothing need, or if it is another device's.
    pub fn cure(&self, unit: u8, frame: &Frame) -> Option<Cure> {
        let is_anothers = self.owner_of(frame.unit).is_some_and(|owner| owner != unit);
        let cure = self.differences(unit, frame);
        (is_modbus_reply(frame) && !is_anothers && cure != Cure::default()).then_some(cure)
    }

    fn differences(&self, unit: u8, frame: &Frame) -> Cure {
        let expected = self.form(unit);
        // A gateway that speaks for a silent device knows nothing of that device's habits.
        let is_gateways = matches!(frame.refusal(), Some((Refusal::Gateway, _)));
        let real = if (is_gateways || self.restored.contains(&unit)) && frame.unit == unit {
            expected
        } else {
            ReplyForm {
                unit: frame.unit,
                crc: frame.wrapping.crc.unwrap_or(expected.crc),
            }
        };
        Cure {
            relaxed_length: !self.relaxed_length && !has_safe_length(frame),
            ..Cure::between(expected, real)
        }
    }
}

fn is_modbus_reply(frame: &Frame) -> bool {
    matches!(frame.framing, Framing::Modbus(_)) && frame.kind != Kind::Request
}

/// A refusal has no data that a wrong length could spoil, so the usual slip needs no setting.
fn has_safe_length(frame: &Frame) -> bool {
    let false_length = frame.wrapping.false_length;
    false_length.is_none_or(|length| frame.kind.is_refusal() && length == tcp::LONG_REFUSAL)
}
