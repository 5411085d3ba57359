//! What the fuzz targets do with their input. Any panic is a finding.

mod files;
mod layout;
mod traffic;

pub use files::{config, import, log, map, recording};
pub use layout::layout;
pub use traffic::{built_in, exchange, frames, listen};
