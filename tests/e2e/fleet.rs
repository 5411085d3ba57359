//! Two sites and a central store, run from the files under `monitoring/fleet/`.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::support::prometheus::{Prometheus, major_version, shipped};
use crate::support::{Daemon, Simulator, run, tls};

const SCRAPES_IN_OUTAGE: usize = 5;

fn shipped_flags(name: &str) -> String {
    let default = shipped(&format!("fleet/{name}.default"), &[]).replace("/etc/prometheus/", "");
    default.split('"').nth(1).unwrap().into()
}

/// Starts a shipped config with the flags of its `.default` file, but on loopback.
fn start(role: &str, folder: &Path, replacements: &[(&str, &str)], port: u16) -> Prometheus {
    let flags = match role {
        "agent" if major_version() >= 3 => shipped_flags("agent-3"),
        role => shipped_flags(role),
    };
    let flags: Vec<_> = flags
        .split(' ')
        .filter(|flag| !flag.starts_with("--web.listen-address"))
        .collect();
    Prometheus::start(
        folder,
        &shipped(&format!("fleet/{role}.yml"), replacements),
        &flags,
        port,
    )
}

struct Site {
    name: &'static str,
    /// Of its first cell, which tells its samples from the other site's.
    voltage: f64,
    agent: Prometheus,
    _gateway: (Daemon, Simulator),
}

impl Site {
    fn start(name: &'static str, voltage: f64, central: &Prometheus, keys: &Path) -> Self {
        let pack = Simulator::start(&format!(
            "--map seplos-v3 --port tcp://127.0.0.1:0 --set cell_voltage{{cell=1}}={voltage}"
        ));
        let config = format!(
            "[[bus]]\nname = 'rack'\nport = '{}'\ntimeout = '10s'\n\
             [[device]]\nname = 'pack'\nbus = 'rack'\nmap = 'seplos-v3'",
            pack.port
        );
        let daemon = Daemon::start(&config, &[]);
        for file in ["ca.pem", "client.pem", "client.key"] {
            fs::copy(keys.join(file), daemon.folder.path().join(file)).unwrap();
        }
        let replacements = [
            ("scrape_interval: 30s", "scrape_interval: 1s"),
            ("my-site", name),
            ("my-gateway", &format!("{name}-1")),
            ("127.0.0.1:9742", &daemon.address.to_string()),
            ("central.example:9090", &central.address.to_string()),
        ];
        let agent = start("agent", daemon.folder.path(), &replacements, 0);
        Self {
            name,
            voltage,
            agent,
            _gateway: (daemon, pack),
        }
    }

    fn agent_count(&self, metric: &str) -> f64 {
        self.agent
            .own_metrics()
            .get(metric)
            .unwrap_or_else(|| panic!("the agent has no {metric}"))
    }

    fn wait_for_count(&self, metric: &str, least: f64) {
        self.agent.wait_for(|| {
            (self.agent_count(metric) >= least)
                .then_some(())
                .ok_or(metric.to_owned())
        });
    }

    fn first_cell(&self) -> String {
        format!(
            "battery_cell_voltage_volts{{site='{0}', instance='{0}-1', device='pack', cell='1'}}",
            self.name
        )
    }
}

fn now() -> f64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs_f64()
}

#[test]
fn the_agents_of_prometheus_2_and_3_differ_only_in_the_flag_for_the_mode() {
    let [second, third] = ["agent", "agent-3"].map(shipped_flags);
    assert_eq!(
        second.strip_prefix("--enable-feature=agent ").unwrap(),
        third.strip_prefix("--agent ").unwrap()
    );
}

#[test]
#[ignore = "needs prometheus, curl and openssl"]
fn samples_from_an_outage_of_the_central_store_arrive_afterwards() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    tls::authority(folder, "ca");
    for name in ["server", "client"] {
        tls::certificate(folder, name, "ca");
    }
    fs::write(folder.join("alerts.yml"), shipped("alerts.yml", &[])).unwrap();
    fs::write(
        folder.join("central-web.yml"),
        shipped("fleet/central-web.yml", &[]),
    )
    .unwrap();
    let start_central = |port| {
        start(
            "central",
            folder,
            &[("_interval: 1m", "_interval: 1s")],
            port,
        )
    };
    let central = start_central(0);
    let sites = [("north", 3.301), ("south", 3.322)]
        .map(|(name, voltage)| Site::start(name, voltage, &central, folder));
    for site in &sites {
        central.answer(&site.first_cell());
    }

    let stranger = run(Command::new("curl")
        .args([
            "--disable",
            "--silent",
            "--show-error",
            "--noproxy",
            "*",
            "--cacert",
            "ca.pem",
        ])
        .arg(format!("https://{}/api/v1/query?query=up", central.address))
        .current_dir(folder));
    assert!(
        stranger.code != Some(0) && stranger.stdout.is_empty(),
        "{stranger:?}"
    );

    let port = central.address.port();
    central.stop();
    let stopped = now();
    let scrapes = "prometheus_target_interval_length_seconds_count";
    for (site, before) in sites
        .each_ref()
        .map(|site| (site, site.agent_count(scrapes)))
    {
        // One more, since a scrape is counted a moment after it takes its time.
        site.wait_for_count(scrapes, before + SCRAPES_IN_OUTAGE as f64 + 1.0);
        site.wait_for_count("prometheus_remote_storage_samples_retried_total", 1.0);
    }
    let restarted = now();
    let central = start_central(port);

    for site in &sites {
        central.answer(&format!("timestamp({}) > {restarted}", site.first_cell()));
        let in_outage = |selector: &str| {
            let samples = central
                .query(&format!("{selector}[10m]"))
                .remove(0)
                .samples
                .into_iter();
            samples
                .filter(|(time, _)| (stopped..restarted).contains(time))
                .collect::<Vec<_>>()
        };
        central.wait_for(|| {
            let scrapes = in_outage(&format!("up{{site='{}'}}", site.name));
            let expected: Vec<_> = scrapes
                .iter()
                .filter(|(_, up)| *up == 1.0)
                .map(|(time, _)| (*time, site.voltage))
                .collect();
            let arrived = in_outage(&site.first_cell());
            let is_whole =
                scrapes.len() >= SCRAPES_IN_OUTAGE && !arrived.is_empty() && arrived == expected;
            is_whole
                .then_some(())
                .ok_or(format!("{}: {scrapes:?} gave {arrived:?}", site.name))
        });
        for lost in ["failed", "dropped"] {
            // Prometheus 3 has a series of dropped samples for each reason.
            let metric = format!("prometheus_remote_storage_samples_{lost}_total");
            let counts = site.agent.own_metrics().all(&metric);
            assert!(
                counts.iter().all(|&count| count == 0.0),
                "{lost}: {counts:?}"
            );
        }
    }
    central.answer("count(cellbus:last_seen:timestamp_seconds) == 2");
    central.rules();
}
