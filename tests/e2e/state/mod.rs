//! Trends, trip records, and what lasts across a restart.

mod disk;
pub mod pack;
mod restart;
mod trends;
mod trips;
