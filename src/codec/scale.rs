//! Scale, offset and conversion to the base unit, without float noise.

use super::{Raw, Unit};

/// `value = (raw * step + start) / divisor`, with `step` and `start` whole where they can be: the sum is
/// then exact, and one correctly rounded division gives the double that prints as the right decimal.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Scale {
    step: f64,
    start: f64,
    divisor: f64,
    whole: bool,
}

impl Scale {
    pub const IDENTITY: Self = Self {
        step: 1.0,
        start: 0.0,
        divisor: 1.0,
        whole: true,
    };

    pub fn new(scale: f64, offset: f64, unit: Unit) -> Self {
        let step = tidy(scale * unit.factor, 0.0);
        let start = tidy(offset * unit.factor + unit.shift, unit.shift);
        let is_whole = |value: f64| tidy(value, 0.0).fract() == 0.0 && value.abs() < 1e12;
        match (0..=15)
            .map(|digits| 10_f64.powi(digits))
            .find(|d| is_whole(step * d) && is_whole(start * d))
        {
            Some(divisor) => Self {
                step: (step * divisor).round(),
                start: (start * divisor).round(),
                divisor,
                whole: true,
            },
            None => Self {
                step: scale * unit.factor,
                start: offset * unit.factor + unit.shift,
                divisor: 1.0,
                whole: false,
            },
        }
    }

    pub fn apply(self, raw: Raw) -> f64 {
        if self == Self::IDENTITY {
            return raw.as_f64();
        }
        let value = (raw.as_f64() * self.step + self.start) / self.divisor;
        if self.whole && matches!(raw, Raw::Integer(_)) {
            value
        } else {
            tidy(value, self.start / self.divisor)
        }
    }

    pub fn invert(self, value: f64) -> Raw {
        Raw::Float((value * self.divisor - self.start) / self.step)
    }

    /// What each count adds, and the value at 0.
    pub fn step_and_start(self) -> (f64, f64) {
        (self.step / self.divisor, self.start / self.divisor)
    }

    /// What one count is worth.
    pub fn resolution(self) -> f64 {
        (self.step / self.divisor).abs()
    }
}

/// Rounds away the noise of a few float operations, keeping 13 digits of `value` or of the largest
/// `operand` that it came from.
pub fn tidy(value: f64, operand: f64) -> f64 {
    let magnitude = value.abs().max(operand.abs());
    if !(1e-10..1e13).contains(&magnitude) {
        return value;
    }
    let shift = 10_f64.powi(12 - magnitude.log10().floor() as i32);
    (value * shift).round() / shift
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scaled(raw: Raw, scale: f64, offset: f64, unit: &str) -> String {
        Scale::new(scale, offset, Unit::parse(unit).unwrap())
            .apply(raw)
            .to_string()
    }

    #[test]
    fn values_print_without_noise() {
        assert_eq!(scaled(Raw::Integer(9973), 0.01, 0.0, "V"), "99.73");
        assert_eq!(scaled(Raw::Integer(68), 0.1, 0.0, "V"), "6.8");
        assert_eq!(scaled(Raw::Integer(2732), 0.1, -273.1, "°C"), "0.1");
        assert_eq!(scaled(Raw::Integer(2982), 0.1, 0.0, "K"), "25.05");
        assert_eq!(scaled(Raw::Integer(936), 0.1, 0.0, "%"), "0.936");
        assert_eq!(scaled(Raw::Integer(77), 1.0, 0.0, "°F"), "25");
        assert_eq!(scaled(Raw::Integer(-1408), 1.0 / 256.0, 0.0, "°C"), "-5.5");
        assert_eq!(scaled(Raw::Float(3.3), 1.0, 0.0, "%"), "0.033");
        assert_eq!(scaled(Raw::Float(298.25), 1.0, 0.0, "K"), "25.1");
    }

    #[test]
    fn scaling_agrees_with_decimal_arithmetic() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..50_000 {
            let raw = random.i64(-4_000_000..4_000_000);
            let step = random.i64(1..999);
            let start = random.i64(-9999..9999);
            let digits = random.u32(0..6);
            let decimal =
                |whole: i64, digits: u32| format!("{whole}e-{digits}").parse::<f64>().unwrap();
            let scale = Scale::new(
                decimal(step, digits),
                decimal(start, digits),
                Unit::parse("mV").unwrap(),
            );
            let value = scale.apply(Raw::Integer(raw.into()));
            assert_eq!(value, decimal(raw * step + start, digits + 3));
            assert_eq!(scale.invert(value).as_f64().round() as i64, raw);
        }
    }
}
