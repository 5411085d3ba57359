//! MQTT, with discovery for Home Assistant. [`outbox`] decides what to say; [`session`] says it.

mod broker;
mod discovery;
mod entity;
mod feed;
mod findings;
mod outbox;
mod session;
mod subject;
mod topics;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::core::Collector;
use prometheus::{IntCounter, IntGauge};
use tokio::time::sleep;

pub use broker::Broker;

use super::{Publication, Publications};
use outbox::Outbox;
use session::Session;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// After a connection that lasted this long, pauses start short again.
const STEADY: Duration = Duration::from_secs(30);

struct Metrics {
    connected: IntGauge,
    connections: IntCounter,
    messages: IntCounter,
}

impl Metrics {
    fn new() -> prometheus::Result<Self> {
        Ok(Self {
            connected: IntGauge::new(
                "cellbus_mqtt_connected",
                "1 while connected to the MQTT broker.",
            )?,
            connections: IntCounter::new(
                "cellbus_mqtt_connections_total",
                "How often the MQTT broker has accepted a connection.",
            )?,
            messages: IntCounter::new(
                "cellbus_mqtt_messages_total",
                "Messages that the MQTT broker took.",
            )?,
        })
    }

    fn collectors(&self) -> [Box<dyn Collector>; 3] {
        [
            Box::new(self.connected.clone()),
            Box::new(self.connections.clone()),
            Box::new(self.messages.clone()),
        ]
    }
}

/// Publishes to whichever broker the config names, until the daemon stops publishing.
pub async fn serve(mut publications: Publications) -> io::Result<()> {
    let metrics = Metrics::new().map_err(io::Error::other)?;
    let mut outbox = Outbox::default();
    let own_metrics = publications.borrow().own_metrics.clone();
    loop {
        let broker = publications.borrow_and_update().mqtt.clone();
        if let Some(broker) = broker {
            let registry = &own_metrics.registry;
            for collector in metrics.collectors() {
                registry.register(collector).map_err(io::Error::other)?;
            }
            stay_connected(&broker, &metrics, &mut outbox, &publications).await;
            for collector in metrics.collectors() {
                let _ = registry.unregister(collector);
            }
        }
        if publications.changed().await.is_err() {
            return Ok(());
        }
    }
}

/// Resolves when the daemon stops, or its config no longer has this broker with these settings.
async fn superseded(broker: &Broker, mut publications: Publications) {
    let is_superseded = |publication: &Arc<Publication>| match &publication.mqtt {
        Some(new) => !new.is_same_as(broker),
        None => true,
    };
    let _ = publications.wait_for(is_superseded).await;
}

async fn stay_connected(
    broker: &Broker,
    metrics: &Metrics,
    outbox: &mut Outbox,
    publications: &Publications,
) {
    let url = broker.settings.to_string();
    let mut pause = Duration::ZERO;
    let mut logged_cause = String::new();
    loop {
        let attempt = tokio::select! {
            biased;
            () = superseded(broker, publications.clone()) => return,
            attempt = async { sleep(pause).await; Session::connect(broker, metrics).await } => attempt,
        };
        pause = (pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        match attempt {
            Ok((session, events)) => {
                let client_id = &broker.client_id;
                let topic_prefix = &broker.gateway.prefix;
                tracing::info!(
                    broker = url,
                    client_id,
                    topic_prefix,
                    "connected to the MQTT broker"
                );
                let since = Instant::now();
                metrics.connected.set(1);
                metrics.connections.inc();
                let outcome = session.run(events, outbox, publications).await;
                metrics.connected.set(0);
                let Err(failure) = outcome else { return };
                tracing::warn!(
                    broker = url,
                    cause = failure.to_string(),
                    "lost the MQTT broker"
                );
                logged_cause.clear();
                if since.elapsed() >= STEADY {
                    pause = FIRST_PAUSE;
                }
            }
            Err(failure) if failure.to_string() == logged_cause => {}
            Err(failure) => {
                logged_cause = failure.to_string();
                tracing::warn!(
                    broker = url,
                    cause = logged_cause,
                    "cannot connect to the MQTT broker; retrying"
                );
            }
        }
    }
}

#[cfg(test)]
mod tests;
