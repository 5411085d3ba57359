//! The order of a row's words and bytes: by its own cells, a flag, or the prose.

use super::entry::Layout;
use super::prose::cite;
use super::record::Record;
use crate::codec::First;
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::options::Options;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::{Class, Kind};
use crate::import::spelling::number;
use crate::import::spelling::order::Order;
use crate::import::spelling::remark::{self, Claim};
use crate::import::spelling::words::mentions;
use crate::import::tables::Prose;

enum InProse {
    Silent,
    LowFirst(String),
    /// It speaks of swapping or of "little-endian", or of both orders.
    Unclear(String),
}

pub struct OrderRules<'o> {
    options: &'o Options,
    in_prose: InProse,
}

fn orders<'c>(claims: impl IntoIterator<Item = &'c Claim<'c>>) -> Vec<Order> {
    let order = |claim: &Claim| match claim {
        Claim::Order(order) => Some(*order),
        _ => None,
    };
    claims.into_iter().filter_map(order).collect()
}

fn in_prose(prose: &[Prose]) -> InProse {
    // A checksum has its low byte first in every Modbus frame.
    let lines = prose
        .iter()
        .filter(|line| !mentions(line.text, "crc* checksum 校验"));
    let mut said: Vec<(&Prose, Order)> = Vec::new();
    for line in lines {
        let claims = remark::claims(line.text);
        let stated = orders(&claims);
        let is_unclear = stated.is_empty() && claims.contains(&Claim::OtherOrder);
        said.extend(
            stated
                .into_iter()
                .chain(is_unclear.then_some(Order::Little))
                .map(|order| (line, order)),
        );
    }
    let is_of_bytes =
        |line: &Prose| mentions(line.text, "byte bytes") && !mentions(line.text, "word words");
    let is_plain = |(line, _): &&(&Prose, Order)| mentions(line.text, "low least lsw cdab 低");
    match (
        said.iter().find(|(_, order)| *order != Order::Abcd),
        said.iter().find(is_plain),
    ) {
        (None, _) => InProse::Silent,
        // The rest is then about bytes or texts.
        _ if said.iter().any(|(_, order)| *order == Order::Abcd)
            && said
                .iter()
                .all(|(line, order)| *order == Order::Abcd || is_of_bytes(line)) =>
        {
            InProse::Silent
        }
        // The other order is then a setting.
        _ if said
            .iter()
            .any(|(line, order)| *order == Order::Abcd && mentions(line.text, "default"))
            && said[0].1 == Order::Abcd =>
        {
            InProse::Silent
        }
        (_, Some((line, _))) if said.iter().all(|(_, order)| *order == Order::Cdab) => {
            InProse::LowFirst(cite(line))
        }
        (Some((line, _)), _) => InProse::Unclear(cite(line)),
    }
}

impl<'o> OrderRules<'o> {
    pub fn new(prose: &[Prose], options: &'o Options) -> Self {
        Self {
            options,
            in_prose: in_prose(prose),
        }
    }

    /// For rows that state none.
    pub fn usual(&self) -> First {
        let by_prose = if matches!(self.in_prose, InProse::LowFirst(_)) {
            First::Low
        } else {
            First::High
        };
        self.options.word_order.unwrap_or(by_prose)
    }

    pub fn of(
        &self,
        record: &Record,
        layout: Layout,
        notes: &mut Notes,
    ) -> Result<Option<Order>, Fault> {
        if layout.bytes < 2 || layout.class == Class::Bool {
            return Ok(None);
        }
        let stated = stated(record, record.kind()?.or(self.options.kind), layout)?;
        match (stated, self.options.word_order) {
            (Some(Order::Badc | Order::Dcba | Order::Little), _) if layout.class == Class::Text => {
                Err(Reason::Type.because("its text is in another order; set `text_order` by hand"))
            }
            _ if layout.class == Class::Text => Ok(None),
            (Some(Order::Little), Some(First::Low)) => Ok(None),
            (Some(Order::Little), _) if layout.has_words() && orders(&record.claims).is_empty() => {
                Err(Fault::Ambiguous(LITTLE_ENDIAN.into()))
            }
            (Some(Order::Little), _) => Err(Reason::Type.because(LITTLE_ENDIAN)),
            (None, None) if layout.has_words() && record.claims.contains(&Claim::OtherOrder) => {
                Err(Reason::Type.because(
                    "a remark speaks of the order of its words; say it with --word-order \
                    low-first or --word-order high-first",
                ))
            }
            (None, None) if layout.has_words() => self.unstated(notes).map(|()| None),
            (order, _) => Ok(order),
        }
    }

    fn unstated(&self, notes: &mut Notes) -> Result<(), Fault> {
        match &self.in_prose {
            InProse::Silent => notes.remark(
                "a value of several registers has its high word first (--word-order \
                low-first changes that)",
            ),
            InProse::LowFirst(line) => notes.remark(format!(
                "a value of several registers has its low word first, \
                as {line} (--word-order changes that)"
            )),
            InProse::Unclear(line) => {
                let why = format_args!(
                    "the order of its words is in doubt, as {line}; say it with --word-order \
                    low-first or --word-order high-first"
                );
                return Err(Reason::Type.because(why));
            }
        }
        Ok(())
    }
}

const LITTLE_ENDIAN: &str = "little-endian could mean that the registers are swapped or that all the bytes are; give \
                             --word-order low-first for the first, or write DCBA in the table for the second";

fn stated(record: &Record, kind: Option<Kind>, layout: Layout) -> Result<Option<Order>, Fault> {
    let unknown = |text| {
        Reason::Type.because(format_args!(
            "`{text}` is not an order such as ABCD or CDAB"
        ))
    };
    let in_column = record
        .get(Role::Order)
        .map(|text| Order::parse(text).ok_or_else(|| unknown(text)))
        .transpose()?;
    let swapped = record
        .get(Role::Swap)
        .map(|text| number::yes_or_no(text).ok_or_else(|| unknown(text)))
        .transpose()?;
    let by_swap = swapped
        .filter(|&swapped| swapped && layout.has_words())
        .map(|_| Order::Cdab);
    let mut all = [in_column, by_swap, kind.and_then(|kind| kind.order)]
        .into_iter()
        .flatten()
        .chain(orders(&record.claims));
    let first = all.next();
    if all.any(|other| Some(other) != first) {
        return Err(Reason::Contradiction.because("it gives two orders for its words"));
    }
    Ok(first)
}
