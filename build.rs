//! Lists `device-maps/`, so that a new built-in map or framing is a file and no Rust.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=device-maps");
    list("device-maps", "device_maps.rs")?;
    list("device-maps/frames", "frames.rs")
}

/// Writes an expression for the stems and texts of the folder's TOML files.
fn list(folder: &str, output: &str) -> Result<(), Box<dyn Error>> {
    let mut stems = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        if let Some(stem) = name.to_str().and_then(|name| name.strip_suffix(".toml")) {
            stems.push(stem.to_owned());
        }
    }
    stems.sort();
    let mut entries = String::new();
    for stem in stems {
        let path = format!(r#"concat!(env!("CARGO_MANIFEST_DIR"), "/{folder}/{stem}.toml")"#);
        entries += &format!(r#"("{stem}", include_str!({path})),"#);
    }
    let path = Path::new(&env::var("OUT_DIR")?).join(output);
    Ok(fs::write(path, format!("&[{entries}]"))?)
}
