//! Sends one allowed command, once, and finds out what came of it.

use std::time::Duration;

use tokio::sync::oneshot;

use super::polled_device::PolledDevice;
use crate::link::now;
use crate::map::{Command, Protocol, Rate};
use crate::protocol::{Failure, Master, Target, Written};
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

/// A command that the bus has taken up. It is logged and answered even if the bus is stopped
/// meanwhile, so a caller that gets no answer knows that nothing was sent.
struct PendingCommand<'a> {
    device: String,
    name: &'a str,
    stage: Stage,
    /// `None` once it has been answered.
    caller: Option<oneshot::Sender<CommandResult>>,
}

impl PendingCommand<'_> {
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
        tracing::warn!(
            device = self.device.as_str(),
            command = self.name,
            result = result.name(),
            reason = result.reason(),
            "command"
        );
        let _ = caller.send(result);
    }
}

impl Drop for PendingCommand<'_> {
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
    device: Option<&mut PolledDevice>,
    name: &str,
    caller: oneshot::Sender<CommandResult>,
) {
    // Checked here too, since a reload may have changed the device while the command was queued.
    let command = device.as_ref().and_then(|device| allowed(device, name));
    let (Some(device), Some(command)) = (device, command) else {
        let reason = "the config no longer allows this command";
        let _ = caller.send(CommandResult::Refused(reason.into()));
        return;
    };
    let mut pending = PendingCommand {
        device: device.writer.device.name().to_owned(),
        name,
        stage: Stage::Waiting,
        caller: Some(caller),
    };
    let result = if pending.is_wanted() {
        send(master, device, &command, &mut pending).await
    } else {
        CommandResult::withdrawn()
    };
    let change = Change::Command {
        name: name.into(),
        result: result.name(),
    };
    device.writer.report(change, now());
    // It may have changed a setting, which should not wait for the slow interval to show.
    device.schedule.reread(Rate::Slow, now());
    pending.answer(result);
}

fn allowed(device: &PolledDevice, name: &str) -> Option<Command> {
    let config = &device.writer.device.config;
    let mut allowed_names = config.settings.allow_commands.iter();
    if !allowed_names.any(|allowed| allowed == name) {
        return None;
    }
    let mut commands = config.map.commands.iter();
    commands.find(|command| command.name == name).cloned()
}

async fn send(
    master: &mut Master,
    device: &mut PolledDevice,
    command: &Command,
    pending: &mut PendingCommand<'_>,
) -> CommandResult {
    clear_line(master, device).await;
    // Commands are Modbus writes, and are read back as registers, however the device is polled.
    let target = &Target {
        protocol: Protocol::Modbus,
        ..device.target(master)
    };
    let unacknowledged = match master.write(target, command, || pending.commit()).await {
        Written::Withdrawn => return CommandResult::withdrawn(),
        Written::Refused(failure) => return CommandResult::Refused(failure.to_string()),
        Written::Acknowledged => None,
        Written::Unknown(failure) => Some(format!("sent, but not acknowledged: {failure}")),
    };
    if !command.read_back {
        return unacknowledged.map_or(CommandResult::Done, CommandResult::Unknown);
    }
    match (
        read_back(master, device, target, command).await,
        unacknowledged,
    ) {
        (ReadBack::Same, _) => CommandResult::Done,
        (_, Some(reason)) => CommandResult::Unknown(reason),
        (ReadBack::Different, None) => {
            CommandResult::Refused("acknowledged, but reading back shows another value".into())
        }
        (ReadBack::Failed(failure), None) => {
            CommandResult::Unknown(format!("acknowledged, but reading back failed: {failure}"))
        }
    }
}

/// A short read shows whether the adapter echoes, and overtakes any acknowledgement still owed.
async fn clear_line(master: &mut Master, device: &mut PolledDevice) {
    let requests = device.schedule.plan.requests.iter();
    let shortest = requests
        .filter(|request| request.support.was_served())
        .map(|request| request.read)
        .min_by_key(|read| read.count);
    if let Some(read) = shortest {
        let target = device.target(master);
        let _ = device.read(master, &target, read).await;
    }
}

/// How what the device holds compares with what was written.
enum ReadBack {
    Same,
    Different,
    Failed(Failure),
}

/// Tries until the two are the same, and otherwise gives the last try.
async fn read_back(
    master: &mut Master,
    device: &mut PolledDevice,
    target: &Target,
    command: &Command,
) -> ReadBack {
    let place = command.target();
    let mut written = Vec::new();
    for value in &command.values {
        written.extend_from_slice(&value.to_be_bytes()[2 - place.table.bytes_per_item()..]);
    }
    let mut last = ReadBack::Different;
    for pause in READ_BACK_PAUSES {
        master.idle_until(now() + pause).await;
        last = match device.read(master, target, place).await {
            Ok(()) if master.data() == written => return ReadBack::Same,
            Ok(()) => ReadBack::Different,
            Err(failure) => ReadBack::Failed(failure),
        };
    }
    last
}
