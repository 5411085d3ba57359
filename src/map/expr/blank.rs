//! `blank(...)`: whether some points all read as zero bytes would.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::Values;

/// What `blank` needs to know of a map.
pub struct Blanks {
    /// Per point, the value that zero bytes give; `None` for a text and for "no reading".
    pub zeros: Arc<[Option<f64>]>,
    /// The points of each block, by its name.
    pub blocks: HashMap<String, Range<usize>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Blank {
    pub(super) points: Range<usize>,
    zeros: Arc<[Option<f64>]>,
}

impl Blanks {
    pub(super) fn of(&self, points: Range<usize>) -> Blank {
        Blank {
            points,
            zeros: self.zeros.clone(),
        }
    }
}

impl Blank {
    /// The points that can show it, each with its value when blank.
    pub(super) fn zeros(&self) -> impl Iterator<Item = (usize, f64)> {
        self.points
            .clone()
            .filter_map(|point| Some((point, (*self.zeros.get(point)?)?)))
    }

    pub(super) fn holds(&self, values: &dyn Values) -> Option<bool> {
        let mut has_zero = false;
        let mut has_unknown = false;
        for (point, zero) in self.zeros() {
            match values.number(point) {
                Some(value) if value != zero => return Some(false),
                Some(_) => has_zero = true,
                None => has_unknown = true,
            }
        }
        (has_zero && !has_unknown).then_some(true)
    }
}
