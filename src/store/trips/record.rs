//! The polls around one trip, and their CSV.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::polls::{Poll, Polls};
use crate::store::Clock;

/// How long a record goes on after its last trigger.
const AFTER: Duration = Duration::from_secs(60);
/// A later trigger gets a record of its own.
const JOINS_WITHIN: Duration = Duration::from_secs(240);
/// A record that reaches this size ends there.
const MOST_BYTES: usize = 512 << 10;

#[derive(Debug, Clone)]
pub struct Record {
    pub polls: Polls,
    /// For the headings.
    cell_numbers: Arc<[u32]>,
    pub raised: Instant,
    /// It is complete from then on, whether or not the device still answers.
    pub ends: Instant,
}

impl Record {
    pub fn new(before: Polls, cell_numbers: Arc<[u32]>, now: Instant) -> Self {
        Self {
            polls: before,
            cell_numbers,
            raised: now,
            ends: now + AFTER,
        }
    }

    pub fn is_complete(&self, now: Instant) -> bool {
        self.ends <= now
    }

    /// Says whether another trigger is part of it. If so, it goes on for longer.
    pub fn join(&mut self, now: Instant) -> bool {
        let joins = !self.is_complete(now) && now <= self.raised + JOINS_WITHIN;
        if joins {
            self.ends = now + AFTER;
        }
        joins
    }

    pub fn add(&mut self, poll: Poll) {
        if self.polls.used_bytes() >= MOST_BYTES {
            self.ends = self.ends.min(poll.at);
        }
        if !self.is_complete(poll.at) {
            self.polls.add(poll);
        }
    }

    /// A map may provide for more cells than are fitted.
    fn fitted_cells(&self) -> usize {
        let mut fitted = 0;
        self.polls.for_each(|poll| {
            let last = poll.cells.iter().rposition(|cell| cell.is_read());
            fitted = fitted.max(last.map_or(0, |last| last + 1));
        });
        fitted
    }

    /// No field holds a comma or a quotation mark, so none is quoted.
    pub fn csv(&self, clock: Clock) -> String {
        let fitted = self.fitted_cells();
        let mut csv = String::from("time,current,voltage,");
        for number in self.cell_numbers.iter().take(fitted) {
            let _ = write!(csv, "cell_{number},");
        }
        csv.push_str("temperature,alarms,state_of_charge_ratio\n");
        self.polls.for_each(|poll| {
            csv.extend([&clock.rfc3339(poll.at), ","]);
            let cells = poll.cells.iter().take(fitted).map(|cell| cell.get());
            let flow = [poll.pack.current, poll.pack.voltage].map(Some);
            let temperature = [poll.pack.temperature.get()];
            for value in flow.into_iter().chain(cells).chain(temperature) {
                write_number(&mut csv, value);
                csv.push(',');
            }
            csv.extend([&**poll.alarms, ","]);
            write_number(&mut csv, poll.pack.state_of_charge.get());
            csv.push('\n');
        });
        csv
    }
}

fn write_number(csv: &mut String, value: Option<f32>) {
    if let Some(value) = value.filter(|value| value.is_finite()) {
        // Adding zero turns -0 into 0.
        let _ = write!(csv, "{}", value + 0.0);
    }
}
