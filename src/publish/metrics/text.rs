//! The lines of Prometheus's text format.

use crate::codec::shortest;

pub struct Metric {
    pub name: String,
    /// Its `HELP` and `TYPE` lines.
    pub heading: String,
}

impl Metric {
    pub fn new(name: &str, help: &str) -> Self {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        Self {
            name: name.into(),
            heading: format!("# HELP {name} {help}\n# TYPE {name} {kind}\n"),
        }
    }
}

/// `owner` is the first label or labels, and `labels` the pieces of the rest, each already escaped.
pub fn sample(out: &mut Vec<u8>, name: &str, owner: &str, labels: &[&str], value: f64) {
    out.extend_from_slice(name.as_bytes());
    out.push(b'{');
    out.extend_from_slice(owner.as_bytes());
    for piece in labels.iter() {
        out.extend_from_slice(piece.as_bytes());
    }
    out.extend_from_slice(b"} ");
    out.extend_from_slice(shortest(value, &mut ryu::Buffer::new()).as_bytes());
    out.push(b'\n');
}
