//! What the fuzz targets do with their input. Any panic is a finding.

mod files;
mod traffic;

pub use files::{config, import, map, recording};
pub use traffic::{built_in, exchange, frames, listen};
