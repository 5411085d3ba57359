//! Certificates and keys from files, for the HTTP server and the MQTT client.

use std::path::Path;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::source::{Problem, decode_unicode, read_bounded};

/// ring builds for any gateway with a plain C compiler. The price is no post-quantum key exchange.
#[allow(deprecated)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn unusable(key: &str, path: &Path, why: impl std::fmt::Display) -> Problem {
    Problem::new(format_args!(
        "`{key}`: cannot use {}: {why}",
        path.display()
    ))
}

/// The PEM parser would skip a first block that follows a byte-order mark.
fn read_pem(path: &Path) -> Result<Vec<u8>, Problem> {
    let bytes = read_bounded(path)?;
    Ok(decode_unicode(&bytes).map_or(bytes, String::into_bytes))
}

pub fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    match chain {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => Err(unusable(key, path, "it holds no certificate in PEM")),
    }
}

pub fn authorities(key: &str, path: &Path) -> Result<RootCertStore, Problem> {
    let mut roots = RootCertStore::empty();
    for authority in certificates(key, path)? {
        roots
            .add(authority)
            .map_err(|error| unusable(key, path, error))?;
    }
    Ok(roots)
}

pub fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, Problem> {
    // The parser's own error could quote the key.
    PrivateKeyDer::from_pem_slice(&read_pem(path)?).map_err(|_| {
        unusable(
            "tls_key_file",
            path,
            "it holds no unencrypted private key in PEM",
        )
    })
}

/// rustls would not take a certificate with its key.
pub fn mismatched(certificate: &Path, error: rustls::Error) -> Problem {
    unusable(
        "tls_cert_file",
        certificate,
        format_args!("{error}; does it match the key?"),
    )
}
