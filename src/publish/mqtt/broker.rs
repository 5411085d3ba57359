//! All that it takes to connect, worked out while a config is loaded.

use std::sync::Arc;

use rumqttc::{LastWill, MqttOptions, QoS, TlsConfiguration, Transport};
use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;

use super::feed::Message;
use super::topics::{Gateway, safe};
use crate::config::{Mqtt, MqttTls};
use crate::publish::tls::{Identity, PemFile, Trust, client_config};
use crate::source::Problem;

/// A broker sends the last will after one and a half times this much silence.
const KEEP_ALIVE_SECONDS: u16 = 15;
/// Every message is a few kilobytes at most, but a password may have 64.
const MAX_PACKET_BYTES: usize = 128 * 1024;

pub struct Broker {
    pub settings: Mqtt,
    pub(super) gateway: Gateway,
    pub(super) client_id: String,
    tls: Option<Arc<ClientConfig>>,
    /// What the config's files held, so that a reload notices a renewal.
    certificates: Vec<CertificateDer<'static>>,
}

fn tls_config(
    files: &MqttTls,
    seen: &mut Vec<CertificateDer<'static>>,
) -> Result<ClientConfig, Problem> {
    let trust = match &files.authorities {
        Some(path) => Trust::file(PemFile::new("tls_ca_file", path))?,
        None => Trust::system().ok_or_else(|| {
            Problem::new("[mqtt]: this system has no certificate authorities; set `tls_ca_file`")
        })?,
    };
    let identity = match &files.identity {
        Some((certificate, key)) => Some(Identity::read(
            PemFile::new("tls_cert_file", certificate),
            PemFile::new("tls_key_file", key),
        )?),
        None => None,
    };
    seen.extend(trust.pinned().cloned());
    seen.extend(identity.iter().flat_map(Identity::chain).cloned());
    client_config(trust, identity)
}

fn default_prefix(settings: &Mqtt) -> String {
    let name = settings.client_id.clone().unwrap_or_else(|| {
        let system = rustix::system::uname();
        system.nodename().to_string_lossy().replace('.', "_")
    });
    format!("cellbus/{}", safe(&name))
}

impl Broker {
    pub fn new(settings: &Mqtt) -> Result<Self, Problem> {
        let prefix = settings
            .topic_prefix
            .clone()
            .unwrap_or_else(|| default_prefix(settings));
        let gateway = Gateway::new(prefix, settings.discovery_prefix.clone());
        let mut certificates = Vec::new();
        let tls = settings
            .tls
            .as_ref()
            .map(|files| tls_config(files, &mut certificates))
            .transpose()?;
        Ok(Self {
            settings: settings.clone(),
            client_id: settings
                .client_id
                .clone()
                .unwrap_or_else(|| gateway.id.clone()),
            gateway,
            tls: tls.map(Arc::new),
            certificates,
        })
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.settings == other.settings
            && self.gateway == other.gateway
            && self.certificates == other.certificates
    }

    pub(super) fn options(&self) -> MqttOptions {
        let Mqtt {
            host,
            port,
            username,
            password,
            ..
        } = &self.settings;
        let will = Message::availability(self.gateway.availability(), false);
        let mut options = MqttOptions::new(&self.client_id, (host, *port));
        options
            .set_keep_alive(KEEP_ALIVE_SECONDS)
            .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
            .set_request_channel_capacity(64)
            .set_max_request_batch(64)
            .set_last_will(LastWill::new(
                will.topic,
                will.payload,
                QoS::AtLeastOnce,
                will.retain,
            ));
        if let Some(tls) = &self.tls {
            options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(
                tls.clone(),
            )));
        }
        if let Some(name) = username {
            match password {
                Some(password) => options.set_credentials(name, password.reveal().to_owned()),
                None => options.set_username(name),
            };
        }
        options
    }
}
