//! Which of a battery's quantities a name stands for. Every letter of it must be accounted for, so
//! "Starter battery voltage" is none.

use super::unit::UnitCell;
use super::words::{is_one_of, mentions, words};
use crate::source::DecimalMark;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    Cell,
    Mosfet,
    Ambient,
    Voltage,
    Current,
    Power,
    Temperature,
    StateOfCharge,
    StateOfHealth,
    Capacity,
    Cycles,
    Remaining,
    Full,
    Rated,
    Total,
    Count,
    Max,
    Min,
    Mean,
    Battery,
    Filler,
}

/// A word may stand for several terms, as `vbat` does.
const TERMS: [(Term, &str); 21] = [
    (
        Term::Cell,
        "cell cells monomer single vcell tcell zelle zellen zell celda celdas cellule ячейки ячеек элемента \
         элементов 单体 电芯 单节",
    ),
    (Term::Mosfet, "mosfet mos fet mos管"),
    (
        Term::Ambient,
        "ambient environment environmental env umgebungs ambiente 环境",
    ),
    (
        Term::Voltage,
        "voltage voltages volt volts vol vbat vbatt ubat vpack vcell spannung spannungen tension voltaje voltajes \
         напряжение 电压 总压",
    ),
    (
        Term::Current,
        "current curr ibat ibatt ipack strom corriente courant ток 电流",
    ),
    (
        Term::Power,
        "power leistung potencia puissance мощность 功率",
    ),
    (
        Term::Temperature,
        "temperature temperatures temp tbat tcell temperatur temperatura temperaturas температура 温度",
    ),
    (
        Term::StateOfCharge,
        "soc stateofcharge ladezustand estadodecarga etatdecharge степеньзаряда уровеньзаряда 荷电状态",
    ),
    (
        Term::StateOfHealth,
        "soh stateofhealth estadodesalud etatdesante 健康状态",
    ),
    (
        Term::Capacity,
        "capacity cap kapazitat capacidad capacite емкость ёмкость 容量",
    ),
    (
        Term::Cycles,
        "cycle cycles chargecycle chargecycles chargingcycles zyklen ladezyklen ciclos циклов циклы 循环",
    ),
    (
        Term::Remaining,
        "remaining remain residual rest restante остаточная 剩余",
    ),
    (
        Term::Full,
        "full fullcharge fullcharged fullycharged полная 满充 充满",
    ),
    (
        Term::Rated,
        "rated design designed nominal nenn номинальная 额定 设计 标称",
    ),
    (Term::Total, "total overall gesamt общее общий 总 总压"),
    (
        Term::Count,
        "count counts cnt number num times anzahl numero nombre число количество 次数 数量 个数",
    ),
    (
        Term::Max,
        "max maximum highest maximale maxima maximo максимальное максимальная 最高 最大",
    ),
    (
        Term::Min,
        "min minimum lowest minimale minima minimo минимальное минимальная 最低 最小",
    ),
    (
        Term::Mean,
        "mean average avg mittlere promedio среднее средняя 平均",
    ),
    (
        Term::Battery,
        "battery batt bat pack stack bms vbat vbatt ubat vpack ibat ibatt ipack tbat batterie akku bateria батареи \
         аб акб 电池 电池组 总 总压",
    ),
    (
        Term::Filler,
        "of the de del la der actual present measured realtime instantaneous value data percent percentage sensor \
         chargedischarge chargingdischarging 充放电 当前 实时 值",
    ),
];

#[derive(Debug, PartialEq)]
pub struct Quantity {
    /// In order, each once, and without `Battery`.
    pub terms: Vec<Term>,
    /// It says that it is the battery's.
    pub is_of_battery: bool,
    /// The 3 of "Cell 3", or the 1 and 16 of "Cells 1-16".
    pub numbers: Vec<u32>,
}

impl Quantity {
    pub fn parse(label: &str) -> Option<Self> {
        // Terms may span words, and numbers may not.
        let letters = words(without_unit(label))
            .iter()
            .fold(String::new(), |letters, word| {
                let parts_numbers =
                    letters.ends_with(char::is_numeric) && word.starts_with(char::is_numeric);
                letters + if parts_numbers { " " } else { "" } + word
            });
        let mut rest = letters.as_str();
        let mut terms = Vec::new();
        let mut numbers = Vec::new();
        while !rest.is_empty() {
            let digits = rest
                .find(|c: char| !c.is_ascii_digit())
                .unwrap_or(rest.len());
            if digits > 0 {
                numbers.push(rest[..digits].parse().ok()?);
                rest = rest[digits..].trim_start();
                continue;
            }
            let known = TERMS.iter().flat_map(|(_, list)| list.split(' '));
            let word = known
                .filter(|word| rest.starts_with(word))
                .max_by_key(|word| word.len())?;
            terms.extend(
                TERMS
                    .iter()
                    .filter(|(_, list)| is_one_of(word, list))
                    .map(|(term, _)| *term),
            );
            rest = &rest[word.len()..];
        }
        let is_of_battery = terms.contains(&Term::Battery);
        terms.retain(|term| !matches!(term, Term::Battery | Term::Filler));
        terms.sort_unstable();
        terms.dedup();

        Some(Self {
            terms,
            is_of_battery,
            numbers,
        })
    }
}

/// "Voltage (0.1 V)" and "voltage_v" are "voltage", and "Current, signed" is "current".
fn without_unit(label: &str) -> &str {
    let is_direction = |(_, rest): &(&str, &str)| mentions(rest, "positive negative signed");
    let label = label
        .split_once([',', '('])
        .filter(is_direction)
        .map_or(label, |(name, _)| name.trim_end());
    let is_unit =
        |text: &str| UnitCell::parse(text, DecimalMark::Either).is_ok_and(UnitCell::is_known);
    let bracketed = label
        .strip_suffix([')', ']'])
        .and_then(|rest| rest.rsplit_once(['(', '[']));
    // `_a` and `_c` may be phases, and `_min` a minimum.
    let suffixed = label
        .rsplit_once('_')
        .filter(|(_, unit)| is_one_of(&unit.to_lowercase(), "v mv ma ah mah"));
    match bracketed.or(suffixed) {
        Some((name, unit)) if is_unit(unit) && !unit.eq_ignore_ascii_case("min") => name,
        _ => label,
    }
}

#[cfg(test)]
mod tests {
    use super::Term::*;
    use super::*;

    #[test]
    fn a_name_is_its_terms_in_any_order_and_language() {
        for (label, terms, number) in [
            ("Voltage of pack (10 mV)", &[Voltage][..], None),
            ("Batteriespannung", &[Voltage], None),
            ("MaxCellVolt_BMS", &[Cell, Voltage, Max], None),
            ("Estado de Carga (SOC)", &[StateOfCharge], None),
            ("单体电压12", &[Cell, Voltage], Some(12)),
        ] {
            let quantity = Quantity::parse(label).unwrap();
            assert_eq!(
                (&quantity.terms[..], quantity.numbers.first().copied()),
                (terms, number),
                "{label}"
            );
        }
        for label in [
            "Starter battery voltage",
            "AC voltage",
            "Charge current",
            "Voltage limit",
        ] {
            assert_eq!(Quantity::parse(label), None, "{label}");
        }
    }
}
