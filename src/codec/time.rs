//! Calendar times and durations that a device sends field by field.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

/// The seconds since 1970 at the start of a day; `None` if there is no such day since.
pub fn midnight(year: f64, month: f64, day: f64) -> Option<i64> {
    if year < 1970.0 {
        return None;
    }
    let time = DateTime::new(year as i16, month as i8, day as i8, 0, 0, 0, 0).ok()?;
    Some(Offset::UTC.to_timestamp(time).ok()?.as_second())
}

/// One letter per byte on the wire.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Layout {
    letters: Vec<u8>,
    calendar: bool,
}

impl Layout {
    pub fn calendar(letters: &str) -> Result<Self, String> {
        if !letters.contains('y') || !letters.contains('M') || !letters.contains('D') {
            return Err("a datetime's `layout` needs at least `y`, `M` and `D`".into());
        }
        Self::new(letters, "YyMDhms-", true)
    }

    pub fn duration(letters: &str) -> Result<Self, String> {
        Self::new(letters, "Ddhms-", false)
    }

    fn new(letters: &str, allowed: &str, calendar: bool) -> Result<Self, String> {
        let repeated = |letter: char| letter != '-' && letters.matches(letter).count() > 1;
        if !(1..=64).contains(&letters.len())
            || letters.chars().any(|c| !allowed.contains(c) || repeated(c))
        {
            return Err(format!(
                "`layout` takes one of `{allowed}` per byte, each letter once"
            ));
        }
        Ok(Self {
            letters: letters.into(),
            calendar,
        })
    }

    pub fn width(&self) -> usize {
        self.letters.len()
    }

    /// Seconds, since 1970 for a calendar time; `None` if there is no such time.
    pub fn decode(&self, bytes: &[u8]) -> Option<i64> {
        let bytes = bytes.get(..self.width())?;
        let field = |letter: u8| {
            self.letters
                .iter()
                .position(|&l| l == letter)
                .map(|at| i64::from(bytes[at]))
        };
        let or_zero = |letter: u8| field(letter).unwrap_or(0);
        if !self.calendar {
            let days = or_zero(b'D') * 256 + or_zero(b'd');
            return Some(((days * 24 + or_zero(b'h')) * 60 + or_zero(b'm')) * 60 + or_zero(b's'));
        }
        let year =
            i16::try_from(field(b'Y').map_or(2000, |high| high * 256) + or_zero(b'y')).ok()?;
        let [month, day, hour, minute, second] = b"MDhms".map(|letter| or_zero(letter) as i8);
        let time = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
        Some(Offset::UTC.to_timestamp(time).ok()?.as_second())
    }

    pub fn encode(&self, seconds: i64, bytes: &mut [u8]) {
        let Ok(moment) = Timestamp::from_second(seconds) else {
            return;
        };
        let time = Offset::UTC.to_datetime(moment);
        let first_year = if self.letters.contains(&b'Y') {
            0
        } else {
            2000
        };
        let year = time.year() - first_year;
        for (byte, letter) in bytes.iter_mut().zip(&self.letters) {
            *byte = match letter {
                b'Y' => (year >> 8) as u8,
                b'y' => year as u8,
                b'M' => time.month() as u8,
                b'D' if self.calendar => time.day() as u8,
                b'D' => ((seconds / 86_400) >> 8) as u8,
                b'd' => (seconds / 86_400) as u8,
                b'h' => time.hour() as u8,
                b'm' => time.minute() as u8,
                b's' => time.second() as u8,
                _ => *byte,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_reads_as_unix_time() {
        let layout = Layout::calendar("yYMDhms-").unwrap();
        // date -ud '2024-03-08 16:45:30' +%s
        assert_eq!(
            layout.decode(&[0xE8, 0x07, 3, 8, 16, 45, 30, 30]),
            Some(1_709_916_330)
        );
        assert_eq!(layout.decode(&[0xE8, 0x07, 2, 30, 16, 45, 30, 30]), None);
        assert_eq!(layout.decode(&[0xFF; 8]), None);
    }

    #[test]
    fn times_round_trip() {
        let mut random = fastrand::Rng::with_seed(3);
        for layout in [
            Layout::calendar("-s-m-h---D-MYy"),
            Layout::calendar("yMDhms"),
            Layout::duration("Ddhms"),
        ] {
            let layout = layout.unwrap();
            for _ in 0..1000 {
                let seconds = random.i64(1_000_000_000..4_000_000_000);
                let mut bytes = [0; 14];
                layout.encode(seconds, &mut bytes);
                assert_eq!(layout.decode(&bytes), Some(seconds));
            }
        }
    }
}
