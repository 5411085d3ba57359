//! The marker and the headers by which a client finds the models of a simulated chain.

use crate::map::{Chain, Map, Read};

/// The simulated device has one copy of each model. The room for the others passes for a maker's own model.
const OTHER_MODEL: u16 = 65_000;

fn header(address: u16, model: u16, length: u16) -> (Read, [u8; 4]) {
    let bytes = (u32::from(model) << 16 | u32::from(length)).to_be_bytes();
    (Chain::header_at(address), bytes)
}

pub fn headers(map: &Map) -> impl Iterator<Item = (Read, [u8; 4])> {
    map.chain.iter().flat_map(|chain| {
        let models = chain.slots.iter().enumerate().map(|(index, slot)| {
            let is_first = index == 0 || chain.slots[index - 1].model != slot.model;
            let model = if is_first { slot.model } else { OTHER_MODEL };
            header(slot.address, model, slot.size - Chain::HEADER)
        });
        let marker = (Chain::header_at(chain.starts[0]), chain.marker);
        models.chain([marker, header(chain.end_address(), chain.end, 0)])
    })
}
