//! A map's `impossible` tests, which tell a reply that cannot be a measurement.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;

use super::expression_checks::ExpressionChecks;
use super::scope::Scope;
use crate::codec::Order;
use crate::map::expr::{self, Blanks, Expr, Folded, Name, Position};
use crate::map::{Evidence, Map};
use crate::source::{Place, Problem};

const MAX_TESTS: usize = 2000;

/// `blocks` holds the points of each block of the file. The map's points must have been laid out.
pub fn compile(
    texts: &[String],
    map: &Map,
    blocks: HashMap<String, Range<usize>>,
    scope: &Scope,
    expression_checks: &mut ExpressionChecks,
    place: &Place,
) -> Result<Vec<Expr>, Problem> {
    if texts.is_empty() {
        return Ok(Vec::new());
    }
    let image = vec![0; map.image_size];
    let zeros = map
        .points
        .iter()
        .map(|point| point.decode(&image, Order::BIG))
        .collect();
    let blanks = Blanks { zeros, blocks };
    let mut tests = Vec::new();
    let mut made = 0;
    for (index, text) in texts.iter().enumerate() {
        let place = place.item(index);
        let copies =
            per_record(text, scope, &blanks, MAX_TESTS - made).map_err(|why| place.problem(why))?;
        made += copies.len();
        let mut is_undefined = false;
        for test in copies {
            expression_checks.count_fan_out(&test, 1, &place)?;
            match test.fold(Position::default()) {
                Folded::Variable => tests.push(test),
                Folded::Undefined => is_undefined = true,
                // A parameter has switched it off.
                Folded::Constant(0.0) => {}
                Folded::Constant(_) => {
                    return Err(place.problem("this test is true whatever the device sends"));
                }
            }
        }
        // An address sheet is free to leave points out.
        if is_undefined && map.evidence != Some(Evidence::NeedsAddresses) {
            expression_checks.warn_of_test("impossible", text);
        }
    }
    Ok(tests)
}

/// The test, or one for each record if it names the label that numbers them.
fn per_record(
    text: &str,
    scope: &Scope,
    blanks: &Blanks,
    room: usize,
) -> Result<Vec<Expr>, String> {
    let named = Cell::new(None);
    let parse = |record: usize| {
        let resolve = |name: &str| match (scope.resolve(name, None), scope.records(name)) {
            (Err(_), Some(records)) => match named.replace(Some(records)) {
                Some(other) if other != records => {
                    Err("a test can name the `index` of one `repeat` only".into())
                }
                _ => Ok(Name::Constant(record as f64)),
            },
            (resolved, _) => resolved,
        };
        expr::parse_test(text, &resolve, blanks)
    };
    parse(1)?;
    let count = named.get().map_or(1, |(_, count)| count);
    if count > room {
        return Err(format!(
            "too many tests, counting each record's; the limit is {MAX_TESTS}"
        ));
    }
    (1..=count).map(parse).collect()
}
