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
pub async fn finish(response: Response) -> Response {
    let is_ours = |kind: &HeaderValue| {
        kind.as_bytes().starts_with(b"application/json")
            || kind.as_bytes().starts_with(b"text/html")
    };
    let (mut parts, mut body) = response.into_parts();
    if parts.status.as_u16() >= 400 && !parts.headers.get(header::CONTENT_TYPE).is_some_and(is_ours)
    {
        let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
        let message = match String::from_utf8_lossy(&text) {
            text if text.is_empty() => parts
                .status
                .canonical_reason()
                .unwrap_or_default()
                .to_lowercase(),
            text => text.into_owned(),
        };
        body = Error::new(parts.status, message)
            .into_response()
            .into_body();
        parts.headers.remove(header::CONTENT_LENGTH);
        parts.headers.insert(
            header::CONTENT_TYPE,
            HeaderValue::from_static("application/json"),
        );
    }
    if parts.status == StatusCode::UNAUTHORIZED {
        parts
            .headers
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    parts.headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    parts
        .headers
        .insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Response::from_parts(parts, body)
}
