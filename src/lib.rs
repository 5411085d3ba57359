//! cellbus is a program, not a library: what is public here serves its own tests and benchmarks.
#![doc(hidden)]

pub mod codec;
pub mod config;
pub mod health;
pub mod import;
pub mod link;
pub mod map;
pub mod plan;
pub mod poll;
pub mod protocol;
pub mod simulate;
pub mod source;
pub mod store;
