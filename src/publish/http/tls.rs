//! HTTPS, with client certificates if the config asks for them.

use std::sync::Arc;

use rustls::ServerConfig;
use rustls::server::WebPkiClientVerifier;
use tokio_rustls::TlsAcceptor;

use crate::config::TlsFiles;
use crate::publish::tls::{
    authorities, certificates, crypto_provider, mismatched, private_key, unusable,
};
use crate::source::Problem;

pub fn tls_acceptor(files: &TlsFiles) -> Result<TlsAcceptor, Problem> {
    let provider = crypto_provider();
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(Problem::new)?;
    let builder = match &files.client_authorities {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let key = "tls_client_ca_file";
            let roots = authorities(key, path)?;
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
            builder.with_client_cert_verifier(verifier.map_err(|error| unusable(key, path, error))?)
        }
    };
    let key = private_key(&files.key)?;
    let chain = certificates("tls_cert_file", &files.certificate)?;
    let config = builder
        .with_single_cert(chain, key)
        .map_err(|error| mismatched(&files.certificate, error))?;
    Ok(Arc::new(config).into())
}
