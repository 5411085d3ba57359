//! The built-in maps keep to the names, units and types that the manual documents.

use std::collections::{BTreeMap, BTreeSet};

use cellbus::map::{Map, Options, Series, Severity, builtin};
use cellbus::source::Source;

use crate::manual::{built_in, page, table_rows};

const UNITS: [&str; 10] = [
    "volts",
    "amperes",
    "watts",
    "celsius",
    "ratio",
    "amperehours",
    "watthours",
    "ohms",
    "seconds",
    "dbm",
];

/// The words between backticks.
fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// A metric's name without what its unit and type add.
fn stem(metric: &str) -> &str {
    let without = |name, endings: &[&str]| match str::rsplit_once(name, '_') {
        Some((rest, last)) if endings.contains(&last) && rest != "battery" => rest,
        _ => name,
    };
    without(without(metric, &["total", "info"]), &UNITS)
}

struct Vocabulary {
    /// Each shared metric by its stem.
    metrics: BTreeMap<String, String>,
    alarms: BTreeSet<String>,
    /// The metric of each shared setting.
    settings: BTreeMap<String, String>,
}

impl Vocabulary {
    fn documented() -> Self {
        let text = page("vocabulary.md");
        let names = |heading, column| {
            let rows = table_rows(&text, heading, column);
            rows.iter()
                .flat_map(|row| quoted(row[0]).map(str::to_owned))
                .collect::<Vec<_>>()
        };
        let settings = table_rows(&text, "Settings", "Setting");
        Self {
            metrics: names("Shared metrics", "Metric")
                .into_iter()
                .map(|m| (stem(&m).to_owned(), m))
                .collect(),
            alarms: names("Alarms", "Alarm").into_iter().collect(),
            settings: (settings.iter())
                .flat_map(|row| {
                    quoted(row[0]).map(|name| (name.into(), row[1].trim_matches('`').into()))
                })
                .collect(),
        }
    }

    /// What is wrong with a series, given the page of its device.
    fn breach(&self, series: &Series, device_page: &str) -> Option<String> {
        let metric = series.metric();
        if series.is_alarm() {
            let alarm = series.label("alarm").unwrap_or_default();
            let on_panel = alarm
                .strip_suffix("_signalled")
                .filter(|_| series.severity() == Severity::Info);
            if !self.alarms.contains(on_panel.unwrap_or(alarm)) {
                return Some(format!("the alarm {alarm} is not documented"));
            }
            return series
                .label("severity")
                .is_none()
                .then(|| format!("the alarm {alarm} has no severity"));
        }
        let (name, shared) = match series.setting() {
            Some(setting) => (setting, Some(self.settings.get(setting)?)),
            None => (&*series.name, self.metrics.get(stem(&metric))),
        };
        match shared {
            Some(shared) => {
                (*shared != metric).then(|| format!("{name} is {metric}, not {shared}"))
            }
            None if quoted(device_page).any(|word| word == metric) => None,
            None => Some(format!("{metric} is not documented")),
        }
    }

    fn breaches(&self, map: &Map, device_page: &str) -> BTreeSet<String> {
        map.series()
            .filter_map(|(_, series)| self.breach(series, device_page))
            .collect()
    }
}

/// Every built-in map, with its optional parts switched on.
fn whole_maps() -> impl Iterator<Item = (&'static str, Map)> {
    builtin::names().map(|name| {
        let parameters: &[_] = match name {
            "ea-bci-800r" => &[("alarm_buffer", 1.0)],
            "repey" => &[("statistics_stride", 62.0)],
            _ => &[],
        };
        (name, built_in(name, parameters))
    })
}

#[test]
fn built_in_maps_keep_to_the_documented_vocabulary() {
    let vocabulary = Vocabulary::documented();
    for (name, map) in whole_maps() {
        let breaches = vocabulary.breaches(&map, &page(&format!("devices/{name}.md")));
        assert!(breaches.is_empty(), "{name}: {breaches:#?}");
    }
}

#[test]
fn another_unit_another_type_and_an_unlisted_name_are_each_caught() {
    let text =
        "title = 'Wrong'\n[[block]]\nname = 'live'\ntable = 'holding'\ntype = 'u16'\npoints = [
        { name = 'voltage', address = 0, unit = 'V' },
        { name = 'current', address = 1, unit = 'W' },
        { name = 'cycles', address = 2, counter = false },
        { name = 'fan_speed', address = 3 },
        { setting = 'cell_overvoltage_protection', address = 4 },
        { alarm = 'too_hot', severity = 'warning', address = 5, bit = 0 },
        { alarm = 'fire_signalled', severity = 'fault', address = 5, bit = 1 }]";
    let map = Map::compile(&Source::new("wrong.toml", text), &Options::default()).unwrap();
    assert_eq!(
        Vec::from_iter(Vocabulary::documented().breaches(&map, "`battery_current_watts`")),
        [
            "battery_fan_speed is not documented",
            "cell_overvoltage_protection is battery_setting, not battery_setting_volts",
            "current is battery_current_watts, not battery_current_amperes",
            "cycles is battery_cycles, not battery_cycles_total",
            "the alarm fire_signalled is not documented",
            "the alarm too_hot is not documented",
        ]
    );
}

#[test]
fn a_name_that_two_makes_use_has_one_unit_and_type() {
    let mut first_use = BTreeMap::new();
    for (make, map) in whole_maps() {
        for (_, series) in map.series() {
            let name = (series.name.clone(), series.setting().map(str::to_owned));
            let (other, metric) = first_use
                .entry(name.clone())
                .or_insert((make, series.metric()));
            assert_eq!(
                series.metric(),
                *metric,
                "{name:?} in {make} and in {other}"
            );
        }
    }
}

#[test]
fn every_documented_name_is_in_use() {
    let Vocabulary {
        metrics,
        mut alarms,
        settings,
    } = Vocabulary::documented();
    let (mut metrics, mut settings): (BTreeSet<_>, BTreeSet<_>) = (
        metrics.into_values().collect(),
        settings.into_keys().collect(),
    );
    for (_, map) in whole_maps() {
        for (_, series) in map.series() {
            metrics.remove(&series.metric());
            alarms.remove(series.label("alarm").unwrap_or_default());
            settings.remove(series.setting().unwrap_or_default());
        }
    }
    // No map gives this one: it is always derived.
    metrics.remove("battery_cell_voltage_spread_volts");
    let unused: Vec<_> = metrics.iter().chain(&alarms).chain(&settings).collect();
    assert!(unused.is_empty(), "{unused:?}");
}

#[test]
fn what_the_vocabulary_calls_0_or_1_is_known_to_be_on_or_off() {
    let names = [
        "switch",
        "status",
        "state",
        "cell_balancing",
        "digital_input",
        "digital_output",
    ];
    for (name, map) in whole_maps() {
        for (index, series) in map.series() {
            let is_on_off = names.contains(&&*series.name)
                || series
                    .setting()
                    .is_some_and(|setting| setting.ends_with("_enabled"));
            let point = &map.points[index];
            let is_known = point.form.flag || point.form.on_off || point.equals.is_some();
            assert!(is_known || !is_on_off, "{name}: {}", series.key());
        }
    }
}

#[test]
fn every_published_point_has_a_description() {
    for (name, map) in whole_maps() {
        let bare: Vec<_> = map
            .series()
            .filter(|(_, series)| series.description.is_none())
            .collect();
        assert!(bare.is_empty(), "{name}: {bare:?}");
    }
}
