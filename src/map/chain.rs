//! A chain of models, as SunSpec has it: a marker, then each model's id, its length and its registers.
//!
//! Where a model is differs between devices. The map gives each one that it knows a slot, at made-up addresses
//! that form a chain too. Requests are planned for those, and moved as they are sent.

use super::{Read, Table};

#[derive(Debug)]
pub struct Chain {
    pub marker: [u8; 4],
    /// Where the marker may be. The slots follow the first.
    pub starts: Vec<u16>,
    /// The id after the last model.
    pub end: u16,
    /// By address, with no gaps.
    pub slots: Vec<Slot>,
}

/// The room for one copy of a model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    pub model: u16,
    /// That of its id.
    pub address: u16,
    /// In registers, with the id and the length.
    pub size: u16,
    pub least_length: u16,
    /// It holds values that are read at every poll.
    pub is_live: bool,
}

impl Chain {
    /// The registers of the marker, and those of a model's id and length.
    pub const HEADER: u16 = 2;

    pub fn header_at(address: u16) -> Read {
        Read {
            table: Table::Holding,
            address,
            count: Self::HEADER,
        }
    }

    /// The slot that holds an address, and the address counted from its id.
    pub fn slot_at(&self, address: u16) -> Option<(usize, u16)> {
        let index = self
            .slots
            .partition_point(|slot| slot.address <= address)
            .checked_sub(1)?;
        let offset = address - self.slots[index].address;
        (offset < self.slots[index].size).then_some((index, offset))
    }

    /// The address after the last slot.
    pub fn end_address(&self) -> u16 {
        match self.slots.last() {
            Some(last) => last.address + last.size,
            None => self.starts[0] + Self::HEADER,
        }
    }

    /// A planned read as people know it.
    pub fn describe(&self, read: Read) -> Option<String> {
        let (slot, offset) = self.slot_at(read.address)?;
        Some(format!("model {} offset {offset}", self.slots[slot].model))
    }
}
