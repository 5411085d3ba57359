//! The MQTT broker, and the names that this gateway goes by there.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::percent_decode_str;

use super::MAX_NAME_BYTES;
use super::file::MqttFile;
use super::http::read_secret;
use super::port::split_address;
use crate::source::{Place, Problem};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mqtt {
    /// An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
    pub tls: Option<MqttTls>,
    pub username: Option<String>,
    pub password: Option<Password>,
    pub client_id: Option<String>,
    pub topic_prefix: Option<String>,
    /// `None` if there is to be no discovery.
    pub discovery_prefix: Option<String>,
    pub interval: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MqttTls {
    /// The system's if `None`.
    pub authorities: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl Password {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Password(hidden)")
    }
}

/// The broker's URL, without credentials.
impl fmt::Display for Mqtt {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let scheme = if self.tls.is_some() { "mqtts" } else { "mqtt" };
        let (open, close) = if self.host.contains(':') {
            ("[", "]")
        } else {
            ("", "")
        };
        write!(out, "{scheme}://{open}{}{close}:{}", self.host, self.port)
    }
}

struct Url {
    is_tls: bool,
    host: String,
    port: u16,
    username: Option<String>,
    password: Option<String>,
}

/// No error quotes the text, which may hold a password.
fn parse_url(text: &str) -> Result<Url, &'static str> {
    let (scheme, rest) = text.trim().split_once("://").unwrap_or_default();
    let (is_tls, default_port) = match scheme.to_ascii_lowercase().as_str() {
        "mqtt" => (false, 1883),
        "mqtts" => (true, 8883),
        _ => return Err("`url` must start with mqtt://, or with mqtts:// for TLS"),
    };
    let (credentials, address) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (username, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let decode = |part: &str| match percent_decode_str(part).decode_utf8() {
        Ok(part) if part.is_empty() => Ok(None),
        Ok(part) => Ok(Some(part.into_owned())),
        Err(_) => Err("the credentials in `url` are not UTF-8; write a `%` in them as `%25`"),
    };
    let (host, port) = split_address(address.trim_end_matches('/'))
        .filter(|(host, _)| !host.contains(['?', '#']))
        .ok_or("`url` has no valid host; write it like mqtt://host:1883 or mqtt://[::1]:1883")?;
    let port = match port {
        None => default_port,
        Some(Ok(port)) if port > 0 => port,
        Some(_) => {
            return Err("`url` must end with the host, or with a port number from 1 to 65535");
        }
    };
    Ok(Url {
        is_tls,
        host: host.trim_matches(['[', ']']).into(),
        port,
        username: decode(username)?,
        password: decode(password)?,
    })
}

/// A broker hangs up on control characters and on Unicode's non-characters.
fn checked(text: &str, key: &str, place: &Place) -> Result<String, Problem> {
    let is_refused = |c: char| {
        c.is_control() || matches!(c, '\u{fdd0}'..='\u{fdef}') || u32::from(c) & 0xfffe == 0xfffe
    };
    if text.is_empty() || text.len() > MAX_NAME_BYTES || text.contains(is_refused) {
        return Err(place.key(key).problem(format_args!(
            "`{key}` must be 1 to {MAX_NAME_BYTES} bytes of printable text"
        )));
    }
    Ok(text.into())
}

fn prefix(text: &str, key: &str, place: &Place) -> Result<String, Problem> {
    let text = checked(text.trim().trim_end_matches('/'), key, place)?;
    if text.contains(['+', '#']) || text.starts_with('$') || text.split('/').any(str::is_empty) {
        return Err(place.key(key).problem(format_args!(
            "`{key}` cannot hold `+`, `#` or `//`, or start with `$` or `/`"
        )));
    }
    Ok(text)
}

fn given_twice(key: &str, place: &Place) -> Problem {
    place.key(key).problem(format_args!(
        "`{key}` repeats what `url` already holds; keep one of them"
    ))
}

fn username(url: &Url, file: &MqttFile, place: &Place) -> Result<Option<String>, Problem> {
    match (&url.username, &file.username) {
        (Some(_), Some(_)) => Err(given_twice("username", place)),
        (Some(name), None) | (None, Some(name)) => checked(name, "username", place).map(Some),
        (None, None) => Ok(None),
    }
}

fn password(
    url: &Url,
    file: &MqttFile,
    place: &Place,
    folder: &Path,
) -> Result<Option<Password>, Problem> {
    let key = "password_file";
    let password = match (&url.password, &file.password_file) {
        (Some(_), Some(_)) => return Err(given_twice(key, place)),
        (Some(password), None) => password.clone(),
        (None, Some(path)) => read_secret(&folder.join(path), key, place)?,
        (None, None) => return Ok(None),
    };
    if url.username.is_none() && file.username.is_none() {
        return Err(place.problem("a password needs a `username`"));
    }
    if password.len() > u16::MAX.into() {
        return Err(place
            .key(key)
            .problem("the password is longer than MQTT allows"));
    }
    Ok(Some(Password(password)))
}

fn tls(
    url: &Url,
    file: &MqttFile,
    place: &Place,
    folder: &Path,
) -> Result<Option<MqttTls>, Problem> {
    let identity = match (&file.tls_cert_file, &file.tls_key_file) {
        (Some(certificate), Some(key)) => Some((folder.join(certificate), folder.join(key))),
        (None, None) => None,
        _ => {
            return Err(
                place.problem("a client certificate needs both `tls_cert_file` and `tls_key_file`")
            );
        }
    };
    let authorities = file.tls_ca_file.as_ref().map(|path| folder.join(path));
    if !url.is_tls && (authorities.is_some() || identity.is_some()) {
        return Err(place
            .key("url")
            .problem("the `tls_` keys need a `url` that starts with mqtts://"));
    }
    Ok(url.is_tls.then_some(MqttTls {
        authorities,
        identity,
    }))
}

pub fn settings(file: &MqttFile, place: &Place, folder: &Path) -> Result<Mqtt, Problem> {
    let url = parse_url(&file.url).map_err(|why| place.key("url").problem(why))?;
    let username = username(&url, file, place)?;
    let password = password(&url, file, place, folder)?;
    let tls = tls(&url, file, place, folder)?;
    let discovery_prefix = prefix(
        file.discovery_prefix.as_deref().unwrap_or("homeassistant"),
        "discovery_prefix",
        place,
    )?;
    let interval = file.interval.map_or(DEFAULT_INTERVAL, |period| period.0);
    if interval.is_zero() {
        return Err(place
            .key("interval")
            .problem("`interval` must be above zero"));
    }
    Ok(Mqtt {
        host: url.host,
        port: url.port,
        tls,
        username,
        password,
        client_id: file
            .client_id
            .as_ref()
            .map(|id| checked(id, "client_id", place))
            .transpose()?,
        topic_prefix: file
            .topic_prefix
            .as_ref()
            .map(|text| prefix(text, "topic_prefix", place))
            .transpose()?,
        discovery_prefix: file.discovery.unwrap_or(true).then_some(discovery_prefix),
        interval,
    })
}

#[cfg(test)]
mod tests {
    use crate::config::tests::parse;

    #[test]
    fn a_url_is_enough() {
        for (url, expected) in [
            ("mqtt://broker", "mqtt://broker:1883"),
            (" MQTTS://broker/ ", "mqtts://broker:8883"),
            ("mqtt://[::1]:1884", "mqtt://[::1]:1884"),
        ] {
            assert_eq!(
                parse(&format!("[mqtt]\nurl = '{url}'"))
                    .unwrap()
                    .mqtt
                    .unwrap()
                    .to_string(),
                expected
            );
        }
    }

    #[test]
    fn credentials_in_the_url_are_used_and_never_shown() {
        let mqtt = parse("[mqtt]\nurl = 'mqtt://me:s3cret%2F@:x@broker'")
            .unwrap()
            .mqtt
            .unwrap();
        assert_eq!(mqtt.username.as_deref(), Some("me"));
        assert_eq!(mqtt.password.as_ref().unwrap().reveal(), "s3cret/@:x");
        assert!(!format!("{mqtt} {mqtt:?}").contains("s3cret"));
    }

    #[test]
    fn a_mistake_gets_its_line_and_shows_no_password() {
        for (text, line, expected) in [
            (
                "[mqtt]\nurl = 'http://me:s3cret@broker'",
                2,
                "must start with mqtt://",
            ),
            (
                "[mqtt]\nurl = 'me:s3cret@broker'",
                2,
                "must start with mqtt://",
            ),
            (
                "[mqtt]\nurl = 'mqtt://me:s3cret@broker:99999'",
                2,
                "port number",
            ),
            ("[mqtt]\nurl = 'mqtt://me:s3cret@'", 2, "no valid host"),
            ("[mqtt]\nurl = 'mqtt://me:s3cret@broker", 2, "string"),
            (
                "[mqtt]\nuri = 'mqtt://me:s3cret@broker'",
                2,
                "unknown key `uri`",
            ),
            ("mqtt = 'mqtt://me:s3cret@broker'", 1, "invalid type"),
            (
                "[mqtt]\nurl = 'mqtt://broker'\npassword = 's3cret'",
                3,
                "password_file",
            ),
            (
                "[mqtt]\nurl = 'mqtt://:s3cret@broker'",
                1,
                "needs a `username`",
            ),
            (
                "[mqtt]\nurl = 'mqtt://me:s3cret@broker'\nusername = 'you'",
                3,
                "keep one",
            ),
            (
                "[mqtt]\nurl = 'mqtt://broker'\ntls_ca_file = 'ca.pem'",
                2,
                "mqtts://",
            ),
            (
                "[mqtt]\nurl = 'mqtts://broker'\ntls_key_file = 'key.pem'",
                1,
                "needs both",
            ),
            (
                "[mqtt]\nurl = 'mqtt://broker'\ntopic_prefix = 'a/#'",
                3,
                "cannot hold",
            ),
            (
                "[mqtt]\nurl = 'mqtt://broker'\nclient_id = ''",
                3,
                "printable text",
            ),
            (
                "[mqtt]\nurl = 'mqtt://broker'\ninterval = '0s'",
                3,
                "above zero",
            ),
        ] {
            let problem = parse(text).unwrap_err().to_string();
            assert!(problem.contains(expected), "{problem}");
            assert!(
                problem.contains(&format!("cellbus.toml:{line}:")),
                "{problem}"
            );
            assert!(!problem.contains("s3cret"), "{problem}");
        }
    }
}
