//! Trends and trip records, over minutes and days.

use super::*;
use crate::store::trips::{Trip, Trips};
use crate::store::{Clock, Source, lock};

/// A pack whose current is the number of its poll.
struct Recorded {
    pack: Fixture,
    trips: Arc<Trips>,
    polls: f64,
}

impl Recorded {
    fn new() -> Self {
        Self {
            pack: Fixture::new("pack", PACK),
            trips: Arc::default(),
            polls: 0.0,
        }
    }

    fn run(&mut self, seconds: usize, alarm: f64) -> &mut Self {
        for _ in 0..seconds {
            self.polls += 1.0;
            self.read(&[(CURRENT, self.polls), (CELLS, 3.3), (ALARM, alarm)]);
        }
        self
    }

    fn read(&mut self, values: &[(usize, f64)]) {
        let pack = self.pack.poll(values);
        for change in pack.changes.drain(..) {
            (pack.health.recorder).record(&change, "pack", &self.trips, pack.now);
        }
    }

    /// The first and last poll of each record, and how many it has.
    fn spans(&self) -> Vec<(f32, f32, usize)> {
        let span = |trip: &Arc<Trip>| {
            let mut polls = Vec::new();
            let record = trip.copies().memory.clone().unwrap();
            record.polls.for_each(|poll| polls.push(poll.pack.current));
            (polls[0], polls[polls.len() - 1], polls.len())
        };
        self.trips.all().iter().map(span).collect()
    }

    /// Of the first record, without their times.
    fn rows(&self) -> Vec<String> {
        let record = self.trips.all()[0].copies().memory.clone().unwrap();
        let without_time = |line: &str| line.split_once(',').unwrap().1.to_owned();
        record.csv(Clock::now()).lines().map(without_time).collect()
    }
}

#[test]
fn a_record_has_five_minutes_before_and_one_after() {
    let mut recorded = Recorded::new();
    recorded.run(999, 0.0).run(200, 1.0);
    assert_eq!(recorded.spans(), [(700.0, 1059.0, 360)]);
    assert_eq!(
        recorded.rows()[300..302],
        ["999,,3.3,,,", "1000,,3.3,,hot,"]
    );
}

#[test]
fn a_record_completes_though_the_device_is_silent() {
    let mut recorded = Recorded::new();
    recorded.run(9, 0.0).run(1, 1.0);
    let is_complete_after = |seconds| {
        recorded.trips.all()[0].is_complete(recorded.pack.now + Duration::from_secs(seconds))
    };
    assert_eq!([59, 60].map(is_complete_after), [false, true]);
}

#[test]
fn triggers_join_a_record_for_four_minutes() {
    let mut recorded = Recorded::new();
    recorded.run(999, 0.0);
    for _ in 0..6 {
        recorded.run(1, 1.0).run(49, 0.0);
    }
    recorded.run(100, 0.0);
    assert_eq!(
        recorded.spans(),
        [(700.0, 1259.0, 560), (950.0, 1309.0, 360)]
    );
}

#[test]
fn a_record_has_no_polls_of_another_device() {
    for (before_the_swap, after_it, span) in
        [(1.0, 1.0, (1.0, 10.0, 10)), (0.0, 1.0, (11.0, 13.0, 3))]
    {
        let mut recorded = Recorded::new();
        let pack = &mut recorded.run(10, before_the_swap).pack;
        pack.health.recorder.note_recognised(pack.now);
        let pack = &mut recorded.run(3, after_it).pack;
        pack.health.recorder.end_for_another_device(pack.now);
        assert_eq!(recorded.spans(), [span]);
    }
}

#[test]
fn overheard_replies_of_one_round_make_one_row() {
    let mut recorded = Recorded::new();
    (recorded.pack.health.recorder).expect_polls(Duration::from_secs(2), Source::Overheard);
    for (current, cell) in [(1.0, 3.1), (2.0, 3.2)] {
        recorded.read(&[(CURRENT, current)]);
        recorded.read(&[(CELLS + 1, cell), (CHARGE, 0.805)]);
    }
    recorded.read(&[(ALARM, 1.0)]);
    assert_eq!(
        recorded.rows()[1..],
        ["1,,,3.1,,,0.805", "2,,,3.2,,,0.805", ",,,,,hot,"]
    );
}

#[test]
fn cells_of_modules_are_counted_through() {
    let module = |number| {
        format!(
            "{{ name = 'cell_voltage', labels = {{ module = '{number}' }}, address = {}, type = 'u16', \
             unit = 'mV', count = 2, index = 'cell' }},",
            number * 2
        )
    };
    let pack = Fixture::new("pack", &(module(1) + &module(2)));
    assert_eq!(*pack.health.formulas.recorded.cell_numbers, [1, 2, 3, 4]);
}

#[test]
fn a_trend_is_the_mean_of_each_step_of_the_last_day() {
    let mut pack = Fixture::new("pack", PACK);
    let trends = pack.health.trends.trends.clone();
    let first_step = lock(&trends).day(pack.now, Clock::now()).start;
    for step in (0..400).filter(|&step| step != 398) {
        pack.now = first_step + Duration::from_secs(300 * step);
        let volts = step as f64;
        pack.poll(&[(VOLTAGE, volts)])
            .poll(&[])
            .poll(&[(VOLTAGE, volts + 1.0)]);
    }
    let day = lock(&trends).day(pack.now, Clock::now());
    assert_eq!(day.start, first_step + Duration::from_secs(300 * 112));
    let voltages = [0, 285, 286, 287].map(|step| day.steps[step][0].to_string());
    assert_eq!(voltages, ["112.5", "397.5", "NaN", "399.5"]);
}
