//! The protocols that a map names or describes.

use std::sync::Arc;

use crate::map::file::{Addressing, MapFile};
use crate::map::frame::FrameTable;
use crate::map::{BankStyle, Protocol};
use crate::source::{Place, Problem};

const UNASKED_REPLIES: &str = "unasked-replies";

pub struct Protocols {
    pub main: Protocol,
    /// Those that a config may choose instead.
    pub others: Vec<Protocol>,
    pub simulated_bank: Option<BankStyle>,
}

impl Protocols {
    pub fn of(file: &MapFile, root: &Place) -> Result<Self, Problem> {
        let own = match &file.frame {
            Some(frame) => Some(Arc::new(FrameTable::compile(frame, &root.key("frame"))?)),
            None => None,
        };
        let main = match &file.protocol {
            Some(name) => Protocol::named(name, own.as_ref(), &root.key("protocol"))?,
            None => own.clone().map(Protocol::Framed).unwrap_or_default(),
        };
        let mut others = Vec::new();
        for (index, name) in file.also_speaks.iter().enumerate() {
            let place = root.key("also_speaks").item(index);
            others.push(Protocol::named(name, own.as_ref(), &place)?);
        }
        let protocols = Self {
            main,
            others,
            simulated_bank: simulated_bank(file, own.as_ref(), &root.key("simulator").key("bank"))?,
        };
        protocols.check(file, own.as_ref(), root)?;
        Ok(protocols)
    }

    fn check(
        &self,
        file: &MapFile,
        own: Option<&Arc<FrameTable>>,
        root: &Place,
    ) -> Result<(), Problem> {
        let all = || std::iter::once(&self.main).chain(&self.others);
        for protocol in all() {
            if let Some(objects) = protocol.objects().or(self.main.objects())
                && *protocol != self.main
            {
                return Err(root.key("also_speaks").problem(format_args!(
                    "{} objects and those of another protocol cannot share a map",
                    objects.title()
                )));
            }
            // Each number is turned round by its own width, which whole registers would hide.
            let turns_registers = protocol.is_little_endian() && protocol.objects().is_none();
            if turns_registers && file.addressing != Addressing::Byte {
                return Err(root.key("addressing").problem(format_args!(
                    "`{}` needs `addressing = \"byte\"`",
                    protocol.name()
                )));
            }
        }
        if let Some(own) = own
            && all().all(|protocol| protocol.frames() != Some(own))
        {
            return Err(root.key("protocol").problem(format_args!(
                "the map describes the frames `{}` but does not speak them; remove `protocol`",
                own.name
            )));
        }
        if let Some(unit) = file.unit.filter(|&unit| !self.main.can_address(unit)) {
            return Err(root.key("unit").problem(format_args!(
                "the frames' `address` cannot hold unit {unit}"
            )));
        }
        Ok(())
    }
}

fn simulated_bank(
    file: &MapFile,
    own: Option<&Arc<FrameTable>>,
    place: &Place,
) -> Result<Option<BankStyle>, Problem> {
    let Some(name) = &file.simulator.bank else {
        return Ok(None);
    };
    if name == UNASKED_REPLIES {
        return Ok(Some(BankStyle::UnaskedReplies));
    }
    match Protocol::named(name, own, place) {
        Ok(Protocol::Framed(table)) if table.simulator().bank.is_some() => Ok(Some(BankStyle::Frames(table))),
        _ => Err(place.problem(format_args!(
            "`bank` is \"{UNASKED_REPLIES}\", or the name of a protocol whose frames have a simulated `bank`"
        ))),
    }
}
