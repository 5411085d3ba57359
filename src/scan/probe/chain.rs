//! Knows a device by walking its chain of models.

use super::LineScan;
use super::prober::Answer;
use crate::link::now;
use crate::map::Chain;
use crate::poll::chain_walk::Walk;
use crate::protocol::{Failure, Refusal};
use crate::scan::make::{Identity, SignatureCheck};
use crate::scan::{Make, Stop};

impl LineScan<'_> {
    /// `None` unless it has the marker, and a model from which the map takes live values.
    pub(super) async fn identify_by_chain(
        &mut self,
        make: &Make,
        chain: &Chain,
        unit: u8,
    ) -> Result<Option<Identity>, Stop> {
        let mut walk = Walk::new(chain, None);
        while let Some(read) = walk.next_read() {
            let outcome = match self.prober.read(make, unit, read).await? {
                Answer::Data => Ok(self.prober.data()),
                Answer::None => Err(Failure::Silence),
                _ => Err(Failure::Refused(Refusal::Address, 0)),
            };
            if walk.take(outcome).is_err() {
                return Ok(None);
            }
        }
        let Ok(locations) = walk.finish() else {
            return Ok(None);
        };
        let mut check = SignatureCheck::new(make);
        for span in make.identity_spans() {
            let read = make.map.spans[span].read;
            if let Some(on_wire) = locations.locate(chain, read)
                && self.prober.read(make, unit, on_wire).await? == Answer::Data
            {
                check.add_reply(&make.map.protocol, read, self.prober.data(), now());
            }
        }
        Ok(Some(check.identity()))
    }
}
