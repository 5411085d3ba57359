//! Counts, durations and sizes as people say them.

use crate::diagnosis::statistics::three_digits;

/// `1 row`, or `12,500 rows`.
pub fn count(number: u64, noun: &str) -> String {
    let mut digits = number.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {noun}{}", if number == 1 { "" } else { "s" })
}

/// In its two largest units, as in `3 d 4 h`.
pub fn duration(seconds: f64) -> String {
    if seconds < 9.95 {
        let scale = if seconds < 1.0 { 1e3 } else { 10.0 };
        return format!("{} s", (seconds * scale).round() / scale);
    }
    let seconds = seconds.round() as u64;
    let ((large, large_name), (small, small_name)) = match seconds {
        ..60 => return format!("{seconds} s"),
        60..3600 => ((60, "min"), (1, "s")),
        3600..86_400 => ((3600, "h"), (60, "min")),
        _ => ((86_400, "d"), (3600, "h")),
    };
    match seconds % large / small {
        0 => format!("{} {large_name}", seconds / large),
        rest => format!("{} {large_name} {rest} {small_name}", seconds / large),
    }
}

/// A place in a log, which needs its minutes even after days.
pub fn elapsed(seconds: f64) -> String {
    let (days, rest) = (
        (seconds / 86_400.0).floor(),
        (seconds % 86_400.0 / 60.0).floor() * 60.0,
    );
    if days >= 1.0 && rest > 0.0 {
        format!("{days} d {}", duration(rest))
    } else {
        duration(seconds)
    }
}

pub fn milliohms(ohms: f64) -> String {
    format!("{} mΩ", three_digits(ohms * 1e3) as f32)
}

/// `a`, `a and b`, or `a, b and c`.
pub fn and_list(items: &[String]) -> String {
    match items {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => items.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_said_as_people_say_them() {
        assert_eq!(
            [1, 999, 1000, 1_234_567].map(|n| count(n, "row")),
            ["1 row", "999 rows", "1,000 rows", "1,234,567 rows"]
        );
        assert_eq!(
            [0.05, 1.07, 59.7, 90.0, 7200.0, 273_600.0].map(duration),
            ["0.05 s", "1.1 s", "1 min", "1 min 30 s", "2 h", "3 d 4 h"]
        );
        assert_eq!(elapsed(300_597.0), "3 d 11 h 29 min");
    }
}
