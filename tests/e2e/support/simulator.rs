//! `cellbus simulate`, as a child process.

use super::{Process, cellbus, wait_for};

pub struct Simulator {
    pub process: Process,
    /// As a config names it.
    pub port: String,
}

impl Simulator {
    /// `arguments` are separated by spaces.
    #[track_caller]
    pub fn start(arguments: &str) -> Self {
        let process = Process::start(cellbus(&["simulate"]).args(arguments.split(' ')));
        let port = wait_for(|| {
            Ok(process
                .stdout()
                .split_once('\n')
                .ok_or_else(|| process.stderr())?
                .0
                .to_owned())
        });
        Self { process, port }
    }
}
