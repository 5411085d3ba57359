//! A run of polls, stored compactly: 16 bytes each, and 2 for every cell.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A reading as a whole number of `1 / PER_UNIT`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fixed<const PER_UNIT: u16>(i16);

pub type Millivolts = Fixed<1000>;

impl<const PER_UNIT: u16> Fixed<PER_UNIT> {
    const NONE: Self = Self(i16::MIN);

    /// A reading that does not fit is left out.
    pub fn new(value: Option<f64>) -> Self {
        match value.map(|value| (value * f64::from(PER_UNIT)).round()) {
            Some(count) if count.abs() <= f64::from(i16::MAX) => Self(count as i16),
            _ => Self::NONE,
        }
    }

    pub fn get(self) -> Option<f32> {
        (self != Self::NONE).then(|| f32::from(self.0) / f32::from(PER_UNIT))
    }

    pub fn is_read(self) -> bool {
        self != Self::NONE
    }

    fn or(self, other: Self) -> Self {
        if self.is_read() { self } else { other }
    }
}

/// What a poll read of the whole pack. NaN is no reading.
#[derive(Debug, Clone, Copy)]
pub struct PackValues {
    pub current: f32,
    pub voltage: f32,
    pub temperature: Fixed<10>,
    pub state_of_charge: Fixed<10_000>,
}

impl PackValues {
    pub fn are_read(&self) -> [bool; 4] {
        [
            self.current.is_finite(),
            self.voltage.is_finite(),
            self.temperature.is_read(),
            self.state_of_charge.is_read(),
        ]
    }

    fn or(self, other: Self) -> Self {
        let or = |one: f32, other| if one.is_finite() { one } else { other };
        Self {
            current: or(self.current, other.current),
            voltage: or(self.voltage, other.voltage),
            temperature: self.temperature.or(other.temperature),
            state_of_charge: self.state_of_charge.or(other.state_of_charge),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Poll<'a> {
    pub at: Instant,
    pub pack: PackValues,
    pub cells: &'a [Millivolts],
    /// The names of what is active.
    pub alarms: &'a Arc<str>,
    /// It completes the poll before if that is no older than this, and has none of its readings.
    pub completes_within: Option<Duration>,
}

#[derive(Debug, Clone, Copy)]
struct Row {
    /// Since the `origin`. It wraps after 49 days, and no two rows are that far apart.
    milliseconds: u32,
    pack: PackValues,
}

/// Neighbouring rows with the same alarms.
#[derive(Debug, Clone)]
struct AlarmRun {
    rows: usize,
    names: Arc<str>,
}

impl AlarmRun {
    fn bytes(&self) -> usize {
        size_of::<Self>() + self.names.len()
    }
}

#[derive(Debug, Clone)]
pub struct Polls {
    origin: Instant,
    newest_milliseconds: u64,
    rows: VecDeque<Row>,
    cell_count: usize,
    /// Row after row.
    cells: VecDeque<Millivolts>,
    alarms: VecDeque<AlarmRun>,
    alarm_bytes: usize,
}

impl Polls {
    pub fn new(cell_count: usize, now: Instant) -> Self {
        Self {
            origin: now,
            newest_milliseconds: 0,
            rows: VecDeque::new(),
            cell_count,
            cells: VecDeque::new(),
            alarms: VecDeque::new(),
            alarm_bytes: 0,
        }
    }

    pub fn row_bytes(&self) -> usize {
        size_of::<Row>() + self.cell_count * size_of::<Millivolts>()
    }

    pub fn used_bytes(&self) -> usize {
        self.rows.len() * self.row_bytes() + self.alarm_bytes
    }

    pub fn allocated_bytes(&self) -> usize {
        self.rows.capacity() * self.row_bytes() + self.alarm_bytes
    }

    /// Makes room for this many in all.
    pub fn reserve(&mut self, rows: usize) {
        let more = rows.saturating_sub(self.rows.len());
        self.rows.reserve_exact(more);
        self.cells.reserve_exact(more * self.cell_count);
    }

    fn time_of(&self, row: &Row) -> Instant {
        let before_newest = (self.newest_milliseconds as u32).wrapping_sub(row.milliseconds);
        let milliseconds = self
            .newest_milliseconds
            .saturating_sub(before_newest.into());
        self.origin + Duration::from_millis(milliseconds)
    }

    pub fn oldest(&self) -> Option<Instant> {
        self.rows.front().map(|row| self.time_of(row))
    }

    pub fn add(&mut self, poll: Poll) {
        if self.is_completed_by(poll) {
            self.complete_newest(poll);
        } else {
            self.push(poll);
        }
    }

    fn newest_cells(&self) -> std::ops::RangeFrom<usize> {
        self.cells.len().saturating_sub(self.cell_count)..
    }

    fn is_completed_by(&self, poll: Poll) -> bool {
        let (Some(within), Some(newest)) = (poll.completes_within, self.rows.back()) else {
            return false;
        };
        let of_the_pack = newest.pack.are_read().into_iter().zip(poll.pack.are_read());
        let cells = self.cells.range(self.newest_cells()).zip(poll.cells);
        let of_the_cells = cells.map(|(old, new)| (old.is_read(), new.is_read()));
        poll.at <= self.time_of(newest) + within
            && (self.alarms.back()).is_some_and(|run| run.names == *poll.alarms)
            && !of_the_pack.chain(of_the_cells).any(|(old, new)| old && new)
    }

    fn complete_newest(&mut self, poll: Poll) {
        if let Some(newest) = self.rows.back_mut() {
            newest.pack = newest.pack.or(poll.pack);
        }
        for (old, new) in self.cells.range_mut(self.newest_cells()).zip(poll.cells) {
            *old = old.or(*new);
        }
    }

    fn push(&mut self, poll: Poll) {
        if self.rows.is_empty() {
            (self.origin, self.newest_milliseconds) = (poll.at, 0);
        }
        if self.rows.len() == self.rows.capacity() {
            // Doubling would leave up to half of it unused.
            self.reserve(self.rows.len() + self.rows.len() / 8 + 4);
        }
        let since_origin = poll.at.saturating_duration_since(self.origin).as_millis();
        self.newest_milliseconds = self.newest_milliseconds.max(since_origin as u64);
        self.rows.push_back(Row {
            milliseconds: self.newest_milliseconds as u32,
            pack: poll.pack,
        });
        self.cells.extend(poll.cells);
        match self.alarms.back_mut() {
            Some(run) if Arc::ptr_eq(&run.names, poll.alarms) => run.rows += 1,
            _ => {
                let names = poll.alarms.clone();
                let run = AlarmRun { rows: 1, names };
                self.alarm_bytes += run.bytes();
                self.alarms.push_back(run);
            }
        }
    }

    pub fn drop_oldest(&mut self) {
        let (Some(_), Some(run)) = (self.rows.pop_front(), self.alarms.front_mut()) else {
            return;
        };
        self.cells.drain(..self.cell_count);
        run.rows -= 1;
        if run.rows == 0 {
            self.alarm_bytes -= run.bytes();
            self.alarms.pop_front();
        }
    }

    /// Oldest first.
    pub fn for_each(&self, mut visit: impl FnMut(Poll)) {
        let alarms = (self.alarms.iter()).flat_map(|run| std::iter::repeat_n(&run.names, run.rows));
        let mut all_cells = self.cells.iter();
        let mut cells = Vec::with_capacity(self.cell_count);
        for (row, alarms) in self.rows.iter().zip(alarms) {
            cells.clear();
            cells.extend(all_cells.by_ref().take(self.cell_count));
            visit(Poll {
                at: self.time_of(row),
                pack: row.pack,
                cells: &cells,
                alarms,
                completes_within: None,
            });
        }
    }

    pub fn retain(&mut self, is_kept: impl Fn(Instant) -> bool) {
        let all = std::mem::replace(self, Self::new(self.cell_count, self.origin));
        all.for_each(|poll| {
            if is_kept(poll.at) {
                self.push(poll);
            }
        });
    }
}
