//! One connection to the broker, from its start to its loss or its orderly end.

use std::cell::Cell;
use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::time::{Duration, Instant};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, NetworkOptions, Packet,
    PublishOptions, QoS, StateError,
};
use tokio::time::{sleep, timeout};

use super::broker::Broker;
use super::feed::{Message, TICK};
use super::outbox::Outbox;
use super::{Metrics, superseded};
use crate::link::LOOKUP_TIMEOUT;
use crate::publish::Publications;
use crate::publish::tls::{Peer, explain, tls_error};

/// For connecting, and for the broker to take a batch.
const TIMEOUT: Duration = Duration::from_secs(15);
const DISCONNECT_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(
        "the broker refused the login; check `username`, `password_file` and the broker's access rules"
    )]
    Login,
    #[error(
        "the broker hung up; if that goes on, check that no other gateway has the same client id"
    )]
    HungUp,
    #[error("the TLS handshake broke off; check the host in `url`, and that its port speaks TLS")]
    Handshake,
    #[error("the broker has taken nothing for {TIMEOUT:?}")]
    Stalled,
    #[error("{0}")]
    Other(String),
}

impl Failure {
    fn other(error: impl ToString) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Self {
        use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
        if let Some(error) = tls_error(&error) {
            return Self::Other(explain(error, Peer::Broker));
        }
        match error {
            ConnectionError::Tls(_) => Self::Handshake,
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => Self::Login,
            ConnectionError::MqttState(StateError::ConnectionAborted) => Self::HungUp,
            ConnectionError::Io(error) => Self::other(error),
            other => Self::other(other),
        }
    }
}

pub struct Session<'a> {
    broker: &'a Broker,
    metrics: &'a Metrics,
    client: AsyncClient,
    home_assistant_started: Cell<bool>,
}

impl<'a> Session<'a> {
    /// Each attempt has a client of its own, so that nothing from before an outage is sent after it.
    pub async fn connect(
        broker: &'a Broker,
        metrics: &'a Metrics,
    ) -> Result<(Self, EventLoop), Failure> {
        let (client, mut events) = AsyncClient::builder(broker.options())
            .try_build()
            .map_err(Failure::other)?;
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        let is_named = broker.settings.host.parse::<IpAddr>().is_err();
        let lookup = if is_named {
            LOOKUP_TIMEOUT
        } else {
            Duration::ZERO
        };
        network.set_connection_timeout((lookup + TIMEOUT).as_secs());
        events.set_network_options(network);
        events.poll().await?;
        let session = Self {
            broker,
            metrics,
            client,
            home_assistant_started: Cell::new(false),
        };
        Ok((session, events))
    }

    /// Publishes until the connection fails, or until this broker is no longer wanted.
    pub async fn run(
        &self,
        events: EventLoop,
        outbox: &mut Outbox,
        publications: &Publications,
    ) -> Result<(), Failure> {
        let mut traffic = pin!(self.run_event_loop(events));
        tokio::select! {
            biased;
            () = superseded(self.broker, publications.clone()) => {}
            failure = &mut traffic => return Err(failure),
            Err(failure) = self.publish(outbox, publications.clone()) => return Err(failure),
        }
        // If this fails, the last will says it instead.
        let disconnect = async {
            self.send(outbox.offline_messages()).await?;
            self.client.disconnect().await.map_err(Failure::other)
        };
        let _ = timeout(DISCONNECT_TIMEOUT, async {
            tokio::join!(disconnect, traffic)
        })
        .await;
        Ok(())
    }

    async fn run_event_loop(&self, mut events: EventLoop) -> Failure {
        loop {
            match events.poll().await {
                // A retained birth message is old news, and arrives just as everything is being announced.
                Ok(Event::Incoming(Packet::Publish(birth)))
                    if !birth.retain && birth.payload == "online" =>
                {
                    self.home_assistant_started.set(true);
                }
                Ok(_) => {}
                Err(error) => return error.into(),
            }
        }
    }

    async fn publish(
        &self,
        outbox: &mut Outbox,
        mut publications: Publications,
    ) -> Result<Infallible, Failure> {
        let Broker {
            gateway, settings, ..
        } = self.broker;
        if let Some(topic) = gateway.birth() {
            self.client
                .subscribe(topic, QoS::AtMostOnce)
                .await
                .map_err(Failure::other)?;
        }
        outbox.start_over();
        publications.mark_changed();
        loop {
            if publications.has_changed().unwrap_or(false) {
                let site = publications.borrow_and_update().site.clone();
                outbox.follow(&site, gateway, settings.interval);
            }
            if self.home_assistant_started.take() {
                outbox.start_over();
            }
            let batch = outbox.next_batch(Instant::now());
            if batch.is_empty() {
                sleep(TICK).await;
            } else {
                timeout(TIMEOUT, self.send(batch))
                    .await
                    .map_err(|_| Failure::Stalled)??;
                outbox.confirm();
            }
        }
    }

    /// Returns once the broker has read them all, so that old values cannot pile up in the socket.
    async fn send(&self, messages: Vec<Message>) -> Result<(), Failure> {
        let count = messages.len() as u64;
        for message in messages {
            // With a higher quality of service, a broker would save readings up for absent subscribers.
            let options = PublishOptions::at_most_once().retain(message.retain);
            self.client
                .publish(message.topic, message.payload, options)
                .await
                .map_err(Failure::other)?;
        }
        // A broker must answer this even though there is no such subscription, and nobody else sees it.
        let receipt = self
            .client
            .unsubscribe_tracked(self.broker.gateway.availability())
            .await;
        receipt
            .map_err(Failure::other)?
            .wait_async()
            .await
            .map_err(Failure::other)?;
        self.metrics.messages.inc_by(count);
        Ok(())
    }
}
