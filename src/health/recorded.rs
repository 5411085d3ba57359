//! What goes into a trip record: which readings, what begins one, and the text of its `alarms`.

use std::collections::HashSet;
use std::sync::Arc;

use super::diagnosed::Wiring;
use crate::diagnosis;
use crate::map::{Map, Series, Severity};
use crate::store::{Change, DeviceState};

const LONGEST_ALARM_TEXT: usize = 1000;

/// Which of a map's readings a record has.
pub struct Columns {
    /// The current, the voltage, the hottest probe and the state of charge.
    pub pack: [Option<usize>; 4],
    pub cells: Vec<usize>,
    pub cell_numbers: Arc<[u32]>,
}

impl Columns {
    /// The diagnosis's own inputs, so that `cellbus analyze` sees in a record what the daemon saw.
    pub fn new(map: &Map, wiring: &Wiring) -> Self {
        Self {
            pack: [
                wiring.current,
                wiring.voltage,
                wiring.temperature,
                wiring.state_of_charge,
            ],
            cells: wiring.cells.clone(),
            cell_numbers: cell_numbers(map, &wiring.cells),
        }
    }
}

/// Their own, unless each module counts from 1: then they are counted through, in the map's order.
fn cell_numbers(map: &Map, cells: &[usize]) -> Arc<[u32]> {
    let own = |&cell: &usize| {
        map.points[cell]
            .series
            .as_ref()?
            .label("cell")?
            .parse()
            .ok()
    };
    let own: Vec<u32> = cells.iter().filter_map(own).collect();
    if own.iter().collect::<HashSet<_>>().len() == cells.len() {
        own.into()
    } else {
        (1..).take(cells.len()).collect()
    }
}

/// The name of the alarm or finding, if this change is a trip.
pub fn cause(change: &Change) -> Option<&str> {
    match change {
        Change::AlarmRaised(series) if series.severity() >= Severity::Protection => {
            Some(series.label("alarm").unwrap_or("alarm"))
        }
        Change::FindingRaised(finding) => {
            let is_critical = finding.diagnosed.severity == diagnosis::Severity::Critical;
            is_critical.then(|| finding.diagnosed.kind.name())
        }
        _ => None,
    }
}

/// The critical findings and the alarms above `info`, gravest first: `thermal_event overvoltage(cell=3)`.
pub fn alarm_text(map: &Map, state: &DeviceState) -> Arc<str> {
    let mut names = Vec::new();
    for finding in state.findings.iter() {
        if finding.diagnosed.severity == diagnosis::Severity::Critical {
            names.push(word(finding.diagnosed.kind.name(), finding.cell.as_ref()));
        }
    }
    let series = |&point: &usize| map.points.get(point)?.series.as_ref();
    let mut alarms: Vec<_> = state.alarms_since.keys().filter_map(series).collect();
    alarms.retain(|alarm| alarm.severity() > Severity::Info);
    alarms.sort_by_key(|alarm| std::cmp::Reverse(alarm.severity()));
    for alarm in alarms {
        names.push(word(alarm.label("alarm").unwrap_or("alarm"), Some(alarm)));
    }
    let mut text = String::new();
    for name in names {
        if text.len() + name.len() > LONGEST_ALARM_TEXT {
            text.push_str("(more) ");
            break;
        }
        text.extend([&name, " "]);
    }
    text.trim_end().into()
}

/// It needs no quoting in a CSV, and a spreadsheet takes it for neither a formula nor a number.
fn word(name: &str, labelled: Option<&Series>) -> String {
    let plain = |text: &str| text.replace(|c: char| !c.is_alphanumeric() && c != '.', "_");
    let mut word = plain(name);
    if !word.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        word.insert(0, '_');
    }
    for (label, value) in labelled.iter().flat_map(|series| &series.labels) {
        if !matches!(&**label, "alarm" | "severity") {
            word.extend(["(", label, "=", &plain(value), ")"]);
        }
    }
    word
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::BaseUnit;

    #[test]
    fn a_name_stays_one_field_of_text() {
        let series = Series::new("alarm", BaseUnit::None)
            .with_label("severity", "fault")
            .with_label("side", "a,\"b\";\n");
        assert_eq!(word("=1+2", Some(&series)), "_1_2(side=a__b___)");
        assert_eq!(word("12", None), "_12");
    }
}
