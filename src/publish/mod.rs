//! Readers of the store: Prometheus metrics, the REST API, the web page and MQTT; and shared buses.

pub mod api;
pub mod http;
pub mod metrics;
pub mod mqtt;
mod page;
pub mod share;
pub mod tls;

use std::collections::HashMap;
use std::net::TcpListener;
use std::sync::Arc;

use tokio::sync::{mpsc, watch};

use crate::config::Http;
use crate::health::bank::{self, Member, Summary};
use crate::poll::Control;
use crate::store::{Device, Site};

/// What is published under one config. A reload replaces it whole.
pub struct Publication {
    pub site: Arc<Site>,
    pub exposition: Arc<metrics::Exposition>,
    pub own_metrics: Arc<metrics::OwnMetrics>,
    pub http: Http,
    pub listener: Arc<TcpListener>,
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    pub mqtt: Option<Arc<mqtt::Broker>>,
    pub share_ports: Vec<Arc<share::SharePort>>,
    /// By bus name.
    pub controls: HashMap<String, mpsc::Sender<Control>>,
}

pub type Publications = watch::Receiver<Arc<Publication>>;

pub fn summarise_bank(devices: &[Arc<Device>]) -> Summary {
    let members: Vec<_> = devices
        .iter()
        .map(|device| Member {
            device,
            state: device.state().clone(),
        })
        .collect();
    bank::summarise(&members)
}
