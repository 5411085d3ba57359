//! A row that is understood.

use crate::codec::{BaseUnit, First};
use crate::import::cells::Row;
use crate::import::notes::{Notes, Place, Reason};
use crate::import::spelling::kind::Class;
use crate::import::spelling::order::Order;
use crate::import::spelling::part::Part;
use crate::import::spelling::remark::Flow;
use crate::import::spelling::unit;
use crate::map::Table;

/// What holds for all entries.
#[derive(Clone, Copy)]
pub struct Device {
    pub unit: Option<u8>,
    /// For entries with no `order`.
    pub word_order: First,
}

pub struct Entry<'a> {
    /// At least one.
    pub rows: Vec<&'a Row>,
    pub label: Option<&'a str>,
    pub other_label: Option<&'a str>,
    pub description: Option<&'a str>,
    /// The heading above it.
    pub section: Option<&'a str>,
    /// All its texts but the label.
    pub remarks: Vec<&'a str>,
    pub table: Table,
    pub address: u16,
    /// The number by which other rows refer to it.
    pub written_address: u32,
    pub is_hex: bool,
    pub layout: Layout,
    pub scaling: Scaling,
    pub order: Option<Order>,
    /// The high and low parts that its name and remarks speak of.
    pub parts: Vec<Part>,
    /// What a positive value does, if the table says.
    pub positive: Option<Flow>,
    /// Raw values that are no measurement.
    pub markers: Vec<u32>,
    pub is_writable: bool,
}

impl Entry<'_> {
    pub fn place(&self) -> &Place {
        &self.rows[0].place
    }

    /// The address after its last.
    pub fn end(&self) -> u32 {
        u32::from(self.address) + self.layout.bytes.div_ceil(2) * self.layout.copies
    }

    pub fn leave_out(&self, reason: Reason, why: &str, notes: &mut Notes) {
        for row in &self.rows {
            row.leave_out(reason, why, notes);
        }
    }
}

/// A type with nothing left open. A coil counts as two bytes, so that it takes one address.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Layout {
    pub class: Class,
    pub signed: bool,
    pub bytes: u32,
    pub copies: u32,
    /// The lowest and highest bit of a field.
    pub bits: Option<(u32, u32)>,
}

impl Layout {
    pub const LOW_BYTE: (u32, u32) = (0, 7);
    pub const HIGH_BYTE: (u32, u32) = (8, 15);

    pub fn single(class: Class, bytes: u32) -> Self {
        Self {
            class,
            signed: false,
            bytes,
            copies: 1,
            bits: None,
        }
    }

    pub fn has_words(self) -> bool {
        self.bytes > 2 && self.class != Class::Text
    }

    /// One whole register that is a number.
    pub fn is_register(self) -> bool {
        Self {
            signed: false,
            ..self
        } == Self::single(Class::Integer, 2)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
    /// As maps take it.
    pub unit: Option<String>,
    pub unknown_unit: Option<String>,
    /// The name or the written address of the register that holds its power of ten.
    pub register: Option<String>,
}

impl Scaling {
    pub const NONE: Self = Self {
        scale: 1.0,
        offset: 0.0,
        unit: None,
        unknown_unit: None,
        register: None,
    };

    pub fn base(&self) -> BaseUnit {
        unit::base(self.unit.as_deref())
    }

    pub fn has_unit(&self) -> bool {
        self.unit.is_some() || self.unknown_unit.is_some()
    }

    /// Energy, power, charge and time outgrow one register, as volts and degrees do not.
    pub fn needs_two_registers_often(&self) -> bool {
        is_often_long(self.base())
    }
}

pub fn is_often_long(base: BaseUnit) -> bool {
    use BaseUnit as B;
    matches!(
        base,
        B::WattHours | B::Watts | B::VoltAmperes | B::Vars | B::AmpereHours | B::Seconds
    )
}
