//! What a config says of its daemon's HTTP server. Only `[http]` is read: after a failed reload the daemon
//! still runs, whatever is wrong with the rest of the file.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::url::Scheme;
use crate::config::Http;
use crate::config::file::HttpFile;
use crate::source::{Problem, Source};

pub const DEFAULT_CONFIG: &str = "/etc/cellbus/cellbus.toml";

pub struct Installed {
    pub listen: SocketAddr,
    pub token: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Set if the daemon asks its clients for a certificate.
    pub clients: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct OnlyHttp {
    http: HttpFile,
}

impl Default for Installed {
    fn default() -> Self {
        Self {
            listen: Http::DEFAULT_LISTEN,
            token: None,
            certificate: None,
            key: None,
            clients: None,
        }
    }
}

impl Installed {
    pub fn read(path: &Path) -> Result<Self, Problem> {
        Self::parse(&Source::read(path)?, path.parent().unwrap_or(Path::new("")))
    }

    fn parse(source: &Source, folder: &Path) -> Result<Self, Problem> {
        let OnlyHttp { http } =
            (source.parse()).or_else(|problem| http_table(source).ok_or(problem)?.parse())?;
        let listen = match &http.listen {
            Some(text) => Http::parse_listen(text)
                .map_err(|why| source.root().key("http").key("listen").problem(why))?,
            None => Http::DEFAULT_LISTEN,
        };
        let locate = |path: Option<PathBuf>| path.map(|path| folder.join(path));
        Ok(Self {
            listen,
            token: locate(http.token_file),
            certificate: locate(http.tls_cert_file),
            key: locate(http.tls_key_file),
            clients: locate(http.tls_client_ca_file),
        })
    }

    pub fn scheme(&self) -> Scheme {
        match self.certificate {
            Some(_) => Scheme::Https,
            None => Scheme::Http,
        }
    }
}

/// The file with every line outside `[http]` made blank, so that an error keeps its line number. `None` if
/// the table may be there in another form.
fn http_table(source: &Source) -> Option<Source> {
    let mut is_inside = false;
    let mut text = String::new();
    for line in source.text.lines() {
        if let Some(header) = line.trim_start().strip_prefix('[') {
            is_inside = header.split(']').next().map(str::trim) == Some("http");
        }
        text += if is_inside { line } else { "" };
        text += "\n";
    }
    let is_whole = !text.trim().is_empty() || !source.text.contains("http");
    is_whole.then(|| Source::new(&source.name, text))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listen(text: &str) -> Result<String, String> {
        Installed::parse(&Source::new("a.toml", text), Path::new(""))
            .map(|installed| installed.listen.to_string())
            .map_err(|problem| problem.to_string())
    }

    #[test]
    fn a_mistake_outside_the_http_table_does_not_matter() {
        for text in [
            "http.listen = '0.0.0.0:1'\n[[device]]\nmpa = 7",
            "[[bus]]\nname = 'open\n[ http ] # here\nlisten = '0.0.0.0:1'\n[[device]\nunit = ",
        ] {
            assert_eq!(listen(text).unwrap(), "0.0.0.0:1");
        }
        assert_eq!(listen("[[bus]\n").unwrap(), "127.0.0.1:9742");
    }

    #[test]
    fn an_address_in_doubt_is_not_guessed() {
        for text in [
            "http.listen = '0.0.0.0:1'\n[[bus]",
            "[http]\nlisen = '0.0.0.0:1'",
            "[http]\nlisten = 'everywhere'",
        ] {
            assert!(listen(text).unwrap_err().contains("a.toml:2"), "{text}");
        }
    }
}
