//! Units as people write them, and the base unit that each is published in.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum BaseUnit {
    None,
    Volts,
    Amperes,
    Watts,
    VoltAmperes,
    Vars,
    Celsius,
    Ratio,
    AmpereHours,
    WattHours,
    Ohms,
    Seconds,
    Hertz,
    VoltsPerCelsius,
    CelsiusPerSecond,
    OhmsPerVolt,
    Dbm,
}

impl BaseUnit {
    /// The end of a metric's name.
    pub fn suffix(self) -> &'static str {
        self.names().0
    }

    pub fn symbol(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::None => ("", ""),
            Self::Volts => ("volts", "V"),
            Self::Amperes => ("amperes", "A"),
            Self::Watts => ("watts", "W"),
            Self::VoltAmperes => ("voltamperes", "VA"),
            Self::Vars => ("vars", "var"),
            Self::Celsius => ("celsius", "°C"),
            Self::Ratio => ("ratio", ""),
            Self::AmpereHours => ("amperehours", "Ah"),
            Self::WattHours => ("watthours", "Wh"),
            Self::Ohms => ("ohms", "Ω"),
            Self::Seconds => ("seconds", "s"),
            Self::Hertz => ("hertz", "Hz"),
            Self::VoltsPerCelsius => ("volts_per_celsius", "V/°C"),
            Self::CelsiusPerSecond => ("celsius_per_second", "°C/s"),
            Self::OhmsPerVolt => ("ohms_per_volt", "Ω/V"),
            Self::Dbm => ("dbm", "dBm"),
        }
    }
}

/// `base = value * factor + shift`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub base: BaseUnit,
    pub factor: f64,
    pub shift: f64,
}

use BaseUnit as B;

/// Spellings after [`normalise`], separated by spaces; the first is the usual one.
const SPELLINGS: &[(&str, BaseUnit, f64)] = &[
    ("V volt volts vdc в", B::Volts, 1.0),
    ("mV millivolt millivolts мв", B::Volts, 1e-3),
    ("uV мкв", B::Volts, 1e-6),
    ("kV кв", B::Volts, 1e3),
    ("A amp amps ampere amperes а", B::Amperes, 1.0),
    ("mA milliamps milliamperes ма", B::Amperes, 1e-3),
    ("uA мка", B::Amperes, 1e-6),
    ("kA ка", B::Amperes, 1e3),
    ("W watt watts вт", B::Watts, 1.0),
    ("mW milliwatts мВт", B::Watts, 1e-3),
    ("kW kilowatts квт", B::Watts, 1e3),
    ("MW megawatts МВт", B::Watts, 1e6),
    ("VA voltamperes ва", B::VoltAmperes, 1.0),
    ("kVA ква", B::VoltAmperes, 1e3),
    ("var vars вар", B::Vars, 1.0),
    ("kvar квар", B::Vars, 1e3),
    ("°C C degC celsius °с", B::Celsius, 1.0),
    ("K kelvin °K к", B::Celsius, 1.0),
    ("°F F degF fahrenheit", B::Celsius, 5.0 / 9.0),
    ("% percent pct", B::Ratio, 1e-2),
    ("‰ permille", B::Ratio, 1e-3),
    ("ratio", B::Ratio, 1.0),
    ("Ah amperehours ач", B::AmpereHours, 1.0),
    ("mAh мач", B::AmpereHours, 1e-3),
    ("kAh", B::AmpereHours, 1e3),
    ("Wh watthours втч", B::WattHours, 1.0),
    ("mWh мВтч", B::WattHours, 1e-3),
    ("kWh квтч", B::WattHours, 1e3),
    ("MWh МВтч", B::WattHours, 1e6),
    ("Ω ohm ohms ом", B::Ohms, 1.0),
    ("uΩ uohm microohm мком", B::Ohms, 1e-6),
    ("mΩ mOhm milliohm milliohms мОм", B::Ohms, 1e-3),
    ("kΩ kohm kiloohm ком", B::Ohms, 1e3),
    ("MΩ MOhm megaohm megohm МОм", B::Ohms, 1e6),
    ("s sec second seconds с сек", B::Seconds, 1.0),
    ("ms msec milliseconds мс", B::Seconds, 1e-3),
    ("us microseconds мкс", B::Seconds, 1e-6),
    ("min minute minutes мин", B::Seconds, 60.0),
    ("h hr hour hours ч час", B::Seconds, 3600.0),
    ("d day days сут", B::Seconds, 86_400.0),
    ("Hz hertz гц", B::Hertz, 1.0),
    ("kHz кгц", B::Hertz, 1e3),
    ("V/°C V/C V/K", B::VoltsPerCelsius, 1.0),
    ("mV/°C mV/C mV/K мв/°с", B::VoltsPerCelsius, 1e-3),
    ("°C/s C/s K/s", B::CelsiusPerSecond, 1.0),
    ("°C/min C/min K/min", B::CelsiusPerSecond, 1.0 / 60.0),
    ("Ω/V ohm/V", B::OhmsPerVolt, 1.0),
    ("dBm дбм", B::Dbm, 1.0),
];

/// Folds characters that look alike, and drops spaces and multiplication signs.
fn normalise(text: &str) -> String {
    let kept = text
        .chars()
        .filter(|c| !c.is_whitespace() && !"·⋅*".contains(*c));
    let folded = kept.map(|c| match c {
        'µ' | 'μ' => 'u',
        '\u{2126}' => 'Ω',
        'º' | '˚' => '°',
        other => other,
    });
    folded
        .collect::<String>()
        .replace('℃', "°C")
        .replace('℉', "°F")
}

impl Unit {
    pub const NONE: Self = Self::of(BaseUnit::None);

    pub const fn of(base: BaseUnit) -> Self {
        Self {
            base,
            factor: 1.0,
            shift: 0.0,
        }
    }

    /// An exact spelling wins; otherwise letter case is ignored if only one unit then fits.
    pub fn parse(text: &str) -> Result<Self, String> {
        let wanted = normalise(text);
        if wanted.is_empty() {
            return Ok(Self::NONE);
        }
        if wanted == "С" {
            return Err(
                "`С` (Cyrillic) could be degrees Celsius or seconds; write `°C` or `s`".into(),
            );
        }
        let fitting = |same: &dyn Fn(&str) -> bool| -> Vec<_> {
            SPELLINGS
                .iter()
                .filter(|(names, ..)| names.split(' ').any(same))
                .collect()
        };
        let mut found = fitting(&|name| name == wanted);
        let lower = wanted.to_lowercase();
        if found.is_empty() {
            found = fitting(&|name| name.to_lowercase() == lower);
        }
        let usual = |names: &'static str| names.split(' ').next().unwrap_or(names);
        match found[..] {
            [&(names, base, factor)] => {
                let shift = match usual(names) {
                    "K" => -273.15,
                    "°F" => -160.0 / 9.0,
                    _ => 0.0,
                };
                Ok(Self {
                    base,
                    factor,
                    shift,
                })
            }
            [a, b, ..] => Err(format!(
                "the unit `{text}` is ambiguous: write `{}` or `{}`",
                usual(a.0),
                usual(b.0)
            )),
            [] => {
                let known: Vec<_> = SPELLINGS.iter().map(|(names, ..)| usual(names)).collect();
                Err(format!(
                    "unknown unit `{text}`; use none, or one of {}",
                    known.join(" ")
                ))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_spellings_agree() {
        for (usual, others) in [
            ("mV", "mv MV мВ"),
            ("°C", "C c ℃ degC °С"),
            ("Ah", "AH ah А·ч"),
            ("µs", "us μs"),
        ] {
            for other in others.split(' ') {
                assert_eq!(
                    Unit::parse(other).unwrap(),
                    Unit::parse(usual).unwrap(),
                    "{other}"
                );
            }
        }
    }

    #[test]
    fn milli_and_mega_are_never_guessed() {
        assert_eq!(Unit::parse("mΩ").unwrap().factor, 1e-3);
        assert_eq!(Unit::parse("MOhm").unwrap().factor, 1e6);
        for text in ["mw", "mohm", "MOHM", "mwh", "мом"] {
            assert!(
                Unit::parse(text).unwrap_err().contains("ambiguous"),
                "{text}"
            );
        }
    }
}
