//! The one end-to-end test binary: each extra one costs a link.

mod access;
mod api;
mod budget;
mod cli;
mod coverage;
mod demo;
mod faults;
mod fleet;
mod import;
mod manual;
mod monitoring;
mod mqtt;
mod page;
mod reload;
mod scan;
mod service;
mod simulate;
pub mod support;
mod trace;
mod virtual_bus;
mod vocabulary;
