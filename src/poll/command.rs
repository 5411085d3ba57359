//! Sends one allowed command, once, and finds out what came of it.

use std::time::Duration;

use tokio::sync::oneshot;

use super::seat::Seat;
use crate::link::now;
use crate::map::{Command, Protocol};
use crate::protocol::{Master, Target, Written};
use crate::store::Change;

/// A device may acknowledge a write before it shows in a read.
const READ_BACK_PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_millis(200),
    Duration::from_millis(500),
];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CommandResult {
    Done,
    /// It was not sent, the device turned it down, or reading back shows that it had no effect.
    Refused(String),
    /// It was sent, and may or may not have taken effect.
    Unknown(String),
}

impl CommandResult {
    pub fn bus_stopped() -> Self {
        Self::Refused("a reload or a stop ended the bus before it was sent".into())
    }

    fn withdrawn() -> Self {
        Self::Refused("the caller left or was turned away before it was sent".into())
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Refused(_) => "refused",
            Self::Unknown(_) => "unknown",
        }
    }

    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Done => None,
            Self::Refused(reason) | Self::Unknown(reason) => Some(reason),
        }
    }
}

/// How far a command has got.
#[derive(Clone, Copy)]
enum Stage {
    Waiting,
    Sent,
}

/// A command that the bus has taken up. It is logged and answered even if the bus is stopped meanwhile, so a
/// caller that gets no answer knows that nothing was sent.
struct Errand<'a> {
    device: String,
    name: &'a str,
    stage: Stage,
    /// `None` once it has been answered.
    caller: Option<oneshot::Sender<CommandResult>>,
}

impl Errand<'_> {
    fn is_wanted(&self) -> bool {
        self.caller
            .as_ref()
            .is_some_and(|caller| !caller.is_closed())
    }

    /// Whether it may go on the wire; if so, it counts as sent.
    fn commit(&mut self) -> bool {
        let is_wanted = self.is_wanted();
        if is_wanted {
            self.stage = Stage::Sent;
        }
        is_wanted
    }

    fn answer(&mut self, result: CommandResult) {
        let Some(caller) = self.caller.take() else {
            return;
        };
        let (device, command) = (self.device.as_str(), self.name);
        tracing::warn!(
            device,
            command,
            result = result.name(),
            reason = result.reason(),
            "command"
        );
        let _ = caller.send(result);
    }
}

impl Drop for Errand<'_> {
    fn drop(&mut self) {
        self.answer(match self.stage {
            Stage::Waiting => CommandResult::bus_stopped(),
            Stage::Sent => {
                CommandResult::Unknown("sent, but a reload or a stop ended the bus".into())
            }
        });
    }
}

pub async fn serve(
    master: &mut Master,
    seat: Option<&mut Seat>,
    name: &str,
    caller: oneshot::Sender<CommandResult>,
) {
    // Checked here too, since a reload may have changed the device while the command was queued.
    let allowed = seat.and_then(|seat| {
        let config = &seat.keeper.device.config;
        let is_allowed = config
            .settings
            .allow_commands
            .iter()
            .any(|allowed| allowed == name);
        let command = config
            .map
            .commands
            .iter()
            .find(|command| is_allowed && command.name == name)?
            .clone();
        Some((seat, command))
    });
    let Some((seat, command)) = allowed else {
        return drop(caller.send(CommandResult::Refused(
            "the config no longer allows this command".into(),
        )));
    };
    let device = seat.keeper.device.name().to_owned();
    let mut errand = Errand {
        device,
        name,
        stage: Stage::Waiting,
        caller: Some(caller),
    };
    let result = match errand.is_wanted() {
        true => send(master, seat, &command, &mut errand).await,
        false => CommandResult::withdrawn(),
    };
    seat.keeper.report(
        Change::Command {
            name: name.into(),
            result: result.name(),
        },
        now(),
    );
    seat.track.reread_settings(now());
    errand.answer(result);
}

async fn send(
    master: &mut Master,
    seat: &mut Seat,
    command: &Command,
    errand: &mut Errand<'_>,
) -> CommandResult {
    let polled = seat.target(master);
    // This read shows whether the adapter echoes, and overtakes any acknowledgement still owed.
    let served = seat
        .track
        .slots
        .all
        .iter()
        .filter(|slot| slot.ever_served)
        .map(|slot| slot.read);
    if let Some(read) = served.min_by_key(|read| read.count) {
        let _ = seat.read(master, polled, read, 0).await;
    }
    let target = Target {
        protocol: Protocol::Modbus,
        ..polled
    };
    let unacknowledged = match master.write(target, command, || errand.commit()).await {
        Written::Withdrawn => return CommandResult::withdrawn(),
        Written::Refused(failure) => return CommandResult::Refused(failure.to_string()),
        Written::Acknowledged => None,
        Written::Unknown(failure) => Some(format!("sent, but not acknowledged: {failure}")),
    };
    if !command.read_back {
        return unacknowledged.map_or(CommandResult::Done, CommandResult::Unknown);
    }
    let place = command.target();
    let wanted: Vec<u8> = command
        .values
        .iter()
        .flat_map(|value| value.to_be_bytes()[2 - place.table.bytes_per_item()..].to_vec())
        .collect();
    let mut result = CommandResult::Done;
    for pause in READ_BACK_PAUSES {
        master.idle_until(now() + pause).await;
        result = match (seat.read(master, target, place, 0).await, &unacknowledged) {
            (Ok(()), _) if master.data() == wanted => return CommandResult::Done,
            (_, Some(reason)) => CommandResult::Unknown(reason.clone()),
            (Ok(()), None) => {
                CommandResult::Refused("acknowledged, but reading back shows another value".into())
            }
            (Err(failure), None) => {
                CommandResult::Unknown(format!("acknowledged, but reading back failed: {failure}"))
            }
        };
    }
    result
}
