//! Learns how each unit bends Modbus, by trying the keys that a rejected reply calls for.

use super::{LONG_TIMEOUT, Prober};
use crate::map::{Protocol, Read, ReplyForm};
use crate::protocol::{Cure, Failure, ReplyForms, Target};
use crate::scan::{Make, Stop};

impl Prober {
    /// As the unit has answered, or else as the make would.
    pub fn reply_form(&self, make: &Make, unit: u8) -> ReplyForm {
        let known = self.reply_forms.get(&unit).copied();
        known
            .or(make.map.reply_form(unit))
            .filter(|_| make.map.protocol == Protocol::Modbus)
            .unwrap_or(ReplyForm::standard(unit))
    }

    /// Reads, and once more if a setting would have let the reply pass.
    pub(super) async fn read_in_any_form(
        &mut self,
        make: &Make,
        target: &Target,
        read: Read,
    ) -> Result<Result<(), Failure>, Stop> {
        let form = self.reply_form(make, target.unit);
        let outcome = self.read_as(target, read, form, self.relaxed_length).await;
        match outcome {
            Err(Failure::Bent(cure)) => self.try_cure(target, read, form, cure).await,
            outcome => Ok(outcome),
        }
    }

    /// The reply may have been a slow unit's to an earlier probe, so only a second one on a quiet line counts.
    async fn try_cure(
        &mut self,
        target: &Target,
        read: Read,
        form: ReplyForm,
        cure: Cure,
    ) -> Result<Result<(), Failure>, Stop> {
        self.check_for_other_master()?;
        let settled = self.settled;
        self.wait_for_quiet(LONG_TIMEOUT).await?;
        let patient = Target {
            timeout: self.long_timeout(),
            ..target.clone()
        };
        let relaxed_length = self.relaxed_length || cure.relaxed_length;
        let outcome = self
            .read_as(&patient, read, cure.applied_to(form), relaxed_length)
            .await;
        if !matches!(outcome, Ok(()) | Err(Failure::Refused(..))) {
            // The first reply is still to be accounted for, and calls for a longer timeout.
            self.settled = settled;
        }
        Ok(outcome)
    }

    /// Keeps the settings if they draw an answer.
    async fn read_as(
        &mut self,
        target: &Target,
        read: Read,
        form: ReplyForm,
        relaxed_length: bool,
    ) -> Result<(), Failure> {
        let forms = ReplyForms::new([(target.unit, form)], relaxed_length);
        self.master.expect_replies(forms);
        let outcome = self.master.read(target, read, &Vec::new).await;
        if is_answered(&outcome) && target.protocol == Protocol::Modbus {
            self.reply_forms.insert(target.unit, form);
        }
        // A gateway's own exception shows how it writes headers, too.
        if matches!(outcome, Ok(()) | Err(Failure::Refused(..))) {
            self.relaxed_length = relaxed_length;
        }
        outcome
    }
}

fn is_answered(outcome: &Result<(), Failure>) -> bool {
    outcome.as_ref().err().is_none_or(Failure::is_answer)
}
