//! Prometheus text, written piece by piece from a copy of the values and labels rendered beforehand.

mod exposition;
mod own;
mod scrape;
mod site;
mod text;

pub use exposition::Exposition;
pub use own::OwnMetrics;
pub use scrape::Scrape;
