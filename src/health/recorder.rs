//! Keeps a device's last five minutes of polls, and makes a record of them when it trips.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::recorded::{Columns, alarm_text, cause};
use super::take_new;
use crate::map::Map;
use crate::store::trips::{Fixed, Millivolts, PackValues, Poll, Polls, Record, Trip, Trips};
use crate::store::{Change, DeviceState, Reading, Source};

const BEFORE: Duration = Duration::from_secs(300);
/// With more polls than fit, a record begins later.
const MOST_BYTES: usize = 256 << 10;
/// Overheard replies come one by one, and so do some blocks. Those within this time that do not repeat a
/// reading make one row.
const LONGEST_ROUND: Duration = Duration::from_secs(2);

/// A trip that polls are still added to.
struct Recording {
    trip: Arc<Trip>,
    listed_in: Arc<Trips>,
}

impl Recording {
    /// Says whether it goes on.
    fn add(&self, poll: Poll) -> bool {
        let mut copies = self.trip.copies();
        let Some(record) = &mut copies.memory else {
            return false;
        };
        let bytes_before = record.polls.allocated_bytes();
        record.add(poll);
        let has_grown = record.polls.allocated_bytes() > bytes_before;
        let goes_on = !record.is_complete(poll.at);
        drop(copies);
        if has_grown {
            self.listed_in.keep_to_bounds(&self.trip.device);
        }
        goes_on
    }

    fn join(&self, now: Instant) -> bool {
        let mut copies = self.trip.copies();
        copies
            .memory
            .as_mut()
            .is_some_and(|record| record.join(now))
    }
}

pub struct Recorder {
    recent: Polls,
    cell_numbers: Arc<[u32]>,
    round: Duration,
    /// When each reading was last taken, so that a row has only what its poll read.
    pack_taken: [Option<Instant>; 4],
    cells_taken: Vec<Option<Instant>>,
    cells: Vec<Millivolts>,
    /// `None` if they may have changed.
    alarms: Option<Arc<str>>,
    /// Later polls may be of another device.
    recognised_at: Instant,
    recordings: Vec<Recording>,
}

impl Recorder {
    pub(super) fn new(columns: &Columns, now: Instant) -> Self {
        Self {
            recent: Polls::new(columns.cells.len(), now),
            cell_numbers: columns.cell_numbers.clone(),
            round: Duration::ZERO,
            pack_taken: [None; 4],
            cells_taken: vec![None; columns.cells.len()],
            cells: vec![Millivolts::new(None); columns.cells.len()],
            alarms: None,
            recognised_at: now,
            recordings: Vec::new(),
        }
    }

    /// Makes room now, so that no poll has to.
    pub fn expect_polls(&mut self, interval: Duration, source: Source) {
        self.round = match source {
            Source::Polled => LONGEST_ROUND.min(interval.mul_f64(0.9)),
            Source::Overheard => LONGEST_ROUND,
        };
        let polls = (BEFORE.as_millis() / interval.as_millis().max(1)) as usize;
        // The margin is for reads in the background.
        let rows = polls + polls / 32 + 4;
        (self.recent).reserve(rows.min(MOST_BYTES / self.recent.row_bytes() + 2));
    }

    pub(super) fn note_alarms_changed(&mut self) {
        self.alarms = None;
    }

    pub fn note_recognised(&mut self, now: Instant) {
        self.recognised_at = now;
    }

    pub(super) fn update(
        &mut self,
        columns: &Columns,
        map: &Map,
        state: &DeviceState,
        now: Instant,
    ) {
        let pack = self.take_new_readings(columns, &state.readings);
        let has_news = pack.are_read().contains(&true)
            || self.cells.iter().any(|cell| cell.is_read())
            || self.alarms.is_none();
        if !has_news || !state.up {
            return;
        }
        self.drop_old_polls(now);
        let poll = Poll {
            at: now,
            pack,
            cells: &self.cells,
            alarms: self.alarms.get_or_insert_with(|| alarm_text(map, state)),
            completes_within: Some(self.round),
        };
        self.recent.add(poll);
        self.recordings.retain(|recording| recording.add(poll));
    }

    /// The cells go into `self.cells`.
    fn take_new_readings(&mut self, columns: &Columns, readings: &[Reading]) -> PackValues {
        let inputs = columns.cells.iter().zip(&mut self.cells_taken);
        for (cell, (&input, taken)) in self.cells.iter_mut().zip(inputs) {
            *cell = Millivolts::new(take_new(&readings[input], taken));
        }
        let [current, voltage, temperature, state_of_charge] = std::array::from_fn(|column| {
            take_new(
                &readings[columns.pack[column]?],
                &mut self.pack_taken[column],
            )
        });
        PackValues {
            current: current.map_or(f32::NAN, |amperes| amperes as f32),
            voltage: voltage.map_or(f32::NAN, |volts| volts as f32),
            temperature: Fixed::new(temperature),
            state_of_charge: Fixed::new(state_of_charge),
        }
    }

    fn drop_old_polls(&mut self, now: Instant) {
        while let Some(oldest) = self.recent.oldest()
            && (oldest + BEFORE < now || self.recent.used_bytes() > MOST_BYTES)
        {
            self.recent.drop_oldest();
        }
    }

    /// If a change of the last update is a trip: the id of the record that it begins or joins.
    pub fn record(
        &mut self,
        change: &Change,
        device: &str,
        trips: &Arc<Trips>,
        now: Instant,
    ) -> Option<String> {
        let cause = cause(change)?;
        if let Some(joined) = self.recordings.last().filter(|last| last.join(now)) {
            return Some(joined.trip.id.clone());
        }
        let record = Record::new(self.recent.clone(), self.cell_numbers.clone(), now);
        let trip = Arc::new(Trip::new(device, cause, record, now));
        trips.add(trip.clone());
        let id = trip.id.clone();
        let listed_in = trips.clone();
        self.recordings.push(Recording { trip, listed_in });
        Some(id)
    }

    /// Another device answers. Each record ends, with only the polls of the device that tripped.
    pub fn end_for_another_device(&mut self, now: Instant) {
        let is_of_the_first = |at: Instant| at <= self.recognised_at;
        for recording in self.recordings.drain(..) {
            if let Some(record) = &mut recording.trip.copies().memory {
                let first_tripped = is_of_the_first(record.raised);
                (record.polls).retain(|at| is_of_the_first(at) == first_tripped);
                record.ends = record.ends.min(now);
            }
        }
    }
}
