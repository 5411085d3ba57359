//! What a table may leave unsaid, and the user says with flags.

use super::spelling::address::Notation;
use super::spelling::heading::ColumnChoice;
use super::spelling::kind::Kind;
use crate::codec::First;
use crate::map::Table;
use crate::source::DecimalMark;

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub notation: Option<Notation>,
    /// The number that the table gives to address 0.
    pub count_from: Option<u32>,
    /// Added to every address.
    pub base: Option<u16>,
    /// Whose rows to take, in a table of several devices.
    pub unit: Option<u8>,
    pub table: Option<Table>,
    pub kind: Option<Kind>,
    pub word_order: Option<First>,
    pub decimal: Option<DecimalMark>,
    pub offset_before_scale: bool,
    pub columns: Vec<ColumnChoice>,
    pub sheet: Option<String>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// Give the vocabulary's names to the rows that clearly have them.
    pub vocabulary: bool,
}
