//! Finds the make of a unit that has answered a probe, by reading the maps' signatures.

use super::LineScan;
use super::prober::Answer;
use crate::link::now;
use crate::map::Read;
use crate::scan::findings::Found;
use crate::scan::make::{Identity, SignatureCheck};
use crate::scan::{Make, Stop};

/// What to do about a run of spans that is not served whole.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IfUnserved {
    Skip,
    ReadEachSpan,
    /// The same if the run is refused and its first span is served.
    SplitIfPartlyServed,
}

impl LineScan<'_> {
    /// `answer` is what the unit said to the probe of `probed_as`.
    pub(super) async fn identify(
        &mut self,
        probed_as: &Make,
        answer: Answer,
        unit: u8,
        makes: &[&Make],
    ) -> Result<(), Stop> {
        let mut found = Found::new(unit, None, self.line);
        found.probed_as = Some(probed_as.name);
        found.by_broadcast = probed_as.answers_broadcasts();
        found.reply = self.prober.reply_form(probed_as, unit);
        if !self.findings.make_room_for(&found) {
            return Ok(());
        }
        let mut named: Option<&Make> = None;
        for make in self.likely_makes(probed_as, answer, makes) {
            if named.is_some_and(|named| !named.may_pass_for(make)) {
                continue;
            }
            let if_unserved = if make.name == probed_as.name && answer == Answer::Data {
                IfUnserved::ReadEachSpan
            } else {
                IfUnserved::SplitIfPartlyServed
            };
            match (self.identify_as(make, unit, if_unserved).await?, named) {
                (None, _) => {}
                (Some(_), Some(_)) => found.also_fits.push(make.name),
                (Some(identity), None) => {
                    named = Some(make);
                    found.make = Some(make.name);
                    found.identity = identity;
                }
            }
        }
        self.scan.progress.found(&found.to_string());
        self.findings.devices.push(found);
        Ok(())
    }

    /// The makes that could have given this answer, likeliest first.
    fn likely_makes<'m>(
        &self,
        probed_as: &Make,
        answer: Answer,
        makes: &[&'m Make],
    ) -> Vec<&'m Make> {
        let mut likely = makes.to_vec();
        likely.retain(|make| make.map.protocol == probed_as.map.protocol);
        if answer == Answer::NoSuchFunction {
            likely.retain(|make| make.probe.table != probed_as.probe.table);
        }
        let neighbour = self.findings.devices.last().and_then(|found| found.make);
        likely.sort_by_key(|make| {
            let fits_answer = (make.name == probed_as.name) == (answer == Answer::Data);
            (
                make.is_built_in(),
                !fits_answer,
                Some(make.name) != neighbour,
            )
        });
        likely
    }

    /// `None` if no signature of this make holds.
    async fn identify_as(
        &mut self,
        make: &Make,
        unit: u8,
        if_unserved: IfUnserved,
    ) -> Result<Option<Identity>, Stop> {
        if let Some(chain) = &make.map.chain {
            return self.identify_by_chain(make, chain, unit).await;
        }
        let mut check = SignatureCheck::new(make);
        for spans in &make.signatures {
            self.fetch(make, unit, spans, if_unserved, &mut check)
                .await?;
            if check.matches() {
                return self.read_identity(make, unit, check).await.map(Some);
            }
        }
        Ok(None)
    }

    pub(super) async fn read_identity(
        &mut self,
        make: &Make,
        unit: u8,
        mut check: SignatureCheck,
    ) -> Result<Identity, Stop> {
        let spans = make.identity_spans();
        self.fetch(make, unit, &spans, IfUnserved::Skip, &mut check)
            .await?;
        Ok(check.identity())
    }

    async fn fetch(
        &mut self,
        make: &Make,
        unit: u8,
        spans: &[usize],
        if_unserved: IfUnserved,
        check: &mut SignatureCheck,
    ) -> Result<(), Stop> {
        for run in make.runs(spans) {
            let whole = make.map.read_of(run[0], run[run.len() - 1]);
            let reads_spans = match (self.read_into(make, unit, whole, check).await?, if_unserved) {
                (Answer::Data, _) | (_, IfUnserved::Skip) => false,
                (_, IfUnserved::ReadEachSpan) => true,
                (answer, IfUnserved::SplitIfPartlyServed) => answer == Answer::Refused,
            };
            for &span in run.iter().filter(|_| reads_spans && run.len() > 1) {
                let answer = self
                    .read_into(make, unit, make.map.spans[span].read, check)
                    .await?;
                if answer != Answer::Data
                    && span == run[0]
                    && if_unserved == IfUnserved::SplitIfPartlyServed
                {
                    break;
                }
            }
        }
        Ok(())
    }

    async fn read_into(
        &mut self,
        make: &Make,
        unit: u8,
        read: Read,
        check: &mut SignatureCheck,
    ) -> Result<Answer, Stop> {
        // The unit may be of any make, and what is harmless to one may be another's secret or command.
        let is_harmless = self
            .scan
            .makes
            .iter()
            .all(|other| other.name == make.name || other.map.may_read(read));
        if !is_harmless {
            return Ok(Answer::None);
        }
        let answer = self.prober.read(make, unit, read).await?;
        if answer == Answer::Data {
            check.add_reply(&make.map.protocol, read, self.prober.data(), now());
        }
        Ok(answer)
    }
}
