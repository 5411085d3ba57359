//! cellbus is a program, not a library: what is public here serves its own tests and benchmarks.
#![doc(hidden)]

pub mod codec;
pub mod map;
pub mod source;
