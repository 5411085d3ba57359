//! A battery that charges, rests and discharges: a pure function of the time and a seed.

use std::cell::OnceCell;
use std::time::Duration;

const STEP_SECONDS: f64 = 20.0;
/// The current of each step, in capacities per hour. They sum to zero, so the cycle repeats.
const RATES: [f64; 16] = [
    0.1, 0.4, 0.1, 0.35, 0.05, 0.4, 0.0, 0.0, -0.3, -0.05, -0.45, -0.1, -0.45, -0.05, 0.0, 0.0,
];
/// Time 0 is in the middle of the second step.
const HEAD_START_SECONDS: f64 = 30.0;
/// The share of its nominal voltage that a sound cell loses at one capacity per hour.
const DROP_AT_FULL_RATE: f64 = 0.05;
const WEAK_SAG: f64 = 0.003;
const AIR_CELSIUS: f64 = 22.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Battery {
    pub cells: u32,
    /// How many temperatures the lowest, highest and mean are taken over.
    pub probes: u32,
    pub nominal_cell_voltage: f64,
    /// In ampere-hours.
    pub capacity: f64,
    /// The current never goes negative.
    pub charger: bool,
    pub seed: u64,
    /// How far gone its weak cell is: 0 is as sound as the others, and 1 has twice their resistance.
    pub weakness: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Extremes {
    pub min: f64,
    pub max: f64,
    pub mean: f64,
}

impl Extremes {
    fn of(count: u32, value: impl Fn(u32) -> f64) -> Self {
        let count = count.max(1);
        let mut extremes = Self {
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
            mean: 0.0,
        };
        for value in (1..=count).map(value) {
            extremes.min = extremes.min.min(value);
            extremes.max = extremes.max.max(value);
            extremes.mean += value / f64::from(count);
        }
        extremes
    }
}

/// What makes one cell or pack unlike another.
#[derive(Clone, Copy)]
enum Variation {
    Resistance,
    Voltage,
    Temperature,
    Charge,
    Wear,
    WeakCell,
}

impl Battery {
    /// From -1 to 1, and always the same for one seed.
    fn scatter(&self, variation: Variation, cell: u32) -> f64 {
        let key = self.seed.rotate_left(40) ^ (u64::from(cell) << 8) ^ variation as u64;
        fastrand::Rng::with_seed(key.wrapping_mul(0x9E37_79B9_7F4A_7C15)).f64() * 2.0 - 1.0
    }

    /// Counts from 1.
    pub fn weak_cell(&self) -> u32 {
        1 + (self.scatter(Variation::WeakCell, 0).abs() * f64::from(self.cells)) as u32
            % self.cells.max(1)
    }

    /// In ohms.
    pub fn resistance(&self, cell: u32) -> f64 {
        let sound = DROP_AT_FULL_RATE * self.nominal_cell_voltage / self.capacity;
        if cell == self.weak_cell() {
            sound * (1.0 + self.weakness)
        } else {
            sound * (1.0 + 0.05 * self.scatter(Variation::Resistance, cell))
        }
    }

    pub fn state_of_health(&self) -> f64 {
        0.97 + 0.02 * self.scatter(Variation::Wear, 0)
    }

    pub fn cycles(&self) -> f64 {
        ((1.0 - self.state_of_health()) * 4000.0).round()
    }

    pub fn at(&self, time: Duration) -> Moment {
        let seconds = time.as_secs_f64() + HEAD_START_SECONDS;
        let steps = seconds / STEP_SECONDS % RATES.len() as f64;
        let rates = RATES.map(|rate| if self.charger { rate.abs() } else { rate });
        let rate = rates[steps as usize];
        let charged = rates[..steps as usize].iter().sum::<f64>() + rate * steps.fract();
        Moment {
            battery: *self,
            current: rate * self.capacity,
            state_of_charge: 0.62
                + 0.01 * self.scatter(Variation::Charge, 0)
                + charged * STEP_SECONDS / 3600.0,
            // Once for the charge and once for the discharge.
            warming: 0.8
                * (steps / RATES.len() as f64 * std::f64::consts::TAU)
                    .sin()
                    .powi(2),
            fixed_cells: Vec::new(),
            voltages: OnceCell::new(),
            temperatures: OnceCell::new(),
        }
    }
}

/// The battery at one time.
#[derive(Debug)]
pub struct Moment {
    pub battery: Battery,
    /// Positive is charging.
    pub current: f64,
    pub state_of_charge: f64,
    /// Cells whose voltage is dictated.
    pub fixed_cells: Vec<(u32, f64)>,
    pub(super) warming: f64,
    voltages: OnceCell<Extremes>,
    temperatures: OnceCell<Extremes>,
}

impl Moment {
    pub fn cell_voltage(&self, cell: u32) -> f64 {
        if let Some(&(_, voltage)) = self.fixed_cells.iter().rfind(|(held, _)| *held == cell) {
            return voltage;
        }
        let battery = &self.battery;
        let sag = if cell == battery.weak_cell() {
            WEAK_SAG * battery.weakness
        } else {
            0.0
        };
        let at_rest =
            1.0 + 0.05 * self.state_of_charge + 0.0006 * battery.scatter(Variation::Voltage, cell)
                - sag;
        battery.nominal_cell_voltage * at_rest + self.current * battery.resistance(cell)
    }

    pub fn cell_voltages(&self) -> Extremes {
        *self
            .voltages
            .get_or_init(|| Extremes::of(self.battery.cells, |cell| self.cell_voltage(cell)))
    }

    pub fn voltage(&self) -> f64 {
        self.cell_voltages().mean * f64::from(self.battery.cells)
    }

    pub fn cell_temperature(&self, cell: u32) -> f64 {
        AIR_CELSIUS + 2.5 + self.warming + 0.6 * self.battery.scatter(Variation::Temperature, cell)
    }

    pub fn cell_temperatures(&self) -> Extremes {
        *self
            .temperatures
            .get_or_init(|| Extremes::of(self.battery.probes, |cell| self.cell_temperature(cell)))
    }

    pub fn air_temperature(&self) -> f64 {
        AIR_CELSIUS + self.warming / 4.0
    }

    pub fn switch_temperature(&self) -> f64 {
        AIR_CELSIUS + 5.0 + self.warming * 3.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACK: Battery = Battery {
        cells: 16,
        probes: 4,
        nominal_cell_voltage: 3.2,
        capacity: 304.0,
        charger: false,
        seed: 1,
        weakness: 1.0,
    };

    fn at(battery: Battery, seconds: u64) -> Moment {
        battery.at(Duration::from_secs(seconds))
    }

    #[test]
    fn it_charges_rests_and_discharges_and_a_charger_never_discharges() {
        let mut signs: Vec<_> = (0..320)
            .map(|second| at(PACK, second).current.total_cmp(&0.0) as i8)
            .collect();
        signs.dedup();
        assert_eq!(signs, [1, 0, -1, 0, 1]);
        assert!((0..320).all(|second| {
            at(
                Battery {
                    charger: true,
                    ..PACK
                },
                second,
            )
            .current
                >= 0.0
        }));
    }

    #[test]
    fn the_state_of_charge_is_the_sum_of_the_current() {
        let mut counted = at(PACK, 0).state_of_charge;
        for second in 0..1000 {
            let moment = at(PACK, second);
            assert!((moment.state_of_charge - counted).abs() < 1e-6, "{second}");
            counted += moment.current / 3600.0 / PACK.capacity;
        }
    }

    #[test]
    fn one_step_read_in_millivolts_gives_each_resistance_and_the_weak_cell() {
        for battery in (0..20).map(|seed| Battery { seed, ..PACK }) {
            let before = at(battery, 9);
            let after = at(battery, 10);
            let read =
                |moment: &Moment, cell| (moment.cell_voltage(cell) * 1000.0).round() / 1000.0;
            for cell in 1..=16 {
                let estimate =
                    (read(&after, cell) - read(&before, cell)) / (after.current - before.current);
                assert!((estimate / battery.resistance(cell) - 1.0).abs() < 0.03);
                assert_eq!(estimate > 0.0008, cell == battery.weak_cell());
            }
            let discharging = at(battery, 180);
            assert_eq!(
                discharging.cell_voltages().min,
                discharging.cell_voltage(battery.weak_cell())
            );
        }
    }
}
