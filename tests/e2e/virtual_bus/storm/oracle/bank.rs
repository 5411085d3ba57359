//! A bank's totals are published exactly while every member's part is.

use std::sync::Arc;

use cellbus::codec::BaseUnit::{Amperes, Watts};
use cellbus::publish::summarise_bank;
use cellbus::store::Device;

use super::judge::Judge;
use crate::virtual_bus::storm::report::Rule;

pub fn check(members: &[Arc<Device>], judge: &mut Judge) {
    let summary = summarise_bank(members);
    let up = members.iter().filter(|member| member.state().up).count();
    judge.require(Rule::BankFromPublished, summary.members_up == up, || {
        format!("{} members count as up, and {up} are", summary.members_up)
    });
    for (name, unit) in [("current", Amperes), ("power", Watts)] {
        let part = |member: &Arc<Device>| {
            member.state().readings[member.catalog.find(name, unit)?].value()
        };
        let expected: Option<f64> = members.iter().map(part).sum();
        let total = summary
            .values
            .iter()
            .find(|(known, ..)| *known == name)
            .unwrap()
            .2;
        let agree = total
            .zip(expected)
            .map_or(total == expected, |(total, sum)| (total - sum).abs() < 1e-4);
        judge.require(Rule::BankFromPublished, agree, || {
            format!("{name} is {total:?}, not {expected:?}")
        });
    }
}
