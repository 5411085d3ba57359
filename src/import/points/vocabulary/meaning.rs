//! Which of the vocabulary's values one row clearly is.

use crate::codec::BaseUnit;
use crate::import::points::point::Name;
use crate::import::rows::Entry;
use crate::import::spelling::kind::Class;
use crate::import::spelling::quantity::{Quantity, Term};
use crate::import::spelling::words::mentions;

/// A name of no more letters, such as `V`, leaves it to the description.
const LONGEST_ABBREVIATION: usize = 6;
const OTHER_PARTS: &str = "grid pv solar panel ac phase load input output inverter mains bus starter aux* netz* 电网 光伏";

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Meaning {
    Single(Name),
    /// One cell, or with no number, an array of all.
    CellVoltage(Option<u32>),
    /// One probe among the cells, or an array of all.
    Probe(Option<u32>),
}

fn quantity(entry: &Entry) -> Option<Quantity> {
    let is_abbreviation = entry
        .label
        .is_some_and(|label| label.len() <= LONGEST_ABBREVIATION);
    let texts = [
        entry.label,
        entry.other_label.filter(|_| is_abbreviation),
        entry.description.filter(|_| is_abbreviation),
    ];
    texts.into_iter().flatten().find_map(Quantity::parse)
}

/// Whether it could only be in the table of a battery.
pub fn speaks_of_battery(entry: &Entry) -> bool {
    let is_telling =
        |term: &Term| matches!(term, Term::Cell | Term::StateOfCharge | Term::StateOfHealth);
    quantity(entry)
        .is_some_and(|quantity| quantity.is_of_battery || quantity.terms.iter().any(is_telling))
}

pub fn of(entry: &Entry) -> Option<Meaning> {
    let quantity = quantity(entry)?;
    let is_of_other_part = entry
        .description
        .is_some_and(|text| mentions(text, OTHER_PARTS));
    let is_number = matches!(entry.layout.class, Class::Integer | Class::Float);
    if !is_number || (is_of_other_part && !quantity.is_of_battery) {
        return None;
    }
    let (unit, is_array) = (entry.scaling.base(), entry.layout.copies > 1);
    let is_one_of_many = quantity.number.is_some() != is_array;
    match (&quantity.terms[..], unit) {
        (terms, _) if entry.is_writable || terms.contains(&Term::Rated) => setting(terms, unit)
            .filter(|_| !is_array && quantity.number.is_none())
            .map(Meaning::Single),
        ([Term::Cell] | [Term::Cell, Term::Voltage], BaseUnit::Volts) if is_one_of_many => {
            Some(Meaning::CellVoltage(quantity.number))
        }
        ([Term::Cell, Term::Temperature], BaseUnit::Celsius) if is_one_of_many => {
            Some(Meaning::Probe(quantity.number))
        }
        ([Term::Temperature], BaseUnit::Celsius) if is_one_of_many && quantity.is_of_battery => {
            Some(Meaning::Probe(quantity.number))
        }
        _ if is_array || quantity.number.is_some() => None,
        (terms, _) => measurement(&quantity, unit)
            .or_else(|| setting(terms, unit))
            .map(Meaning::Single),
    }
}

fn setting(terms: &[Term], unit: BaseUnit) -> Option<Name> {
    match (terms, unit) {
        ([Term::Capacity, Term::Rated], BaseUnit::AmpereHours) => {
            Some(Name::Setting("rated_capacity"))
        }
        ([Term::Cell, Term::Count], BaseUnit::None) => Some(Name::Setting("cell_count")),
        _ => None,
    }
}

fn measurement(quantity: &Quantity, unit: BaseUnit) -> Option<Name> {
    use BaseUnit as B;
    use Term::*;
    let sensor = |sensor: &str| Some(Name::Sensor(sensor.into()));
    Some(Name::Shared(match (&quantity.terms[..], unit) {
        ([Voltage] | [Voltage, Total], B::Volts) => "voltage",
        ([Current] | [Current, Total], B::Amperes) => "current",
        ([StateOfCharge] | [Capacity, Remaining], B::Ratio) => "state_of_charge",
        ([StateOfHealth], B::Ratio) => "state_of_health",
        ([Capacity, Remaining], B::AmpereHours) => "capacity_remaining",
        ([Capacity, Full] | [Capacity, Total], B::AmpereHours) => "capacity_full",
        ([Cycles] | [Cycles, Count] | [Cycles, Total], B::None) => "cycles",
        ([Cell, Voltage, Max], B::Volts) => "cell_voltage_max",
        ([Cell, Voltage, Min], B::Volts) => "cell_voltage_min",
        ([Cell, Voltage, Mean], B::Volts) => "cell_voltage_mean",
        ([Cell, Temperature, Max], B::Celsius) => "cell_temperature_max",
        ([Cell, Temperature, Min], B::Celsius) => "cell_temperature_min",
        ([Cell, Temperature, Mean], B::Celsius) => "cell_temperature_mean",
        ([Temperature], B::Celsius) if quantity.is_of_battery => return sensor("battery"),
        ([Mosfet, Temperature], B::Celsius) => return sensor("mosfet"),
        ([Ambient, Temperature], B::Celsius) => return sensor("ambient"),
        _ => return None,
    }))
}
