//! HTTPS, with client certificates if the config asks for them.

use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use tokio_rustls::TlsAcceptor;

use crate::config::TlsFiles;
use crate::publish::tls::{Identity, Peer, PemFile, Trust, explain, server_config, tls_error};
use crate::source::Problem;
use crate::store::lock;

pub fn tls_acceptor(files: &TlsFiles) -> Result<TlsAcceptor, Problem> {
    let clients = (files.client_authorities.as_ref())
        .map(|path| Trust::file(PemFile::new("tls_client_ca_file", path)))
        .transpose()?;
    let identity = Identity::read(
        PemFile::new("tls_cert_file", &files.certificate),
        PemFile::new("tls_key_file", &files.key),
    )?;
    Ok(Arc::new(server_config(identity, clients)?).into())
}

/// Logs failed handshakes. A client cannot be told why its certificate was refused, so that is a warning.
#[derive(Clone, Default)]
pub struct HandshakeLog {
    /// A scraper tries again every few seconds.
    last_warning: Arc<Mutex<String>>,
}

impl HandshakeLog {
    pub fn failed(&self, client: IpAddr, error: &io::Error) {
        let tls = tls_error(error);
        let cause = tls.map_or_else(|| error.to_string(), |tls| explain(tls, Peer::Client));
        if matches!(tls, Some(rustls::Error::InvalidCertificate(_))) && self.is_new(&cause) {
            tracing::warn!(%client, cause, "refused an HTTPS client");
        } else {
            tracing::debug!(%client, error = cause, "a TLS handshake failed");
        }
    }

    fn is_new(&self, cause: &str) -> bool {
        let mut last = lock(&self.last_warning);
        std::mem::replace(&mut *last, cause.into()) != cause
    }
}
