//! `/metrics`, streamed and compressed for those who ask.

use std::io::{self, Write};

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::stream;

use crate::publish::Publications;
use crate::publish::metrics::Scrape;

fn accepts_gzip(headers: &HeaderMap) -> bool {
    let offers = headers
        .get_all(header::ACCEPT_ENCODING)
        .iter()
        .filter_map(|value| value.to_str().ok());
    offers.flat_map(|value| value.split(',')).any(|offer| {
        let (coding, weight) = offer.split_once(';').unwrap_or((offer, ""));
        coding.trim().eq_ignore_ascii_case("gzip")
            && weight.trim().trim_start_matches("q=").parse() != Ok(0.0_f32)
    })
}

fn gzip(mut chunks: Scrape) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut encoder = Some(GzEncoder::new(Vec::new(), Compression::fast()));
    std::iter::from_fn(move || {
        let Some(chunk) = chunks.next() else {
            return encoder.take().map(GzEncoder::finish);
        };
        let encoder = encoder.as_mut()?;
        let written = encoder.write_all(&chunk);
        Some(written.map(|()| std::mem::take(encoder.get_mut())))
    })
}

/// Prometheus text.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "Every good reading", content_type = "text/plain", body = String)))]
pub async fn metrics(State(publications): State<Publications>, headers: HeaderMap) -> Response {
    let publication = publications.borrow().clone();
    let scrape = Scrape::new(publication.exposition.clone(), &publication.own_metrics);
    let common = [
        (
            header::CONTENT_TYPE,
            "text/plain; version=0.0.4; charset=utf-8",
        ),
        (header::VARY, "Accept-Encoding"),
    ];
    if accepts_gzip(&headers) {
        let body = Body::from_stream(stream::iter(gzip(scrape)));
        (common, [(header::CONTENT_ENCODING, "gzip")], body).into_response()
    } else {
        let body = Body::from_stream(stream::iter(scrape.map(io::Result::Ok)));
        (common, body).into_response()
    }
}
