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

const SETTINGS: &str =
    "setting settings threshold* setpoint* config* limits einstell* уставк* 设置 阈值";
/// A heading with one of these may be the name of the device, a "protection board".
const LIMITS: &str = "limit protection alarm cut cutoff 保护 告警";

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
    quantity(entry).is_some_and(|quantity| names_battery(&quantity))
}

fn names_battery(quantity: &Quantity) -> bool {
    let is_telling =
        |term: &Term| matches!(term, Term::Cell | Term::StateOfCharge | Term::StateOfHealth);
    quantity.is_of_battery || quantity.terms.iter().any(is_telling)
}

/// The number of the one cell or probe that an entry is, or `None` for all of them. The error is for any other numbers.
fn member(quantity: &Quantity, entry: &Entry) -> Result<Option<u32>, ()> {
    match (&quantity.numbers[..], entry.layout.copies) {
        (&[number], 1) => Ok(Some(number)),
        ([], 2..) => Ok(None),
        (&[1, last], copies @ 2..) if last == copies => Ok(None),
        _ => Err(()),
    }
}

fn is_setting(entry: &Entry) -> bool {
    let is_described_so = |text: &&str| mentions(text, SETTINGS) || mentions(text, LIMITS);
    entry.is_writable
        || entry.section.is_some_and(|text| mentions(text, SETTINGS))
        || entry.remarks.iter().any(is_described_so)
}

pub fn of(entry: &Entry) -> Option<Meaning> {
    let quantity = quantity(entry)?;
    let is_of_other_part = entry
        .remarks
        .iter()
        .chain(&entry.section)
        .any(|text| mentions(text, OTHER_PARTS));
    let is_number = matches!(entry.layout.class, Class::Integer | Class::Float);
    if !is_number || (is_of_other_part && !names_battery(&quantity)) {
        return None;
    }
    let is_single = quantity.numbers.is_empty() && entry.layout.copies == 1;
    if is_single && let Some(name) = setting(&quantity.terms, entry) {
        return Some(Meaning::Single(name));
    }
    match (&quantity.terms[..], entry.scaling.base()) {
        _ if is_setting(entry) => None,
        (_, unit) if is_single => measurement(&quantity, unit).map(Meaning::Single),
        ([Term::Cell] | [Term::Cell, Term::Voltage], BaseUnit::Volts) => {
            member(&quantity, entry).ok().map(Meaning::CellVoltage)
        }
        ([Term::Cell, Term::Temperature] | [Term::Temperature], BaseUnit::Celsius)
            if names_battery(&quantity) =>
        {
            member(&quantity, entry).ok().map(Meaning::Probe)
        }
        _ => None,
    }
}

fn setting(terms: &[Term], entry: &Entry) -> Option<Name> {
    // "Cell number" may as well say which cell is the highest.
    let is_count = entry.label.is_some_and(|label| {
        mentions(
            label,
            "*count cnt cells *anzahl celdas количество 数量 个数",
        )
    });
    match (terms, entry.scaling.base()) {
        ([Term::Capacity, Term::Rated], BaseUnit::AmpereHours) => {
            Some(Name::Setting("rated_capacity"))
        }
        ([Term::Cell, Term::Count], BaseUnit::None) if is_count => {
            Some(Name::Setting("cell_count"))
        }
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
        ([Power], B::Watts) if quantity.is_of_battery => "power",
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
