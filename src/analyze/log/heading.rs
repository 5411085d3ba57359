//! What a column's heading says that it holds.
//!
//! A heading counts only if all its words are known, so `Cell 1 resistance`, `Charge current limit` and
//! `MOSFET temperature` get no role without anyone having listed them.

use super::options::{Role, parse_unit};
use crate::codec::{BaseUnit, Unit};

const MAX_HEADING_LENGTH: usize = 200;

/// Words that only say whose reading it is.
const WHOLE: &str = "battery batt bat pack total bms dc string stack terminal system main measured of the \
    batterie akku gesamt батареи акб общее общий 总 电池 总电池";
const TIME: &str = "time timestamp date datetime ts t seconds secs millis unix epoch elapsed zeit datum uhrzeit \
    zeitstempel fecha hora heure время дата 时间 日期";
const ABOUT_TIME: &str = "stamp utc gmt local test log record run relative iso and since start и";
const CURRENT: &str =
    "current curr cur i amps amperes ibat ibatt ipack strom courant corriente ток 电流 总电流";
const VOLTAGE: &str = "voltage voltages volt volts vol v u vbat vbatt vpack ubat spannung tension voltaje напряжение 电压 总电压";
const CELL: &str = "cell cells c vcell ucell cellv vc cv cellvoltage cellvolt block bloc monoblock jar zelle \
    zellspannung cellule celda ячейка ячейки элемент 单体 电芯 单体电压 电芯电压";
const TEMPERATURE: &str = "temperature temperatures thermocouple thermistor temp tmp t ntc tbat tcell tmax celltemp temperatur température \
    temperatura температура 温度 电池温度";
const ABOUT_TEMPERATURE: &str = "probe sensor module max maximum highest hottest min minimum lowest avg average mean aux surface can a b";
const NOT_OF_CELLS: &str =
    "mos mosfet fet ambient air env environment chamber board pcb limit alarm";
const SOC: &str = "soc stateofcharge ladezustand";
const REMAINING: &str = "remaining remain residual left rem restkapazität 剩余容量";
const ABOUT_REMAINING: &str = "capacity cap charge";

#[derive(Debug, Clone, Default)]
pub struct Heading {
    /// As in the file, on one line.
    pub text: String,
    pub unit: Option<Unit>,
    /// In lower case, without the unit.
    words: Vec<String>,
}

impl Heading {
    pub fn parse(text: &str) -> Self {
        let text: String = text.chars().take(MAX_HEADING_LENGTH).collect();
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let (name, unit) = split_unit(&text);
        let words = words(name);
        Self { text, unit, words }
    }

    /// The last number in it, such as a cell's.
    pub fn number(&self) -> Option<usize> {
        self.words.iter().rev().find_map(|word| word.parse().ok())
    }

    pub fn role(&self) -> Option<Role> {
        let fits = |role: &Role| self.unit.is_none_or(|unit| unit.base == role.base_unit());
        let roles = [
            Role::Time,
            Role::Cell,
            Role::Current,
            Role::Voltage,
            Role::Temperature,
            Role::Soc,
            Role::Remaining,
        ];
        roles
            .into_iter()
            .filter(fits)
            .find(|&role| self.names(role))
    }

    /// Whether it has to do with a role, though it may be a limit or another device's reading.
    pub fn mentions(&self, role: Role) -> bool {
        let has_unit = self.unit.is_some_and(|unit| unit.base == role.base_unit());
        match role {
            Role::Current => has_unit || self.has(CURRENT),
            Role::Cell => self.has(CELL) && self.number().is_some(),
            Role::Temperature => {
                let is_named =
                    |word: &String| word.starts_with("temp") || word.starts_with("therm");
                (has_unit || self.words.iter().any(is_named)) && !self.has(NOT_OF_CELLS)
            }
            _ => false,
        }
    }

    /// The words before `cell`, which may be the battery's name, as in `sensor.garage_cell_voltage_1`.
    pub fn words_before_cell(&self) -> Option<&[String]> {
        let at = self.words.iter().position(|word| word == "cell")?;
        Some(&self.words[..at])
    }

    pub fn without_prefix(&self, prefix: &[String]) -> Self {
        Self {
            words: self
                .words
                .strip_prefix(prefix)
                .unwrap_or(&self.words)
                .into(),
            ..self.clone()
        }
    }

    fn names(&self, role: Role) -> bool {
        let numbers = self.words.iter().filter(|word| is_number(word)).count();
        let has_unit = self.unit.is_some();
        match role {
            // A capital T alone is a temperature.
            Role::Time if self.text == "T" => false,
            Role::Time => numbers == 0 && self.has(TIME) && self.only(&[TIME, ABOUT_TIME]),
            Role::Cell => {
                let is_voltage = self.has(VOLTAGE) && !self.has("pack total string stack");
                numbers == 1
                    && (self.has(CELL) || is_voltage)
                    && self.only(&[CELL, VOLTAGE, WHOLE, "no nr"])
            }
            Role::Current | Role::Voltage => {
                let names = if role == Role::Current {
                    CURRENT
                } else {
                    VOLTAGE
                };
                // The one cell of a cell tester's log is the whole battery.
                numbers == 0 && (self.has(names) || has_unit) && self.only(&[names, WHOLE, "cell"])
            }
            Role::Temperature => {
                (self.has(TEMPERATURE) || has_unit)
                    && self.only(&[TEMPERATURE, ABOUT_TEMPERATURE, CELL, WHOLE])
            }
            Role::Soc => {
                let is_named = self.has(SOC) || (self.has("state") && self.has("charge"));
                numbers == 0 && is_named && self.only(&[SOC, WHOLE, "state charge"])
            }
            Role::Remaining => {
                numbers == 0
                    && self.has(REMAINING)
                    && (has_unit || self.has("capacity cap"))
                    && self.only(&[REMAINING, ABOUT_REMAINING, WHOLE])
            }
            Role::Ignore => false,
        }
    }

    fn has(&self, list: &str) -> bool {
        self.words.iter().any(|word| is_in(word, list))
    }

    fn only(&self, lists: &[&str]) -> bool {
        let is_known =
            |word: &String| is_number(word) || lists.iter().any(|list| is_in(word, list));
        !self.words.is_empty() && self.words.iter().all(is_known)
    }
}

fn is_in(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

fn is_number(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_digit())
}

/// A unit as a heading or a row of units writes it, with or without brackets.
pub fn unit_in(text: &str) -> Option<Unit> {
    let text = text.trim_matches(|c: char| c.is_whitespace() || "()[]（）".contains(c));
    // A degree sign seldom survives a change of encoding.
    let text = text.replace(['\u{fffd}', 'Â', '?'], "");
    let text = text.strip_prefix("in ").unwrap_or(&text);
    parse_unit(text)
        .ok()
        .filter(|unit| unit.base != BaseUnit::None)
}

/// The name and the unit of `Cell 1 (mV)`, `current_a`, `I/mA` or `cell1mV`.
fn split_unit(text: &str) -> (&str, Option<Unit>) {
    if let Some(at) = text.rfind(['(', '[', '（']) {
        let (name, bracket) = text.split_at(at);
        return match unit_in(bracket) {
            Some(unit) => (name, Some(unit)),
            // A format such as (hh:mm:ss) says nothing of the role.
            None if bracket.contains([':', '/', '-']) => (name, None),
            None => (text, None),
        };
    }
    let name = text.trim_end_matches(|c: char| c.is_alphabetic() || "°%℃℉".contains(c));
    let last_hump = humps(text).last().copied().unwrap_or(0);
    [name.len(), last_hump.saturating_sub(1), last_hump]
        .into_iter()
        .filter(|&at| at > 0 && text.is_char_boundary(at))
        .filter(|&at| at == name.len() || at == last_hump || text[at..].starts_with('m'))
        .find_map(|at| {
            let (name, last) = text.split_at(at);
            // In `temp_min`, it is not minutes.
            let unit = unit_in(last).filter(|_| last.starts_with(|c: char| !c.is_ascii_digit()))?;
            let is_minimum = last.eq_ignore_ascii_case("min") && !is_in_time(name);
            let name = name.strip_suffix(" in ").unwrap_or(name);
            (!is_minimum).then_some((name, Some(unit)))
        })
        .unwrap_or((text, None))
}

fn is_in_time(name: &str) -> bool {
    words(name)
        .iter()
        .any(|word| word != "t" && is_in(word, TIME))
}

/// Where a capital follows a small letter, as in `CellVoltage`.
fn humps(text: &str) -> Vec<usize> {
    (text.chars().zip(text.char_indices().skip(1)))
        .filter(|(before, (_, c))| before.is_lowercase() && c.is_uppercase())
        .map(|(_, (at, _))| at)
        .collect()
}

/// Splits at punctuation, at humps, and between letters and digits.
fn words(text: &str) -> Vec<String> {
    let text = text.replace("SoC", "Soc");
    let humps = humps(&text);
    let mut spaced = String::new();
    let mut before = ' ';
    for (at, c) in text.char_indices() {
        if humps.contains(&at) || before.is_ascii_digit() != c.is_ascii_digit() {
            spaced.push(' ');
        }
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        before = c;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_get_their_roles() {
        let cases = [
            (
                Some(Role::Cell),
                "Cell 3 (mV)|cell03|V3|Cell Voltage 3|cell_3_v|CellVolt3|U3/mV|VCell3|Cell #3|cell3mV|Zelle 3 [V]|Battery 3 voltage|Ячейка 3, мВ",
            ),
            (
                Some(Role::Time),
                "time|Date/Time|Timestamp (UTC)|t|Test_Time(s)|time_ms|Time (hh:mm:ss)|elapsed_min",
            ),
            (
                Some(Role::Current),
                "current|I|Pack Current (A)|current_mA|I/mA|CurrentA|Current in A|Battery (A)",
            ),
            (
                Some(Role::Voltage),
                "voltage|V|Total Voltage(V)|pack_v|Vbat|battery_voltage_volts",
            ),
            (
                Some(Role::Temperature),
                "temperature|T|T1|Cell 1 temperature|temp_max|temp_min|Temp (°F)|temp_c|NTC2|Cell 1 (°C)",
            ),
            (Some(Role::Soc), "SOC|SoC (%)|State of charge|soc_percent"),
            (
                Some(Role::Remaining),
                "Remaining capacity (mAh)|remaining_ah",
            ),
            (
                None,
                "cell_max|cell_min|Cell 1 resistance|Cell 1 (mΩ)|Cell 1 balancing|Max cell voltage|Cell count|MOSFET temperature|\
                Ambient temp|MOS T1|PV current|Charge current limit|Time remaining|Time to empty|Cell 1 SOC|alarms|Delta V|Pack 1 voltage",
            ),
        ];
        for (role, headings) in cases {
            for text in headings.split('|') {
                let heading = Heading::parse(text);
                assert_eq!(heading.role(), role, "{heading:?}");
                assert!(
                    role != Some(Role::Cell) || heading.number() == Some(3),
                    "{heading:?}"
                );
            }
        }
    }

    #[test]
    fn units_are_found_however_they_are_attached() {
        for (text, factor) in [
            ("cell3mV", 1e-3),
            ("CurrentmA", 1e-3),
            ("I [0.1A]", 0.1),
            ("time/h", 3600.0),
            ("cell_3_V", 1.0),
        ] {
            assert_eq!(Heading::parse(text).unit.unwrap().factor, factor, "{text}");
        }
    }
}
