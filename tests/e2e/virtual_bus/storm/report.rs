//! What the oracle has checked and found.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use crate::virtual_bus::fault::Fault;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    ReadingExpires,
    DerivedValueExpires,
    UpExpires,
    NothingWhileDown,
    DerivedFromPublished,
    BankFromPublished,
    OwnRegister,
    ScaleOfTheMoment,
    FlagOfTheMoment,
    ScaleOfTheDevice,
    NothingOfTheOldDevice,
    ShiftEnds,
    CounterCoversPublishedTime,
    UnknownIsNotCleared,
    ZerosAreWithheld,
    RequestWithinMap,
    HealthyBusStaysPublished,
    RecoveredDeviceStaysUp,
    Recovers,
    ClientGetsItsRegisters,
}

use Rule::*;

impl Rule {
    pub const ALL: [Self; 20] = [
        ReadingExpires,
        DerivedValueExpires,
        UpExpires,
        NothingWhileDown,
        DerivedFromPublished,
        BankFromPublished,
        OwnRegister,
        ScaleOfTheMoment,
        FlagOfTheMoment,
        ScaleOfTheDevice,
        NothingOfTheOldDevice,
        ShiftEnds,
        CounterCoversPublishedTime,
        UnknownIsNotCleared,
        ZerosAreWithheld,
        RequestWithinMap,
        HealthyBusStaysPublished,
        RecoveredDeviceStaysUp,
        Recovers,
        ClientGetsItsRegisters,
    ];
}

#[derive(Default)]
pub struct Report {
    pub transactions: usize,
    pub transactions_in_storms: usize,
    pub storms: usize,
    pub reloads: usize,
    pub slowest_recovery: Duration,
    pub injected: BTreeSet<Fault>,
    /// How often each rule had something to judge.
    pub checks: [u64; Rule::ALL.len()],
    /// By rule and bus: how many, and the first.
    pub findings: BTreeMap<(Rule, String), (u64, String)>,
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            transactions,
            transactions_in_storms,
            storms,
            reloads,
            slowest_recovery,
            ..
        } = self;
        writeln!(
            out,
            "{transactions} transactions, {transactions_in_storms} of them in {storms} storms, {reloads} reloads, slowest recovery {slowest_recovery:?}"
        )?;
        for (rule, checks) in Rule::ALL.iter().zip(self.checks) {
            writeln!(out, "{checks:>10} checks of {rule:?}")?;
        }
        self.findings
            .values()
            .try_for_each(|(count, first)| writeln!(out, "{count} times, first: {first}"))
    }
}
