//! Where the daemon serves, and to whom.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use subtle::ConstantTimeEq;

use super::file::HttpFile;
use crate::source::{Place, Problem, Source, check_permission};

#[derive(Debug, Clone)]
pub struct Http {
    pub listen: SocketAddr,
    pub token: Option<Token>,
    pub command_token: Option<Token>,
    pub tls: Option<TlsFiles>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_authorities: Option<PathBuf>,
}

/// A secret that can be compared, and never shown.
#[derive(Clone)]
pub struct Token(Box<[u8]>);

impl Token {
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.ct_eq(offered).into()
    }

    fn read(path: &Path, key: &str, place: &Place) -> Result<Self, Problem> {
        Ok(Self(read_secret(path, key, place)?.into_bytes().into()))
    }
}

/// The one line of a file, without the blanks around it.
pub(super) fn read_secret(path: &Path, key: &str, place: &Place) -> Result<String, Problem> {
    let place = place.key(key);
    let source = check_permission(path).and_then(|()| Source::read(path));
    let source = source.map_err(|problem| {
        problem.followed_by(&place.problem(format_args!("`{key}` is unusable")))
    })?;
    match source.text.trim() {
        "" => Err(place.problem(format_args!("`{key}`: {} is empty", source.name))),
        secret if secret.contains(char::is_control) => Err(place.problem(format_args!(
            "`{key}`: {} must hold one line of text",
            source.name
        ))),
        secret => Ok(secret.into()),
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Token(hidden)")
    }
}

impl Http {
    pub const DEFAULT_LISTEN: SocketAddr =
        SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9742);

    pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
        socket_address(text).ok_or_else(|| {
            format!("`listen` is `{text}`, but must be an address and a port: 127.0.0.1:9742, or 0.0.0.0:9742 for every interface")
        })
    }
}

/// One to listen on.
pub fn socket_address(text: &str) -> Option<SocketAddr> {
    text.trim().replace("localhost:", "127.0.0.1:").parse().ok()
}

pub fn settings(
    file: &HttpFile,
    place: &Place,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Http, Problem> {
    let listen = match &file.listen {
        Some(text) => Http::parse_listen(text).map_err(|why| place.key("listen").problem(why))?,
        None => Http::DEFAULT_LISTEN,
    };
    let read_token = |path: &Option<PathBuf>, key| match path {
        Some(path) => Token::read(&folder.join(path), key, place).map(Some),
        None => Ok(None),
    };
    let token = read_token(&file.token_file, "token_file")?;
    let command_token = read_token(&file.command_token_file, "command_token_file")?;
    if let (Some(read), Some(command)) = (&token, &command_token)
        && read.matches(&command.0)
    {
        warnings.push(
            "`token_file` and `command_token_file` hold the same token, so every reader can send commands"
                .into(),
        );
    }
    let tls = tls_files(file, place, folder)?;
    if !listen.ip().is_loopback() && token.is_none() && file.tls_client_ca_file.is_none() {
        warnings.push(format!(
            "listening on {listen} with no token: anyone who can reach it can read it; set `token_file`"
        ));
    }
    Ok(Http {
        listen,
        token,
        command_token,
        tls,
    })
}

fn tls_files(file: &HttpFile, place: &Place, folder: &Path) -> Result<Option<TlsFiles>, Problem> {
    let client_authorities = file
        .tls_client_ca_file
        .as_ref()
        .map(|path| folder.join(path));
    match (&file.tls_cert_file, &file.tls_key_file) {
        (Some(certificate), Some(key)) => Ok(Some(TlsFiles {
            certificate: folder.join(certificate),
            key: folder.join(key),
            client_authorities,
        })),
        (None, None) if client_authorities.is_none() => Ok(None),
        _ => Err(place.problem("HTTPS needs both `tls_cert_file` and `tls_key_file`")),
    }
}
