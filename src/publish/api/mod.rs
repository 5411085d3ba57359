//! The REST API's JSON, which `cellbus read --json` prints too.

mod bank;
mod bus;
mod device;
mod event;
mod finding;
mod trends;
mod trip;

pub use bank::Bank;
pub use bus::Bus;
pub use device::{Alarm, Device, Point, Quality};
pub use event::Event;
pub use finding::Finding;
pub use trends::Trends;
pub use trip::Trip;
