//! The maps and the descriptions of frames that are compiled into the binary.

use std::sync::{Arc, LazyLock};

use super::frame::FrameTable;
use super::frame::file::FrameFile;
use super::{Map, Options};
use crate::source::Source;

/// File stems and texts of `device-maps/*.toml`, listed by the build script.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/device_maps.rs"));
/// The same for `device-maps/frames/*.toml`.
const FRAME_FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/frames.rs"));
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

/// The protocols of frames that a map may name without describing them.
pub fn frame_tables() -> &'static [Arc<FrameTable>] {
    #[derive(serde::Deserialize)]
    struct File {
        frame: FrameFile,
    }
    static TABLES: LazyLock<Vec<Arc<FrameTable>>> = LazyLock::new(|| {
        let compile = |&(name, text): &(&str, &str)| {
            let source = Source::new(name, text);
            let file: File = source.parse().ok()?;
            let table = FrameTable::compile(&file.frame, &source.root().key("frame"));
            table.ok().map(Arc::new)
        };
        FRAME_FILES.iter().filter_map(compile).collect()
    });
    &TABLES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_built_in_framing_compiles_under_the_name_of_its_file() {
        let names: Vec<&str> = frame_tables().iter().map(|table| &*table.name).collect();
        let stems: Vec<&str> = FRAME_FILES.iter().map(|(stem, _)| *stem).collect();
        assert_eq!(names, stems);
    }
}
