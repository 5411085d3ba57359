//! Who may read, and who may send commands.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::error::Error;
use crate::config::{Http, Token};
use crate::publish::Publications;

fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    let value = headers.get(header::AUTHORIZATION)?.as_bytes();
    let (scheme, token) = value.split_at_checked("Bearer ".len())?;
    scheme
        .eq_ignore_ascii_case(b"Bearer ")
        .then(|| token.trim_ascii())
}

fn holds(headers: &HeaderMap, token: Option<&Token>) -> bool {
    match (bearer_token(headers), token) {
        (Some(offered), Some(token)) => token.matches(offered),
        _ => false,
    }
}

fn unauthorized() -> Error {
    Error::new(
        StatusCode::UNAUTHORIZED,
        "missing or wrong token: send `Authorization: Bearer <token>`",
    )
}

pub fn may_read(http: &Http, headers: &HeaderMap) -> Result<(), Error> {
    let is_allowed = http.token.is_none()
        | holds(headers, http.token.as_ref())
        | holds(headers, http.command_token.as_ref());
    if is_allowed {
        Ok(())
    } else {
        Err(unauthorized())
    }
}

pub fn may_command(http: &Http, headers: &HeaderMap) -> Result<(), Error> {
    may_read(http, headers)?;
    match &http.command_token {
        None => Err(Error::new(
            StatusCode::FORBIDDEN,
            "commands are off: the config has no `command_token_file`",
        )),
        Some(token) if holds(headers, Some(token)) => Ok(()),
        Some(_) if holds(headers, http.token.as_ref()) => Err(Error::new(
            StatusCode::FORBIDDEN,
            "a command needs the command token",
        )),
        Some(_) => Err(unauthorized()),
    }
}

pub async fn require_reader(
    State(publications): State<Publications>,
    request: Request,
    next: Next,
) -> Response {
    let verdict = may_read(&publications.borrow().http, request.headers());
    match verdict {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    }
}
