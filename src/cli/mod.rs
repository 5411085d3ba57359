//! The command line: one file per subcommand. Results go to standard output, all else to standard error.

mod analyze;
mod check;
mod demo;
mod generate;
mod import;
mod maps;
mod read;
mod reload;
mod run;
mod scan;
mod simulate;
mod status;
mod table;
mod wire;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::daemon::{self, logging};
use crate::source::{Problem, escape_controls};

/// Polls battery monitors, BMSs and chargers, and publishes Prometheus metrics and a REST API.
#[derive(Parser)]
#[command(
    name = "cellbus",
    version,
    after_help = "Exit status: 0 fine, 1 a device, a port or the daemon failed, 2 bad usage, config, map or log."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How log lines are written
    #[arg(
        long,
        global = true,
        value_enum,
        default_value_t,
        help_heading = "Logs"
    )]
    log_format: logging::Format,
    /// The least that is logged: error, warn, info or debug
    #[arg(long, global = true, value_name = "LEVEL", help_heading = "Logs")]
    log_level: Option<tracing::Level>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon on simulated devices of every built-in map
    Demo(demo::Args),
    /// Run the daemon
    Run(run::Args),
    /// Have a running daemon reread its config, and wait for the result
    Reload(reload::Args),
    /// Show the running daemon's devices, alarms and findings
    Status(status::Args),
    /// Validate a config and its maps, and print each device's requests and each bus's load
    Check(check::Args),
    /// Poll once and print the readings
    Read(read::Args),
    /// Find and identify the devices on a port, and print a config for them
    Scan(scan::Args),
    /// Read a log of a battery, and say which cell is failing
    Analyze(analyze::Args),
    /// Imitate a device on a port
    Simulate(Box<simulate::Args>),
    /// List, show and import device maps
    #[command(subcommand)]
    Maps(maps::Command),
    /// Print a JSON Schema, a man page or shell completions
    #[command(subcommand)]
    Generate(generate::Command),
}

/// Why a command failed, which decides the exit status.
#[derive(Debug)]
pub enum Failure {
    /// Bad usage, config or map: 2.
    Usage(Problem),
    /// A device or port failed: 1.
    Device(String),
}

impl Failure {
    pub fn usage(message: impl std::fmt::Display) -> Self {
        Self::Usage(Problem::new(message))
    }

    pub fn device(message: impl std::fmt::Display) -> Self {
        Self::Device(message.to_string())
    }
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Usage(problem)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::device(error)
    }
}

impl From<daemon::Error> for Failure {
    fn from(error: daemon::Error) -> Self {
        match error {
            daemon::Error::Config(problem) => Self::Usage(problem),
            other => Self::device(other),
        }
    }
}

/// Runs a command's future on this thread alone.
pub fn block_on<T>(future: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(future);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    crate::link::wait_for_closes();
    outcome
}

/// Writes a result to standard output. A reader that has seen enough, such as `head`, is no error.
pub fn print(text: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    match out.write_all(text.as_ref()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::device(
            format_args!("cannot write the output: {error}"),
        )),
        _ => Ok(()),
    }
}

/// Writes one line to standard error, whatever the text holds.
pub fn tell(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{}", escape_controls(&line.to_string()));
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Simulate(args) => simulate::run(&args),
        Command::Run(args) => run::run(args),
        Command::Reload(args) => reload::run(&args),
        Command::Status(args) => status::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Read(args) => read::run(args),
        Command::Scan(args) => scan::run(args),
        Command::Analyze(args) => analyze::run(&args),
        Command::Maps(command) => maps::run(command),
        Command::Generate(command) => generate::run(command),
    }
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let is_service = matches!(cli.command, Command::Run(_) | Command::Demo(_));
    let level = cli.log_level.unwrap_or(if is_service {
        tracing::Level::INFO
    } else {
        tracing::Level::ERROR
    });
    let logs = logging::start(cli.log_format, level);
    let outcome = match &logs {
        Ok(_) => dispatch(cli.command),
        Err(error) => Err(Failure::device(error)),
    };
    let (code, problem) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Usage(problem)) => (2, problem),
        Err(Failure::Device(message)) => (1, Problem::new(message)),
    };
    if is_service && logs.is_ok() && logging::is_structured(cli.log_format) {
        tracing::error!(error = problem.to_string(), "cannot run");
    } else {
        drop(logs);
        let _ = writeln!(io::stderr(), "{problem}");
    }
    ExitCode::from(code)
}
