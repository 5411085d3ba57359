//! The page at `/`: one document that holds no data and reads the public API.

pub mod scripts;

use std::sync::LazyLock;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse};
use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA256, digest};

use super::Publications;
use super::http::may_read;

const STYLE: &str = concat!(
    include_str!("style/base.css"),
    include_str!("style/parts.css"),
    include_str!("style/overview.css"),
    include_str!("style/device.css"),
    include_str!("style/cells.css"),
    include_str!("style/trip.css"),
);

struct Page {
    html: String,
    policy: String,
}

static PAGE: LazyLock<Page> = LazyLock::new(|| {
    // A browser hashes the text after it has normalised the line ends.
    let style = STYLE.replace("\r\n", "\n");
    let policy = format!(
        "default-src 'none'; script-src 'self'; worker-src 'none'; style-src {}; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
        hash_source(&style),
    );
    let script = format!(
        r#"<script type="module" src="{}"></script>"#,
        scripts::entry_url()
    );
    let html = include_str!("index.html")
        .replace("<!-- style -->", &format!("<style>{style}</style>"))
        .replace("<!-- script -->", &script);
    Page { html, policy }
});

fn hash_source(text: &str) -> String {
    format!(
        "'sha256-{}'",
        BASE64_STANDARD.encode(digest(&SHA256, text.as_bytes()))
    )
}

/// The web page.
#[utoipa::path(get, path = "/", responses(
    (status = 200, description = "The page", content_type = "text/html", body = String),
    (status = 401, description = "The same page, which asks for the token", content_type = "text/html", body = String),
))]
pub async fn page(
    State(publications): State<Publications>,
    headers: HeaderMap,
) -> impl IntoResponse {
    // A browser cannot send the token with this request, so the refusal carries the page too.
    let status = match may_read(&publications.borrow().http, &headers) {
        Ok(()) => StatusCode::OK,
        Err(error) => error.status,
    };
    let headers = [
        (header::CONTENT_SECURITY_POLICY, PAGE.policy.as_str()),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    (status, headers, Html(PAGE.html.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_style_cannot_end_its_element() {
        assert!(!STYLE.contains("</style") && !STYLE.contains("<!--"));
    }
}
