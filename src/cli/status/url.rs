//! The daemon's URL, and whether it leads to the address in a config.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use hyper::Uri;

const LOOPBACK_V4: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const LOOPBACK_V6: IpAddr = IpAddr::V6(Ipv6Addr::LOCALHOST);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Http,
    Https,
}

#[derive(Debug, Clone)]
pub struct Url {
    pub scheme: Scheme,
    /// An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
    /// Where a proxy has put the daemon's routes; usually empty.
    pub prefix: String,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const FORM: &str = "--url must be like http://127.0.0.1:9742 or https://gateway:9742";
        if text.contains('@') {
            return Err("--url cannot hold a user or a password; give a token with --token-file");
        }
        let uri: Uri = text.trim().parse().map_err(|_| FORM)?;
        let (scheme, default_port) = match uri.scheme_str() {
            Some("http") => (Scheme::Http, 80),
            Some("https") => (Scheme::Https, 443),
            _ => return Err(FORM),
        };
        let authority = (uri.authority())
            .filter(|authority| !authority.host().is_empty() && uri.query().is_none())
            .ok_or(FORM)?;
        let has_port = authority.as_str() != authority.host();
        let port = if has_port {
            authority.port_u16()
        } else {
            Some(default_port)
        };
        Ok(Self {
            scheme,
            host: authority.host().trim_matches(['[', ']']).to_lowercase(),
            port: port.filter(|&port| port > 0).ok_or(FORM)?,
            prefix: uri.path().trim_end_matches('/').into(),
        })
    }

    /// The URL, on this machine, of a daemon that listens on `listen`.
    pub fn local(scheme: Scheme, listen: SocketAddr) -> Self {
        let host = match listen.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => LOOPBACK_V4.to_string(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => "localhost".into(),
            address => address.to_string(),
        };
        Self {
            scheme,
            host,
            port: listen.port(),
            prefix: String::new(),
        }
    }

    /// The addresses to dial if this URL leads to the daemon on `listen`, and else none. No name is looked
    /// up: `localhost` could give ::1, where another user may listen beside a daemon on 127.0.0.1.
    pub fn addresses_of(&self, listen: SocketAddr) -> Vec<SocketAddr> {
        let on_loopback = |address| SocketAddr::new(address, listen.port());
        let mut addresses = match listen.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => vec![on_loopback(LOOPBACK_V4)],
            // A machine can have IPv6 turned off on its loopback.
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => [LOOPBACK_V6, LOOPBACK_V4].map(on_loopback).into(),
            _ => vec![listen],
        };
        let is_named = |address: IpAddr| match self.host.parse::<IpAddr>() {
            Ok(host) => host == address || host == listen.ip(),
            Err(_) => self.host == "localhost" && [LOOPBACK_V4, LOOPBACK_V6].contains(&address),
        };
        addresses.retain(|address| address.port() == self.port && is_named(address.ip()));
        addresses
    }

    pub fn authority(&self) -> String {
        if self.host.contains(':') {
            format!("[{}]:{}", self.host, self.port)
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }
}

impl fmt::Display for Url {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let scheme = match self.scheme {
            Scheme::Http => "http",
            Scheme::Https => "https",
        };
        write!(out, "{scheme}://{}{}", self.authority(), self.prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_a_scheme_a_host_and_perhaps_a_port_and_a_path() {
        for (text, expected) in [
            ("HTTP://Gateway:9742/", Some("http://gateway:9742")),
            ("https://[::1]/battery/", Some("https://[::1]:443/battery")),
            ("127.0.0.1:9742", None),
            ("ftp://gateway", None),
            ("http://:9742", None),
            ("http://gateway:99999", None),
            ("http://gateway:0", None),
            ("http://gateway/?token=x", None),
            ("http://127.0.0.1:9742@gateway", None),
        ] {
            let url = Url::parse(text).ok().map(|url| url.to_string());
            assert_eq!(url.as_deref(), expected, "{text}");
        }
    }

    #[test]
    fn only_the_address_that_it_listens_on_leads_to_the_daemon() {
        for (listen, authority, expected) in [
            ("127.0.0.1:1", "localhost:1", "[127.0.0.1:1]"),
            ("0.0.0.0:1", "127.0.0.1:1", "[127.0.0.1:1]"),
            ("0.0.0.0:1", "0.0.0.0:1", "[127.0.0.1:1]"),
            ("[::]:1", "localhost:1", "[[::1]:1, 127.0.0.1:1]"),
            ("192.0.2.1:1", "192.0.2.1:1", "[192.0.2.1:1]"),
            ("192.0.2.1:1", "localhost:1", "[]"),
            ("127.0.0.1:1", "127.0.0.1:2", "[]"),
            ("127.0.0.1:1", "127.0.0.2:1", "[]"),
            ("0.0.0.0:1", "[::1]:1", "[]"),
            ("0.0.0.0:1", "192.0.2.1:1", "[]"),
            ("0.0.0.0:1", "localhost.example:1", "[]"),
        ] {
            let url = Url::parse(&format!("http://{authority}")).unwrap();
            let addresses = url.addresses_of(listen.parse().unwrap());
            assert_eq!(
                format!("{addresses:?}"),
                expected,
                "{authority} for {listen}"
            );
        }
    }
}
