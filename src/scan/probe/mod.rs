//! The part of a scan that asks: which units answer at each line setting, and what they are.

mod caller;

use super::findings::{Findings, Found};
use super::make::Likeness;
use super::route::{self, SHORTEST_LISTEN, Stage};
use super::{Make, Scan, Stop, at};
use crate::config::{Line, Port};
use crate::link::now;
use crate::map::Read;
use caller::{Answer, Caller};

pub async fn ask_around(scan: &Scan<'_>, findings: &mut Findings) -> Result<(), Stop> {
    let mut rates_heard = Vec::new();
    for Stage { line, mut makes } in route::stages(scan.makes, scan.wishes) {
        let is_afterthought = !findings.devices.is_empty() && line.is_some();
        if is_afterthought
            && !makes
                .iter()
                .any(|make| route::usual_line(make, scan.wishes) == line)
        {
            continue;
        }
        let mut visit = Visit {
            scan,
            line,
            caller: Caller::new(scan, line),
            findings,
        };
        if let Some(Line { baud, .. }) = line.filter(|line| !rates_heard.contains(&line.baud)) {
            scan.progress
                .working(&format!("listening{}", at(line)), 0.0);
            visit.caller.listen_first(SHORTEST_LISTEN).await?;
            rates_heard.push(baud);
        }
        if is_afterthought && visit.is_same_line().await? {
            makes.retain(|make| make.answers_broadcasts());
        }
        // One knock for each table finds any device that refuses what it does not have.
        let mut first: Vec<&Make> = Vec::new();
        for &make in &makes {
            let is_wanted = match is_afterthought {
                true => route::usual_line(make, scan.wishes) == line,
                false => {
                    route::is_known_at(make, line)
                        || first
                            .iter()
                            .all(|other| other.knock.table != make.knock.table)
                }
            };
            first.extend(is_wanted.then_some(make));
        }
        let known = visit.findings.devices.len();
        visit.sweep(&first, &makes, &scan.wishes.units).await?;
        if visit.findings.devices.len() > known {
            let others = makes
                .iter()
                .filter(|make| first.iter().all(|asked| asked.name != make.name));
            visit
                .sweep(
                    &others.copied().collect::<Vec<_>>(),
                    &makes,
                    &scan.wishes.units,
                )
                .await?;
        }
        if matches!(scan.wishes.port, Port::Tcp(_)) {
            visit.finish_modbus_tcp(&makes).await?;
        }
    }
    Ok(())
}

/// The work at one line setting.
struct Visit<'a> {
    scan: &'a Scan<'a>,
    line: Option<Line>,
    caller: Caller,
    findings: &'a mut Findings,
}

impl Visit<'_> {
    /// Whether a device that was found at another setting answers at this one too, as on a virtual port.
    async fn is_same_line(&mut self) -> Result<bool, Stop> {
        let first = self
            .findings
            .devices
            .first()
            .filter(|_| !self.findings.ignores_line);
        if let Some(&Found { unit, knocked, .. }) = first
            && let Some(make) = Make::named(self.scan.makes, knocked)
        {
            self.findings.ignores_line =
                self.caller.read(make, unit, make.knock).await? != Answer::None;
        }
        Ok(self.findings.ignores_line)
    }

    fn has_found(&self, make: &Make, unit: u8) -> bool {
        self.findings.devices.iter().any(|found| {
            (found.unit, found.by_broadcast) == (unit, make.answers_broadcasts())
                && (found.line == self.line || self.findings.ignores_line)
        })
    }

    /// Knocks at every unit as each of `knocking`, and starts again if replies show that it went too fast.
    async fn sweep(
        &mut self,
        knocking: &[&Make],
        makes: &[&Make],
        units: &[u8],
    ) -> Result<(), Stop> {
        let doors = |make: &Make| {
            if make.answers_broadcasts() {
                vec![make.map.unit]
            } else {
                units.to_vec()
            }
        };
        let knocks: Vec<_> = knocking
            .iter()
            .flat_map(|&make| doors(make).into_iter().map(move |unit| (make, unit)))
            .collect();
        // Those before `settled` were asked with enough patience.
        let (mut next, mut settled) = (0, 0);
        while let Some(&(make, unit)) = knocks.get(next) {
            let done = next as f64 / knocks.len() as f64;
            self.scan
                .progress
                .working(&format!("asking unit {unit}{}", at(self.line)), done);
            next += 1;
            if !self.has_found(make, unit) {
                let answer = self.caller.knock(make, unit).await?;
                if answer != Answer::None {
                    self.identify(make, answer, unit, makes).await?;
                }
            }
            if self.caller.must_start_again(next == knocks.len()).await? {
                next = settled;
            } else if knocks
                .get(next)
                .is_none_or(|(other, _)| other.name != make.name)
                && self.caller.hurry()
            {
                settled = next;
            }
            self.caller.tell(self.findings);
        }
        Ok(())
    }

    /// `answer` is what the unit said to the knock of `knocked`.
    async fn identify(
        &mut self,
        knocked: &Make,
        answer: Answer,
        unit: u8,
        makes: &[&Make],
    ) -> Result<(), Stop> {
        let mut candidates: Vec<_> = makes
            .iter()
            .filter(|make| make.map.protocol == knocked.map.protocol)
            .collect();
        let neighbour = self.findings.devices.last().and_then(|found| found.make);
        candidates.sort_by_key(|make| {
            (
                (make.name == knocked.name) != (answer == Answer::Data),
                Some(make.name) != neighbour,
            )
        });
        let mut found = Found::new(unit, None, self.line);
        for make in candidates {
            if answer == Answer::NoSuchFunction && make.knock.table == knocked.knock.table {
                continue;
            }
            let (mut likeness, is_likely) = (
                Likeness::new(make),
                make.name == knocked.name && answer == Answer::Data,
            );
            let mut matches = false;
            for spans in &make.signatures {
                self.fetch(make, unit, spans, is_likely, &mut likeness)
                    .await?;
                matches = likeness.matches();
                if matches {
                    break;
                }
            }
            if matches {
                self.fetch(make, unit, &make.identity_spans(), false, &mut likeness)
                    .await?;
                found = Found {
                    identity: likeness.identity(),
                    ..Found::new(unit, Some(make), self.line)
                };
                break;
            }
        }
        (found.knocked, found.by_broadcast) = (Some(knocked.name), knocked.answers_broadcasts());
        self.scan.progress.found(&found.to_string());
        self.findings.devices.push(found);
        Ok(())
    }

    /// With `insist`, a run of spans that is not served whole is asked for in pieces.
    async fn fetch(
        &mut self,
        make: &Make,
        unit: u8,
        spans: &[usize],
        insist: bool,
        likeness: &mut Likeness,
    ) -> Result<(), Stop> {
        for run in make.runs(spans) {
            let whole = make.map.read_of(run[0], run[run.len() - 1]);
            if !self.take(make, unit, whole, likeness).await? && insist && run.len() > 1 {
                for &span in run {
                    self.take(make, unit, make.map.spans[span].read, likeness)
                        .await?;
                }
            }
        }
        Ok(())
    }

    async fn take(
        &mut self,
        make: &Make,
        unit: u8,
        read: Read,
        likeness: &mut Likeness,
    ) -> Result<bool, Stop> {
        // The unit may be of any make, and what is harmless to one may be another's secret or command.
        let is_harmless = self
            .scan
            .makes
            .iter()
            .all(|other| other.name == make.name || other.map.may_read(read));
        let is_served = is_harmless && self.caller.read(make, unit, read).await? == Answer::Data;
        if is_served {
            likeness.take(&make.map.protocol, read, self.caller.data(), now());
        }
        Ok(is_served)
    }

    async fn finish_modbus_tcp(&mut self, makes: &[&Make]) -> Result<(), Stop> {
        let (units, devices) = (&self.scan.wishes.units, &self.findings.devices);
        let Some(first) = devices.first() else {
            // Some servers ignore the first seconds of a connection.
            self.caller.forget();
            return self.sweep(makes, makes, &units[..units.len().min(2)]).await;
        };
        let all_alike = devices.len() == units.len()
            && devices.len() > 1
            && devices
                .iter()
                .all(|found| (found.make, &found.identity) == (first.make, &first.identity));
        let Some(make) = makes
            .iter()
            .find(|make| all_alike && Some(make.name) == first.knocked)
        else {
            return Ok(());
        };
        // Like packs with no serial number could fill the range; they would not answer outside it.
        let outside = (1..=247).rev().find(|unit| !units.contains(unit));
        if let Some(unit) = outside
            && self.caller.read(make, unit, make.knock).await? == Answer::None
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
