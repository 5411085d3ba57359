//! The alert file, run by promtool on the series that a gateway would have given for real packs.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use cellbus::diagnosis::{Diagnosis, Sample, Sensors};
use serde_json::{Value, json};

use crate::support::{project, run, shared};

/// After this long without a row, the device is down.
const EXPIRY_SECONDS: f64 = 90.0;
/// Prometheus sees a longer silence as this long, which spares it weeks of empty evaluations.
const LONGEST_GAP_SECONDS: f64 = 360.0;

/// Values by series, as in `battery_cell_voltage_volts{cell="3"}`.
type Scrape = BTreeMap<String, f64>;

struct Row {
    time: f64,
    current: f64,
    cells: Vec<f64>,
    temperature: f64,
}

/// An empty field is NaN.
fn read_log(name: &str) -> Vec<Row> {
    let text = fs::read_to_string(shared(&format!("logs/{name}.csv"))).unwrap();
    let row = |line: &str| {
        let fields = line.split(',').map(|text| text.parse().unwrap_or(f64::NAN));
        let fields: Vec<f64> = fields.collect();
        let [time, current, ref cells @ .., temperature] = fields[..] else {
            panic!("{line}");
        };
        Row {
            time,
            current,
            cells: cells.to_vec(),
            temperature,
        }
    };
    text.lines().skip(1).map(row).collect()
}

fn readings(row: &Row, diagnosis: &Diagnosis) -> Scrape {
    let mut sorted: Vec<_> = row.cells.iter().filter(|cell| !cell.is_nan()).collect();
    sorted.sort_by(|a, b| a.total_cmp(b));
    let rank = |index: usize| sorted.get(index).map_or(f64::NAN, |volts| **volts);
    let (median, highest) = (rank(sorted.len() / 2), rank(sorted.len().max(1) - 1));
    let of_the_pack = [
        ("cellbus_device_up", 1.0),
        ("battery_current_amperes", row.current),
        ("battery_cell_temperature_max_celsius", row.temperature),
        ("battery_cell_voltage_max_volts", highest),
        ("battery_cell_voltage_spread_volts", highest - rank(0)),
    ];
    let mut scrape = Scrape::from(of_the_pack.map(|(name, value)| (name.into(), value)));
    for (index, &volts) in row.cells.iter().enumerate() {
        let ohms = diagnosis.cell_resistance(index);
        for (name, value) in [
            ("voltage_volts", volts),
            ("voltage_deviation_volts", volts - median),
            (
                "internal_resistance_estimate_ohms",
                ohms.map_or(f64::NAN, |ohms| ohms.value),
            ),
        ] {
            scrape.insert(
                format!("battery_cell_{name}{{cell='{}'}}", index + 1),
                value,
            );
        }
    }
    scrape.retain(|_, value| !value.is_nan());
    scrape
}

fn findings(diagnosis: &Diagnosis) -> impl Iterator<Item = (String, f64)> {
    diagnosis.findings().iter().map(|finding| {
        let (kind, severity) = (finding.kind.name(), finding.severity.name());
        let labels = format!("finding='{kind}', severity='{severity}'");
        let series = match finding.cell {
            Some(index) => format!("battery_cell_finding{{cell='{}', {labels}}}", index + 1),
            None => format!("battery_finding{{{labels}}}"),
        };
        (series, 1.0)
    })
}

/// What Prometheus has scraped from a gateway that was fed a log.
struct Scraped {
    interval: f64,
    scrapes: Vec<Scrape>,
    /// The time of each row, in the log and in Prometheus.
    times: Vec<(f64, f64)>,
}

impl Scraped {
    fn every(interval: f64, log: &str) -> Self {
        let rows = read_log(log);
        let mut diagnosis = Diagnosis::new(Sensors {
            all_fitted: true,
            cells: rows[0].cells.len(),
            cell_resolution: 0.001,
            voltage_resolution: 0.1,
            current_resolution: 0.1,
        });
        let (mut scrapes, mut times, mut now) = (Vec::new(), Vec::new(), 0.0);
        let known = |value: f64| (!value.is_nan()).then_some(value);
        for (index, row) in rows.iter().enumerate() {
            diagnosis.update(&Sample {
                time: row.time,
                current: known(row.current),
                voltage: None,
                cells: &row.cells,
                temperature: known(row.temperature),
            });
            times.push((row.time, now));
            let gap = rows
                .get(index + 1)
                .map_or(interval, |next| next.time - row.time);
            let next = now + gap.min(LONGEST_GAP_SECONDS);
            while scrapes.len() as f64 * interval < next {
                let age = scrapes.len() as f64 * interval - now;
                scrapes.push(if age > EXPIRY_SECONDS {
                    Scrape::from([("cellbus_device_up".into(), 0.0)])
                } else {
                    readings(row, &diagnosis)
                        .into_iter()
                        .chain(findings(&diagnosis))
                        .collect()
                });
            }
            now = next;
        }
        Self {
            interval,
            scrapes,
            times,
        }
    }

    /// As from a release that has no diagnosis.
    fn without_findings(mut self) -> Self {
        for scrape in &mut self.scrapes {
            scrape.retain(|series, _| !series.contains("finding"));
        }
        self
    }

    fn end(&self) -> f64 {
        (self.scrapes.len() - 1) as f64 * self.interval
    }

    fn prometheus_time(&self, log_time: f64) -> f64 {
        let row = self.times.iter().find(|(time, _)| *time == log_time);
        row.unwrap().1
    }

    fn input_series(&self) -> Vec<Value> {
        let mut values = BTreeMap::new();
        for (index, scrape) in self.scrapes.iter().enumerate() {
            for (series, value) in scrape {
                let absent = || vec!["stale".to_owned(); self.scrapes.len()];
                values.entry(series).or_insert_with(absent)[index] = format!("{value:.7}");
            }
        }
        let input = |(series, values): (_, Vec<String>)| json!({ "series": series, "values": values.join(" ") });
        values.into_iter().map(input).collect()
    }

    /// By each time, exactly these battery alerts have fired.
    #[track_caller]
    fn expect(&self, checks: &[(f64, &[&str])]) {
        let check = |(time, alerts): &(f64, &[&str])| {
            let sample = |labels| json!({ "labels": format!("{{{labels}}}"), "value": 1 });
            json!({
                "expr": "group by (alertname, cell) (count_over_time(ALERTS{alertname=~'Battery.*', alertstate='firing'}[1y]))",
                "eval_time": format!("{time}s"),
                "exp_samples": alerts.iter().map(sample).collect::<Vec<_>>(),
            })
        };
        let interval = format!("{}s", self.interval);
        let cases = json!({
            "rule_files": [project("monitoring/alerts.yml")],
            "evaluation_interval": interval,
            "tests": [{
                "interval": interval,
                "input_series": self.input_series(),
                "promql_expr_test": checks.iter().map(check).collect::<Vec<_>>(),
            }],
        });
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, cases.to_string()).unwrap();
        let output = run(Command::new("promtool")
            .args(["test", "rules"])
            .arg(file.path()));
        assert_eq!(output.code, Some(0), "{}{}", output.stdout, output.stderr);
    }
}

#[test]
#[ignore = "needs promtool and ../shared"]
fn a_healthy_pack_raises_nothing() {
    for log in ["ev1_healthy_driving", "ev1_healthy_fast_charge"] {
        let scraped = Scraped::every(30.0, log);
        scraped.expect(&[(scraped.end(), &[])]);
    }
}

#[test]
#[ignore = "needs promtool and ../shared"]
fn the_thermal_event_fires_within_a_minute_with_or_without_findings() {
    let scraped = || Scraped::every(30.0, "ev4_thermal_event");
    let bad_cell = "alertname='BatteryWeakCellResistance', cell='63'";
    for (scraped, before) in [
        (scraped(), &[bad_cell][..]),
        (scraped().without_findings(), &[]),
    ] {
        let event = scraped.prometheus_time(300_597.0);
        let after = [before, &["alertname='BatteryTemperatureRisingFast'"]].concat();
        scraped.expect(&[(event - 1.0, before), (event + 60.0, &after)]);
    }
}

#[test]
#[ignore = "needs promtool and ../shared"]
fn the_cell_with_an_internal_short_is_named() {
    let scraped = Scraped::every(300.0, "ev2_internal_short_early");
    scraped.expect(&[(
        scraped.end(),
        &["alertname='BatteryCellLosingCharge', cell='82'"],
    )]);
}

#[test]
#[ignore = "needs promtool and ../shared"]
fn the_cell_of_high_resistance_is_named() {
    let scraped = Scraped::every(300.0, "ev4_high_resistance_early");
    scraped.expect(&[(
        scraped.end(),
        &["alertname='BatteryWeakCellResistance', cell='63'"],
    )]);
}
