//! The daemon's few metrics about itself.

use std::time::Instant;

use prometheus::{Encoder, Gauge, IntGauge, Opts, Registry, TextEncoder};

use crate::store::Clock;

pub struct OwnMetrics {
    /// For other parts of the daemon to add theirs.
    pub registry: Registry,
    reload_succeeded: IntGauge,
    reloaded_at: Gauge,
}

impl OwnMetrics {
    pub fn new() -> prometheus::Result<Self> {
        let version = Opts::new("cellbus_build_info", "The version of cellbus.")
            .const_label("version", env!("CARGO_PKG_VERSION"));
        let version = IntGauge::with_opts(version)?;
        version.set(1);
        let own = Self {
            registry: Registry::new(),
            reload_succeeded: IntGauge::new(
                "cellbus_config_last_reload_successful",
                "0 if the last reload failed and the old config still runs.",
            )?,
            reloaded_at: Gauge::new(
                "cellbus_config_last_reload_success_timestamp_seconds",
                "When the running config was loaded.",
            )?,
        };
        own.registry.register(Box::new(version))?;
        own.registry
            .register(Box::new(own.reload_succeeded.clone()))?;
        own.registry.register(Box::new(own.reloaded_at.clone()))?;
        own.record_reload(true);
        Ok(own)
    }

    pub fn record_reload(&self, succeeded: bool) {
        self.reload_succeeded.set(succeeded.into());
        if succeeded {
            self.reloaded_at
                .set(Clock::now().unix_seconds(Instant::now()));
        }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match TextEncoder::new().encode(&self.registry.gather(), &mut out) {
            Ok(()) => out,
            Err(_) => Vec::new(),
        }
    }
}
