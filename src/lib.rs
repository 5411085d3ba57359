//! cellbus is a program, not a library: what is public here serves its own tests and benchmarks.
#![doc(hidden)]
#![deny(clippy::unwrap_used)]

pub mod analyze;
pub mod cli;
pub mod codec;
pub mod config;
pub mod daemon;
pub mod diagnosis;
pub mod health;
pub mod import;
pub mod link;
pub mod map;
pub mod plan;
pub mod plausibility;
pub mod poll;
pub mod protocol;
pub mod publish;
pub mod scan;
pub mod simulate;
pub mod source;
pub mod state;
pub mod store;
pub mod trace;
