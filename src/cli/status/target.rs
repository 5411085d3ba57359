//! Which daemon to ask, and with what: the flags first, and then the config.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use hyper::header::HeaderValue;
use rustls::ClientConfig;

use super::Args;
use super::installed::{DEFAULT_CONFIG, Installed};
use super::url::{Scheme, Url};
use crate::cli::Failure;
use crate::publish::tls::{Identity, PemFile, Trust, client_config};
use crate::source::{Problem, Source, is_forbidden};

pub struct Target {
    pub url: Url,
    /// Empty unless it is the config's daemon; the URL's host is then looked up.
    pub addresses: Vec<SocketAddr>,
    /// `None` for plain HTTP.
    pub tls: Option<Tls>,
    pub token: Token,
}

pub struct Tls {
    pub config: Arc<ClientConfig>,
    /// What to say if the daemon refuses us, where the user has given no certificate.
    pub if_refused: Option<String>,
}

/// The certificate to show, and the text for [`Tls::if_refused`].
type Offer = (Option<Identity>, Option<String>);

pub struct Token {
    pub header: Option<HeaderValue>,
    /// What to say if the daemon answers 401.
    pub if_refused: String,
}

impl Target {
    pub fn find(url: Option<Url>, args: &Args) -> Result<Self, Failure> {
        let installed = installed(args)?;
        let url = match url {
            Some(url) => url,
            None if installed.listen.port() == 0 => {
                return Err(Failure::usage(
                    "the config's `listen` leaves the port to the system; give the daemon's with --url",
                ));
            }
            None => Url::local(installed.scheme(), installed.listen),
        };
        let addresses = url.addresses_of(installed.listen);
        // The config's token and key are for its own daemon alone.
        let is_own = !addresses.is_empty() && url.scheme == installed.scheme();
        let own = if is_own {
            installed
        } else {
            Installed::default()
        };
        Ok(Self {
            tls: tls(url.scheme, args, &own)?,
            token: token(args, &own)?,
            url,
            addresses,
        })
    }
}

fn installed(args: &Args) -> Result<Installed, Failure> {
    let path = args.config.as_deref().unwrap_or(Path::new(DEFAULT_CONFIG));
    let read = check_readable(path, "--url").and_then(|()| Installed::read(path));
    let is_optional = args.config.is_none()
        && (args.url.is_some() || path.try_exists().is_ok_and(|exists| !exists));
    match read {
        Err(_) if is_optional => Ok(Installed::default()),
        read => Ok(read?),
    }
}

/// The service's files are closed to ordinary users on purpose, so the advice is not to open them.
fn check_readable(path: &Path, flag: &str) -> Result<(), Problem> {
    if is_forbidden(path) {
        return Err(Problem::new(forbidden(path, flag)));
    }
    Ok(())
}

fn forbidden(path: &Path, flag: &str) -> String {
    let path = path.display();
    format!("you may not read {path}; run this command with sudo, or give {flag}")
}

fn token(args: &Args, own: &Installed) -> Result<Token, Failure> {
    let without = |why: String| Token {
        header: None,
        if_refused: format!("it needs a token, and {why}"),
    };
    let with = |header, path: &Path, advice: &str| Token {
        header: Some(header),
        if_refused: format!("it refused the token in {}{advice}", path.display()),
    };
    Ok(match (&args.token_file, &own.token) {
        (Some(path), _) => with(read_token(path).map_err(Failure::usage)?, path, ""),
        // The running daemon may need none, so a fault here counts only after a 401.
        (None, Some(path)) => read_token(path).map_or_else(without, |header| {
            with(
                header,
                path,
                "; if that has changed, run `sudo systemctl reload cellbus`",
            )
        }),
        (None, None) => without("none is known for this URL; give one with --token-file".into()),
    })
}

fn read_token(path: &Path) -> Result<HeaderValue, String> {
    if is_forbidden(path) {
        return Err(forbidden(path, "--token-file with a copy of your own"));
    }
    let source =
        Source::read(path).map_err(|problem| problem.to_string().replacen("error: ", "", 1))?;
    let token = source.text.trim();
    (HeaderValue::from_str(&format!("Bearer {token}")).ok())
        .filter(|_| !token.is_empty())
        .ok_or_else(|| format!("{} must hold one line of text", source.name))
}

fn tls(scheme: Scheme, args: &Args, own: &Installed) -> Result<Option<Tls>, Problem> {
    match scheme {
        Scheme::Https => {
            let trust = trust(args, own)?;
            let (identity, if_refused) = offer(args, own)?;
            let config = client_config(trust, identity)?.into();
            Ok(Some(Tls { config, if_refused }))
        }
        Scheme::Http if args.ca_file.is_none() && args.cert_file.is_none() => Ok(None),
        Scheme::Http => Err(Problem::new(
            "--ca-file and --cert-file need a --url that starts with https://",
        )),
    }
}

fn trust(args: &Args, own: &Installed) -> Result<Trust, Problem> {
    match (&args.ca_file, &own.certificate) {
        (Some(path), _) => Trust::file(pem_file("--ca-file", path)?),
        (None, Some(path)) => {
            check_readable(path, "--ca-file with a copy of your own")?;
            Trust::own_server(PemFile::new("tls_cert_file", path))
        }
        (None, None) => Trust::system().ok_or_else(|| {
            Problem::new("this system has no certificate authorities; give --ca-file")
        }),
    }
}

fn offer(args: &Args, own: &Installed) -> Result<Offer, Problem> {
    if let (Some(certificate), Some(key)) = (&args.cert_file, &args.key_file) {
        let certificate = pem_file("--cert-file", certificate)?;
        let identity = Identity::read(certificate, pem_file("--key-file", key)?)?;
        return Ok((Some(identity), None));
    }
    Ok(match (&own.certificate, &own.key, &own.clients) {
        (Some(certificate), Some(key), Some(clients)) => offer_own(certificate, key, clients),
        _ => (None, None),
    })
}

/// The daemon's own certificate serves as a client's if `clients` lists it or its authority. The daemon does not
/// admit it unasked, since other machines may have its key.
fn offer_own(certificate: &Path, key: &Path, clients: &Path) -> Offer {
    const ASKS: &str = "the daemon asks for a client certificate";
    const FLAGS: &str = "--cert-file and --key-file";
    if is_forbidden(key) {
        return (None, Some(format!("{ASKS}, and {}", forbidden(key, FLAGS))));
    }
    let file = PemFile::new("tls_cert_file", certificate);
    let Ok(identity) = Identity::read(file, PemFile::new("tls_key_file", key)) else {
        return (None, None);
    };
    let (certificate, clients) = (certificate.display(), clients.display());
    let advice = format!(
        "{ASKS}, and did not accept its own; give a client's with {FLAGS}, or, unless it has expired, \
         add the first certificate in {certificate} to {clients} and run `sudo systemctl reload cellbus`"
    );
    (Some(identity), Some(advice))
}

fn pem_file<'a>(flag: &'a str, path: &'a Path) -> Result<PemFile<'a>, Problem> {
    check_readable(path, &format!("{flag} with a copy of your own"))?;
    Ok(PemFile::new(flag, path))
}
