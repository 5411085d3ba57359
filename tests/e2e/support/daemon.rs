//! The real daemon, and a plain HTTP client for it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::Value;
use tempfile::TempDir;

use super::{DEADLINE, Process, cellbus, wait_for};

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

impl Response {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|error| panic!("{error}: {}", self.text()))
    }
}

/// One HTTP/1.0 request, so that the body simply runs to the end of the connection.
pub fn http(
    address: SocketAddr,
    method: &str,
    path: &str,
    headers: &[&str],
) -> std::io::Result<Response> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(DEADLINE))?;
    let headers: String = headers
        .iter()
        .map(|header| format!("{header}\r\n"))
        .collect();
    stream.write_all(
        format!("{method} {path} HTTP/1.0\r\nHost: {address}\r\n{headers}\r\n").as_bytes(),
    )?;
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes)?;
    let end = bytes
        .windows(4)
        .position(|window| window == b"\r\n\r\n")
        .ok_or(std::io::ErrorKind::UnexpectedEof)?;
    let head = String::from_utf8_lossy(&bytes[..end]).to_lowercase();
    Ok(Response {
        status: head[9..12].parse().unwrap(),
        head,
        body: bytes.split_off(end + 4),
    })
}

/// One scrape.
pub struct Metrics {
    pub text: String,
    samples: Vec<(String, BTreeMap<String, String>, f64)>,
}

impl Metrics {
    pub fn parse(text: &str) -> Self {
        let sample = |line: &str| {
            let (series, value) = line.rsplit_once(' ').unwrap();
            let (name, mut rest) = series.split_once('{').unwrap_or((series, ""));
            let mut labels = BTreeMap::new();
            while let Some((label, quoted)) = rest.split_once("=\"") {
                let mut value = String::new();
                let mut characters = quoted.chars();
                loop {
                    match characters.next().unwrap() {
                        '"' => break,
                        '\\' => value.push(
                            characters
                                .next()
                                .map(|escaped| if escaped == 'n' { '\n' } else { escaped })
                                .unwrap(),
                        ),
                        other => value.push(other),
                    }
                }
                labels.insert(label.trim_start_matches(',').to_owned(), value);
                rest = characters.as_str();
            }
            (name.to_owned(), labels, value.parse().unwrap())
        };
        Self {
            text: text.to_owned(),
            samples: text
                .lines()
                .filter(|line| !line.starts_with('#'))
                .map(sample)
                .collect(),
        }
    }

    /// The labels and value of each series that a selector such as `battery_alarm severity=fault` matches.
    pub fn series(&self, selector: &str) -> Vec<(&BTreeMap<String, String>, f64)> {
        let mut parts = selector.split(' ');
        let metric = parts.next().unwrap();
        let wanted: Vec<_> = parts.map(|part| part.split_once('=').unwrap()).collect();
        let fits = |labels: &BTreeMap<String, String>| {
            wanted
                .iter()
                .all(|(name, value)| labels.get(*name).is_some_and(|has| has == value))
        };
        self.samples
            .iter()
            .filter(|(name, labels, _)| name == metric && fits(labels))
            .map(|(_, labels, value)| (labels, *value))
            .collect()
    }

    pub fn all(&self, selector: &str) -> Vec<f64> {
        self.series(selector)
            .into_iter()
            .map(|(_, value)| value)
            .collect()
    }

    /// The value of the one matching series, if there is one.
    #[track_caller]
    pub fn get(&self, selector: &str) -> Option<f64> {
        let all = self.all(selector);
        assert!(all.len() <= 1, "`{selector}` matches {} series", all.len());
        all.first().copied()
    }
}

pub struct Daemon {
    pub process: Process,
    pub address: SocketAddr,
    /// Holds `cellbus.toml` and the other files.
    pub folder: TempDir,
}

impl Daemon {
    /// Runs `config` on a free port. `[http]` is put before it, so it may start with more keys for that table.
    pub fn start(config: &str, files: &[(&str, &str)]) -> Self {
        Self::start_with(config, files, |_| {})
    }

    pub fn start_with(
        config: &str,
        files: &[(&str, &str)],
        adjust: impl FnOnce(&mut std::process::Command),
    ) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files.iter() {
            fs::write(folder.path().join(name), text).unwrap();
        }
        write_config(&folder, config);
        let mut command = cellbus(&["run", "--config", "cellbus.toml"]);
        adjust(command.current_dir(folder.path()));
        Self::of(Process::start(&mut command), folder)
    }

    pub fn demo() -> Self {
        Self::demo_with(&[])
    }

    pub fn demo_with(flags: &[&str]) -> Self {
        Self::of(
            Process::start(cellbus(&["demo", "--listen", "127.0.0.1:0"]).args(flags)),
            tempfile::tempdir().unwrap(),
        )
    }

    pub fn of(process: Process, folder: TempDir) -> Self {
        let line = process.line_after("listening on http");
        let address = line
            .split_once("://")
            .unwrap()
            .1
            .split([' ', '"'])
            .next()
            .unwrap()
            .parse()
            .unwrap();
        Self {
            process,
            address,
            folder,
        }
    }

    /// Replaces the config, given as to [`Self::start`], and sends SIGHUP.
    pub fn reload(&self, config: &str) {
        write_config(&self.folder, config);
        self.process.signal(rustix::process::Signal::HUP);
    }

    /// Sends SIGHUP with the files as they are, and says whether the daemon took them.
    #[track_caller]
    pub fn hang_up(&self) -> bool {
        self.await_reload(|| self.process.signal(rustix::process::Signal::HUP))
    }

    /// Like [`Self::reload`], but waits, and says whether the daemon took the config.
    #[track_caller]
    pub fn try_reload(&self, config: &str) -> bool {
        self.await_reload(|| self.reload(config))
    }

    #[track_caller]
    fn await_reload(&self, start: impl FnOnce()) -> bool {
        let before = self.process.stderr().len();
        start();
        wait_for(|| match &self.process.stderr()[before..] {
            log if log.contains("reloaded the config") => Ok(true),
            log if log.contains("reload failed") => Ok(false),
            log => Err(format!("no reload in:\n{log}")),
        })
    }

    /// Replaces a file beside the config.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), content).unwrap();
    }

    #[track_caller]
    pub fn request(&self, method: &str, path: &str, headers: &[&str]) -> Response {
        http(self.address, method, path, headers)
            .unwrap_or_else(|error| panic!("{error}:\n{}", self.process.stderr()))
    }

    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        self.request("GET", path, &[]).json()
    }

    pub fn metrics(&self) -> Metrics {
        Metrics::parse(self.request("GET", "/metrics", &[]).text())
    }

    /// Scrapes until `condition` holds, and gives that scrape.
    #[track_caller]
    pub fn scrape_until(&self, mut condition: impl FnMut(&Metrics) -> bool) -> Metrics {
        wait_for(|| {
            let metrics = self.metrics();
            if condition(&metrics) {
                return Ok(metrics);
            }
            let own: Vec<_> = metrics
                .text
                .lines()
                .filter(|line| line.starts_with("cellbus_"))
                .take(60)
                .collect();
            Err(format!("{}\n{}", own.join("\n"), self.process.stderr()))
        })
    }

    #[track_caller]
    pub fn wait_for_value(&self, selector: &str, value: f64) -> Metrics {
        self.scrape_until(|metrics| metrics.get(selector) == Some(value))
    }
}

fn write_config(folder: &TempDir, config: &str) {
    fs::write(
        folder.path().join("cellbus.toml"),
        format!("[http]\nlisten = '127.0.0.1:0'\n{config}"),
    )
    .unwrap();
}
