//! The certificates that may sign for others.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{CertificateError, DistinguishedName, RootCertStore};

use super::certificate::{Certificate, Role};
use super::crypto_provider;

#[derive(Debug)]
struct Authority {
    anchor: TrustAnchor<'static>,
    not_after: Option<UnixTime>,
}

/// webpki checks neither the dates nor the `CA:FALSE` of a certificate that it is told to trust.
#[derive(Debug, Default)]
pub struct Authorities(Vec<Authority>);

impl Authorities {
    pub fn among(listed: &[Certificate]) -> Result<Self, webpki::Error> {
        let authority = |certificate: &Certificate| {
            Ok(Authority {
                anchor: anchor(&certificate.der)?,
                not_after: certificate.not_after(),
            })
        };
        let signers = listed.iter().filter(|entry| entry.role == Role::Authority);
        signers.map(authority).collect::<Result<_, _>>().map(Self)
    }

    /// The system's own updates retire them.
    pub fn of_system() -> Self {
        let listed = rustls_native_certs::load_native_certs().certs;
        let anchors = listed.iter().filter_map(|der| anchor(der).ok());
        let authority = |anchor| Authority {
            anchor,
            not_after: None,
        };
        Self(anchors.map(authority).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn subjects(&self) -> Vec<DistinguishedName> {
        (self.0.iter())
            .map(|authority| DistinguishedName::in_sequence(&authority.anchor.subject))
            .collect()
    }

    /// Made for each handshake, since an authority can expire while the daemon runs.
    pub fn for_servers(
        &self,
        now: UnixTime,
    ) -> Result<Arc<WebPkiServerVerifier>, CertificateError> {
        WebPkiServerVerifier::builder_with_provider(self.current(now), crypto_provider())
            .build()
            .map_err(|_none_left| CertificateError::UnknownIssuer)
    }

    pub fn for_clients(
        &self,
        now: UnixTime,
    ) -> Result<Arc<dyn ClientCertVerifier>, CertificateError> {
        WebPkiClientVerifier::builder_with_provider(self.current(now), crypto_provider())
            .build()
            .map_err(|_none_left| CertificateError::UnknownIssuer)
    }

    /// The first day is not checked: a root that is issued again starts later than what it has signed.
    fn current(&self, now: UnixTime) -> Arc<RootCertStore> {
        let current = (self.0.iter())
            .filter(|authority| authority.not_after.is_none_or(|end| now <= end))
            .map(|authority| authority.anchor.clone());
        Arc::new(current.collect())
    }
}

fn anchor(der: &CertificateDer) -> Result<TrustAnchor<'static>, webpki::Error> {
    Ok(webpki::anchor_from_trusted_cert(der)?.to_owned())
}
