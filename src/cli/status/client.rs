//! One request to the daemon, and why it failed.

use std::error::Error;
use std::fmt::Display;
use std::io;
use std::pin::pin;

use axum::body::Body;
use futures_util::StreamExt;
use hyper::client::conn::http1;
use hyper::{Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::target::Target;
use super::url::Scheme;
use crate::cli::Failure;
use crate::link::Stream;
use crate::publish::tls::{Peer, explain, is_refusal_of_us, tls_error};

/// Enough for the most devices that a config can have.
const MAX_ANSWER_BYTES: usize = 64 << 20;
const NOT_CELLBUS: &str = "so this is not cellbus; check the address and the port";

impl Target {
    /// The body of a 200. A redirect is not followed, since the token would go with it.
    pub async fn get(&self, route: &str) -> Result<String, Failure> {
        let request = self.request(route)?;
        let stream = TokioIo::new(self.connect().await?);
        let broken = |error: hyper::Error| self.broken(&error);
        let (mut sender, connection) = http1::handshake(stream).await.map_err(broken)?;
        let connection = tokio::spawn(connection);
        let response = match sender.send_request(request).await {
            Ok(response) => response,
            // If the connection failed before the request was sent, only it knows why.
            Err(error) => {
                drop(sender);
                let cause = connection.await.ok().and_then(Result::err);
                return Err(broken(cause.unwrap_or(error)));
            }
        };
        match response.status() {
            StatusCode::OK => self.read(Body::new(response.into_body())).await,
            StatusCode::UNAUTHORIZED => {
                Err(self.failure(format_args!("{} (401)", self.token.if_refused)))
            }
            status => Err(self.failure(format_args!(
                "it answered {status} for {route}; check that the URL is cellbus's, with no route after it"
            ))),
        }
    }

    pub fn parse<T: DeserializeOwned>(&self, body: &str) -> Result<T, Failure> {
        serde_json::from_str(body).map_err(|_| self.not_the_api())
    }

    pub fn failure(&self, why: impl Display) -> Failure {
        Failure::device(format_args!("{}: {why}", self.url))
    }

    fn not_the_api(&self) -> Failure {
        self.failure(format_args!(
            "its answer is not the API's JSON, {NOT_CELLBUS}"
        ))
    }

    fn request(&self, route: &str) -> Result<Request<Body>, Failure> {
        let mut request = Request::get(format!("{}{route}", self.url.prefix))
            .header(header::HOST, self.url.authority())
            .header(header::CONNECTION, "close");
        if let Some(token) = &self.token.header {
            request = request.header(header::AUTHORIZATION, token);
        }
        request
            .body(Body::empty())
            .map_err(|error| self.failure(error))
    }

    async fn connect(&self) -> Result<Box<dyn Stream>, Failure> {
        let stream = match &self.addresses[..] {
            [] => TcpStream::connect((&*self.url.host, self.url.port)).await,
            addresses => TcpStream::connect(addresses).await,
        };
        let stream = stream.map_err(|error| self.unreachable(&error))?;
        let Some(tls) = &self.tls else {
            return Ok(Box::new(stream));
        };
        let name =
            ServerName::try_from(self.url.host.clone()).map_err(|error| self.failure(error))?;
        match TlsConnector::from(tls.config.clone())
            .connect(name, stream)
            .await
        {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => Err(self.broken(&error)),
        }
    }

    async fn read(&self, body: Body) -> Result<String, Failure> {
        let mut chunks = pin!(body.into_data_stream());
        let mut bytes = Vec::new();
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk
                .map_err(|error| self.failure(format_args!("its answer broke off: {error}")))?;
            if bytes.len() + chunk.len() > MAX_ANSWER_BYTES {
                let limit = MAX_ANSWER_BYTES >> 20;
                return Err(self.failure(format_args!(
                    "its answer is over {limit} MiB, {NOT_CELLBUS}"
                )));
            }
            bytes.extend_from_slice(&chunk);
        }
        String::from_utf8(bytes).map_err(|_| self.not_the_api())
    }

    fn unreachable(&self, error: &io::Error) -> Failure {
        let advice = match error.kind() {
            io::ErrorKind::ConnectionRefused => {
                "; is the daemon running? See `systemctl status cellbus`"
            }
            _ => "",
        };
        self.failure(format_args!("cannot connect: {error}{advice}"))
    }

    fn broken(&self, error: &(dyn Error + 'static)) -> Failure {
        if let Some(error) = tls_error(error) {
            return match self.tls.as_ref().and_then(|tls| tls.if_refused.as_ref()) {
                Some(advice) if is_refusal_of_us(error) => self.failure(advice),
                _ => self.failure(explain(error, Peer::Daemon)),
            };
        }
        let advice = match self.url.scheme {
            Scheme::Http => "if it speaks TLS, use https://",
            Scheme::Https => {
                "if it speaks plain HTTP, use http://; if it asks for a client certificate, give --cert-file and --key-file"
            }
        };
        self.failure(format_args!("it gave no HTTP answer ({error}); {advice}"))
    }
}
