//! A log of any length in a fixed number of buckets, each with the least, the mean and the most of every reading.
//!
//! Buckets are of equal *logged* time, in which a gap counts as one interval. When they run out, pairs are merged.

use crate::analyze::log::Row;
use crate::diagnosis::LONGEST_INTERVAL;
use crate::diagnosis::statistics::median_of;

const MOST_BUCKETS: usize = 640;
/// After this many long steps of about one length, that is the pace of the log, and no gap.
const STEPS_OF_A_PACE: u32 = 4;

/// What a bucket holds a range of. The cells' ranges follow these.
#[derive(Debug, Clone, Copy)]
pub enum Reading {
    Current,
    Voltage,
    Temperature,
    Median,
    Cell(usize),
    /// A cell's voltage less the median.
    Offset(usize),
}

impl Reading {
    fn place(self) -> usize {
        match self {
            Self::Current => 0,
            Self::Voltage => 1,
            Self::Temperature => 2,
            Self::Median => 3,
            Self::Cell(cell) => 4 + 2 * cell,
            Self::Offset(cell) => 5 + 2 * cell,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Range {
    pub least: f32,
    pub most: f32,
    sum: f64,
    count: u64,
}

impl Range {
    pub const EMPTY: Self = Self {
        least: f32::INFINITY,
        most: f32::NEG_INFINITY,
        sum: 0.0,
        count: 0,
    };

    pub fn of(value: f64) -> Self {
        Self {
            least: value as f32,
            most: value as f32,
            sum: value,
            count: 1,
        }
    }

    pub fn merged(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            most: self.most.max(other.most),
            sum: self.sum + other.sum,
            count: self.count + other.count,
        }
    }

    pub fn mean(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

#[derive(Debug)]
pub struct Bucket {
    /// Its first and last rows, in seconds from the log's first.
    pub times: [f64; 2],
    /// The same, in logged time.
    pub logged: [f64; 2],
    /// The seconds of gaps before and among its rows.
    pub gap: f64,
    ranges: Vec<Range>,
}

impl Bucket {
    pub fn range(&self, reading: Reading) -> Range {
        self.ranges[reading.place()]
    }

    fn add(&mut self, reading: Reading, value: Option<f64>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            let range = &mut self.ranges[reading.place()];
            *range = range.merged(Range::of(value));
        }
    }

    fn absorb(&mut self, later: &Self) {
        (self.times[1], self.logged[1]) = (later.times[1], later.logged[1]);
        self.gap += later.gap;
        for (own, other) in self.ranges.iter_mut().zip(&later.ranges) {
            *own = own.merged(*other);
        }
    }
}

pub struct Buckets {
    pub list: Vec<Bucket>,
    cells: usize,
    /// The logged seconds in a bucket.
    width: f64,
    /// The latest step between rows, and the latest that was no gap.
    step: f64,
    interval: f64,
    like_steps: u32,
    scratch: Vec<f64>,
}

impl Buckets {
    pub fn new(cells: usize) -> Self {
        Self {
            list: Vec::new(),
            cells,
            width: 1e-3,
            step: 0.0,
            interval: 1.0,
            like_steps: 0,
            scratch: Vec::new(),
        }
    }

    pub fn update(&mut self, row: &Row) {
        let median = median_of(row.cells.iter().copied(), &mut self.scratch);
        let bucket = self.bucket_for(row.time);
        bucket.add(Reading::Current, row.current);
        bucket.add(Reading::Voltage, row.voltage);
        bucket.add(Reading::Temperature, row.temperature);
        bucket.add(Reading::Median, median);
        for (cell, &volts) in row.cells.iter().enumerate() {
            bucket.add(Reading::Cell(cell), Some(volts));
            bucket.add(Reading::Offset(cell), median.map(|median| volts - median));
        }
    }

    fn bucket_for(&mut self, time: f64) -> &mut Bucket {
        let (logged, gap) = self.advance(time);
        while logged >= self.width * MOST_BUCKETS as f64 {
            self.widen();
        }
        let slot = |logged: f64| (logged / self.width) as usize;
        if self
            .list
            .last()
            .is_none_or(|last| slot(last.logged[0]) != slot(logged))
        {
            let ranges = vec![Range::EMPTY; Reading::Cell(self.cells).place()];
            self.list.push(Bucket {
                times: [time; 2],
                logged: [logged; 2],
                gap: 0.0,
                ranges,
            });
        }
        let last = self.list.len() - 1;
        let bucket = &mut self.list[last];
        (bucket.times[1], bucket.logged[1]) = (time, logged);
        bucket.gap += gap;
        bucket
    }

    /// A row's logged time, and the length of the gap before it.
    fn advance(&mut self, time: f64) -> (f64, f64) {
        let Some(last) = self.list.last() else {
            return (0.0, 0.0);
        };
        let step = time - last.times[1];
        let before = std::mem::replace(&mut self.step, step);
        let is_alike = (0.8..1.25).contains(&(step / before));
        self.like_steps = if is_alike {
            self.like_steps.saturating_add(1)
        } else {
            1
        };
        if step > LONGEST_INTERVAL && self.like_steps < STEPS_OF_A_PACE {
            return (last.logged[1] + self.interval, step);
        }
        self.interval = step;
        (last.logged[1] + step, 0.0)
    }

    fn widen(&mut self) {
        self.width *= 2.0;
        let slot = |bucket: &Bucket| (bucket.logged[0] / self.width) as usize;
        self.list.dedup_by(|later, earlier| {
            let is_same = slot(later) == slot(earlier);
            if is_same {
                earlier.absorb(later);
            }
            is_same
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spike_outlives_every_merge_and_a_gap_takes_no_room() {
        let mut buckets = Buckets::new(0);
        for second in 0..50_000 {
            let time = f64::from(second) + if second >= 20_000 { 1e6 } else { 0.0 };
            let current = Some(if second == 777 { -90.0 } else { 1.0 });
            buckets.update(&Row {
                time,
                current,
                ..Row::default()
            });
        }
        assert!((MOST_BUCKETS / 2..=MOST_BUCKETS).contains(&buckets.list.len()));
        assert_eq!(buckets.list.last().unwrap().logged[1], 49_999.0);
        let spikes = buckets
            .list
            .iter()
            .filter(|bucket| bucket.range(Reading::Current).least == -90.0);
        assert_eq!(spikes.count(), 1);
        assert_eq!(
            buckets.list.iter().map(|bucket| bucket.gap).sum::<f64>(),
            1e6 + 1.0
        );
    }
}
