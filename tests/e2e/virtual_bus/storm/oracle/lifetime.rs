//! The longest that a reading may last, worked out from the config and the line alone.

use std::time::{Duration, Instant};

use cellbus::config::{ModbusFraming, Mode};
use cellbus::link::now;
use cellbus::map::Rate;
use cellbus::store::Device;

use crate::virtual_bus::line::Line;
use crate::virtual_bus::storm::site::Timing;
use crate::virtual_bus::unit::Unit;

/// The virtual clock rounds each of a request's waits up to a millisecond.
const ROUNDING: Duration = Duration::from_millis(3);
/// A reading may be dated a little after the settings that it was asked under were replaced.
const HANDOVER: Duration = Duration::from_secs(1);

/// After a fault, an answer with no transaction id is believed only after twice its time and this.
const CAUTION: Duration = Duration::from_millis(100);

/// The other master's round of 900 ms, and the most that slow replies add short of skipping a turn.
const OVERHEARD_PERIOD: Duration = Duration::from_millis(1350);

/// In a storm, a device may take this long after a reload to give a prompt answer.
const START: Duration = Duration::from_secs(10);
/// In registers, in any map of a storm.
const LONGEST_READ: u16 = 5;
/// On a full bus, slow blocks get one part in so many.
const SLOW_SHARE: u32 = 10;

pub struct Lifetimes {
    /// In a round of polls, at most.
    requests: u32,
    /// The most that a round of polls takes when every reply is prompt.
    period: Duration,
    /// The most that listening on after every answer adds to that.
    caution: Duration,
    /// Each with when it took effect.
    timings: Vec<(Instant, Timing)>,
}

impl Lifetimes {
    /// The devices of a bus share a map.
    pub fn new(line: &Line, device: &Device, timing: Timing) -> Self {
        let map = &device.config.map;
        let request = line.reply_time(map.limits.registers.min(LONGEST_READ))
            + line.settings.pause()
            + ROUNDING;
        // Every block, as at start-up, and half as many again for refused ranges and scales read twice.
        let requests = (map.blocks.len() * 3 / 2 * line.units.len()) as u32;
        let period = if line.settings.mode == Mode::Listen {
            OVERHEARD_PERIOD
        } else {
            request * requests
        };
        let has_ids =
            line.settings.framing == ModbusFraming::Tcp && !line.settings.relaxed_transaction_id;
        let is_cautious = line.settings.mode == Mode::Poll && !has_ids;
        let caution = if is_cautious {
            (request * 2 + CAUTION) * requests
        } else {
            Duration::ZERO
        };
        Self {
            requests,
            period,
            caution,
            timings: vec![(now(), timing)],
        }
    }

    /// Gives the timing before.
    pub fn change(&mut self, timing: Timing) -> Timing {
        let before = self.timings.last().unwrap().1;
        self.timings.push((now(), timing));
        before
    }

    /// Just after a start, a slow answer cannot be told from a slow device, and stands for all its requests.
    fn first_answer_delay(&self, at: Instant, line: &Line) -> Duration {
        let is_start =
            |pair: &[(Instant, Timing)]| pair[0].1 != pair[1].1 && at < pair[1].0 + START;
        if !self.timings.windows(2).any(is_start) {
            return Duration::ZERO;
        }
        line.units
            .values()
            .map(Unit::longest_delay)
            .max()
            .unwrap_or_default()
    }

    /// Of what was read `at`; a `once` value has none.
    pub fn of(&self, rate: Rate, at: Instant, device: &Device, line: &Line) -> Option<Duration> {
        // A scale is read twice.
        let period = self.period
            + line
                .units
                .values()
                .map(|unit| unit.slowness() * 2)
                .sum::<Duration>();
        let period = period.max(self.period + self.first_answer_delay(at, line) * self.requests);
        // A refusal that is not yet expected is a stray reply too.
        let has_refused = line.units.values().any(|unit| !unit.refused.is_empty());
        let caution = if line.injected.is_empty() && !has_refused {
            Duration::ZERO
        } else {
            self.caution
        };
        let period = period.max((period + caution) * 2 / 3);
        let first = self
            .timings
            .iter()
            .rposition(|(since, _)| *since + HANDOVER <= at)
            .unwrap_or(0);
        let lifetime = |(_, timing): &(Instant, Timing)| {
            let interval = match rate {
                Rate::Live => timing.interval,
                Rate::Slow => {
                    let reads = self.first_answer_delay(at, line) * line.units.len() as u32;
                    device.settings().slow_interval.max(reads * SLOW_SHARE)
                }
                Rate::Once => return None,
            };
            Some(interval.max(period) * 3 + timing.timeout)
        };
        self.timings[first..].iter().filter_map(lifetime).max()
    }
}
