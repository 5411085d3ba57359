//! Why a handshake failed, and what to do about it.

use std::error::Error as StdError;
use std::io;

use jiff::Timestamp;
use rustls::pki_types::UnixTime;
use rustls::{AlertDescription, CertificateError, Error};

use super::key::{NEW_KEY, OTHER_KEY, UnsupportedKey};

/// Who is at the other end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Peer {
    Broker,
    /// Of the daemon's HTTPS server.
    Client,
    /// As `cellbus status` sees it.
    Daemon,
}

impl Peer {
    fn name(self) -> &'static str {
        match self {
            Self::Broker => "the broker",
            Self::Client => "the client",
            Self::Daemon => "the daemon",
        }
    }

    /// The setting that says whom we trust.
    fn ca_file(self) -> &'static str {
        match self {
            Self::Broker => "`tls_ca_file`",
            Self::Client => "`tls_client_ca_file`",
            Self::Daemon => "--ca-file",
        }
    }

    /// The settings that say who we are.
    fn identity_files(self) -> &'static str {
        match self {
            Self::Broker | Self::Client => "`tls_cert_file` and `tls_key_file`",
            Self::Daemon => "--cert-file and --key-file",
        }
    }

    /// The extension that a new certificate for this peer needs.
    fn extension(self) -> &'static str {
        match self {
            Self::Broker | Self::Daemon => "subjectAltName=DNS:HOST",
            Self::Client => "extendedKeyUsage=clientAuth",
        }
    }
}

/// The TLS error among the causes of `error`, if there is one.
pub fn tls_error<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a Error> {
    match error.downcast_ref::<io::Error>() {
        // Its `source` skips the error that it wraps.
        Some(wrapper) => tls_error(wrapper.get_ref()?),
        None => error.downcast_ref().or_else(|| tls_error(error.source()?)),
    }
}

pub fn explain(error: &Error, peer: Peer) -> String {
    let name = peer.name();
    match error {
        Error::InvalidCertificate(fault) => {
            format!("{name}'s certificate {}", certificate_fault(fault, peer))
        }
        Error::AlertReceived(alert) => format!("{name} {}", refusal(*alert, peer)),
        Error::NoCertificatesPresented => {
            format!("{name} showed no certificate: it has none, or one with {OTHER_KEY}")
        }
        Error::InvalidMessage(_) => {
            format!("{name} does not speak TLS on this port; check the URL's scheme and port")
        }
        Error::PeerIncompatible(_) => format!("{name} {NOTHING_IN_COMMON}"),
        other => format!("TLS with {name} failed: {other}"),
    }
}

const NOTHING_IN_COMMON: &str =
    "has no TLS version or cipher in common with cellbus, which needs TLS 1.3, or 1.2 with ECDHE";

fn certificate_fault(fault: &CertificateError, peer: Peer) -> String {
    use CertificateError::*;
    let ca_file = peer.ca_file();
    let pin = format!("to trust this very certificate, put a copy of it in {ca_file}");
    let sign_again = |extension: &str| {
        format!(
            "sign it again, giving `openssl x509 -req` an `-extfile` with the line `{extension}`; or, {pin}"
        )
    };
    match fault {
        Other(other) if other.0.is::<UnsupportedKey>() => UnsupportedKey.to_string(),
        Other(other) => match other.0.downcast_ref() {
            Some(webpki::Error::UnsupportedCertVersion) => format!(
                "is X.509 version 1, which cannot say what it is for; {}",
                sign_again(peer.extension())
            ),
            Some(webpki::Error::CaUsedAsEndEntity) => format!(
                "is marked as an authority's (CA:TRUE), as a self-signed one usually is; {pin}"
            ),
            _ => format!("breaks a rule for certificates ({other}); make a new one, or, {pin}"),
        },
        UnknownIssuer => format!(
            "is not signed by a trusted authority; put its authority's certificate, which must not have \
             expired or say CA:FALSE, in {ca_file} and have {} send any intermediates; or, {pin}",
            peer.name()
        ),
        NotValidForNameContext { expected, presented } => {
            let host = expected.to_str();
            let is_address = host.parse::<std::net::IpAddr>().is_ok();
            let kind = if is_address { "IP" } else { "DNS" };
            let cure = sign_again(&format!("subjectAltName={kind}:{host}"));
            format!("{} {cure}", wrong_name(&host, presented))
        }
        InvalidPurpose | InvalidPurposeContext { .. } => format!(
            "was made for another purpose; {}",
            sign_again("extendedKeyUsage=serverAuth,clientAuth")
        ),
        BadSignature => format!(
            "has a signature that does not verify: {} lacks its key, its authority's is RSA of under \
             2048 bits, or {ca_file} holds another certificate with its issuer's name; make a new one, or \
             copy the current one there",
            peer.name()
        ),
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => format!(
            "is signed in an old or unusual way, such as with SHA-1, P-521 or RSA-PSS; sign it again with \
             `-sha256` and a P-256 or plain RSA key; or, {pin}"
        ),
        BadEncoding => "is damaged; make a new one".into(),
        // Only `Trust::own_server` gives this.
        ApplicationVerificationFailure => {
            "is not the one in `tls_cert_file`; if that was renewed, run `sudo systemctl reload cellbus`".into()
        }
        other => date_fault(other).unwrap_or_else(|| format!("is not valid ({other}); make a new one")),
    }
}

/// webpki lists the names as `DnsName("host")` or `IpAddress(10.0.0.1)`.
fn wrong_name(host: &str, presented: &[String]) -> String {
    let names: Vec<_> = (presented.iter().take(5))
        .map(|name| name.split_once('(').map_or(&**name, |(_, name)| name))
        .map(|name| name.trim_matches(['"', ')']))
        .collect();
    if names.is_empty() {
        format!(
            "has no subjectAltName, and a common name (CN) does not show that it is for {host};"
        )
    } else {
        let names = names.join(", ");
        format!("is for {names}, not for {host}; use such a name in the URL, or")
    }
}

/// It leaves out the present time, so that a retry gives the same text and is not logged again.
pub(super) fn date_fault(fault: &CertificateError) -> Option<String> {
    let date = |time: &UnixTime| {
        let seconds = i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
        Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX)
    };
    let when = match fault {
        CertificateError::ExpiredContext { not_after, .. } => {
            format!("expired at {}", date(not_after))
        }
        CertificateError::NotValidYetContext { not_before, .. } => {
            format!("is not valid before {}", date(not_before))
        }
        CertificateError::Expired => "expired before it began".into(),
        _ => return None,
    };
    Some(format!(
        "{when}; check this machine's clock, or make a new one"
    ))
}

/// Whether the peer turned down our certificate, or our having none.
pub fn is_refusal_of_us(error: &Error) -> bool {
    use AlertDescription::{CertificateExpired, CertificateRequired};
    matches!(error, Error::AlertReceived(alert)
        if matches!(alert, CertificateRequired | CertificateExpired) || DISTRUST.contains(alert))
}

const DISTRUST: [AlertDescription; 7] = [
    AlertDescription::UnknownCA,
    AlertDescription::BadCertificate,
    AlertDescription::CertificateUnknown,
    AlertDescription::UnsupportedCertificate,
    AlertDescription::CertificateRevoked,
    AlertDescription::DecryptError,
    AlertDescription::AccessDenied,
];

/// What the peer's alert says of our own certificate.
fn refusal(alert: AlertDescription, peer: Peer) -> String {
    use AlertDescription::*;
    let files = peer.identity_files();
    match alert {
        CertificateRequired => format!("asks for a client certificate; give it with {files}"),
        CertificateExpired => format!(
            "takes our certificate for expired; check its clock, or give a new one with {files}"
        ),
        _ if DISTRUST.contains(&alert) => format!(
            "refused our certificate, and its log may say why; give one that it trusts with {files}"
        ),
        // TLS 1.2 has no alert of its own for a missing certificate, and no version has one for a key.
        HandshakeFailure if peer == Peer::Client => NOTHING_IN_COMMON.into(),
        HandshakeFailure => format!(
            "has {OTHER_KEY} (then {NEW_KEY}); or asks for a client certificate ({files}); or {NOTHING_IN_COMMON}"
        ),
        ProtocolVersion | InsufficientSecurity => NOTHING_IN_COMMON.into(),
        other => format!("ended the TLS handshake with the alert {other:?}; its log may say why"),
    }
}
