//! The one route that can make cellbus write to a device.

use std::time::Duration;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use serde::Serialize;
use tokio::sync::oneshot;
use utoipa::ToSchema;

use super::access::may_command;
use super::error::Error;
use super::routes::find_device;
use crate::config::Mode;
use crate::poll::{CommandResult, Control};
use crate::publish::{Edition, Editions};

const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Debug, Serialize, ToSchema)]
pub struct CommandAnswer {
    device: String,
    command: String,
    /// `done`, `refused` (it had no effect) or `unknown` (it was sent, and may have).
    result: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

/// Hands the command to its bus, if all the guards allow it.
fn queue(edition: &Edition, name: &str, command: &str) -> Result<oneshot::Receiver<CommandResult>, Error> {
    let device = find_device(&edition.site, name)?;
    let is_listening = edition
        .site
        .buses
        .iter()
        .any(|bus| bus.settings.name == device.bus && bus.settings.mode == Mode::Listen);
    let refusal = if !device.config.map.commands.iter().any(|known| known.name == command) {
        Error::new(StatusCode::NOT_FOUND, format!("the map of `{name}` has no command `{command}`"))
    } else if !device.settings().allow_commands.iter().any(|allowed| allowed == command) {
        Error::new(StatusCode::FORBIDDEN, format!("`allow_commands` of `{name}` does not name `{command}`"))
    } else if is_listening {
        Error::new(StatusCode::CONFLICT, format!("bus `{}` only listens", device.bus))
    } else {
        let (result, answer) = oneshot::channel();
        let message = Control::Command { device: name.into(), command: command.into(), result };
        if edition.controls.get(&device.bus).is_some_and(|bus| bus.try_send(message).is_ok()) {
            return Ok(answer);
        }
        Error::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("too many commands are waiting for bus `{}`", device.bus),
        )
    };
    Err(refusal)
}

/// Runs an allowed command, once.
#[utoipa::path(
    post,
    path = "/api/v1/devices/{name}/commands/{command}",
    params(("name" = String, Path), ("command" = String, Path)),
    responses(
        (status = 200, description = "Done", body = CommandAnswer),
        (status = 401, description = "A missing or wrong token", body = Error),
        (status = 403, description = "The read token, or a command that is not allowed", body = Error),
        (status = 404, description = "No such device or command", body = Error),
        (status = 409, description = "The bus only listens", body = Error),
        (status = 502, description = "Refused: it had no effect", body = CommandAnswer),
        (status = 503, description = "Too many commands are waiting", body = Error),
        (status = 504, description = "Unknown: it was sent and not confirmed", body = CommandAnswer),
    ),
)]
pub async fn run_command(
    State(editions): State<Editions>,
    Path((device, command)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<(StatusCode, Json<CommandAnswer>), Error> {
    let edition = editions.borrow().clone();
    let clipped = |text: &str| text.chars().take(300).collect::<String>();
    let log_refusal = |error: &Error| {
        tracing::warn!(
            device = clipped(&device),
            command = clipped(&command),
            result = "refused",
            reason = clipped(&error.error),
            "command"
        );
    };
    may_command(&edition.http, &headers).inspect_err(log_refusal)?;
    let result = match queue(&edition, &device, &command).inspect_err(log_refusal) {
        Ok(answer) => {
            drop(edition);
            let answer = tokio::time::timeout(LONGEST_WAIT, answer).await.ok().and_then(Result::ok);
            answer.unwrap_or_else(|| CommandResult::Unknown("the bus did not report back".into()))
        }
        Err(Error { status, error }) => {
            return Ok((
                status,
                Json(CommandAnswer { device, command, result: "refused", error: Some(error) }),
            ));
        }
    };
    let status = match result {
        CommandResult::Done => StatusCode::OK,
        CommandResult::Refused(_) => StatusCode::BAD_GATEWAY,
        CommandResult::Unknown(_) => StatusCode::GATEWAY_TIMEOUT,
    };
    Ok((
        status,
        Json(CommandAnswer {
            device,
            command,
            result: result.name(),
            error: result.reason().map(str::to_owned),
        }),
    ))
}
