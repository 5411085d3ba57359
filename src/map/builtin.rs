//! The maps compiled into the binary.

use super::{Map, Options};
use crate::source::Source;

/// File stems and texts of `device-maps/*.toml`, listed by the build script.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/device_maps.rs"));
const MADE_UP_SHEET: &str = "-made-up-addresses";
/// In place of an address sheet's path, this names the [`made_up_sheet`].
pub const MADE_UP: &str = "made-up";

pub fn names() -> impl Iterator<Item = &'static str> {
    FILES
        .iter()
        .map(|(name, _)| *name)
        .filter(|name| !name.ends_with(MADE_UP_SHEET))
}

/// Those that need no address sheet, with their default options.
pub fn compiled() -> impl Iterator<Item = (&'static str, Map)> {
    names().filter_map(|name| {
        Some((
            name,
            Map::compile(&source(name)?, &Options::default()).ok()?,
        ))
    })
}

fn file(stem: &str) -> Option<Source> {
    FILES
        .iter()
        .find(|(name, _)| *name == stem)
        .map(|(name, text)| Source::new(*name, *text))
}

pub fn source(name: &str) -> Option<Source> {
    file(name).filter(|_| !name.ends_with(MADE_UP_SHEET))
}

/// Invented addresses that let the simulator stand in for a device whose real ones are not public.
pub fn made_up_sheet(name: &str) -> Option<Source> {
    file(&format!("{name}{MADE_UP_SHEET}"))
}
