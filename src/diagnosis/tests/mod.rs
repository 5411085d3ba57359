//! The rules on a made-up pack, where each case can be set up exactly. `tests/e2e/real_logs.rs` has them on
//! real packs, and `benches/packs` on modelled ones.

mod cells;
mod estimates;
mod thermal;

use super::*;

const MINUTE: f64 = 60.0;
const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;
const CAPACITY: f64 = 100.0;
const OHMS: f64 = 0.001;

/// An LFP cell's voltage at rest by its state of charge: flat, with a knee at each end.
const LFP: [(f64, f64); 11] = [
    (0.0, 2.5),
    (0.02, 2.9),
    (0.06, 3.15),
    (0.1, 3.2),
    (0.3, 3.28),
    (0.6, 3.295),
    (0.7, 3.325),
    (0.97, 3.335),
    (0.99, 3.38),
    (1.0, 3.55),
    (1.01, 3.8),
];

#[derive(Clone)]
struct Cell {
    amperehours: f64,
    capacity: f64,
    ohms: f64,
    leak: f64,
}

impl Cell {
    fn voltage(&self, current: f64) -> f64 {
        let charge = self.amperehours / self.capacity;
        let above = LFP.iter().position(|point| point.0 > charge);
        let above = above.unwrap_or(LFP.len() - 1).max(1);
        let ((x0, y0), (x1, y1)) = (LFP[above - 1], LFP[above]);
        y0 + (y1 - y0) * (charge - x0) / (x1 - x0) + current * self.ohms
    }
}

fn sensors(cells: usize) -> Sensors {
    Sensors {
        cells,
        all_fitted: false,
        cell_resolution: 0.001,
        voltage_resolution: 0.01,
        current_resolution: 0.01,
    }
}

struct Pack {
    cells: Vec<Cell>,
    diagnosis: Diagnosis,
    time: f64,
    interval: f64,
    /// Spoils the readings.
    sensor_fault: fn(&mut [f64]),
    random: fastrand::Rng,
    /// Every fault that was ever found.
    found: Vec<(Kind, Option<usize>)>,
}

impl Pack {
    /// Sixteen nearly full cells with an ordinary spread.
    fn new(seed: u64) -> Self {
        Self::of(16, seed)
    }

    fn of(cells: usize, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        // Nearly a normal distribution, with a standard deviation of 0.6 times `share`.
        let mut near = |value: f64, share: f64| {
            let sum: f64 = (0..4).map(|_| random.f64() - 0.5).sum();
            value * (1.0 + share * sum)
        };
        let cell = |_| {
            let capacity = near(CAPACITY, 0.02);
            Cell {
                amperehours: near(capacity * 0.98, 0.01),
                capacity,
                ohms: near(OHMS, 0.1),
                leak: 0.0,
            }
        };
        Self {
            cells: (0..cells).map(cell).collect(),
            diagnosis: Diagnosis::new(sensors(cells)),
            time: 0.0,
            interval: 30.0,
            sensor_fault: |_| {},
            random,
            found: Vec::new(),
        }
    }

    fn step(&mut self, current: f64) {
        self.time += self.interval;
        let mut readings = Vec::new();
        for cell in &mut self.cells {
            cell.amperehours += (current - cell.leak) * self.interval / HOUR;
            let noise = self.random.f64() * 2.0 - 1.0;
            readings.push((cell.voltage(current) * 1000.0 + noise).round() / 1000.0);
        }
        let voltage = readings.iter().sum();
        (self.sensor_fault)(&mut readings);
        self.diagnosis.update(&Sample {
            time: self.time,
            current: Some(current),
            voltage: Some(voltage),
            cells: &readings,
            temperature: Some(25.0),
        });
        for fault in self.faults() {
            if !self.found.contains(&fault) {
                self.found.push(fault);
            }
        }
    }

    fn hold(&mut self, current: f64, seconds: f64) {
        let end = self.time + seconds;
        while self.time < end {
            self.step(current);
        }
    }

    fn voltages(&self, current: f64) -> impl Iterator<Item = f64> {
        self.cells.iter().map(move |cell| cell.voltage(current))
    }

    /// Under a load that steps, until so much is drawn or a cell is empty.
    fn discharge(&mut self, amperehours: f64) {
        let mut drawn = 0.0;
        while drawn < amperehours && self.voltages(-10.0).all(|voltage| voltage > 2.7) {
            let load = [10.0, 35.0, 10.0, 20.0][(self.time / 300.0) as usize % 4];
            self.step(-load);
            drawn += load * self.interval / HOUR;
        }
    }

    /// Until the first cell is full.
    fn charge(&mut self) {
        while self.voltages(20.0).all(|voltage| voltage < 3.6) {
            self.step(20.0);
        }
    }

    /// Each with rests at both ends, where the cells are furthest apart.
    fn cycle(&mut self, times: usize, amperehours: f64) {
        for _ in 0..times {
            self.hold(0.0, 2.0 * HOUR);
            self.discharge(amperehours);
            self.hold(0.0, 2.0 * HOUR);
            self.charge();
        }
    }

    fn faults(&self) -> Vec<(Kind, Option<usize>)> {
        let findings = self.diagnosis.findings().iter();
        let faults = findings.filter(|finding| finding.severity > Severity::Info);
        faults.map(|fault| (fault.kind, fault.cell)).collect()
    }
}

#[test]
fn no_sample_makes_it_panic_or_learn_what_cannot_be_stored() {
    let odd = [
        f64::NAN,
        f64::INFINITY,
        f64::MAX,
        f64::MIN,
        1e-300,
        0.0,
        -3.3,
        9e5,
    ];
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let count = random.usize(0..8);
        let mut diagnosis = Diagnosis::new(sensors(count));
        let mut value = |usual: f64| match random.choice(odd) {
            Some(odd) if random.u64(0..=seed) < 2 => odd,
            _ => usual * (0.9 + random.f64() * 0.2),
        };
        for row in 0..1000 {
            let cells: Vec<_> = (0..count).map(|_| value(3.3)).collect();
            diagnosis.update(&Sample {
                time: f64::from(row) * 30.0 + value(10.0).min(1e3),
                current: Some(value(500.0) - 510.0),
                voltage: Some(value(50.0)),
                cells: &cells,
                temperature: Some(value(25.0)),
            });
        }
        let stored = serde_json::to_string(&diagnosis.learnt()).unwrap();
        assert!(
            serde_json::from_str::<Learnt>(&stored).is_ok(),
            "{seed}: {stored}"
        );
    }
}
