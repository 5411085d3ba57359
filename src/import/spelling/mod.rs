//! What makers write in a single cell. Nothing here knows of rows or tables.

pub mod address;
pub mod formula;
pub mod heading;
mod heading_words;
pub mod kind;
pub mod modbus;
pub mod number;
pub mod order;
pub mod part;
pub mod quantity;
pub mod range;
pub mod remark;
pub mod scale;
mod token;
pub mod unit;
pub mod words;
