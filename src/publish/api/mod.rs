//! The REST API's JSON, which `cellbus read --json` prints too.

mod device;
mod site;

pub use device::{Alarm, Device, Point, Quality};
pub use site::{Bank, Bus, Event};
