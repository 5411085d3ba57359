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
use crate::publish::{Publication, Publications};
use crate::store::{Device, Site};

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

/// Whether the map has the command, and the config lets it be sent.
fn check_allowed(site: &Site, device: &Device, command: &str) -> Result<(), Error> {
    let name = device.name();
    let known = &device.config.map.commands;
    if !known.iter().any(|known| known.name == command) {
        let message = format!("the map of `{name}` has no command `{command}`");
        return Err(Error::new(StatusCode::NOT_FOUND, message));
    }
    let allowed = &device.settings().allow_commands;
    if !allowed.iter().any(|allowed| allowed == command) {
        let message = format!("`allow_commands` of `{name}` does not name `{command}`");
        return Err(Error::new(StatusCode::FORBIDDEN, message));
    }
    let is_listening = site
        .buses
        .iter()
        .any(|bus| bus.settings.name == device.bus && bus.settings.mode == Mode::Listen);
    if is_listening {
        let message = format!("bus `{}` only listens", device.bus);
        return Err(Error::new(StatusCode::CONFLICT, message));
    }
    Ok(())
}

/// Hands the command to its bus, if all the guards allow it.
fn queue(
    publication: &Publication,
    name: &str,
    command: &str,
    caller: &Caller,
) -> Result<Queued, Error> {
    let device = find_device(&publication.site, name)?.clone();
    check_allowed(&publication.site, &device, command)?;
    if caller.left().now_or_never().is_some() {
        let message = "the caller closed the connection before it was sent";
        return Err(Error::new(StatusCode::BAD_GATEWAY, message));
    }
    let (result, answer) = oneshot::channel();
    let control = Control::Command {
        device: name.into(),
        command: command.into(),
        result,
    };
    if let Some(bus) = publication.controls.get(&device.bus)
        && bus.try_send(control).is_ok()
    {
        return Ok(Queued { device, answer });
    }
    let message = format!("too many commands are waiting for bus `{}`", device.bus);
    Err(Error::new(StatusCode::SERVICE_UNAVAILABLE, message))
}

impl Queued {
    /// Waits for the result for as long as the caller does, and may.
    async fn result(
        mut self,
        command: &str,
        caller: &Caller,
        publications: Publications,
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
async fn revoked(mut publications: Publications, device: &Device, headers: &HeaderMap) {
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
    State(publications): State<Publications>,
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
    let (status, result, error) = match queue(&publication, &device, &command, &caller) {
        Ok(queued) => {
            drop(publication);
            let result = queued
                .result(&command, &caller, publications, &headers)
                .await;
            (
                status_of(&result),
                result.name(),
                result.reason().map(str::to_owned),
            )
        }
        Err(refusal) => {
            log_refusal(&refusal);
            (refusal.status, "refused", Some(refusal.error))
        }
    };
    let answer = CommandAnswer {
        device,
        command,
        result,
        error,
    };
    Ok((status, Json(answer)))
}

fn status_of(result: &CommandResult) -> StatusCode {
    match result {
        CommandResult::Done => StatusCode::OK,
        CommandResult::Refused(_) => StatusCode::BAD_GATEWAY,
        CommandResult::Unknown(_) => StatusCode::GATEWAY_TIMEOUT,
    }
}
