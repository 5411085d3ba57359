//! Expressions that are well formed, but can never be evaluated or would take too long.

use super::Draft;
use crate::map::expr::{Expr, Folded, Position};
use crate::source::{Place, Problem};

/// Enough for each of 3,000 cells to pick any other.
const MAX_FAN_OUT: usize = 10_000_000;
/// One mistake in a block's `when` is repeated by each of its points.
const MAX_WARNINGS: usize = 20;
const CAUSES: &str =
    "an array with no such copy or no index, a point that is left out, or a division by 0";

#[derive(Default)]
pub struct ExpressionChecks {
    fan_out: usize,
    pub warnings: Vec<String>,
}

impl ExpressionChecks {
    /// Counts an expression that is evaluated for this many copies.
    pub fn count_fan_out(
        &mut self,
        expr: &Expr,
        copies: usize,
        place: &Place,
    ) -> Result<(), Problem> {
        self.fan_out = self
            .fan_out
            .saturating_add(expr.fan_out().saturating_mul(copies));
        if self.fan_out > MAX_FAN_OUT {
            return Err(place.problem(format_args!(
                "`blank`, `sum` and arrays indexed by a point reach too many points; the limit is {MAX_FAN_OUT} per map"
            )));
        }
        Ok(())
    }

    pub(super) fn check_point(&mut self, draft: &Draft) -> Result<(), Problem> {
        let Draft {
            point,
            form,
            copies,
            place,
            ..
        } = draft;
        let name = point.title();
        for (key, expr) in [
            ("when", &form.when),
            ("value", &form.value),
            ("factor", &form.factor),
        ] {
            let Some(expr) = expr else { continue };
            self.count_fan_out(expr, copies.len(), place)?;
            if let Some(at) = copies
                .iter()
                .position(|copy| expr.fold(copy.position) == Folded::Undefined)
            {
                let copy = if copies.len() > 1 {
                    format!(" for copy {}", at + 1)
                } else {
                    String::new()
                };
                self.warn(format!(
                    "the `{key}` of `{name}` can never be evaluated{copy}, so the point is withheld; look for {CAUSES}"
                ));
            }
        }
        Ok(())
    }

    /// `tests` are `texts` compiled, from the list called `key`.
    pub fn check_tests(
        &mut self,
        key: &str,
        texts: &[String],
        tests: &[Expr],
        place: &Place,
    ) -> Result<(), Problem> {
        for (index, (text, test)) in texts.iter().zip(tests).enumerate() {
            self.count_fan_out(test, 1, &place.item(index))?;
            if test.fold(Position::default()) == Folded::Undefined {
                self.warn_of_test(key, text);
            }
        }
        Ok(())
    }

    pub fn warn_of_test(&mut self, key: &str, text: &str) {
        self.warn(format!(
            "the test `{text}` in `{key}` can never be evaluated; look for {CAUSES}"
        ));
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }
}
