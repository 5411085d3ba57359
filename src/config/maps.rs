//! Finds each device's map and compiles it once for all the devices that use it alike.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;

use super::file::DeviceFile;
use crate::map::{Limits, Map, Options, builtin};
use crate::source::{Place, Problem, Source, suggest};

/// Bounds what compiling costs when every device has options of its own.
const MAX_COMPILED_POINTS: usize = 1_000_000;

/// Whether a map's name is a path, rather than that of a built-in map.
pub fn is_map_file(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".toml")
}

/// A built-in map by name, or a file by its path.
pub fn map_source(name: &str, folder: &Path) -> Result<Source, Problem> {
    if is_map_file(name) {
        return Source::read(&folder.join(name));
    }
    builtin::source(name).ok_or_else(|| {
        Problem::new(format_args!(
            "unknown map `{name}` (a file's name ends in .toml){}",
            suggest(name, builtin::names())
        ))
    })
}

fn address_sheet(
    device: &DeviceFile,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Option<Source>, Problem> {
    let Some(path) = &device.addresses else {
        return Ok(None);
    };
    if path == builtin::MADE_UP
        && let Some(sheet) = builtin::made_up_sheet(&device.map)
    {
        let name = &device.name;
        warnings.push(format!(
            "`{name}` uses made-up addresses, which fit only the simulator"
        ));
        return Ok(Some(sheet));
    }
    Source::read(&folder.join(path)).map(Some)
}

/// Without the address sheet, which is read only if the map has to be compiled.
fn options(device: &DeviceFile) -> Options {
    Options {
        parameters: device
            .parameters
            .iter()
            .map(|(name, value)| (name.clone(), value.value()))
            .collect(),
        word_order: device.word_order,
        text_order: device.text_order,
        max_read: device.max_read,
        max_read_bits: device.max_read_bits,
        max_gap: device.max_gap,
        sheet: None,
    }
}

pub struct Compiled {
    pub map: Arc<Map>,
    /// The labels of its points.
    pub labels: BTreeSet<Arc<str>>,
}

#[derive(Default)]
pub struct Maps {
    compiled: HashMap<String, Compiled>,
    points: usize,
}

impl Maps {
    pub fn get(
        &mut self,
        device: &DeviceFile,
        place: &Place,
        folder: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<&Compiled, Problem> {
        Limits::check(device.max_read, device.max_read_bits, place)?;
        let mut options = options(device);
        let key = format!("{:?}", (&device.map, &device.addresses, &options));
        if !self.compiled.contains_key(&key) {
            let used_here = |problem: Problem| {
                let message = format!("device `{}` cannot use its map", device.name);
                problem.followed_by(&place.key("map").problem(message))
            };
            let source = map_source(&device.map, folder).map_err(used_here)?;
            options.sheet = address_sheet(device, folder, warnings).map_err(used_here)?;
            let map = Arc::new(Map::compile(&source, &options).map_err(used_here)?);
            self.points += map.points.len();
            if self.points > MAX_COMPILED_POINTS {
                return Err(place.key("map").problem(format_args!(
                    "too many points in differing maps; the limit is {MAX_COMPILED_POINTS}"
                )));
            }
            warnings.extend(
                map.warnings
                    .iter()
                    .map(|warning| format!("{}: {warning}", source.name)),
            );
            let labels = map
                .series()
                .flat_map(|(_, series)| &series.labels)
                .map(|(name, _)| name.clone())
                .collect();
            self.compiled.insert(key.clone(), Compiled { map, labels });
        }
        Ok(&self.compiled[&key])
    }
}
