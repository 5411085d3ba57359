//! Every series that the devices of one map have, with its name and labels rendered once.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::summary::{Trended, trended};
use crate::codec::BaseUnit;
use crate::map::{Map, Series};

/// The series of one metric.
pub struct Family {
    pub metric: String,
    /// Each one's index among a device's readings, and its labels as [`render_labels`] gives them.
    pub members: Vec<(usize, Box<str>)>,
}

/// A device's readings are the map's points and then the derived series.
pub struct Catalog {
    pub map: Arc<Map>,
    pub families: Vec<Family>,
    /// The coarsest that the map states for a cell's voltage.
    pub cell_resolution: Option<f64>,
    pub trended: Vec<Trended>,
    derived: Vec<Series>,
    unlabelled: HashMap<(Arc<str>, BaseUnit), usize>,
}

impl Catalog {
    pub fn new(map: Arc<Map>, derived: Vec<Series>) -> Self {
        let cells = map
            .series()
            .filter(|(_, series)| series.name.starts_with("cell_voltage"));
        let resolutions = cells.filter_map(|(index, _)| map.points[index].form.resolution);
        let mut catalog = Self {
            cell_resolution: resolutions.reduce(f64::max),
            map,
            derived,
            families: Vec::new(),
            trended: Vec::new(),
            unlabelled: HashMap::new(),
        };
        let mut families = BTreeMap::<_, Vec<_>>::new();
        let mut unlabelled = HashMap::new();
        for (index, series) in catalog.all().filter(|(_, series)| !series.is_identity()) {
            let labels = series
                .labels
                .iter()
                .map(|(name, value)| (&**name, &**value));
            let labels = render_labels(labels);
            families
                .entry(series.metric())
                .or_default()
                .push((index, labels.into()));
            if series.labels.is_empty() && !series.text {
                unlabelled.insert((series.name.clone(), series.unit), index);
            }
        }
        catalog.families = families
            .into_iter()
            .map(|(metric, members)| Family { metric, members })
            .collect();
        catalog.unlabelled = unlabelled;
        catalog.trended = trended(&catalog);
        catalog
    }

    /// How many readings a device has.
    pub fn size(&self) -> usize {
        self.map.points.len() + self.derived.len()
    }

    /// Whether each index means the same series in both.
    pub fn has_same_series(&self, other: &Self) -> bool {
        self.all().eq(other.all())
    }

    pub fn is_derived(&self, index: usize) -> bool {
        index >= self.map.points.len()
    }

    pub fn series(&self, index: usize) -> Option<&Series> {
        match self.map.points.get(index) {
            Some(point) => point.series.as_ref(),
            None => self.derived.get(index - self.map.points.len()),
        }
    }

    pub fn all(&self) -> impl Iterator<Item = (usize, &Series)> {
        self.map
            .series()
            .chain((self.map.points.len()..).zip(&self.derived))
    }

    /// The series of this name that has no labels, whether read or derived.
    pub fn find(&self, name: &str, unit: BaseUnit) -> Option<usize> {
        self.unlabelled.get(&(name.into(), unit)).copied()
    }
}

/// `,name="value"` for each label, escaped for Prometheus's text format.
pub fn render_labels<'a>(labels: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let mut out = String::new();
    for (name, value) in labels {
        out.extend([",", name, "=\""]);
        for character in value.chars() {
            match character {
                '\\' => out.push_str("\\\\"),
                '"' => out.push_str("\\\""),
                '\n' => out.push_str("\\n"),
                // The format has no escape for these, and many readers split lines at them.
                '\u{2028}' | '\u{2029}' => out.push('\u{fffd}'),
                other if other.is_control() && other != '\t' => out.push('\u{fffd}'),
                other => out.push(other),
            }
        }
        out.push('"');
    }
    out
}
