use super::*;
use crate::config::Port;
use crate::map::tests::{built_in, compile, holding};

fn serial() -> Cost {
    Cost::on(
        &BusSettings::for_port("bus", Port::Serial("/dev/ttyS0".into())),
        &Protocol::Modbus,
    )
}

fn reads(plan: &Plan) -> Vec<(u16, u16)> {
    plan.requests
        .iter()
        .map(|request| (request.read.address, request.read.count))
        .collect()
}

#[test]
fn a_long_run_breaks_between_values() {
    let map =
        holding("{ name = 'v', address = 0, type = 'u32', count = 70, index = 'n' }").unwrap();
    assert_eq!(reads(&Plan::new(&map, serial())), [(0, 124), (124, 16)]);
}

#[test]
fn a_hole_is_bridged_only_when_that_is_quicker() {
    let map = holding(
        "{ name = 'a', address = 0, type = 'u16' }, { name = 'b', address = 5, type = 'u16' }, { name = 'c', address = 90, type = 'u16' }",
    )
    .unwrap();
    assert_eq!(reads(&Plan::new(&map, serial())), [(0, 6), (90, 1)]);
    let network = Cost::on(
        &BusSettings::for_port("bus", Port::Tcp("host:502".into())),
        &Protocol::Modbus,
    );
    assert_eq!(reads(&Plan::new(&map, network)), [(0, 91)]);
}

#[test]
fn no_plan_touches_the_jk_passwords_however_cheap_bridging_is() {
    let cost = Cost {
        per_byte: Duration::ZERO,
        ..serial()
    };
    for (address, count) in reads(&Plan::new(&built_in("jk-bms"), cost)) {
        for password in [0x1438, 0x1470] {
            assert!(
                address + count * 2 <= password || address >= password + 16,
                "0x{address:X} x{count}"
            );
        }
    }
}

#[test]
fn a_value_and_its_live_scale_share_a_request_wherever_the_limits_allow() {
    let planned = |limit: u16| {
        let map = compile(&format!(
            "max_read = {limit}\n[[block]]\nname = 'b'\ntable = 'holding'\npoints = [
            {{ name = 'a', address = 0, type = 'u16' }}, {{ name = 'b', address = 2, type = 'u16', factor = 'k' }},
            {{ id = 'k', address = 60, type = 'u16' }}]"
        ));
        reads(&Plan::new(&map.unwrap(), serial()))
    };
    assert_eq!(planned(125), [(0, 61)]);
    assert_eq!(planned(59), [(0, 1), (2, 59)]);
    assert_eq!(planned(58), [(0, 3), (60, 1)]);
}

#[test]
fn neighbours_differ_in_length_where_replies_have_no_id_and_no_request_is_added() {
    let planned = |values: u16, has_transaction_ids: bool| {
        let map = compile(&format!(
            "max_read = 10\n[[block]]\nname = 'b'\ntable = 'holding'
            points = [{{ name = 'v', address = 0, type = 'u16', count = {values}, index = 'n' }}]"
        ));
        let plan = Plan::new(
            &map.unwrap(),
            Cost {
                has_transaction_ids,
                ..serial()
            },
        );
        reads(&plan)
            .into_iter()
            .map(|(_, count)| count)
            .collect::<Vec<_>>()
    };
    assert_eq!(planned(24, true), [10, 10, 4]);
    assert_eq!(planned(24, false), [10, 9, 5]);
    assert_eq!(planned(35, false), [10, 9, 10, 6]);
    assert_eq!(planned(20, false), [10, 10]);
}

/// The least cost of any grouping of `values` (address and length), found by trying them all.
fn exhaustive(
    values: &[(u16, u16, usize)],
    allowed: &dyn Fn(u16, u16) -> bool,
    cost: &Cost,
) -> Duration {
    let group_cost = |group: &[(u16, u16, usize)]| {
        let ((address, _, block), (last, length, last_block)) = (group[0], group[group.len() - 1]);
        let count = last + length - address;
        (block == last_block && allowed(address, count)).then(|| {
            cost.of(Read {
                table: crate::map::Table::Holding,
                address,
                count,
            })
        })
    };
    let with_cuts = |cuts: u32| {
        let mut index = 0;
        let groups = values.chunk_by(|_, _| {
            index += 1;
            cuts >> (index - 1) & 1 == 0
        });
        groups.map(group_cost).sum::<Option<Duration>>()
    };
    (0..1 << (values.len() - 1))
        .filter_map(with_cuts)
        .min()
        .unwrap()
}

#[test]
fn plans_are_whole_within_limits_and_as_cheap_as_an_exhaustive_search() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..300 {
        let max_read = random.u16(4..60);
        let mut address = 0;
        let mut values = Vec::new();
        let mut blocks = String::new();
        let mut never_read = String::new();
        let mut forbidden = Vec::new();
        for block in 0..random.usize(1..=2) {
            blocks += &format!("[[block]]\nname = 'b{block}'\ntable = 'holding'\npoints = [");
            for _ in 0..random.usize(1..=5) {
                let (kind, length) = [("u16", 1), ("f32", 2), ("i64", 4)][random.usize(..3)];
                blocks +=
                    &format!("{{ name = 'p{address}', address = {address}, type = '{kind}' }},");
                values.push((address, length, block));
                let hole = [0, 0, 1, 3, 12, 40][random.usize(..6)];
                if hole > 0 && random.u8(..4) == 0 {
                    forbidden.push(address + length);
                    never_read += &format!(
                        "{{ table = 'holding', from = {0}, to = {0} }},",
                        address + length
                    );
                }
                address += length + hole;
            }
            blocks += "]\n";
        }
        let map = compile(&format!(
            "max_read = {max_read}\nnever_read = [{never_read}]\n{blocks}"
        ))
        .unwrap();
        let cost = Cost {
            per_request: Duration::from_millis(random.u64(..40)),
            has_transaction_ids: true,
            ..serial()
        };
        let plan = Plan::new(&map, cost.clone());
        let allowed = |address: u16, count: u16| {
            count <= max_read
                && !forbidden
                    .iter()
                    .any(|at| (address..address + count).contains(at))
        };
        assert!(
            reads(&plan)
                .iter()
                .all(|&(address, count)| allowed(address, count))
        );
        for &(address, length, _) in &values {
            let touching: Vec<_> = reads(&plan)
                .into_iter()
                .filter(|&(at, count)| at < address + length && address < at + count)
                .collect();
            assert!(
                matches!(touching[..], [(at, count)] if at <= address && address + length <= at + count),
                "{blocks}"
            );
        }
        assert_eq!(
            plan.time(Rate::Live),
            exhaustive(&values, &allowed, &cost),
            "{blocks}"
        );
    }
}
