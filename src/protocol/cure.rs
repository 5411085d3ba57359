//! The keys with which a rejected reply would have been taken.

use std::fmt;

use crate::codec::First;
use crate::map::ReplyForm;

/// Each field is a key that must change, with its value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Cure {
    pub reply_unit: Option<u8>,
    pub reply_crc: Option<First>,
    pub relaxed_length: bool,
}

impl Cure {
    /// For a device that is expected to reply in one form, and does in another.
    pub fn between(expected: ReplyForm, real: ReplyForm) -> Self {
        Self {
            reply_unit: (real.unit != expected.unit).then_some(real.unit),
            reply_crc: (real.crc != expected.crc).then_some(real.crc),
            relaxed_length: false,
        }
    }

    pub fn applied_to(self, form: ReplyForm) -> ReplyForm {
        ReplyForm {
            unit: self.reply_unit.unwrap_or(form.unit),
            crc: self.reply_crc.unwrap_or(form.crc),
        }
    }

    /// Those of a `[[device]]`, as a config spells them.
    pub fn device_keys(self) -> impl Iterator<Item = String> {
        let unit = self.reply_unit.map(unit_key);
        unit.into_iter().chain(self.reply_crc.map(crc_key))
    }
}

fn unit_key(unit: u8) -> String {
    format!("reply_unit = 0x{unit:02X}")
}

fn crc_key(order: First) -> String {
    format!("reply_crc = \"{}-first\"", first_byte(order))
}

fn first_byte(order: First) -> &'static str {
    match order {
        First::High => "high",
        First::Low => "low",
    }
}

impl fmt::Display for Cure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (mut signs, mut keys) = (Vec::new(), Vec::new());
        if let Some(unit) = self.reply_unit {
            signs.push(format!("came from unit {unit}"));
            keys.push(format!("`{}` on the device", unit_key(unit)));
        }
        if let Some(order) = self.reply_crc {
            signs.push(format!("has its CRC {} byte first", first_byte(order)));
            keys.push(format!("`{}` on the device", crc_key(order)));
        }
        if self.relaxed_length {
            signs.push("has another length than its header states".into());
            keys.push("`relaxed_length = true` on the bus".into());
        }
        write!(
            out,
            "the reply {}: if the device always does this, set {}",
            signs.join(" and "),
            keys.join(" and ")
        )
    }
}
