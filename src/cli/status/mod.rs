//! `cellbus status`

mod answers;
mod client;
mod installed;
mod notes;
mod rows;
mod screen;
mod target;
mod text;
mod url;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use super::{Failure, block_on, print};
use crate::source::Period;
use answers::{Device, Snapshot};
use screen::Window;
use target::Target;
use url::Url;

const DEVICES: &str = "/api/v1/devices";
const ALARMS: &str = "/api/v1/alarms";

#[derive(clap::Args)]
pub struct Args {
    /// The daemon, such as http://127.0.0.1:9742 [default: where the config says that it listens]
    #[arg(long)]
    url: Option<String>,
    /// The config that has the address, token and certificate [default: /etc/cellbus/cellbus.toml]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the array of /api/v1/devices
    #[arg(long)]
    json: bool,
    /// Show everything, even if it does not fit the terminal
    #[arg(long)]
    all: bool,
    /// How long the daemon may take to answer
    #[arg(long, value_name = "TIME", default_value = "10s")]
    timeout: Period,
    /// Send this token [default: the config's, to that config's daemon only]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    token_file: Option<PathBuf>,
    /// The daemon's certificate or its authority's, in PEM [default: the config's, or the system's authorities]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(
        long,
        value_name = "FILE",
        help_heading = "Access",
        requires = "key_file"
    )]
    cert_file: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(
        long,
        value_name = "FILE",
        help_heading = "Access",
        requires = "cert_file"
    )]
    key_file: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    // Not left to clap, whose error would quote a password in the URL.
    let url = (args.url.as_deref().map(Url::parse).transpose()).map_err(Failure::usage)?;
    let target = Target::find(url, args)?;
    if args.json {
        let body = ask(&target, args.timeout.0, target.get(DEVICES))?;
        let devices: Vec<Device> = target.parse(&body)?;
        print(answers::printable_json(&body))?;
        return all_up(&devices);
    }
    let snapshot = ask(&target, args.timeout.0, snapshot(&target))?;
    let window = if args.all { None } else { terminal() };
    print(screen::render(&snapshot, window))?;
    all_up(&snapshot.devices)
}

fn ask<T>(
    target: &Target,
    timeout: Duration,
    requests: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    block_on(async {
        let answer = tokio::time::timeout(timeout, requests).await;
        answer.map_err(|_| target.failure(format_args!("no answer within {timeout:?}")))?
    })
}

async fn snapshot(target: &Target) -> Result<Snapshot, Failure> {
    let before: Vec<Device> = target.parse(&target.get(DEVICES).await?)?;
    let alarms = target.parse(&target.get(ALARMS).await?)?;
    let after = target.parse(&target.get(DEVICES).await?)?;
    Ok(Snapshot::new(&before, alarms, after))
}

/// `None` for a pipe or a file, and for a serial console that does not know its size.
fn terminal() -> Option<Window> {
    let size = rustix::termios::tcgetwinsize(io::stdout()).ok()?;
    (size.ws_col > 0 && size.ws_row > 0).then(|| Window {
        columns: size.ws_col.into(),
        lines: size.ws_row.into(),
    })
}

fn all_up(devices: &[Device]) -> Result<(), Failure> {
    match devices.iter().filter(|device| !device.up).count() {
        0 => Ok(()),
        1 => Err(Failure::device("1 device is down")),
        down => Err(Failure::device(format_args!("{down} devices are down"))),
    }
}

#[cfg(test)]
mod tests;
