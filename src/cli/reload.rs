//! `cellbus reload`

use std::io::ErrorKind;
use std::time::Duration;

use super::{Failure, block_on};
use crate::daemon::reload_socket::{self, Verdict};

/// Less than the 90 s after which systemd would end this command without a cause.
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Args {
    /// The process id of `cellbus run`
    #[arg(long)]
    pid: u32,
}

pub fn run(&Args { pid }: &Args) -> Result<(), Failure> {
    let answer =
        block_on(async { Ok(tokio::time::timeout(TIMEOUT, reload_socket::request(pid)).await) })?;
    let cause = match answer {
        Ok(Ok(Verdict::Applied)) => return Ok(()),
        Ok(Ok(Verdict::BadConfig(problem))) => return Err(problem.into()),
        Ok(Ok(Verdict::Failed(cause))) => cause,
        Ok(Err(error)) => match error.kind() {
            ErrorKind::ConnectionRefused => {
                "it is no running `cellbus run`, or an older one, which takes only SIGHUP".into()
            }
            ErrorKind::ConnectionReset => "it stopped before it answered".into(),
            _ => error.to_string(),
        },
        Err(_) => format!(
            "it has not answered in {TIMEOUT:?} and may yet reload; check that its config and the files named there can be read"
        ),
    };
    Err(Failure::device(format_args!(
        "cannot reload process {pid}: {cause}"
    )))
}
