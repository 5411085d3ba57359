//! A maker's words to valid, unique names of metrics.

use std::collections::{HashMap, HashSet};

use super::grid::without_tags;
use super::heading::is_one_of;
use super::kind::Class;
use super::notes::Notes;
use super::point::Point;
use crate::codec::{BaseUnit, Unit};
use crate::map::Series;

const LONGEST_NAME: usize = 64;

/// The lower-case words of a text, with `camelCase` taken apart.
pub fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut run_of_lower = 0;
    for c in text.chars() {
        // One small letter is a prefix, as in `mV` and `dU`.
        if c.is_uppercase() && run_of_lower > 1 {
            spaced.push(' ');
        }
        if c.is_lowercase() {
            run_of_lower += 1;
        } else {
            run_of_lower = 0;
        }
        match c {
            // Combining accents belong to the letter before.
            '\u{306}' if spaced.ends_with('и') => {
                spaced.replace_range(spaced.len() - 'и'.len_utf8().., "й")
            }
            '\u{300}'..='\u{36f}' => {}
            c if c.is_alphanumeric() => spaced.extend(c.to_lowercase()),
            _ => spaced.push(' '),
        }
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

fn latin(c: char) -> Option<&'static str> {
    const LETTERS: &str = "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґäöüßàáâãåçèéêëìíîïñòóôõøùúûýµμδω";
    const SPELLINGS: &str = "a b v g d e e zh z i y k l m n o p r s t u f kh ts ch sh shch  y  e yu ya i yi ye g \
                             a o u ss a a a a a c e e e e i i i i n o o o o o u u u y u u d ohm";
    LETTERS
        .chars()
        .zip(SPELLINGS.split(' '))
        .find(|(letter, _)| *letter == c)
        .map(|(_, spelling)| spelling)
}

/// A text's words in Latin letters, and whether that lost any.
fn spelled(text: &str) -> (Vec<String>, bool) {
    let mut all = String::new();
    let mut lost = false;
    for c in words(&without_tags(text)).join(" ").chars() {
        match latin(c) {
            _ if c.is_ascii() => all.push(c),
            Some(spelling) => all.push_str(spelling),
            None => {
                lost |= c.is_alphabetic();
                all.push(' ');
            }
        }
    }
    (all.split_whitespace().map(str::to_owned).collect(), lost)
}

pub fn can_be_spelled(text: &str) -> bool {
    !spelled(text).1 && text.contains(char::is_alphabetic)
}

/// Whether a cell is words and not a code.
pub fn is_wordy(text: &str) -> bool {
    text.chars()
        .filter(|c| c.is_alphabetic() && !c.is_ascii_hexdigit() && !"xXhH".contains(*c))
        .count()
        > 2
}

pub fn means_reserved(label: &str) -> bool {
    let key: String = words(label)
        .concat()
        .chars()
        .filter(|c| !c.is_ascii_digit())
        .collect();
    is_one_of(
        &key,
        "reserved reserve rsvd unused notused spare резерв зарезервировано зарезервирован неиспользуется 保留 预留",
    )
}

pub fn from_label(label: Option<&str>, address: u16, is_hex: bool) -> String {
    let (words, lost) = spelled(label.unwrap_or_default());
    let mut name = String::new();
    for word in &words {
        if !name.is_empty() && name.len() + word.len() >= LONGEST_NAME {
            break;
        }
        name = if name.is_empty() {
            word.chars().take(LONGEST_NAME).collect()
        } else {
            format!("{name}_{word}")
        };
    }
    let address = if is_hex {
        format!("0x{address:04x}")
    } else {
        address.to_string()
    };
    // What is left of a name in another script could pass for a different quantity.
    let name = match name.as_str() {
        "" => format!("register_{address}"),
        _ if lost => format!("{name}_{address}"),
        _ => name,
    };
    if name.starts_with(|c: char| c.is_ascii_digit()) || name == "info" {
        format!("value_{name}")
    } else {
        name
    }
}

/// Numbers the later of two points that would share a name or a metric.
pub fn make_unique(points: &mut [Point], notes: &mut Notes) {
    let wanted: HashSet<String> = points.iter().map(|point| point.name.clone()).collect();
    let mut names = HashSet::new();
    let mut metrics = HashSet::new();
    let mut last_number: HashMap<String, usize> = HashMap::new();
    for point in points {
        let original = point.name.clone();
        let is_taken = |point: &Point| {
            names.contains(&point.name)
                || metrics.contains(&metric(point))
                || (point.name != original && wanted.contains(&point.name))
        };
        while is_taken(point) {
            let number = last_number.entry(original.clone()).or_insert(1);
            *number += 1;
            point.name = format!("{original}_{number}");
        }
        if point.name != original {
            notes.remark_on(
                point.row,
                "another row has the same name, so a number is added",
            );
        }
        names.insert(point.name.clone());
        metrics.insert(metric(point));
    }
}

fn metric(point: &Point) -> String {
    let unit = point
        .scaling
        .unit
        .as_deref()
        .and_then(|unit| Unit::parse(unit).ok())
        .map_or(BaseUnit::None, |unit| unit.base);
    let mut series = Series::new(&point.name, unit);
    series.text = point.layout.class == Class::Text;
    series.counter = point.name == "cycles";
    series.metric()
}
