//! What the fuzz targets do with their input. Any panic is a finding.

mod files;
mod traffic;

pub use files::{config, import, map};
pub use traffic::{built_in, exchange, listen};
