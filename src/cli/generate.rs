//! `cellbus generate`: files that are made from the code, so that they cannot fall behind it.

use std::path::PathBuf;

use clap::CommandFactory;
use schemars::generate::SchemaSettings;

use super::{Cli, Failure, print};
use crate::config::file::ConfigFile;
use crate::map::file::MapFile;
use crate::map::sheet::SheetFile;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the JSON Schema of a kind of file, for an editor to complete and check it
    Schema { kind: FileKind },
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    Man { folder: PathBuf },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum FileKind {
    Config,
    Map,
    Sheet,
}

pub fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Schema { kind } => {
            // The draft that TOML editors read.
            let generator = SchemaSettings::draft07().into_generator();
            let schema = match kind {
                FileKind::Config => generator.into_root_schema_for::<ConfigFile>(),
                FileKind::Map => generator.into_root_schema_for::<MapFile>(),
                FileKind::Sheet => generator.into_root_schema_for::<SheetFile>(),
            };
            print(serde_json::to_string_pretty(&schema).map_err(Failure::device)? + "\n")
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "cellbus", &mut script);
            print(script)
        }
        Command::Man { folder } => std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
            .map_err(|error| {
                Failure::usage(format_args!(
                    "cannot write to {}: {error}",
                    folder.display()
                ))
            }),
    }
}
