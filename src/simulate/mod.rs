//! The devices' side of each protocol, at byte level.
//!
//! A [`Device`] answers from a [`Memory`], a [`Bus`] turns bytes and time into timed bytes, and a
//! [`Server`] connects a bus to a port. Only the last does I/O. Times count from the simulation's start.

mod bank;
mod battery;
mod bus;
mod connection;
mod damage;
mod device;
mod fault;
mod memory;
mod past;
mod replay;
mod reply;
mod request;
mod serve;

pub use battery::{Battery, Moment};
pub use bus::{Bus, Settings};
pub use connection::{Connection, Ending};
pub use device::{Device, Memory, Quirks, Style};
pub use fault::{Fault, Faults, fault_help};
pub use memory::{
    Absent, BatteryMemory, DeviceOptions, FixedValue, Gaps, MADE_UP_PASSWORD, ValueSources,
};
pub use serve::{Endpoint, Server};

#[cfg(test)]
mod tests;
