//! Trends, trip records, and what lasts across a restart.

mod disk;
mod pack;
mod restart;
mod trends;
mod trips;
