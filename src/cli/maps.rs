//! `cellbus maps`

use std::path::Path;

use super::table::table;
use super::{Failure, import, print};
use crate::config::map_source;
use crate::map::file::MapFile;
use crate::map::{Evidence, builtin, sheet};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the built-in maps, and how each is known
    List,
    /// Print a built-in map, to read or to start your own from
    Show { name: String },
    /// Print a blank address sheet for a map that needs one
    Sheet { name: String },
    /// Print a map made from a maker's register table
    Import(import::Args),
}

pub fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::List => list(),
        Command::Import(args) => import::run(args),
        Command::Show { name } => print(map_source(&name, Path::new(""))?.text),
        Command::Sheet { name } => print(sheet::blank(&map_source(&name, Path::new(""))?)?),
    }
}

fn list() -> Result<(), Failure> {
    let mut rows = vec![["MAP", "DEVICE", "HOW IT IS KNOWN"].map(str::to_owned)];
    for source in builtin::names().filter_map(builtin::source) {
        let map: MapFile = source.parse()?;
        let evidence = match map.evidence {
            Some(Evidence::Captures) => "checked against bytes captured from real devices".into(),
            Some(Evidence::Documents) | None => {
                "from documents only; never checked against a real device".into()
            }
            Some(Evidence::NeedsAddresses) => {
                format!(
                    "needs addresses from the maker: cellbus maps sheet {}",
                    source.name
                )
            }
        };
        rows.push([source.name, map.title, evidence]);
    }
    print(table("", rows))
}
