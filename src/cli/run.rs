//! `cellbus run`

use std::path::PathBuf;

use super::wire::Wire;
use super::{Failure, block_on};
use crate::config::Config;
use crate::daemon;

#[derive(clap::Args)]
pub struct Args {
    /// The config; SIGHUP rereads it
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    wire: Wire,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    let tracing = args.wire.start()?;
    let options = daemon::Options {
        config_path: Some(args.config),
        observer: tracing.observer(),
        ..daemon::Options::default()
    };
    let outcome = block_on(async { Ok(daemon::run(config, options).await?) });
    tracing.finish(|| outcome)
}
