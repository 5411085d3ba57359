//! HTTPS, with client certificates if the config asks for them.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::config::TlsFiles;
use crate::source::{Problem, decode_unicode, read_bounded};

/// ring builds for any gateway with a plain C compiler. The price is no post-quantum key exchange.
#[allow(deprecated)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn unusable(key: &str, path: &Path, why: impl std::fmt::Display) -> Problem {
    Problem::new(format_args!("`{key}`: cannot use {}: {why}", path.display()))
}

/// The PEM parser would skip a first block that follows a byte-order mark.
fn read_pem(path: &Path) -> Result<Vec<u8>, Problem> {
    let bytes = read_bounded(path)?;
    Ok(decode_unicode(&bytes).map_or(bytes, String::into_bytes))
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| unusable(key, path, "it holds no certificate in PEM"))
}

pub fn tls_acceptor(files: &TlsFiles) -> Result<TlsAcceptor, Problem> {
    let provider = crypto_provider();
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(Problem::new)?;
    let builder = match &files.client_authorities {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let (key, mut roots) = ("tls_client_ca_file", RootCertStore::empty());
            for authority in certificates(key, path)? {
                roots.add(authority).map_err(|error| unusable(key, path, error))?;
            }
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
            builder.with_client_cert_verifier(verifier.map_err(|error| unusable(key, path, error))?)
        }
    };
    // The parser's own error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(&read_pem(&files.key)?)
        .map_err(|_| unusable("tls_key_file", &files.key, "it holds no unencrypted private key in PEM"))?;
    let config = builder.with_single_cert(certificates("tls_cert_file", &files.certificate)?, key);
    Ok(Arc::new(config.map_err(|error| {
        unusable("tls_cert_file", &files.certificate, format_args!("{error}; does it match the key?"))
    })?)
    .into())
}
