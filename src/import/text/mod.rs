//! Stage 6: the text of the map, and the summary for the user.

mod keys;
mod map;
mod summary;
mod toml;

pub use map::map;
pub use summary::summary;
