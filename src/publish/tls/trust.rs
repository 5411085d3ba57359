//! Which peers are accepted: those with a pinned certificate, and those that an authority has signed.
//!
//! A pinned certificate is one that the operator has listed, byte for byte. That says who the peer is, so its
//! version, issuer and names do not matter. The peer must still sign the handshake with its key.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};
use webpki::RawPublicKeyEntity;

use super::authorities::Authorities;
use super::certificate::Certificate;
use super::crypto_provider;
use super::files::PemFile;
use super::key::check_key;
use crate::source::Problem;

#[derive(Debug)]
pub struct Trust {
    pins: Pins,
    authorities: Authorities,
}

impl Trust {
    /// Each certificate in the file is pinned. Unless it says `CA:FALSE`, it is also an authority until it expires.
    pub fn file(file: PemFile) -> Result<Self, Problem> {
        let listed: Option<Vec<_>> = file
            .certificates()?
            .iter()
            .map(Certificate::parse)
            .collect();
        let listed = listed.ok_or_else(|| file.damaged())?;
        file.warn_of_keys(&listed);
        Ok(Self {
            authorities: Authorities::among(&listed).map_err(|_| file.damaged())?,
            pins: Pins::new(listed, Origin::Listed),
        })
    }

    /// `None` if the system has no authorities.
    pub fn system() -> Option<Self> {
        let authorities = Authorities::of_system();
        (!authorities.is_empty()).then(|| Self {
            pins: Pins::new(Vec::new(), Origin::Listed),
            authorities,
        })
    }

    /// Only the server that serves this very file, even once it has expired.
    pub fn own_server(file: PemFile) -> Result<Self, Problem> {
        let own = file.first_of(&file.certificates()?)?;
        Ok(Self {
            pins: Pins::new(vec![own], Origin::OwnServer),
            authorities: Authorities::default(),
        })
    }

    pub fn pinned(&self) -> impl Iterator<Item = &CertificateDer<'static>> {
        self.pins.certificates.iter().map(|pin| &pin.der)
    }

    pub(super) fn client_verifier(self) -> Arc<dyn ClientCertVerifier> {
        let Self { pins, authorities } = self;
        // A browser offers a certificate only if the server names its issuer.
        let mut issuers = authorities.subjects();
        for pin in &pins.certificates {
            if !issuers.iter().any(|known| known.as_ref() == pin.issuer) {
                issuers.push(pin.issuer.clone().into());
            }
        }
        Arc::new(ClientVerifier {
            pins,
            authorities,
            issuers,
        })
    }
}

#[derive(Debug, Clone, Copy)]
enum Origin {
    Listed,
    OwnServer,
}

#[derive(Debug)]
struct Pins {
    certificates: Vec<Certificate>,
    origin: Origin,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Pins {
    fn new(certificates: Vec<Certificate>, origin: Origin) -> Self {
        Self {
            certificates,
            origin,
            algorithms: crypto_provider().signature_verification_algorithms,
        }
    }

    fn find(&self, shown: &CertificateDer) -> Option<&Certificate> {
        self.certificates.iter().find(|pin| pin.der == *shown)
    }

    /// False if it is for the authorities to say.
    fn accept(&self, shown: &CertificateDer, now: UnixTime) -> Result<bool, CertificateError> {
        // Or else it would be refused later, for a bad signature.
        if let Some(certificate) = Certificate::parse(shown) {
            check_key(&certificate.public_key)
                .map_err(|fault| CertificateError::Other(OtherError(Arc::new(fault))))?;
        }
        match (self.find(shown), self.origin) {
            (None, Origin::Listed) => Ok(false),
            (None, Origin::OwnServer) => Err(CertificateError::ApplicationVerificationFailure),
            (Some(_), Origin::OwnServer) => Ok(true),
            (Some(pin), Origin::Listed) => pin.check_dates(now).map(|()| true),
        }
    }

    /// rustls's own check would parse the certificate, and so refuse version 1.
    fn verify_tls12(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(pin) = self.find(shown) else {
            return crypto::verify_tls12_signature(message, shown, signed, &self.algorithms);
        };
        let key = RawPublicKeyEntity::try_from(&pin.public_key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name its curve, so it stands for several algorithms.
        (self.algorithms.mapping.iter())
            .filter(|(scheme, _)| *scheme == signed.scheme)
            .flat_map(|(_, algorithms)| *algorithms)
            .find_map(|&algorithm| {
                (key.verify_signature(algorithm, message, signed.signature())).ok()
            })
            .map(|()| HandshakeSignatureValid::assertion())
            .ok_or(CertificateError::BadSignature.into())
    }

    fn verify_tls13(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.algorithms;
        match self.find(shown) {
            Some(Certificate { public_key, .. }) => {
                crypto::verify_tls13_signature_with_raw_key(message, public_key, signed, algorithms)
            }
            None => crypto::verify_tls13_signature(message, shown, signed, algorithms),
        }
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.pins.accept(shown, now)? {
            return Ok(ServerCertVerified::assertion());
        }
        let authorities = self.authorities.for_servers(now)?;
        authorities.verify_server_cert(shown, intermediates, name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.pins.verify_tls12(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.pins.verify_tls13(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.pins.algorithms.supported_schemes()
    }
}

#[derive(Debug)]
struct ClientVerifier {
    pins: Pins,
    authorities: Authorities,
    issuers: Vec<DistinguishedName>,
}

impl ClientCertVerifier for ClientVerifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.issuers
    }

    fn verify_client_cert(
        &self,
        shown: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if self.pins.accept(shown, now)? {
            return Ok(ClientCertVerified::assertion());
        }
        let authorities = self.authorities.for_clients(now)?;
        authorities.verify_client_cert(shown, intermediates, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.pins.verify_tls12(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.pins.verify_tls13(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.pins.algorithms.supported_schemes()
    }
}
