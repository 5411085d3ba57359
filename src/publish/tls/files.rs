//! Certificates and keys from files.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};

use super::certificate::Certificate;
use super::crypto_provider;
use super::explain::date_fault;
use super::key::check_key;
use crate::source::{Problem, check_permission, decode_unicode, read_bounded, shell_word};

/// A file, and the config key or the flag that names it.
#[derive(Clone, Copy)]
pub struct PemFile<'a> {
    setting: &'a str,
    path: &'a Path,
}

impl<'a> PemFile<'a> {
    pub fn new(setting: &'a str, path: &'a Path) -> Self {
        Self { setting, path }
    }

    pub(super) fn unusable(self, why: impl Display) -> Problem {
        let (setting, path) = (self.setting, self.path.display());
        Problem::new(format_args!("`{setting}`: cannot use {path}: {why}"))
    }

    pub(super) fn damaged(self) -> Problem {
        self.unusable("a certificate in it is damaged; copy it again from where it was made")
    }

    /// The PEM parser would skip a first block that follows a byte-order mark.
    fn read(self) -> Result<Vec<u8>, Problem> {
        check_permission(self.path)?;
        let bytes = read_bounded(self.path)?;
        Ok(decode_unicode(&bytes).map_or(bytes, String::into_bytes))
    }

    /// At least one.
    pub(super) fn certificates(self) -> Result<Vec<CertificateDer<'static>>, Problem> {
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&self.read()?).collect();
        match chain {
            Ok(chain) if !chain.is_empty() => Ok(chain),
            _ => Err(self.unusable(
                "it holds no certificate in PEM, from a line BEGIN CERTIFICATE to a line END CERTIFICATE",
            )),
        }
    }

    pub(super) fn first_of(
        self,
        chain: &[CertificateDer<'static>],
    ) -> Result<Certificate, Problem> {
        let first = chain.first().and_then(Certificate::parse);
        first.ok_or_else(|| self.damaged())
    }

    /// Not an error, since the file's other certificates still serve.
    pub(super) fn warn_of_keys(self, listed: &[Certificate]) {
        let (setting, path) = (self.setting, self.path.display());
        for (certificate, number) in listed.iter().zip(1..) {
            if let Err(fault) = check_key(&certificate.public_key) {
                tracing::warn!(
                    "`{setting}`: certificate {number} in {path} admits nobody, since it {fault}"
                );
            }
        }
    }

    fn private_key(self) -> Result<Arc<dyn SigningKey>, Problem> {
        // The parser's own error could quote the key.
        let key = PrivateKeyDer::from_pem_slice(&self.read()?).map_err(|_| {
            self.unusable(format_args!(
                "it holds no unencrypted private key in PEM; if it has a passphrase or is in DER, \
                 `openssl pkey -in {}` prints it in the right form",
                shell_word(self.path)
            ))
        })?;
        let loaded = crypto_provider().key_provider.load_private_key(key);
        loaded.map_err(|_| {
            self.unusable(
                "the key must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519; make \
                 another with `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256`, and a \
                 certificate for it",
            )
        })
    }
}

/// Our own certificate, with its key. Whether its version and names will do is for the peer to say.
pub struct Identity(CertifiedKey);

impl Identity {
    pub fn read(certificate: PemFile, key: PemFile) -> Result<Self, Problem> {
        let chain = certificate.certificates()?;
        let own = certificate.first_of(&chain)?;
        let private_key = key.private_key()?;
        if private_key.public_key().as_ref() != Some(&own.public_key) {
            return Err(certificate.unusable(format_args!(
                "its first certificate was not made for {}; does it match the key? Name the two files \
                 that were made together, and put any intermediates after the certificate",
                key.path.display()
            )));
        }
        // Not an error: a gateway can start with a wrong clock, and polling must go on.
        if let Some(fault) = (own.check_dates(UnixTime::now()).err().as_ref()).and_then(date_fault)
        {
            tracing::warn!("the certificate in {} {fault}", certificate.path.display());
        }
        Ok(Self(CertifiedKey::new(chain, private_key)))
    }

    pub fn chain(&self) -> &[CertificateDer<'static>] {
        &self.0.cert
    }

    pub(super) fn resolver(self) -> Arc<SingleCertAndKey> {
        Arc::new(self.0.into())
    }
}
