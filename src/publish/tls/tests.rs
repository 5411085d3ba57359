//! Pinning, with peers that other programs refuse to be: they show a certificate without holding its key.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::*;

fn new_key() -> Arc<dyn SigningKey> {
    let key = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &SystemRandom::new());
    let key = PrivateKeyDer::Pkcs8(key.unwrap().as_ref().to_vec().into());
    crypto_provider()
        .key_provider
        .load_private_key(key)
        .unwrap()
}

fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    match u8::try_from(content.len()).unwrap() {
        length @ 0..=0x7f => [&[tag, length], content].concat(),
        length => [&[tag, 0x81, length], content].concat(),
    }
}

/// Of version 1, with empty names and no real signature, since a pin needs neither.
fn certificate(key: &dyn SigningKey, last_year: u16) -> CertificateDer<'static> {
    let sequence = |parts: &[&[u8]]| element(0x30, &parts.concat());
    let time = |year: u16| element(0x18, format!("{year}0101000000Z").as_bytes());
    let (empty, validity) = (sequence(&[]), sequence(&[&time(2000), &time(last_year)]));
    let public_key = key.public_key().unwrap();
    let fields = sequence(&[&[2, 1, 1], &empty, &empty, &validity, &empty, &public_key]);
    sequence(&[&fields, &empty, &[3, 1, 0]]).into()
}

struct Party {
    certificate: CertificateDer<'static>,
    key: Arc<dyn SigningKey>,
}

impl Party {
    fn until(last_year: u16) -> Self {
        let key = new_key();
        let certificate = certificate(&*key, last_year);
        Self { certificate, key }
    }

    fn pinned(&self, read: fn(PemFile) -> Result<Trust, Problem>) -> Trust {
        let file = tempfile::NamedTempFile::new().unwrap();
        let base64 = BASE64_STANDARD.encode(&self.certificate);
        let pem = format!("-----BEGIN CERTIFICATE-----\n{base64}\n-----END CERTIFICATE-----\n");
        std::fs::write(&file, pem).unwrap();
        read(PemFile::new("file", file.path())).unwrap()
    }

    fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(CertifiedKey::new(vec![self.certificate.clone()], self.key.clone()).into())
    }
}

/// Why `trust` refuses `peer` in the given role, if it does.
async fn refusal(
    trust: Trust,
    peer: &Party,
    role: Peer,
    version: &'static SupportedProtocolVersion,
) -> Option<String> {
    let us = Party::until(9999);
    let ourselves = us.pinned(Trust::file);
    let (server, of_server, client, of_client) = match role {
        Peer::Client => (&us, ourselves, peer, trust),
        Peer::Broker | Peer::Daemon => (peer, trust, &us, ourselves),
    };
    let server = ServerConfig::builder_with_provider(crypto_provider())
        .with_protocol_versions(&[version])
        .unwrap()
        .with_client_cert_verifier(of_client.client_verifier())
        .with_cert_resolver(server.resolver());
    let mut config: ClientConfig = client_config(of_server, None).unwrap();
    config.client_auth_cert_resolver = client.resolver();
    let (near, far) = tokio::io::duplex(1 << 16);
    let (accepted, connected) = tokio::join!(
        TlsAcceptor::from(Arc::new(server)).accept(far),
        TlsConnector::from(Arc::new(config)).connect("host".try_into().unwrap(), near),
    );
    let error = match role {
        Peer::Client => accepted.err(),
        Peer::Broker | Peer::Daemon => connected.err(),
    };
    error.map(|error| explain(tls_error(&error).unwrap(), role))
}

#[tokio::test]
async fn a_pin_admits_only_its_own_certificate_with_its_own_key_while_it_lasts() {
    let (right, expired) = (Party::until(2999), Party::until(2001));
    let other_key = Party {
        certificate: right.certificate.clone(),
        key: new_key(),
    };
    let other_certificate = Party {
        certificate: certificate(&*right.key, 2998),
        key: right.key.clone(),
    };
    for version in [&TLS12, &TLS13] {
        for role in [Peer::Broker, Peer::Client] {
            assert_eq!(
                refusal(right.pinned(Trust::file), &right, role, version).await,
                None
            );
            for (pinned, peer, cause) in [
                (&right, &other_key, "signature that does not verify"),
                (&right, &other_certificate, "version 1"),
                (&expired, &expired, "expired at 2001-01-01T00:00:00Z"),
            ] {
                let refusal = refusal(pinned.pinned(Trust::file), peer, role, version).await;
                assert!(
                    refusal.unwrap().contains(cause),
                    "{role:?} {version:?} {cause}"
                );
            }
        }
    }
}

#[tokio::test]
async fn the_daemons_own_certificate_may_have_expired_but_needs_its_key() {
    let own = Party::until(2001);
    let other_key = Party {
        certificate: own.certificate.clone(),
        key: new_key(),
    };
    for version in [&TLS12, &TLS13] {
        let refusal = |peer| refusal(own.pinned(Trust::own_server), peer, Peer::Daemon, version);
        assert_eq!(refusal(&own).await, None);
        assert!(
            refusal(&other_key)
                .await
                .unwrap()
                .contains("does not verify")
        );
        let stranger = Party::until(2999);
        let trust = own.pinned(Trust::own_server);
        let cause = self::refusal(trust, &stranger, Peer::Daemon, version).await;
        assert!(cause.unwrap().contains("is not the one in"));
    }
}
