//! The one route that can make cellbus write to a device.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use futures_util::FutureExt;
use serde::Serialize;
use tokio::sync::oneshot;
use utoipa::ToSchema;

use super::access::may_command;
use super::caller::Caller;
use super::error::Error;
use super::routes::find_device;
use crate::config::Mode;
use crate::poll::{CommandResult, Control};
use crate::publish::{Editions, Publication};
use crate::store::Device;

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

/// A command that its bus has been given. Dropping this keeps it from being sent.
struct Queued {
    device: Arc<Device>,
    answer: oneshot::Receiver<CommandResult>,
}

/// Hands the command to its bus, if all the guards allow it.
fn queue(
    publication: &Publication,
    name: &str,
    command: &str,
    caller: &Caller,
) -> Result<Queued, Error> {
    let device = find_device(&publication.site, name)?;
    let is_listening = publication
        .site
        .buses
        .iter()
        .any(|bus| bus.settings.name == device.bus && bus.settings.mode == Mode::Listen);
    let refusal = if !device
        .config
        .map
        .commands
        .iter()
        .any(|known| known.name == command)
    {
        Error::new(
            StatusCode::NOT_FOUND,
            format!("the map of `{name}` has no command `{command}`"),
        )
    } else if !device
        .settings()
        .allow_commands
        .iter()
        .any(|allowed| allowed == command)
    {
        Error::new(
            StatusCode::FORBIDDEN,
            format!("`allow_commands` of `{name}` does not name `{command}`"),
        )
    } else if is_listening {
        Error::new(
            StatusCode::CONFLICT,
            format!("bus `{}` only listens", device.bus),
        )
    } else if caller.left().now_or_never().is_some() {
        Error::new(
            StatusCode::BAD_GATEWAY,
            "the caller closed the connection before it was sent",
        )
    } else {
        let (result, answer) = oneshot::channel();
        let message = Control::Command {
            device: name.into(),
            command: command.into(),
            result,
        };
        if publication
            .controls
            .get(&device.bus)
            .is_some_and(|bus| bus.try_send(message).is_ok())
        {
            return Ok(Queued {
                device: device.clone(),
                answer,
            });
        }
        Error::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("too many commands are waiting for bus `{}`", device.bus),
        )
    };
    Err(refusal)
}

impl Queued {
    /// Waits for the result for as long as the caller does, and may.
    async fn result(
        mut self,
        command: &str,
        caller: &Caller,
        publications: Editions,
        headers: &HeaderMap,
    ) -> CommandResult {
        let why = tokio::select! {
            biased;
            answer = &mut self.answer => return answer.unwrap_or_else(|_| never_taken_up(&self.device, command)),
            () = caller.left() => "the caller closed the connection",
            () = revoked(publications, &self.device, headers) => "a reload changed the device or the token",
            () = tokio::time::sleep(LONGEST_WAIT) => "the bus did not report back",
        };
        CommandResult::Unknown(format!(
            "{why}; if it has not been sent yet, it never will be"
        ))
    }
}

/// A bus answers and logs every command that it takes from its queue.
fn never_taken_up(device: &Device, command: &str) -> CommandResult {
    let result = CommandResult::bus_stopped();
    tracing::warn!(
        device = device.name(),
        command,
        result = result.name(),
        reason = result.reason(),
        "command"
    );
    result
}

/// Waits for a reload that takes away what the command was allowed by.
async fn revoked(mut publications: Editions, device: &Device, headers: &HeaderMap) {
    let still_holds = |publication: &Publication| {
        may_command(&publication.http, headers).is_ok()
            && publication
                .site
                .device(device.name())
                .is_some_and(|now| now.config.is_same_as(&device.config))
    };
    if publications
        .wait_for(|publication| !still_holds(publication))
        .await
        .is_err()
    {
        std::future::pending().await
    }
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
    State(publications): State<Editions>,
    Path((device, command)): Path<(String, String)>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> Result<(StatusCode, Json<CommandAnswer>), Error> {
    let publication = publications.borrow().clone();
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
    may_command(&publication.http, &headers).inspect_err(log_refusal)?;
    let result = match queue(&publication, &device, &command, &caller).inspect_err(log_refusal) {
        Ok(queued) => {
            drop(publication);
            queued
                .result(&command, &caller, publications, &headers)
                .await
        }
        Err(Error { status, error }) => {
            return Ok((
                status,
                Json(CommandAnswer {
                    device,
                    command,
                    result: "refused",
                    error: Some(error),
                }),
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
