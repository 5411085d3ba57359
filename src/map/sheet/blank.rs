//! The sheet that `cellbus maps sheet` prints.

use std::fmt::Write;

use super::id_of;
use crate::map::Evidence;
use crate::map::file::{MapFile, PointFile, Type};
use crate::source::{Problem, Source, escape_controls};

/// A commented sheet with every point of the map, ready to fill in.
pub fn blank(source: &Source) -> Result<String, Problem> {
    let map: MapFile = source.parse()?;
    if map.evidence != Some(Evidence::NeedsAddresses) {
        return Err(Problem::new(format_args!(
            "{} has its own addresses and takes no sheet",
            source.name
        )));
    }
    let comment = |text: &str| escape_controls(text).into_owned();
    let mut out = format!(
        "# Address sheet for the {}\n{INSTRUCTIONS}",
        comment(&map.title)
    );
    for (name, parameter) in &map.parameters {
        let about = comment(parameter.description.as_deref().unwrap_or_default());
        let _ = writeln!(out, "{name} = {}  # {about}", parameter.default.value());
    }
    out.push_str("\n[points]\n");
    for block in &map.block {
        let _ = writeln!(out, "\n## {}", comment(&block.name));
        for point in &block.points {
            let Some(id) = id_of(point) else { continue };
            let about = comment(point.description.as_deref().unwrap_or_default());
            let keys = blank_keys(point, point.kind.or(block.kind)).join(", ");
            let _ = writeln!(out, "# {id} = {{ {keys} }}  # {about}");
        }
    }
    Ok(out)
}

fn blank_keys(point: &PointFile, kind: Option<Type>) -> Vec<String> {
    let mut keys = vec!["address = ?".to_owned()];
    let needed = |key: &str| point.needs.iter().any(|needed| needed == key);
    match kind {
        None | Some(Type::Bool) if !needed("equals") && !needed("bit") => {
            keys.push("bit = ?".into())
        }
        Some(kind) if kind != Type::Bool && !needed("type") => {
            keys.push(format!("type = \"{kind:?}\"").to_lowercase())
        }
        _ => {}
    }
    if let Some(unit) = &point.unit {
        if !needed("scale") {
            keys.push(format!("scale = {}", point.scale.unwrap_or(1.0)));
        }
        if !needed("unit") {
            keys.push(format!("unit = {unit:?}"));
        }
    }
    for key in &point.needs {
        keys.push(match &point.each {
            Some(each) if key == "equals" => {
                format!("equals = [{}]", vec!["?"; each.len()].join(", "))
            }
            _ => format!("{key} = ?"),
        });
    }
    keys
}

const INSTRUCTIONS: &str = r#"#
# For each point that the maker's register list has, remove the `#` and replace every `?`.
# Check `type` and `scale` against the list. Points left as comments are not polled.
#
#   address        as on the wire, counted from 0; or `reference = 40001`
#   value          raw * scale + offset, in `unit`; `missing = [32766]` lists raw values for "no reading"
#   sign           1 if the device reports charging as positive, otherwise -1
#   bit            the bit in the register, from 0. Copies and alarm stages take the bits that follow
#   equals         instead of `bit`: the code of each state or stage, mildest first, such as [1, 2, 3]
#   record_stride  the address step from one module's array to the next, if they are not end to end
#   table          for one point: "holding", "input", "coil" or "discrete" (a coil needs no `bit`)
#
# A list gives each module or stage its own place: [{ address = 0x20, bit = 0 }, { address = 0x21, bit = 0 }, ...]
# Then add `addresses = "this-file.toml"` to the [[device]] and run `cellbus check`.

table = "holding"
word_order = "high-first"

[parameters]
"#;
