//! Asks in the form that a unit answers, where its frames have two.

use super::{Master, Target};
use crate::map::Read;
use crate::protocol::Failure;
use crate::protocol::framing::Message;
use crate::protocol::matcher::ReplyUse;

fn is_unanswered(outcome: &Result<(), Failure>) -> bool {
    outcome
        .as_ref()
        .is_err_and(|failure| failure.is_silence() || *failure == Failure::Late)
}

impl Master {
    pub(super) async fn ask(
        &mut self,
        target: &Target,
        read: Read,
        reply_use: ReplyUse,
    ) -> Result<(), Failure> {
        let framing = self.framing(target);
        if !framing.has_fallback(target.unit, read) {
            return self
                .ask_with(target, read, Message::Read(read), reply_use)
                .await;
        }
        if !self.unit(target).read_form.is_fallback() {
            let outcome = self.ask_in_usual_form(target, read, reply_use).await;
            let is_in_vain =
                is_unanswered(&outcome) || matches!(outcome, Err(Failure::Refused(..)));
            // Where others answer it, this unit is just not there, and a reply for all would not hold it.
            let is_absent =
                framing.names_units() && self.transport.matcher.has_usual_reader(&framing);
            if !is_in_vain || is_absent {
                return outcome;
            }
            // Both forms ask the same, so the first one's reply is only a doubt.
            self.unit(target)
                .outstanding
                .overtake(framing.reply_key(read));
            self.prepare().await?;
        }
        let outcome = self
            .ask_with(target, read, Message::FallbackRead(read), reply_use)
            .await;
        if outcome.is_ok() {
            self.unit(target).read_form.answered_fallback();
        } else if is_unanswered(&outcome) {
            self.unit(target).read_form.unanswered();
        }
        outcome
    }

    async fn ask_in_usual_form(
        &mut self,
        target: &Target,
        read: Read,
        reply_use: ReplyUse,
    ) -> Result<(), Failure> {
        let outcome = self
            .ask_with(target, read, Message::Read(read), reply_use)
            .await;
        let read_form = &mut self.unit(target).read_form;
        if outcome.is_ok() {
            read_form.answered_usual();
        } else if is_unanswered(&outcome) && read_form.is_usual() {
            read_form.unanswered();
        }
        outcome
    }
}
