//! Sends a command, once.

use tokio_modbus::ExceptionCode;

use super::{Master, Target};
use crate::map::Command;
use crate::protocol::framing::modbus::pdu;
use crate::protocol::framing::{Framing, Message, ReplyKey, Stated};
use crate::protocol::matcher::{Exchange, ReplyUse};
use crate::protocol::{Failure, Request};

const ACKNOWLEDGEMENT_BYTES: usize = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Written {
    Acknowledged,
    /// It was not sent, or the device turned it down.
    Refused(Failure),
    /// It was sent, and may or may not have taken effect.
    Unknown(Failure),
    /// It was no longer wanted when the line was ready, and was not sent.
    Withdrawn,
}

impl Master {
    /// Sends a command once and never again. A read just before tells whether the adapter echoes; without
    /// that, one copy of a function 5 or 6 request is not taken for its acknowledgement.
    /// `may_send` has the last word: nothing may be waited for between it and the wire.
    pub async fn write(
        &mut self,
        target: &Target,
        command: &Command,
        may_send: impl FnOnce() -> bool,
    ) -> Written {
        let Some(pdu) = pdu::write_request(command) else {
            return Written::Refused(Failure::WrongLength);
        };
        let exchange = Exchange {
            request: Request {
                framing: Framing::Modbus(self.settings().framing),
                unit: target.unit,
                key: ReplyKey::new(command.function, Stated::Address(command.address)),
                read: None,
            },
            reply_use: ReplyUse::Data,
            timeout: target.timeout,
            reply_time: self.settings().wire_time(ACKNOWLEDGEMENT_BYTES),
        };
        if let Err(error) = self.transport.prepare().await {
            return Written::Refused(Failure::Link(error));
        }
        if !may_send() {
            return Written::Withdrawn;
        }
        match self.transport.exchange(exchange, Message::Pdu(&pdu)).await {
            Ok(_) if self.transport.matcher.answer == pdu[..pdu::ACKNOWLEDGED_BYTES] => {
                Written::Acknowledged
            }
            Ok(_) => Written::Unknown(Failure::WrongLength),
            Err(failure @ Failure::Refused(_, code)) if is_final(code) => Written::Refused(failure),
            Err(failure) => Written::Unknown(failure),
        }
    }
}

/// "Acknowledge" means "accepted, wait", and a gateway's timeout says nothing of the device.
fn is_final(code: u8) -> bool {
    !matches!(
        ExceptionCode::new(code),
        ExceptionCode::Acknowledge | ExceptionCode::GatewayTargetDevice
    )
}
