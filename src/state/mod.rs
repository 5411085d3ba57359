//! The state directory: what is kept of each device across a restart, and the trip records.
//!
//! One thread does all the work on it. `keeper` is the daemon's handle on that thread, and `worker`
//! its loop. `devices` and `trips` say what is in their files, `format` what every file looks like,
//! and `directory` how one is replaced whole.

mod devices;
mod directory;
mod failures;
mod format;
mod keeper;
mod trips;
mod worker;

pub use devices::KeptDevice;
pub use keeper::Keeper;
pub use trips::read_csv;
