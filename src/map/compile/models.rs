//! Blocks that lie in the models of a chain.

use super::Compiler;
use super::scope::Scope;
use crate::map::expand::{ExpandedPoint, Line};
use crate::map::file::{BlockFile, ChainFile, Formula, MapFile, PointFile, Scalar};
use crate::map::{Chain, Map, Rate, Slot, Table};
use crate::source::{Place, Problem};

const MOST_STARTS: usize = 8;
/// Room must be left for the header that ends the chain.
const LAST_ADDRESS: usize = 0xFFFF - Chain::HEADER as usize;

/// The slots of one model's copies.
pub(super) struct Places {
    first: u16,
    size: u16,
    copies: u16,
}

/// The chain, with a slot for each copy of each model that a block names.
pub(super) fn chain(
    file: &MapFile,
    map: &Map,
    scope: &Scope,
    root: &Place,
) -> Result<Option<Chain>, Problem> {
    let Some(stated) = &file.chain else {
        return Ok(None);
    };
    let is_plain = map.protocols().all(|protocol| protocol.frames().is_none())
        && !map.byte_addressed
        && file.never_read.is_empty()
        && !file.needs_signature;
    if !is_plain {
        return Err(root.key("chain").problem(
            "a `chain` is for plain Modbus registers, with no `never_read` or `needs_signature`",
        ));
    }
    let mut chain = empty_chain(stated, &root.key("chain"))?;
    let mut models: Vec<(Slot, usize)> = Vec::new();
    for (index, block) in file.block.iter().enumerate() {
        let (slot, copies) = room_for(block, scope, &root.key("block").item(index))?;
        if [0, chain.end].contains(&slot.model) || slot.least_length > slot.size - Chain::HEADER {
            return Err(root.key("block").item(index).key("model").problem(
                "no device can have this model: its id ends a chain, or its `least_length` is more than its `registers` hold",
            ));
        }
        match models
            .iter_mut()
            .find(|(known, _)| known.model == slot.model)
        {
            Some((known, most)) => {
                known.size = known.size.max(slot.size);
                known.least_length = known.least_length.max(slot.least_length);
                known.is_live |= slot.is_live;
                *most = copies.max(*most);
            }
            None => models.push((slot, copies)),
        }
    }
    for (slot, copies) in models {
        if usize::from(chain.end_address()) + usize::from(slot.size) * copies > LAST_ADDRESS {
            let why = "the models do not fit between the first of the `starts` and address 65535";
            return Err(root.key("chain").problem(why));
        }
        for _ in 0..copies {
            let address = chain.end_address();
            chain.slots.push(Slot { address, ..slot });
        }
    }
    Ok(Some(chain))
}

fn empty_chain(file: &ChainFile, place: &Place) -> Result<Chain, Problem> {
    let marker = file.marker.as_bytes().try_into();
    let marker = marker.map_err(|_| {
        place
            .key("marker")
            .problem("a `marker` has four characters")
    })?;
    let has_room = |&start: &u16| usize::from(start) + usize::from(Chain::HEADER) <= LAST_ADDRESS;
    if !(1..=MOST_STARTS).contains(&file.starts.len()) || !file.starts.iter().all(has_room) {
        return Err(place.key("starts").problem(format_args!(
            "`starts` lists from 1 to {MOST_STARTS} addresses, with room for a chain after each"
        )));
    }
    Ok(Chain {
        marker,
        starts: file.starts.clone(),
        end: file.end,
        slots: Vec::new(),
    })
}

/// The slot that a block needs, and how many of them.
fn room_for(block: &BlockFile, scope: &Scope, place: &Place) -> Result<(Slot, usize), Problem> {
    let (Some(model), Some(registers), Some(Table::Holding), None) = (
        block.model,
        &block.registers,
        block.table,
        &block.requested_if,
    ) else {
        return Err(place.key("model").problem(
            "a block of a chain needs `table = \"holding\"`, a `model` and its `registers`; \
             it takes no `requested_if`",
        ));
    };
    let size = scope.whole(registers, &place.key("registers"))?;
    let Ok(size @ Chain::HEADER..) = u16::try_from(size) else {
        return Err(place
            .key("registers")
            .problem("`registers` must be from 2 to 65535"));
    };
    let copies = match &block.repeat {
        Some(repeat) if repeat.stride.is_none() => {
            scope.whole(&repeat.count, &place.key("repeat"))?
        }
        _ => 1,
    };
    let slot = Slot {
        model,
        address: 0,
        size,
        least_length: block.least_length.unwrap_or(0),
        is_live: block.rate == Rate::Live,
    };
    Ok((slot, copies))
}

impl Compiler<'_> {
    pub(super) fn places_of(
        &self,
        block: &BlockFile,
        place: &Place,
    ) -> Result<Option<Places>, Problem> {
        let Some(chain) = &self.map.chain else {
            if block.model.is_some() || block.registers.is_some() || block.least_length.is_some() {
                return Err(place
                    .key("model")
                    .problem("a `model` needs a [chain] in the map"));
            }
            return Ok(None);
        };
        let slots = chain
            .slots
            .iter()
            .filter(|slot| Some(slot.model) == block.model);
        let first = slots.clone().next();
        Ok(Some(Places {
            first: first.map_or(0, |slot| slot.address),
            size: first.map_or(1, |slot| slot.size),
            copies: slots.count() as u16,
        }))
    }
}

impl Places {
    /// The first and last address of all the slots.
    pub fn range(&self) -> [u16; 2] {
        [
            self.first,
            (self.first + self.size * self.copies).saturating_sub(1),
        ]
    }

    /// Turns an offset into an address. `point` is the line as `written`, with its block's defaults.
    pub fn move_point(&self, point: &mut PointFile, written: &PointFile) {
        point.address = point
            .address
            .map(|offset| offset.saturating_add(self.first.into()));
        if let Some(repeat) = point.repeat.as_mut().filter(|_| written.repeat.is_none()) {
            let size = Formula::Scalar(Scalar::Integer(self.size.into()));
            repeat.stride.get_or_insert(size);
        }
    }

    pub fn check_inside(&self, line: &Line, copies: &[ExpandedPoint]) -> Result<(), Problem> {
        let width = line.placed_form.form.encoding.width();
        let size = usize::from(self.size);
        let is_inside = |copy: &ExpandedPoint| {
            let record = (copy.position.record as usize)
                .min(self.copies.into())
                .max(1);
            let start = usize::from(self.first) + (record - 1) * size;
            copy.address >= start && copy.address + (copy.byte + width).div_ceil(2) <= start + size
        };
        if line.point.value.is_some() || copies.iter().all(is_inside) {
            return Ok(());
        }
        Err(line.place.key("address").problem(format_args!(
            "`{}` lies outside its model's `registers`",
            line.point.title()
        )))
    }
}

/// The copies of a model may be far apart on the device, so no request is for two.
pub(super) fn keep_apart(map: &mut Map) {
    let Some(chain) = &map.chain else { return };
    let mut before = None;
    for span in &mut map.spans {
        let slot = chain.slot_at(span.read.address).map(|(slot, _)| slot);
        span.joinable &= std::mem::replace(&mut before, slot) == slot;
    }
}
