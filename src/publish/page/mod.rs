//! The page at `/`: one document that holds no data and reads the public API.

use std::sync::LazyLock;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse};
use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA256, digest};

use super::Editions;
use super::http::may_read;

macro_rules! sources {
    ($folder:literal, $ending:literal: $($name:literal)*) => {
        concat!($(include_str!(concat!($folder, $name, $ending))),*)
    };
}

const STYLE: &str = sources!("style/", ".css": "base" "parts" "overview" "device" "cells");
/// A module comes after those that it imports.
const MODULES: &str = sources!("script/", ".js":
    "dom" "format" "api" "points" "verdict" "history" "csv" "state" "parts" "cells" "cell-chart" "tiles"
    "point-table" "events" "overview" "device" "buses" "shell" "main"
);

struct Page {
    html: String,
    policy: String,
}

static PAGE: LazyLock<Page> = LazyLock::new(|| {
    // A browser hashes the text after it has normalised the line ends.
    let (style, script) = (STYLE.replace("\r\n", "\n"), link(MODULES));
    let policy = format!(
        "default-src 'none'; script-src {}; style-src {}; connect-src 'self'; img-src data:; base-uri 'none'; \
         form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
        hash_source(&script),
        hash_source(&style),
    );
    let html = include_str!("index.html")
        .replace("<!-- style -->", &format!("<style>{style}</style>"))
        .replace(
            "<!-- script -->",
            &format!("<script type=\"module\">{script}</script>"),
        );
    Page { html, policy }
});

/// Makes one module of many by dropping their imports, so top-level names must differ between the files.
fn link(modules: &str) -> String {
    let (mut script, mut in_import) = (String::new(), false);
    for line in modules.lines() {
        if in_import || line.starts_with("import ") {
            in_import = !line.ends_with(';');
        } else {
            script.extend([line.strip_prefix("export ").unwrap_or(line), "\n"]);
        }
    }
    script
}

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
pub async fn page(State(publications): State<Editions>, headers: HeaderMap) -> impl IntoResponse {
    // A browser cannot send the token with this request, so the refusal carries the page too.
    let status = may_read(&publications.borrow().http, &headers)
        .map_or_else(|error| error.status, |()| StatusCode::OK);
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
    fn linking_drops_imports_and_keeps_the_rest() {
        let modules = "import { a } from './a.js';\r\nimport {\n  b,\n} from './b.js';\nexport const c = 'import ';\n";
        assert_eq!(link(modules), "const c = 'import ';\n");
    }

    #[test]
    fn no_source_can_end_its_element() {
        for marker in ["</script", "</style", "<!--"] {
            assert!(
                !MODULES.contains(marker) && !STYLE.contains(marker),
                "{marker}"
            );
        }
    }
}
