//! A real Prometheus on loopback, run from the files under `monitoring/` and asked through curl.

use std::collections::BTreeMap;
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use super::{Metrics, Process, project, run, wait_for};

/// A file under `monitoring/`, with each text replaced; each must occur.
#[track_caller]
pub fn shipped(name: &str, replacements: &[(&str, &str)]) -> String {
    let text = fs::read_to_string(project("monitoring").join(name)).unwrap();
    replacements.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "no `{old}` in {name}");
        text.replace(old, new)
    })
}

/// That of the `prometheus` on the path.
pub fn major_version() -> u32 {
    let output = run(Command::new("prometheus").arg("--version"));
    // Older releases print it to standard error.
    let text = output.stdout + &output.stderr;
    let (_, version) = text.split_once("version ").unwrap();
    version.split('.').next().unwrap().parse().unwrap()
}

#[derive(Debug)]
pub struct Series {
    pub labels: BTreeMap<String, String>,
    /// Each one's Unix time and value.
    pub samples: Vec<(f64, f64)>,
}

pub struct Prometheus {
    pub address: SocketAddr,
    process: Process,
    folder: PathBuf,
    scheme: &'static str,
}

impl Prometheus {
    /// Keeps its config and data in `folder`, beside `alerts.yml` and whatever else the config names.
    /// With a web config, it is asked with the folder's `client.pem`, trusting `ca.pem`.
    pub fn start(folder: &Path, config: &str, flags: &[&str], port: u16) -> Self {
        fs::write(folder.join("prometheus.yml"), config).unwrap();
        let has_flag = |start: &str| flags.iter().any(|flag| flag.starts_with(start));
        let storage = if has_flag("--enable-feature=agent") || has_flag("--agent") {
            "agent"
        } else {
            "tsdb"
        };
        let process = Process::start(
            Command::new("prometheus")
                .args([
                    "--config.file=prometheus.yml",
                    &format!("--storage.{storage}.path=data"),
                ])
                .arg(format!("--web.listen-address=127.0.0.1:{port}"))
                .args(flags)
                .current_dir(folder),
        );
        let address = process
            .line_after("msg=\"Listening on\" address=")
            .parse()
            .unwrap();
        process.line_after("Server is ready");
        let scheme = if has_flag("--web.config.file") {
            "https"
        } else {
            "http"
        };
        Self {
            address,
            process,
            folder: folder.into(),
            scheme,
        }
    }

    pub fn stop(mut self) {
        self.process.signal(Signal::TERM);
        assert_eq!(self.process.wait().code, Some(0));
    }

    #[track_caller]
    fn get(&self, path: &str, query: Option<&str>) -> String {
        let mut curl = Command::new("curl");
        curl.args([
            "--disable",
            "--silent",
            "--show-error",
            "--fail-with-body",
            "--noproxy",
            "*",
            "--get",
        ]);
        if self.scheme == "https" {
            curl.args([
                "--cacert",
                "ca.pem",
                "--cert",
                "client.pem",
                "--key",
                "client.key",
            ]);
        }
        if let Some(query) = query {
            curl.args(["--data-urlencode", &format!("query={query}")]);
        }
        let output = run(curl
            .arg(format!("{}://{}{path}", self.scheme, self.address))
            .current_dir(&self.folder));
        assert_eq!(output.code, Some(0), "{path} {query:?}: {output:?}");
        output.stdout
    }

    #[track_caller]
    pub fn api(&self, route: &str, query: Option<&str>) -> Value {
        serde_json::from_str::<Value>(&self.get(&format!("/api/v1/{route}"), query)).unwrap()["data"].take()
    }

    pub fn own_metrics(&self) -> Metrics {
        Metrics::parse(&self.get("/metrics", None))
    }

    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<Series> {
        let series = |series: &Value| {
            let samples = series["values"]
                .as_array()
                .cloned()
                .unwrap_or(vec![series["value"].clone()]);
            let sample = |pair: &Value| {
                (
                    pair[0].as_f64().unwrap(),
                    pair[1].as_str().unwrap().parse().unwrap(),
                )
            };
            Series {
                labels: serde_json::from_value(series["metric"].clone()).unwrap(),
                samples: samples.iter().map(sample).collect(),
            }
        };
        self.api("query", Some(query))["result"]
            .as_array()
            .unwrap()
            .iter()
            .map(series)
            .collect()
    }

    /// Like [`wait_for`], but more slowly, since each look starts a process.
    #[track_caller]
    pub fn wait_for<T>(&self, mut check: impl FnMut() -> Result<T, String>) -> T {
        wait_for(|| {
            check().map_err(|state| {
                std::thread::sleep(Duration::from_millis(300));
                format!("{state}\n{}", self.process.stderr())
            })
        })
    }

    /// Waits until `query` gives something.
    #[track_caller]
    pub fn answer(&self, query: &str) -> Vec<Series> {
        self.wait_for(|| {
            Some(self.query(query))
                .filter(|series| !series.is_empty())
                .ok_or(format!("no data for {query}"))
        })
    }

    /// Waits until every rule's last evaluation has succeeded.
    #[track_caller]
    pub fn rules(&self) -> Vec<Value> {
        self.wait_for(|| {
            let groups = self.api("rules", None)["groups"]
                .as_array()
                .unwrap()
                .clone();
            let rules: Vec<_> = groups
                .iter()
                .flat_map(|group| group["rules"].as_array().unwrap().clone())
                .collect();
            assert!(!rules.is_empty());
            match rules.iter().find(|rule| rule["health"] != "ok") {
                Some(rule) => Err(rule.to_string()),
                None => Ok(rules),
            }
        })
    }
}
