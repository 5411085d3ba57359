//! Child processes that end with the test.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::wait_for;

/// The real binary, with these arguments.
pub fn cellbus(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cellbus"));
    command.args(args);
    command
}

#[derive(Debug)]
pub struct Output {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs a command to its end.
#[track_caller]
pub fn run(command: &mut Command) -> Output {
    Process::start(command).wait()
}

/// A port for a program that cannot be told to choose its own.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    outputs: TempDir,
}

impl Process {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let outputs = tempfile::tempdir().unwrap();
        let file = |name: &str| File::create(outputs.path().join(name)).unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(file("out"))
            .stderr(file("err"))
            .spawn();
        Self {
            child: child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")),
            outputs,
        }
    }

    fn output(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.outputs.path().join(name)).unwrap()).into_owned()
    }

    pub fn stdout(&self) -> String {
        self.output("out")
    }

    pub fn stderr(&self) -> String {
        self.output("err")
    }

    /// Standard error, once it holds `text` at least this many times: a thread of its own writes the log.
    #[track_caller]
    pub fn log_with(&self, text: &str, times: usize) -> String {
        wait_for(|| {
            let log = self.stderr();
            if log.matches(text).count() >= times {
                Ok(log)
            } else {
                Err(log)
            }
        })
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The rest of the first whole line, on either stream, that holds `marker`.
    #[track_caller]
    pub fn line_after(&self, marker: &str) -> String {
        wait_for(|| {
            let text = self.stdout() + &self.stderr();
            let rest = text
                .split_once(marker)
                .and_then(|(_, rest)| rest.split_once('\n'));
            rest.map(|(line, _)| line.to_owned())
                .ok_or_else(|| format!("no `{marker}` in:\n{text}"))
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> Output {
        let status = wait_for(|| {
            self.child
                .try_wait()
                .unwrap()
                .ok_or_else(|| format!("still running:\n{}", self.stderr()))
        });
        Output {
            code: status.code(),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
