//! The part of a scan that asks: which units answer at each line setting, and what they are.

mod chain;
mod identify;
mod own_frames;
mod prober;

use super::findings::{Findings, Found};
use super::lines::{self, SHORTEST_LISTEN};
use super::{Make, Scan, Stop, at};
use crate::config::{Line, Port};
use own_frames::Round;
use prober::{Answer, Prober};

/// The likeliest first: Modbus as it leaves the factory, makers' own frames as they do, and then each otherwise.
pub async fn find_devices(scan: &Scan<'_>, findings: &mut Findings) -> Result<(), Stop> {
    let polled = scan
        .makes
        .iter()
        .filter(|make| make.map.protocol.can_be_polled());
    let (swept, others): (Vec<_>, Vec<_>) = polled.partition(|make| make.is_swept());
    let candidates = lines::candidates(&swept, scan.options).into_iter();
    let (usual, unusual): (Vec<_>, Vec<_>) =
        candidates.partition(|candidate| candidate.is_usual(scan.options));
    let mut rates_heard = Vec::new();
    for (candidates, round) in [(usual, Round::UsualUnits), (unusual, Round::OtherUnits)] {
        for candidate in candidates {
            let line = candidate.line;
            let search = match (findings.devices.is_empty() || line.is_none(), round) {
                (true, _) => Search::AnyDevice,
                (false, Round::UsualUnits) => Search::FactorySettings,
                (false, Round::OtherUnits) => break,
            };
            let mut line_scan = LineScan::open(scan, line, &mut rates_heard, findings).await?;
            line_scan.run(candidate.makes, search).await?;
        }
        for visit in own_frames::visits(&others, round, scan.options) {
            if findings.devices.is_empty() {
                let mut line_scan =
                    LineScan::open(scan, visit.line, &mut rates_heard, findings).await?;
                line_scan.visit(&visit.probes).await?;
            }
        }
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Search {
    AnyDevice,
    /// Devices answer at another setting, so this one is only for makes that leave the factory with it.
    FactorySettings,
}

/// The work at one line setting.
struct LineScan<'a> {
    scan: &'a Scan<'a>,
    line: Option<Line>,
    prober: Prober,
    findings: &'a mut Findings,
}

impl<'a> LineScan<'a> {
    /// It listens first, unless the rate is among those already heard.
    async fn open(
        scan: &'a Scan<'a>,
        line: Option<Line>,
        rates_heard: &mut Vec<u32>,
        findings: &'a mut Findings,
    ) -> Result<Self, Stop> {
        let mut prober = Prober::new(scan, line);
        if let Some(Line { baud, .. }) = line
            && !rates_heard.contains(&baud)
        {
            scan.progress
                .working(&format!("listening{}", at(line)), 0.0);
            prober.listen_first(SHORTEST_LISTEN).await?;
            rates_heard.push(baud);
        }
        Ok(Self {
            scan,
            line,
            prober,
            findings,
        })
    }

    async fn run(&mut self, mut makes: Vec<&Make>, search: Search) -> Result<(), Stop> {
        if search == Search::FactorySettings && self.is_same_line().await? {
            makes.retain(|make| make.answers_broadcasts());
        }
        let units = &self.scan.options.units;
        let first = self.first_to_probe(&makes, search);
        let known = self.findings.devices.len();
        self.sweep(&first, &makes, units).await?;
        if self.findings.devices.len() > known {
            let mut others = makes.clone();
            others.retain(|make| first.iter().all(|asked| asked.name != make.name));
            others.retain(|make| make.own_units(self.scan.options).is_none());
            self.sweep(&others, &makes, units).await?;
        }
        if matches!(self.scan.options.port, Port::Tcp(_)) {
            self.finish_modbus_tcp(&makes).await?;
        }
        Ok(())
    }

    /// One probe for each table finds any device that refuses what it does not have.
    fn first_to_probe<'m>(&self, makes: &[&'m Make], search: Search) -> Vec<&'m Make> {
        let mut first: Vec<&Make> = Vec::new();
        for &make in makes {
            let is_at_any_unit = |make: &Make| make.own_units(self.scan.options).is_none();
            let is_new_table = is_at_any_unit(make)
                && first
                    .iter()
                    .all(|other| other.probe.table != make.probe.table || !is_at_any_unit(other));
            let is_wanted = match search {
                Search::AnyDevice => is_new_table || lines::is_known_at(make, self.line),
                Search::FactorySettings => lines::usual_line(make, self.scan.options) == self.line,
            };
            if is_wanted {
                first.push(make);
            }
        }
        first
    }

    /// Whether a device that was found at another setting answers at this one too, as on a virtual port.
    async fn is_same_line(&mut self) -> Result<bool, Stop> {
        let first = self
            .findings
            .devices
            .first()
            .filter(|_| !self.findings.ignores_line);
        if let Some(&Found {
            unit, probed_as, ..
        }) = first
            && let Some(make) = Make::named(self.scan.makes, probed_as)
        {
            self.findings.ignores_line =
                self.prober.read(make, unit, make.probe).await? != Answer::None;
        }
        Ok(self.findings.ignores_line)
    }

    fn has_found(&self, make: &Make, unit: u8) -> bool {
        self.findings.devices.iter().any(|found| {
            found.unit == unit
                && found.by_broadcast == make.answers_broadcasts()
                && (found.line == self.line || self.findings.ignores_line)
        })
    }

    /// Probes every unit as each of `probing`, and starts again if replies show that it went too fast.
    async fn sweep(
        &mut self,
        probing: &[&Make],
        makes: &[&Make],
        units: &[u8],
    ) -> Result<(), Stop> {
        let mut probes: Vec<(&Make, u8)> = Vec::new();
        for &make in probing {
            if make.answers_broadcasts() {
                probes.push((make, make.map.unit));
            } else {
                let own = make.own_units(self.scan.options);
                let mut asked = own.unwrap_or_else(|| units.into());
                // A probe that is under way for these units finds this make too.
                asked.retain(|unit| {
                    !probes
                        .iter()
                        .any(|(other, at)| at == unit && make.answers(other.probe))
                });
                probes.extend(asked.into_iter().map(|unit| (make, unit)));
            }
        }
        // Those before `settled` were asked with a long enough timeout.
        let mut next = 0;
        let mut settled = 0;
        while let Some(&(make, unit)) = probes.get(next) {
            let done = next as f64 / probes.len() as f64;
            self.scan
                .progress
                .working(&format!("asking unit {unit}{}", at(self.line)), done);
            next += 1;
            if !self.has_found(make, unit) {
                let answer = self.prober.probe(make, unit).await?;
                if answer != Answer::None {
                    self.identify(make, answer, unit, makes).await?;
                }
            }
            if next == probes.len() {
                self.prober.end_round().await?;
            }
            let is_last_of_make = probes
                .get(next)
                .is_none_or(|(other, _)| other.name != make.name);
            if self.prober.must_start_again().await? {
                next = settled;
            } else if is_last_of_make && self.prober.reset_timeout() {
                settled = next;
            }
            self.prober.report(self.findings);
        }
        Ok(())
    }

    async fn finish_modbus_tcp(&mut self, makes: &[&Make]) -> Result<(), Stop> {
        let units = &self.scan.options.units;
        let devices = &self.findings.devices;
        let Some(first) = devices.first() else {
            // Some servers ignore the first seconds of a connection.
            self.prober.forget_outstanding();
            return self.sweep(makes, makes, &units[..units.len().min(2)]).await;
        };
        let all_alike = devices.len() >= units.len()
            && devices.len() > 1
            && devices
                .iter()
                .all(|found| (found.make, &found.identity) == (first.make, &first.identity));
        let Some(make) = makes
            .iter()
            .find(|make| all_alike && Some(make.name) == first.probed_as)
        else {
            return Ok(());
        };
        // Like packs with no serial number could fill the range; they would not answer outside it.
        let outside = (1..=247).rev().find(|unit| !units.contains(unit));
        if let Some(unit) = outside
            && self.prober.read(make, unit, make.probe).await? == Answer::None
        {
            return Ok(());
        }
        let kept = units.iter().copied().find(|&unit| unit != 0);
        self.findings
            .devices
            .retain(|found| Some(found.unit) == kept);
        self.findings.answers_any_unit = true;
        Ok(())
    }
}
