//! The one end-to-end test binary: each extra one costs a link.

mod coverage;
mod manual;
mod vocabulary;
