//! Looks for devices that speak their makers' own frames. Each is asked for its main values alone.

use super::LineScan;
use super::prober::Answer;
use crate::config::Line;
use crate::link::now;
use crate::scan::findings::Found;
use crate::scan::make::SignatureCheck;
use crate::scan::{Make, Options, Stop, at, lines};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Round {
    /// Each make's own unit, at the lines that one of them leaves the factory with.
    UsualUnits,
    /// Every other unit and line that is known of them, and the units that the user names.
    OtherUnits,
}

/// Whom to ask at one line setting.
pub struct Visit<'a> {
    pub line: Option<Line>,
    pub probes: Vec<(&'a Make, u8)>,
}

pub fn visits<'a>(makes: &[&'a Make], round: Round, options: &Options) -> Vec<Visit<'a>> {
    let mut candidates = lines::candidates(makes, options);
    if round == Round::OtherUnits {
        // Those that the first round left out go first.
        candidates.sort_by_key(|candidate| candidate.is_usual(options));
    }
    let mut visits = Vec::new();
    for candidate in candidates {
        let line = candidate.line;
        let mut probes = Vec::new();
        for &make in &candidate.makes {
            let is_first = |unit: &u8| *unit == make.map.unit && candidate.is_usual(options);
            let units = likely_units(make, options)
                .filter(|unit| is_first(unit) == (round == Round::UsualUnits));
            if options.baud.is_some() || lines::is_known_at(make, line) {
                probes.extend(units.map(|unit| (make, unit)));
            }
        }
        if !probes.is_empty() {
            visits.push(Visit { line, probes });
        }
    }
    visits
}

fn likely_units<'a>(make: &'a Make, options: &Options) -> impl Iterator<Item = u8> + 'a {
    let map = &make.map;
    let units = if options.names_units && map.protocol.has_units() {
        options.units.clone()
    } else {
        [&[map.unit], &map.other_units[..]].concat()
    };
    units
        .into_iter()
        .filter(|&unit| map.protocol.can_address(unit))
}

impl LineScan<'_> {
    /// Ends with the first make that answers, and that make's other units.
    pub(super) async fn visit(&mut self, probes: &[(&Make, u8)]) -> Result<(), Stop> {
        self.prober
            .allow_for_long_replies(self.scan.options.timeout);
        for (done, &(make, unit)) in probes.iter().enumerate() {
            self.show(make, unit, done, probes.len());
            if let Some(make) = self.find_make(make, unit).await? {
                self.find_other_units(make, unit).await?;
                break;
            }
        }
        self.findings.garbled_replies |= self.prober.has_met_garbage();
        if !self.findings.devices.is_empty() {
            self.findings.timeout = self.scan.options.timeout;
        }
        Ok(())
    }

    fn show(&self, make: &Make, unit: u8, done: usize, of: usize) {
        let step = format!("asking unit {unit} as {}{}", make.name, at(self.line));
        self.scan.progress.working(&step, done as f64 / of as f64);
    }

    /// A reply in frames like this make's, and not its own, leads on to the makes that it resembles.
    async fn find_make<'m>(&mut self, make: &'m Make, unit: u8) -> Result<Option<&'m Make>, Stop>
    where
        Self: 'm,
    {
        if self.find(make, unit).await? {
            return Ok(Some(make));
        }
        if self.prober.has_met_misfit() {
            let makes = self.scan.makes;
            for other in make
                .map
                .resembles
                .iter()
                .filter_map(|name| Make::named(makes, Some(name)))
            {
                if self.find(other, unit).await? {
                    return Ok(Some(other));
                }
            }
            self.findings.misfit_replies = true;
        }
        Ok(None)
    }

    async fn find_other_units(&mut self, make: &Make, found: u8) -> Result<(), Stop> {
        let protocol = &make.map.protocol;
        let units = &self.scan.options.units;
        for (done, &unit) in units.iter().enumerate() {
            if unit != found && protocol.replies_name_unit() && protocol.can_address(unit) {
                self.show(make, unit, done, units.len());
                self.find(make, unit).await?;
            }
        }
        Ok(())
    }

    /// Says whether this unit is of this make, and adds it to the findings if so.
    async fn find(&mut self, make: &Make, unit: u8) -> Result<bool, Stop> {
        let mut answer = self.prober.probe_patiently(make, unit).await?;
        // A sleeping board may need one request to wake, and with no address that costs little.
        if answer == Answer::None && !make.map.protocol.has_units() {
            answer = self.prober.probe_patiently(make, unit).await?;
        }
        if answer != Answer::Data {
            return Ok(false);
        }
        let mut check = SignatureCheck::new(make);
        check.add_reply(&make.map.protocol, make.probe, self.prober.data(), now());
        if !check.matches() {
            return Ok(false);
        }
        let mut found = Found::new(unit, Some(make), self.line);
        found.identity = self.read_identity(make, unit, check).await?;
        self.scan.progress.found(&found.to_string());
        self.findings.devices.push(found);
        Ok(true)
    }
}
