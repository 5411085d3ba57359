//! A finished step in three bytes a value, since a thousand devices have two million of those.

use super::{MOST_TRENDS, Step};

/// Five decimal digits and a sign take 18 bits, which leaves 6 for the power of ten.
const POWER_BITS: u32 = 6;
const LEAST_POWER: i32 = -30;
const NO_VALUE: i32 = (1 << POWER_BITS) - 1;

#[derive(Debug, Clone, Copy)]
pub(super) struct PackedStep {
    number: i32,
    means: [[u8; 3]; MOST_TRENDS],
}

fn pack(value: f32) -> [u8; 3] {
    let value = f64::from(value);
    let power = (value.abs().log10().floor() - 4.0).max(LEAST_POWER.into()) as i32;
    let bits = if value.is_finite() && power - LEAST_POWER < NO_VALUE {
        ((value / 10_f64.powi(power)).round() as i32) << POWER_BITS | (power - LEAST_POWER)
    } else {
        NO_VALUE
    };
    let [low, middle, high, _] = bits.to_le_bytes();
    [low, middle, high]
}

fn unpack([low, middle, high]: [u8; 3]) -> f32 {
    // The shift brings the sign back.
    let bits = i32::from_le_bytes([0, low, middle, high]) >> 8;
    match bits & NO_VALUE {
        NO_VALUE => f32::NAN,
        power => (f64::from(bits >> POWER_BITS) * 10_f64.powi(power + LEAST_POWER)) as f32,
    }
}

impl From<Step> for PackedStep {
    fn from(step: Step) -> Self {
        Self {
            number: step.number,
            means: step.means.map(pack),
        }
    }
}

impl From<&PackedStep> for Step {
    fn from(step: &PackedStep) -> Self {
        Self {
            number: step.number,
            means: step.means.map(unpack),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_keeps_five_digits() {
        let values = [53.04, -0.0125, 0.0, 3.30149, -999_996.0, 1e-38, 2.5e20];
        let kept = [53.04, -0.0125, 0.0, 3.3015, -1e6, 0.0, 2.5e20];
        assert_eq!(values.map(pack).map(unpack), kept);
        assert!(
            [f32::NAN, f32::INFINITY, f32::MAX]
                .map(pack)
                .map(unpack)
                .iter()
                .all(|value| value.is_nan())
        );
    }
}
