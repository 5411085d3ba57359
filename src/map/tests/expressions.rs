//! Indexes that the device gives, `impossible`, and expressions that can never be evaluated.

use super::{built_in, compile, holding};
use crate::codec::Order;
use crate::map::expr::{Expr, Position, Values};
use crate::map::{Map, builtin};

const CELLS: &str = "{ name = 'cells', address = 0, type = 'u16', count = 3, index = 'cell' },
    { id = 'worst', address = 3, type = 'u16' }";

/// A device's image, of which everything has been read.
struct Bytes<'a>(&'a Map, Vec<u8>);

impl Values for Bytes<'_> {
    fn number(&self, point: usize) -> Option<f64> {
        self.0.points[point].decode(&self.1, Order::BIG)
    }
    fn text(&self, _: usize) -> Option<&str> {
        None
    }
}

fn points_of(expr: &Expr) -> Vec<usize> {
    let mut points = Vec::new();
    expr.visit_points(Position::default(), &mut |point| points.push(point));
    points
}

/// Which tests are true of these registers, which must all be mapped.
fn verdicts(map: &Map, registers: &[u16]) -> Vec<bool> {
    let bytes = Bytes(
        map,
        registers
            .iter()
            .flat_map(|register| register.to_be_bytes())
            .collect(),
    );
    map.impossible
        .iter()
        .map(|test| test.holds(Position::default(), &bytes) == Some(true))
        .collect()
}

fn with_keys(keys: &str, points: &str) -> Result<Map, String> {
    compile(&format!(
        "{keys}\n[[block]]\nname = 'live'\ntable = 'holding'\npoints = [\n{points}\n]"
    ))
    .map_err(|problem| problem.to_string())
}

#[test]
fn an_index_that_the_device_gives_depends_on_itself_and_on_every_copy() {
    for (when, expected) in [
        ("cells[worst]", vec![3, 0, 1, 2]),
        ("cells[1 + 1]", vec![1]),
    ] {
        let map = holding(&format!(
            "{CELLS}, {{ name = 'a', address = 9, bit = 0, when = '{when}' }}"
        ))
        .unwrap();
        assert_eq!(
            points_of(map.points[4].form.when.as_ref().unwrap()),
            expected
        );
        assert_eq!(map.warnings, [""; 0]);
    }
}

#[test]
fn what_can_never_be_evaluated_loads_with_a_warning() {
    for (keys, point, expected) in [
        ("", "when = 'cells[4] > 0'", "the `when` of `a` can never"),
        (
            "",
            "when = 'worst and cells[0]'",
            "the `when` of `a` can never",
        ),
        ("", "when = 'cells', count = 4, index = 'n'", "for copy 4"),
        ("", "when = 'bit(worst, 64)'", "the `when` of `a` can never"),
        ("", "when = 'none[worst]'", "the `when` of `a` can never"),
        ("", "factor = 'worst / 0'", "the `factor` of `a` can never"),
        (
            "signatures = ['cells > 0']",
            "",
            "`cells > 0` in `signatures`",
        ),
        (
            "detect = { floats = ['cells > 0'] }",
            "",
            "`cells > 0` in `floats`",
        ),
        (
            "impossible = ['cells == 0']",
            "",
            "`cells == 0` in `impossible`",
        ),
        ("impossible = ['blank(cells, 2, 4)']", "", "in `impossible`"),
        ("", "when = 'worst or none'", ""),
        (
            "",
            "when = 'n == 3 or cells[n + 1]', count = 3, index = 'n'",
            "",
        ),
    ] {
        let points = format!(
            "{CELLS}, {{ id = 'none', address = 4, type = 'u16', count = 0 }},
            {{ name = 'a', address = 9, type = 'u16', {point} }}"
        );
        let said = with_keys(keys, &points.replace(",  }", " }"))
            .unwrap()
            .warnings
            .concat();
        assert!(
            said.contains(expected) && said.is_empty() == expected.is_empty(),
            "{keys}{point}: {said}"
        );
    }
}

#[test]
fn blank_means_zero_bytes_whatever_the_offset() {
    let points = format!("{CELLS}, {{ name = 't', address = 4, type = 'u16', offset = -40 }}");
    let map = with_keys(
        "impossible = [\"blank('live')\", 'blank(cells)', 'blank(cells, 2, 3)']",
        &points,
    )
    .unwrap();
    assert_eq!(verdicts(&map, &[0, 0, 0, 0, 0]), [true, true, true]);
    assert_eq!(verdicts(&map, &[0, 0, 0, 0, 40]), [false, true, true]);
    assert_eq!(verdicts(&map, &[1, 0, 0, 0, 0]), [false, false, true]);
    assert_eq!(verdicts(&map, &[0, 0, 1, 0, 0]), [false, false, false]);
}

#[test]
fn a_test_that_names_a_records_label_is_made_for_each_record() {
    let point = "{ name = 'v', address = 0, type = 'u16', count = 2, index = 'cell', repeat = { count = 3, index = 'bmu' } }";
    let map = with_keys("impossible = ['blank(v, 2 * bmu - 1, 2 * bmu)']", point).unwrap();
    assert_eq!(verdicts(&map, &[1, 0, 0, 0, 0, 1]), [false, true, false]);
    assert_eq!(points_of(&map.impossible[1]), [2, 3]);
}

#[test]
fn a_wrong_or_boundless_expression_is_refused() {
    let many = "{ name = 'v', address = 10, type = 'u16', repeat = { count = 4000, index = 'n' }";
    for (keys, point, expected) in [
        (
            "impossible = [\"blank('life')\"]",
            String::new(),
            "did you mean `live`",
        ),
        (
            "impossible = ['blank(cells, 1, worst)']",
            String::new(),
            "cannot depend on a point",
        ),
        ("impossible = ['blank()']", String::new(), "expected an id"),
        (
            "impossible = ['worst or 1']",
            String::new(),
            "whatever the device sends",
        ),
        (
            "signatures = ['blank(cells)']",
            String::new(),
            "only for the tests in `impossible`",
        ),
        (
            "impossible = ['v[n] == 0']",
            format!("{many} }}"),
            "the limit is 2000",
        ),
        (
            "",
            format!("{many}, when = 'v[worst]' }}"),
            "reach too many points",
        ),
    ] {
        let problem = with_keys(keys, &format!("{CELLS}, {point}")).unwrap_err();
        assert!(problem.contains(expected), "{keys}{point}: {problem}");
    }
}

#[test]
fn every_built_in_map_knows_an_image_of_zeros_for_impossible_and_draws_no_warning() {
    for name in builtin::names() {
        let map = built_in(name);
        assert!(
            verdicts(&map, &vec![0; map.image_size.div_ceil(2)]).contains(&true),
            "{name}"
        );
        assert!(map.spans.iter().any(|span| span.is_tested), "{name}");
        assert_eq!(map.warnings, [""; 0], "{name}");
    }
}
