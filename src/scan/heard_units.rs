//! Names the units in another master's traffic. No I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Make;
use super::make::SignatureCheck;
use crate::map::ReplyForm;
use crate::protocol::{Cure, Heard, ReplyForms, UnaskedRule};

/// How long a master of an unknown kind is given to come round.
const UNKNOWN_CYCLE: Duration = Duration::from_secs(6);
/// Noise can pass for a short frame once.
const REPLIES_TO_COUNT: u32 = 2;

struct Unit<'a> {
    replies: u32,
    checks: Vec<SignatureCheck>,
    make: Option<&'a Make>,
    reply: ReplyForm,
    /// What its last reply called for.
    cure: Option<Cure>,
}

pub struct HeardUnits<'a> {
    makes: &'a [Make],
    units: BTreeMap<u8, Unit<'a>>,
    last_news: Instant,
}

impl<'a> HeardUnits<'a> {
    pub fn new(makes: &'a [Make], now: Instant) -> Self {
        Self {
            makes,
            units: BTreeMap::new(),
            last_news: now,
        }
    }

    pub fn rules(&self) -> Vec<UnaskedRule> {
        let blocks = self.makes.iter().flat_map(|make| &make.map.blocks);
        blocks
            .filter_map(|block| {
                Some(UnaskedRule {
                    unit: None,
                    unasked: block.unasked.clone()?,
                })
            })
            .collect()
    }

    pub fn reply_form(&self, id: u8) -> ReplyForm {
        self.units
            .get(&id)
            .map_or(ReplyForm::standard(id), |unit| unit.reply)
    }

    /// Those that depart from the standard.
    pub fn reply_forms(&self) -> ReplyForms {
        let all = self.units.iter().map(|(&id, unit)| (id, unit.reply));
        ReplyForms::new(
            all.filter(|&(id, form)| form != ReplyForm::standard(id)),
            false,
        )
    }

    /// Gives the unit and its make if either is news.
    pub fn hear(&mut self, heard: &Heard, now: Instant) -> Option<(u8, Option<&'a Make>)> {
        if !heard.is_reply() {
            return None;
        }
        let id = heard.unit();
        let unit = self.units.entry(id).or_insert_with(|| Unit {
            replies: 0,
            checks: self.makes.iter().map(SignatureCheck::new).collect(),
            make: None,
            reply: ReplyForm::standard(id),
            cure: None,
        });
        let earlier_cure = unit.cure.take();
        if let Heard::Bent { cure, .. } = *heard {
            // Only what it does twice running is its habit.
            if earlier_cure == Some(cure) && unit.replies < REPLIES_TO_COUNT {
                unit.reply = cure.applied_to(unit.reply);
                self.last_news = now;
            }
            unit.cure = Some(cure);
            return None;
        }
        unit.replies = unit.replies.saturating_add(1);
        if unit.make.is_some() {
            return None;
        }
        if let Heard::Data {
            protocol,
            read,
            data,
            ..
        } = heard
        {
            for (make, check) in self.makes.iter().zip(&mut unit.checks) {
                check.add_reply(protocol, *read, data, now);
                // Frames that travel among Modbus name the make as surely as a signature.
                let has_its_frames = protocol
                    .frames()
                    .is_some_and(|frames| frames.is_among_modbus())
                    && make.map.understands(protocol);
                if has_its_frames || check.matches() {
                    unit.make = Some(make);
                    break;
                }
            }
        }
        if unit.make.is_none() && unit.replies != REPLIES_TO_COUNT {
            return None;
        }
        self.last_news = now;
        Some((id, unit.make))
    }

    /// When a whole cycle will have passed with nothing new.
    pub fn complete_at(&self) -> Instant {
        let counted = self
            .units
            .values()
            .filter(|unit| unit.make.is_some() || unit.replies >= REPLIES_TO_COUNT);
        let cycles = counted.map(|unit| {
            unit.make
                .and_then(|make| make.map.cycle)
                .unwrap_or(UNKNOWN_CYCLE)
        });
        self.last_news + cycles.max().unwrap_or(UNKNOWN_CYCLE)
    }
}
