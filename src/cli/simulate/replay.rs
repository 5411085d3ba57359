//! `cellbus simulate --replay`: a recording to a simulated bus.

use std::path::Path;

use crate::simulate::{Bus, Settings};
use crate::source::{Problem, Source};
use crate::trace::recording::{self, bus_word};

pub fn bus(path: &Path, wanted: Option<&str>, settings: Settings) -> Result<Bus, Problem> {
    let buses = recording::parse(&Source::read(path)?)?;
    let fail = |why: &str| Problem::new(format_args!("{}: {why}", path.display()));
    let traffic = match wanted {
        _ if buses.is_empty() => return Err(fail("the recording holds no traffic")),
        Some(name) => buses.get(&bus_word(name)).or(buses.get(name)),
        None if buses.len() == 1 => buses.values().next(),
        None => None,
    };
    let names = buses
        .keys()
        .map(String::as_str)
        .collect::<Vec<_>>()
        .join(", ");
    let traffic = traffic.ok_or_else(|| {
        fail(&format!(
            "give --replay-bus one of the recording's buses: {names}"
        ))
    })?;
    Bus::replaying(traffic, settings).map_err(|why| fail(&why))
}
