//! The estimates of one row, and the last of each that the log gave.

use crate::diagnosis::{Diagnosis, Estimate};

#[derive(Debug, Clone, Copy, Default)]
pub struct Present {
    pub resistance: Option<f64>,
    pub time_to_empty: Option<f64>,
    pub capacity: Option<f64>,
}

/// The diagnosis lets an old estimate expire. A report still gives it, with its time.
#[derive(Debug)]
pub struct Estimates {
    pub resistance: Option<Estimate>,
    pub cell_resistances: Vec<Option<Estimate>>,
    pub capacity: Option<Estimate>,
}

impl Estimates {
    pub fn new(cells: usize) -> Self {
        Self {
            resistance: None,
            cell_resistances: vec![None; cells],
            capacity: None,
        }
    }

    pub fn update(&mut self, diagnosis: &Diagnosis) {
        self.resistance = diagnosis.resistance().or(self.resistance);
        self.capacity = diagnosis.capacity().or(self.capacity);
        for (cell, last) in self.cell_resistances.iter_mut().enumerate() {
            *last = diagnosis.cell_resistance(cell).or(*last);
        }
    }
}
