//! TLS for the HTTP server, the MQTT client and `cellbus status`.

mod authorities;
mod certificate;
mod explain;
mod files;
mod key;
mod trust;

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, ServerConfig};

pub use explain::{Peer, explain, is_refusal_of_us, tls_error};
pub use files::{Identity, PemFile};
pub use trust::Trust;

use crate::source::Problem;

/// ring builds for any gateway with a plain C compiler. The price is no post-quantum key exchange.
#[allow(deprecated)]
fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn client_config(server: Trust, identity: Option<Identity>) -> Result<ClientConfig, Problem> {
    let builder = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(Problem::new)?
        // rustls calls any verifier but its own dangerous.
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(server));
    Ok(match identity {
        Some(identity) => builder.with_client_cert_resolver(identity.resolver()),
        None => builder.with_no_client_auth(),
    })
}

/// With `clients`, every client needs a certificate.
pub fn server_config(identity: Identity, clients: Option<Trust>) -> Result<ServerConfig, Problem> {
    let builder = ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(Problem::new)?;
    let builder = match clients {
        Some(clients) => builder.with_client_cert_verifier(clients.client_verifier()),
        None => builder.with_no_client_auth(),
    };
    Ok(builder.with_cert_resolver(identity.resolver()))
}

#[cfg(test)]
mod tests;
