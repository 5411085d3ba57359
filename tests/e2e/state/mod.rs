//! Trends, trip records, and what lasts across a restart.

mod pack;
mod trends;
mod trips;
