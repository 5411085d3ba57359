//! `--trace` and `--record`, for the commands that open ports.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Failure, tell};
use crate::protocol::Observer;
use crate::trace::{Outputs, Tracer};

#[derive(clap::Args)]
#[command(next_help_heading = "Seeing the wire")]
pub struct Wire {
    /// Show every frame on standard error, with its meaning or why it was rejected
    #[arg(long)]
    pub trace: bool,
    /// Save the traffic for `cellbus simulate --replay`, with secrets blanked
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

/// `None` if neither was asked for.
pub struct Tracing(Option<Arc<Tracer>>);

impl Wire {
    pub fn start(&self) -> Result<Tracing, Failure> {
        if !self.trace && self.record.is_none() {
            return Ok(Tracing(None));
        }
        let tracer = Tracer::new(Outputs {
            trace: self.trace,
            record: self.record.as_deref(),
        })?;
        Ok(Tracing(Some(Arc::new(tracer))))
    }
}

impl Tracing {
    pub fn tracer(&self) -> Option<&Tracer> {
        self.0.as_deref()
    }

    pub fn observer(&self) -> Option<Arc<dyn Observer>> {
        self.0.clone().map(|tracer| tracer as _)
    }

    /// Writes out what is queued, and then runs `report`, so that results follow the trace. A recording that
    /// is not whole fails the command.
    pub fn finish(self, report: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
        let recorded = self.0.map_or(Ok(()), |tracer| tracer.finish());
        let reported = report();
        if let (Err(_), Err(why)) = (&reported, &recorded) {
            tell(why);
        }
        reported?;
        recorded.map_err(Failure::Device)
    }
}
