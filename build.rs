//! Lists `device-maps/`, so that a new built-in map is a file and no Rust.

use std::path::Path;
use std::{env, error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=device-maps");
    let mut stems = Vec::new();
    for entry in fs::read_dir("device-maps")? {
        let name = entry?.file_name();
        stems.extend(
            name.to_str()
                .and_then(|name| name.strip_suffix(".toml"))
                .map(str::to_owned),
        );
    }
    stems.sort();
    let entry = |stem| {
        format!(
            r#"("{stem}", include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/device-maps/{stem}.toml"))),"#
        )
    };
    let entries: String = stems.iter().map(entry).collect();
    fs::write(
        Path::new(&env::var("OUT_DIR")?).join("device_maps.rs"),
        format!("&[{entries}]"),
    )?;
    Ok(())
}
