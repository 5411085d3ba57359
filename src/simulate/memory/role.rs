//! Which quantity of the battery a point shows, going by its name in the vocabulary.

use crate::codec::BaseUnit as B;
use crate::map::Point;
use crate::simulate::Moment;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Voltage,
    Current,
    Power,
    StateOfCharge,
    StateOfHealth,
    CapacityRemaining,
    CapacityFull,
    Cycles,
    CellCount,
    UnitId,
    CellVoltage(u32),
    CellVoltageFromMean { cell: u32, relative: bool },
    VoltageMin,
    VoltageMax,
    VoltageMean,
    VoltageSpread,
    CellTemperature(u32),
    CellTemperatureFromMean(u32),
    TemperatureMin,
    TemperatureMax,
    TemperatureMean,
    Probe(u32),
    Air,
    Switch,
    Clock,
    Charging,
    Discharging,
    Standby,
    OtherState,
}

impl Role {
    pub fn of(point: &Point) -> Option<Self> {
        if point.is_text() {
            return None;
        }
        let series = point.series.as_ref()?;
        let cell = series
            .label("cell")
            .and_then(|cell| cell.parse().ok())
            .unwrap_or(point.position.copy);
        let name = series.name.trim_start_matches("reported_");
        let role = match (name, series.unit) {
            ("voltage", B::Volts) => Self::Voltage,
            ("current", B::Amperes) => Self::Current,
            ("power", B::Watts) => Self::Power,
            ("state_of_charge", B::Ratio) => Self::StateOfCharge,
            ("state_of_health", B::Ratio) => Self::StateOfHealth,
            ("capacity_remaining", B::AmpereHours) => Self::CapacityRemaining,
            ("capacity_full", B::AmpereHours) => Self::CapacityFull,
            ("cycles", B::None) => Self::Cycles,
            (name, B::None) if series.setting().unwrap_or(name) == "cell_count" => Self::CellCount,
            ("setting", B::None) if series.setting() == Some("unit_address") => Self::UnitId,
            ("cell_voltage", B::Volts) => Self::CellVoltage(cell),
            ("cell_voltage_from_mean", unit @ (B::Volts | B::Ratio)) => Self::CellVoltageFromMean {
                cell,
                relative: unit == B::Ratio,
            },
            ("cell_voltage_min", B::Volts) => Self::VoltageMin,
            ("cell_voltage_max", B::Volts) => Self::VoltageMax,
            ("cell_voltage_mean", B::Volts) => Self::VoltageMean,
            ("cell_voltage_spread", B::Volts) => Self::VoltageSpread,
            ("cell_temperature", B::Celsius) => Self::CellTemperature(cell),
            ("cell_temperature_from_mean", B::Celsius) => Self::CellTemperatureFromMean(cell),
            ("cell_temperature_min", B::Celsius) => Self::TemperatureMin,
            ("cell_temperature_max", B::Celsius) => Self::TemperatureMax,
            ("cell_temperature_mean", B::Celsius) => Self::TemperatureMean,
            ("temperature", B::Celsius) => {
                Self::of_sensor(series.label("sensor").unwrap_or_default())
            }
            ("clock_timestamp", B::Seconds) => Self::Clock,
            ("state", B::None) => Self::of_state(series.label("state")?),
            _ => return None,
        };
        Some(role)
    }

    fn of_sensor(sensor: &str) -> Self {
        match sensor {
            "mosfet" => Self::Switch,
            "battery" => Self::TemperatureMean,
            _ => match sensor.strip_prefix("probe").map(str::parse) {
                Some(Ok(probe)) => Self::Probe(probe),
                _ => Self::Air,
            },
        }
    }

    fn of_state(state: &str) -> Self {
        match state {
            "charging" => Self::Charging,
            "discharging" => Self::Discharging,
            "standby" | "idle" => Self::Standby,
            _ => Self::OtherState,
        }
    }

    pub fn cell(self) -> Option<u32> {
        match self {
            Self::CellVoltage(cell)
            | Self::CellVoltageFromMean { cell, .. }
            | Self::CellTemperature(cell)
            | Self::CellTemperatureFromMean(cell) => Some(cell),
            _ => None,
        }
    }

    /// Whether it comes from one sensor, which may be absent.
    pub fn is_sensor(self) -> bool {
        self.cell().is_some() || matches!(self, Self::Probe(_) | Self::Air | Self::Switch)
    }

    /// In the base unit. `clock` is in seconds since 1970.
    pub fn value(self, moment: &Moment, clock: f64, unit: u8) -> f64 {
        let battery = &moment.battery;
        match self {
            Self::Voltage => moment.voltage(),
            Self::Current => moment.current,
            Self::Power => moment.voltage() * moment.current,
            Self::StateOfCharge => moment.state_of_charge,
            Self::StateOfHealth => battery.state_of_health(),
            Self::CapacityRemaining => battery.capacity * moment.state_of_charge,
            Self::CapacityFull => battery.capacity,
            Self::Cycles => battery.cycles(),
            Self::UnitId => unit.into(),
            Self::CellCount => battery.cells.into(),
            Self::CellVoltage(cell) => moment.cell_voltage(cell),
            Self::CellVoltageFromMean { cell, relative } => {
                let mean = moment.cell_voltages().mean;
                (moment.cell_voltage(cell) - mean) / if relative { mean } else { 1.0 }
            }
            Self::VoltageMin => moment.cell_voltages().min,
            Self::VoltageMax => moment.cell_voltages().max,
            Self::VoltageMean => moment.cell_voltages().mean,
            Self::VoltageSpread => moment.cell_voltages().max - moment.cell_voltages().min,
            Self::CellTemperature(cell) | Self::Probe(cell) => moment.cell_temperature(cell),
            Self::CellTemperatureFromMean(cell) => {
                moment.cell_temperature(cell) - moment.cell_temperatures().mean
            }
            Self::TemperatureMin => moment.cell_temperatures().min,
            Self::TemperatureMax => moment.cell_temperatures().max,
            Self::TemperatureMean => moment.cell_temperatures().mean,
            Self::Air => moment.air_temperature(),
            Self::Switch => moment.switch_temperature(),
            Self::Clock => clock,
            Self::Charging => (moment.current > 0.0).into(),
            Self::Discharging => (moment.current < 0.0).into(),
            Self::Standby => (moment.current == 0.0).into(),
            Self::OtherState => 0.0,
        }
    }
}
