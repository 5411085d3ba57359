//! A maker's words to valid, unique names of metrics.

use std::collections::{HashMap, HashSet};

use super::point::{Name, Point};
use crate::import::notes::{Notes, shortened};
use crate::import::rows::Entry;
use crate::import::spelling::kind::Class;
use crate::import::spelling::part;
use crate::import::spelling::words::spelled;
use crate::map::Series;

const LONGEST_NAME: usize = 64;

/// A point with the name that the maker's words give.
pub fn own(entry: Entry) -> Point {
    let is_joined = entry.rows.len() == 2 && entry.layout.has_words();
    let stem = entry
        .label
        .filter(|label| is_joined && !part::parts(label).is_empty())
        .map(part::stem);
    let name = from_label(stem.as_deref().or(entry.label), entry.address, entry.is_hex);
    Point {
        description: describe(&entry, &name),
        name: Name::Own(name),
        entry,
        scale_register: None,
        stride: None,
        when: None,
        advice: None,
    }
}

/// The maker's own words, where they say more than the name.
pub fn describe(entry: &Entry, name: &str) -> Option<String> {
    let more = entry.description.or(entry.other_label);
    let text = match (entry.label.filter(|label| *label != name), more) {
        (Some(label), Some(more)) if label != more => format!("{label}: {more}"),
        (label, more) => label.or(more)?.to_owned(),
    };
    Some(shortened(&text, 300))
}

fn from_label(label: Option<&str>, address: u16, is_hex: bool) -> String {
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

/// Numbers the later of two points that would share a name or a metric. The vocabulary's names come first.
pub fn make_unique(points: &mut [Point], notes: &mut Notes) {
    let wanted: HashSet<String> = points
        .iter()
        .map(|point| point.name.word().to_owned())
        .collect();
    let mut taken: HashSet<String> = HashSet::new();
    for point in points
        .iter()
        .filter(|point| !matches!(point.name, Name::Own(_)))
    {
        taken.extend([
            point.name.word().to_owned(),
            metric(point.name.word(), &point.entry),
        ]);
        taken.extend(match point.name {
            Name::Setting(id) => Some(id.to_owned()),
            _ => None,
        });
    }
    let mut last_number: HashMap<String, usize> = HashMap::new();
    for Point { name, entry, .. } in points {
        let Name::Own(name) = name else { continue };
        let original = name.clone();
        while taken.contains(name)
            || taken.contains(&metric(name, entry))
            || (*name != original && wanted.contains(name))
        {
            let number = last_number.entry(original.clone()).or_insert(1);
            *number += 1;
            *name = format!("{original}_{number}");
        }
        if *name != original {
            notes.remark_on(
                entry.place(),
                "another row has the same name, so a number is added",
            );
        }
        taken.extend([name.clone(), metric(name, entry)]);
    }
}

/// With a space before it, so that it is no name.
fn metric(name: &str, entry: &Entry) -> String {
    let mut series = Series::new(name, entry.scaling.base());
    series.text = entry.layout.class == Class::Text;
    series.counter = name == "cycles";
    format!(" {}", series.metric())
}
