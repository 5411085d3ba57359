//! The rules, the dashboard and the example configs, against a real Prometheus.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::support::prometheus::{Prometheus, shipped};
use crate::support::{Daemon, Fake, Simulator, Transport, project, run, tls};

const EVERY_SECOND: (&str, &str) = ("_interval: 15s", "_interval: 1s");

/// Runs the example config on these daemons.
fn watch(folder: &Path, daemons: &[&Daemon], rules: &str) -> Prometheus {
    fs::write(folder.join("alerts.yml"), rules).unwrap();
    let targets: Vec<_> = daemons
        .iter()
        .map(|daemon| daemon.address.to_string())
        .collect();
    let config = shipped(
        "prometheus.yml",
        &[EVERY_SECOND, ("127.0.0.1:9742", &targets.join("\", \""))],
    );
    Prometheus::start(folder, &config, &[], 0)
}

#[test]
fn every_alert_has_a_case_that_fires_and_one_that_does_not() {
    let rules = shipped("alerts.yml", &[]);
    let cases = shipped("alerts.test.yml", &[]);
    let page = fs::read_to_string(project("docs/alerts.md")).unwrap();
    let alerts: Vec<_> = rules.split("- alert: ").skip(1).collect();
    assert!(!alerts.is_empty());
    for alert in alerts {
        let name = alert.lines().next().unwrap();
        let own_cases = || {
            let all = cases.split("alertname: ");
            all.filter(|case| case.split([',', '\n']).next() == Some(name))
        };
        assert!(
            own_cases().any(|case| case.contains("exp_labels")),
            "{name} never fires"
        );
        assert!(
            own_cases().any(|case| case.contains("exp_alerts: []")),
            "{name} is never quiet"
        );
        for part in ["labels: {severity: ", "summary: ", "description: "] {
            assert!(alert.contains(part), "{name} lacks `{part}`");
        }
        assert!(
            page.contains(&format!("`{name}`")),
            "{name} is not in docs/alerts.md"
        );
    }
}

#[test]
#[ignore = "needs promtool"]
fn the_rules_pass_their_cases() {
    for arguments in [
        "check rules --lint-fatal alerts.yml",
        "test rules alerts.test.yml",
    ] {
        let output = run(Command::new("promtool")
            .args(arguments.split(' '))
            .current_dir(project("monitoring")));
        assert_eq!(output.code, Some(0), "{}{}", output.stdout, output.stderr);
    }
}

const USERS_MAP: &str = "
title = 'Acme pack'
protocol = 'modbus'
[[block]]
name = 'live'
table = 'input'
points = [{ name = 'alarm', labels = { alarm = 'short_circuit', severity = 'protection' }, address = 0, type = 'bool', bit = 0 }]
";

fn device(name: &str, port: &str, map: &str) -> String {
    format!(
        "[[bus]]\nname = '{name}'\nport = '{port}'\ntimeout = '10s'\n\
         [[device]]\nname = '{name}'\nbus = '{name}'\nmap = '{map}'\nunit = 1\nlabels = {{ row = 'a' }}\n"
    )
}

#[test]
#[ignore = "needs prometheus and curl"]
fn faults_become_firing_alerts_on_the_right_gateway() {
    let simulate =
        |more: &str| Simulator::start(&format!("--map seplos-v3@1 --port tcp://127.0.0.1:0{more}"));
    let sound_pack = simulate("");
    let bad_pack = simulate(
        " --set cell_voltage{cell=3}=2.65 --set alarm{alarm=cell_undervoltage,severity=protection}=1",
    );
    let trip = Arc::new(AtomicBool::new(false));
    let tripped = trip.clone();
    let acme = Fake::start(Transport::Tcp, move |request, wire| {
        wire.send(&request.registers([tripped.swap(false, Ordering::SeqCst).into()]));
    });
    let config =
        device("pack", &bad_pack.port, "seplos-v3") + &device("acme", &acme.port, "acme.toml");
    let bad = Daemon::start(
        &(config + "interval = '100ms'"),
        &[("acme.toml", USERS_MAP)],
    );
    let sound = Daemon::start(&device("pack", &sound_pack.port, "seplos-v3"), &[]);
    for daemon in [&bad, &sound] {
        daemon.scrape_until(|metrics| {
            metrics
                .get("battery_setting_volts setting=cell_imbalance_warning")
                .is_some()
        });
    }

    let rules = shipped("alerts.yml", &[]);
    let at_once: Vec<_> = rules
        .lines()
        .filter(|line| !line.trim_start().starts_with("for: "))
        .collect();
    let folder = tempfile::tempdir().unwrap();
    let prometheus = watch(folder.path(), &[&bad, &sound], &at_once.join("\n"));
    let firing = |gateway: &Daemon, alert: &str, labels: &str| {
        let instance = gateway.address;
        format!(
            "ALERTS{{alertstate='firing', instance='{instance}', alertname=~'{alert}', {labels}}}"
        )
    };
    for (alert, labels) in [
        (
            "BatteryProtectionTripped",
            "device='pack', alarm='cell_undervoltage', severity='critical'",
        ),
        ("BatteryWeakCell", "device='pack', cell='3', row='a'"),
        ("BatteryCellImbalance", "device='pack'"),
        ("BatteryCellVoltageLow", "device='pack'"),
    ] {
        prometheus.answer(&firing(&bad, alert, labels));
    }

    prometheus.answer("battery_alarms_raised_total{device='acme'} == 0");
    trip.store(true, Ordering::SeqCst);
    prometheus.answer(&firing(
        &bad,
        "BatteryBriefAlarm",
        "device='acme', alarm='short_circuit'",
    ));

    sound.reload("not a config");
    prometheus.answer(&firing(&sound, "CellbusReloadFailed", ""));
    let false_alerts = prometheus.query(&firing(&sound, "Battery.*", ""));
    assert!(false_alerts.is_empty(), "{false_alerts:?}");

    drop(bad_pack);
    prometheus.answer(&firing(&bad, "CellbusDeviceDown", "device='pack'"));
    let down = firing(&sound, "CellbusDown", "");
    drop(sound);
    prometheus.answer(&down);
    prometheus.rules();
}

/// It takes a deep cycle, which the demo's batteries never have.
const CAPACITY_ESTIMATE: &str = "battery_capacity_estimate_amperehours";

/// The metrics that some queries name.
fn metrics_in(queries: &str) -> BTreeSet<&str> {
    let words = queries.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != ':');
    words
        .filter(|word| word.starts_with("battery_") || word.starts_with("cellbus_"))
        .collect()
}

/// Gives each variable all its values, as Grafana writes them into a query.
fn substitute(query: &str, variables: &[(String, String)]) -> String {
    let query = query.replace("$__rate_interval", "1m");
    let query = variables
        .iter()
        .fold(query, |query, (name, value)| query.replace(name, value));
    assert!(!query.contains('$'), "unknown variable in {query}");
    query
}

fn resolve_variables(dashboard: &Value, prometheus: &Prometheus) -> Vec<(String, String)> {
    let mut variables = Vec::new();
    let all = dashboard["templating"]["list"].as_array().unwrap();
    for variable in all.iter().filter(|variable| variable["type"] == "query") {
        let call = substitute(variable["query"].as_str().unwrap(), &variables);
        let arguments = call
            .strip_prefix("label_values(")
            .unwrap()
            .strip_suffix(')')
            .unwrap();
        let (selector, label) = arguments.rsplit_once(", ").unwrap();
        let series = prometheus.answer(selector);
        let value = variable["allValue"]
            .as_str()
            .map(str::to_owned)
            .unwrap_or_else(|| {
                let values: Vec<_> = series
                    .iter()
                    .map(|series| series.labels[label].replace('.', r"\\."))
                    .collect();
                format!("({})", values.join("|"))
            });
        variables.push((format!("${}", variable["name"].as_str().unwrap()), value));
    }
    variables
}

#[test]
#[ignore = "needs prometheus and curl"]
fn the_demo_fills_the_dashboard_and_raises_only_its_failing_cell() {
    let demo = Daemon::demo();
    let prometheus = watch(demo.folder.path(), &[&demo], &shipped("alerts.yml", &[]));

    let cell = prometheus.answer("battery_cell_voltage_volts{device='seplos-1', cell='1'}");
    assert!(
        cell.len() == 1 && (3.2..3.5).contains(&cell[0].samples[0].1),
        "{cell:?}"
    );

    let dashboard: Value = serde_json::from_str(&shipped("dashboard.json", &[])).unwrap();
    let variables = resolve_variables(&dashboard, &prometheus);
    let mut queries = String::new();
    for panel in dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|panel| panel["type"] != "row")
    {
        assert_eq!(
            panel["datasource"]["uid"], "${datasource}",
            "{}",
            panel["title"]
        );
        for target in panel["targets"].as_array().unwrap() {
            let query = substitute(target["expr"].as_str().unwrap(), &variables);
            if query.contains(CAPACITY_ESTIMATE) {
                prometheus.query(&query);
            } else {
                prometheus.answer(&query);
            }
            queries += &(query + "\n");
        }
    }
    assert!(!queries.is_empty());

    // A misspelt metric would leave a rule, or one side of an `or`, silent for ever.
    queries.extend(
        prometheus
            .rules()
            .iter()
            .map(|rule| format!("{}\n", rule["query"].as_str().unwrap())),
    );
    let scrape = demo.metrics();
    let absent: Vec<_> = metrics_in(&queries)
        .into_iter()
        .filter(|name| scrape.all(name).is_empty())
        .collect();
    assert_eq!(
        absent,
        [
            "battery_bank_setting_differs",
            CAPACITY_ESTIMATE,
            "battery_finding"
        ],
        "the demo has no cause for these"
    );

    // A pending alert counts too, so no `for` hides a false one.
    let alerts = prometheus.answer("ALERTS{alertname=~'Battery.*'}[10m]");
    let named: Vec<_> = (alerts.iter())
        .map(|alert| ["alertname", "device", "alertstate"].map(|label| &alert.labels[label]))
        .collect();
    assert_eq!(named, [["BatteryWeakCellResistance", "seplos-2", "firing"]]);
}

#[test]
#[ignore = "needs prometheus, curl and openssl"]
fn prometheus_scrapes_over_tls_with_a_token_and_a_client_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let path = folder.display();
    tls::authority(folder, "ca");
    for name in ["server", "client"] {
        tls::certificate(folder, name, "ca");
    }
    fs::write(folder.join("read.token"), "let-me-read\n").unwrap();
    fs::write(folder.join("wrong.token"), "let-me-in\n").unwrap();
    let pack = Simulator::start(
        "--map seplos-v3@1 --port tcp://127.0.0.1:0 --set cell_voltage{cell=1}=3.321",
    );
    let gateway = |more: &str| {
        let access = format!(
            "token_file = '{path}/read.token'\n\
             tls_cert_file = '{path}/server.pem'\ntls_key_file = '{path}/server.key'\n{more}\n"
        );
        Daemon::start(&(access + &device("pack", &pack.port, "seplos-v3")), &[])
    };
    let open = gateway("");
    let strict = gateway(&format!("tls_client_ca_file = '{path}/ca.pem'"));

    let no_certificate = [("cert_file: client.pem", ""), ("key_file: client.key", "")];
    let mut config = "global: {scrape_interval: 1s}\nscrape_configs:\n".to_owned();
    for (job, daemon, changes) in [
        ("token", &open, &no_certificate[..]),
        ("certificate", &strict, &[]),
        ("wrong-token", &strict, &[("read.token", "wrong.token")]),
        ("no-certificate", &strict, &no_certificate),
    ] {
        let job = format!("job_name: {job}");
        let target = daemon.address.to_string();
        let place = [
            ("job_name: cellbus", job.as_str()),
            ("gateway.example:9742", &target),
        ];
        config += shipped("prometheus-tls.yml", &[&place, changes].concat())
            .split_once("scrape_configs:\n")
            .unwrap()
            .1;
    }
    let prometheus = Prometheus::start(folder, &config, &[], 0);

    for job in ["token", "certificate"] {
        prometheus.answer(&format!(
            "battery_cell_voltage_volts{{job='{job}', cell='1'}} == 3.321"
        ));
    }
    for (job, refusal) in [
        ("wrong-token", "401"),
        ("no-certificate", "certificate required"),
    ] {
        prometheus.wait_for(|| {
            let targets = prometheus.api("targets", None);
            let mut all = targets["activeTargets"].as_array().unwrap().iter();
            let error =
                all.find(|target| target["scrapePool"] == job).unwrap()["lastError"].to_string();
            error.contains(refusal).then_some(()).ok_or(error)
        });
        assert!(
            prometheus
                .query(&format!("cellbus_build_info{{job='{job}'}}[10m]"))
                .is_empty()
        );
    }
}
