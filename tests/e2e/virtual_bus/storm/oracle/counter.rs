//! From one reading to the next, a counter grows by the true rate times the time that the first was published.

use std::time::{Duration, Instant};

use cellbus::codec::BaseUnit::{AmpereHours, Amperes, WattHours, Watts};
use cellbus::link::now;
use cellbus::store::{Device, DeviceState};

use super::judge::{Judge, name};
use super::values::sampled_from;
use super::{LOOK_INTERVAL, published};
use crate::virtual_bus::pack::{Pack, moments};
use crate::virtual_bus::storm::report::Rule;

/// Counters are published to six places.
const ROUNDING: f64 = 2e-6;
/// They wait for the identity, which may have to be searched for.
const RECOGNITION: Duration = Duration::from_secs(25);

/// A reading of the rate, with the totals that came with it.
#[derive(Clone, Copy)]
struct Mark {
    at: Instant,
    first_seen: Instant,
    last_seen: Instant,
    /// Between those, the time for which it was withdrawn.
    gaps: Duration,
    totals: [f64; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Continuity {
    Kept,
    MayRestart,
}

pub struct Counter {
    rate: usize,
    /// In and out.
    totals: [usize; 2],
    truth: fn(Pack, Instant) -> f64,
    last: Option<Mark>,
    /// A reading that was published before it could be judged.
    skipped: Option<Instant>,
    /// Since when a calm line has had the rate without its counters.
    missing_since: Option<Instant>,
    continuity: Continuity,
}

fn hours(time: Duration) -> f64 {
    time.as_secs_f64() / 3600.0
}

impl Counter {
    pub fn all(device: &Device) -> Vec<Self> {
        let find = |name, unit| device.catalog.find(name, unit);
        let counter = |rate: Option<usize>, names: [&'static str; 2], unit, truth| {
            let (rate, totals) = (rate?, names.map(|name| find(name, unit).unwrap()));
            Some(Self {
                rate,
                totals,
                truth,
                last: None,
                skipped: None,
                missing_since: None,
                continuity: Continuity::Kept,
            })
        };
        let charge = counter(
            find("current", Amperes),
            ["charge_in", "charge_out"],
            AmpereHours,
            Pack::amperes,
        );
        let energy = counter(
            find("power", Watts),
            ["energy_charged", "energy_discharged"],
            WattHours,
            Pack::watts,
        );
        charge.into_iter().chain(energy).collect()
    }

    pub fn may_restart(&mut self) {
        self.continuity = Continuity::MayRestart;
    }

    /// Notes that the last reading is still published.
    pub fn follow(&mut self, state: &DeviceState) {
        let at = published(&state.readings[self.rate]).map(|(_, at)| at);
        if let Some(last) = self.last.as_mut().filter(|last| Some(last.at) == at) {
            last.gaps += Some(now() - last.last_seen)
                .filter(|&gap| gap > LOOK_INTERVAL)
                .unwrap_or_default();
            last.last_seen = now();
        }
    }

    /// What was summed from a wrong reading is not judged again.
    pub fn check(
        &mut self,
        device: &Device,
        state: &DeviceState,
        is_trusted: bool,
        judge: &mut Judge,
    ) {
        let Some((_, at)) = published(&state.readings[self.rate]) else {
            self.last = self.last.filter(|_| is_trusted);
            return;
        };
        let totals = self.totals.map(|total| state.readings[total].value());
        let is_missing = totals.contains(&None) && judge.line.is_calm();
        self.missing_since = is_missing.then(|| self.missing_since.unwrap_or(now()));
        if let Some(since) = self.missing_since {
            judge.require(
                Rule::CounterCoversPublishedTime,
                now() < since + RECOGNITION,
                || {
                    format!(
                        "{} is published without its counters",
                        name(device, self.rate)
                    )
                },
            );
        }
        self.follow(state);
        let is_known = self.last.is_some_and(|last| last.at == at);
        let ([Some(taken), Some(given)], true) = (totals, is_trusted) else {
            self.last = self.last.filter(|_| is_known && is_trusted);
            self.skipped = Some(at);
            return;
        };
        if is_known || self.skipped == Some(at) {
            return;
        }
        let mark = Mark {
            at,
            first_seen: now(),
            last_seen: now(),
            gaps: Duration::ZERO,
            totals: [taken, given],
        };
        if let Some(last) = self.last.replace(mark) {
            self.check_step(device, last, mark, judge);
        }
        self.continuity = Continuity::Kept;
    }

    fn check_step(&self, device: &Device, last: Mark, mark: Mark, judge: &mut Judge) {
        let pack = judge.unit(device).pack_at(mark.at);
        let total = usize::from((self.truth)(pack, mark.at) < 0.0);
        let rates = || {
            moments(sampled_from(last.at, judge), now()).map(|then| (self.truth)(pack, then).abs())
        };
        let (lowest, highest) = (
            rates().fold(f64::MAX, f64::min),
            rates().fold(0.0, f64::max),
        );
        // It came and went at some time between two looks, and so may the next have.
        let seen = last.last_seen - last.first_seen;
        let (least, most) = (
            lowest * hours(seen - last.gaps),
            highest * hours(seen + LOOK_INTERVAL * 3),
        );
        let grown = mark.totals[total] - last.totals[total];
        let is_continued = (least - ROUNDING..=most + ROUNDING).contains(&grown)
            && mark.totals[1 - total] == last.totals[1 - total];
        let is_restarted = mark.totals.iter().sum::<f64>() <= highest * hours(LOOK_INTERVAL);
        let (rule, holds) = match self.continuity {
            _ if last.at < pack.since => (Rule::NothingOfTheOldDevice, is_restarted),
            Continuity::MayRestart => (
                Rule::CounterCoversPublishedTime,
                is_continued || is_restarted,
            ),
            _ if judge.unit(device).serial_was_refused => (
                Rule::CounterCoversPublishedTime,
                is_continued || is_restarted,
            ),
            Continuity::Kept => (Rule::CounterCoversPublishedTime, is_continued),
        };
        judge.require(rule, holds, || {

            format!(
                "{} went from {:?} to {:?}; the reading before was seen for {seen:?}, worth {least:.6} to {most:.6}",
                name(device, self.totals[total]),
                last.totals,
                mark.totals
            )
        });
    }
}
