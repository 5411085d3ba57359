//! Who may read, and who may send commands.

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::error::Error;
use crate::config::{Http, Token};
use crate::publish::Editions;

fn holds(headers: &HeaderMap, token: Option<&Token>) -> bool {
    let value = headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
    let offered = value
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
        .map(|(_, token)| token.trim_ascii());
    offered
        .zip(token)
        .is_some_and(|(offered, token)| token.matches(offered))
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
    is_allowed.then_some(()).ok_or_else(unauthorized)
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
    State(publications): State<Editions>,
    request: Request,
    next: Next,
) -> Response {
    let verdict = may_read(&publications.borrow().http, request.headers());
    match verdict {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    }
}
