//! Every error is `{"error": "..."}` with a fitting status.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
pub struct Error {
    #[serde(skip)]
    pub status: StatusCode,
    pub error: String,
}

impl Error {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            error: message.into(),
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

/// Puts axum's own plain-text rejections in the same form, and adds the headers that every response has.
pub async fn finish(mut response: Response) -> Response {
    if is_plain_rejection(&response) {
        response = as_json_error(response).await;
    }
    let status = response.status();
    let headers = response.headers_mut();
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    // Only the page's scripts set their own.
    headers
        .entry(header::CACHE_CONTROL)
        .or_insert(HeaderValue::from_static("no-store"));
    response
}

fn is_plain_rejection(response: &Response) -> bool {
    let is_ours = |kind: &HeaderValue| {
        kind.as_bytes().starts_with(b"application/json")
            || kind.as_bytes().starts_with(b"text/html")
    };
    let kind = response.headers().get(header::CONTENT_TYPE);
    response.status().as_u16() >= 400 && !kind.is_some_and(is_ours)
}

async fn as_json_error(response: Response) -> Response {
    let (mut parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let message = if text.is_empty() {
        let reason = parts.status.canonical_reason().unwrap_or_default();
        reason.to_lowercase()
    } else {
        String::from_utf8_lossy(&text).into_owned()
    };
    let body = Error::new(parts.status, message)
        .into_response()
        .into_body();
    parts.headers.remove(header::CONTENT_LENGTH);
    parts.headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    );
    Response::from_parts(parts, body)
}
