//! The simulated devices that the flags ask for.

use std::path::Path;
use std::sync::Arc;

use super::{Args, QuirkArgs, Units};
use crate::cli::tell;
use crate::config::map_source;
use crate::map::file::MapFile;
use crate::map::{BankStyle, Evidence, Map, Options, builtin};
use crate::simulate::{BatteryMemory, Device, DeviceOptions, FixedValue, Quirks, ValueSources};
use crate::source::{Problem, Source, parse_units, suggest};

/// The devices of one map.
struct Make<'a> {
    name: &'a str,
    sources: Arc<ValueSources>,
    units: Vec<u8>,
    /// The names of the map's parameters.
    parameters: Vec<String>,
}

impl Args {
    /// At least one.
    pub(super) fn devices(&self) -> Result<Vec<Device>, Problem> {
        let mut makes = Vec::new();
        for entry in &self.map {
            makes.push(self.make(entry)?);
        }
        self.check_flags_are_used(&makes)?;
        let mut devices = Vec::new();
        for make in &makes {
            // A value is for the makes that have its point. If none has it, the first says why.
            let is_known =
                |value: &FixedValue| makes.iter().any(|make| value.applies_to(&make.sources.map));
            let fixed: Vec<_> = self
                .set
                .iter()
                .filter(|value| value.applies_to(&make.sources.map) || !is_known(value))
                .collect();
            for &unit in &make.units {
                devices.push(self.device(make, unit, &fixed)?);
            }
        }
        if let (Some(first), Some(Units(aliases))) = (devices.first_mut(), &self.quirks.alias) {
            first.quirks.aliases = aliases.clone();
        }
        Ok(devices)
    }

    fn device(&self, make: &Make, unit: u8, fixed: &[&FixedValue]) -> Result<Device, Problem> {
        let mut memory = BatteryMemory::new(make.sources.clone(), self.device_options(unit));
        for value in fixed {
            memory
                .fix(value)
                .map_err(|why| Problem::new(format_args!("--set on {}: {why}", make.name)))?;
        }
        let mut device = Device::new(make.sources.map.clone(), unit, memory);
        device.quirks = Quirks {
            aliases: Vec::new(),
            bad_crc: self.quirks.bad_crc,
            short_strings: self.quirks.short_strings,
            errors_as_answers: self.quirks.errors_as_answers,
        };
        Ok(device)
    }

    /// `entry` is `MAP[@UNITS]`.
    fn make<'a>(&self, entry: &'a str) -> Result<Make<'a>, Problem> {
        let (name, units) = match entry.rsplit_once('@') {
            Some((name, units)) if !entry.ends_with(".toml") => {
                (name, Some(parse_units(units).map_err(Problem::new)?))
            }
            _ => (entry, self.unit.clone().map(|units| units.0)),
        };
        let source = map_source(name, Path::new(""))?;
        let file: MapFile = source.parse()?;
        let mut options = Options::default();
        for (name, value) in &self.parameter {
            if file.parameters.contains_key(name) {
                options.parameters.insert(name.clone(), *value);
            }
        }
        if file.evidence == Some(Evidence::NeedsAddresses) {
            options.sheet = self.sheet(name)?;
        }
        let map = Map::compile(&source, &options)?;
        Ok(Make {
            name,
            units: units.unwrap_or_else(|| self.default_units(&map)),
            sources: ValueSources::new(Arc::new(map)),
            parameters: file.parameters.into_keys().collect(),
        })
    }

    fn default_units(&self, map: &Map) -> Vec<u8> {
        match map.simulated_bank {
            Some(BankStyle::UnaskedReplies) if self.bank => vec![1, 2],
            Some(BankStyle::Frames(_)) if self.bank => vec![0, 1],
            _ => vec![map.unit],
        }
    }

    /// With several maps, a parameter or an address sheet is for those that have a use for it.
    fn check_flags_are_used(&self, makes: &[Make]) -> Result<(), Problem> {
        let known: Vec<&str> = makes
            .iter()
            .flat_map(|make| &make.parameters)
            .map(String::as_str)
            .collect();
        for (name, _) in &self.parameter {
            if !known.contains(&name.as_str()) {
                let nearest = suggest(name, known);
                return Err(Problem::new(format_args!(
                    "unknown parameter `{name}`{nearest}"
                )));
            }
        }
        let needs_sheet = |make: &Make| make.sources.map.evidence == Some(Evidence::NeedsAddresses);
        if self.addresses.is_some() && !makes.iter().any(needs_sheet) {
            return Err(Problem::new(
                "the map has its own addresses; remove --addresses",
            ));
        }
        Ok(())
    }

    fn sheet(&self, map: &str) -> Result<Option<Source>, Problem> {
        if let Some(path) = self
            .addresses
            .as_ref()
            .filter(|path| *path != builtin::MADE_UP)
        {
            return Source::read(path).map(Some);
        }
        let sheet = builtin::made_up_sheet(map);
        if sheet.is_some() {
            tell(format_args!(
                "{map} is simulated at made-up addresses; read it with `--addresses {0}` or `addresses = \"{0}\"`",
                builtin::MADE_UP
            ));
        }
        Ok(sheet)
    }

    fn device_options(&self, unit: u8) -> DeviceOptions {
        let QuirkArgs {
            word_order,
            text_order,
            gaps,
            absent,
            ..
        } = self.quirks;
        let usual = DeviceOptions::of_unit(unit);
        DeviceOptions {
            seed: usual.seed ^ self.seed.rotate_left(8),
            word_order,
            text_order,
            gaps,
            absent,
            ..usual
        }
    }
}
