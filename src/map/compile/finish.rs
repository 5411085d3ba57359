//! What can be compiled only once every point is known: expressions, spans and tests.

use std::sync::Arc;

use super::expression_checks::ExpressionChecks;
use super::{
    Compiler, Draft, checks, computed, impossible, models, request_conditions, shapes, stand_ins,
};
use crate::map::expr::Position;
use crate::map::layout::{self, Footprint};
use crate::map::{Map, Point};
use crate::source::{Place, Problem};

impl Compiler<'_> {
    pub(super) fn finish(mut self, root: &Place) -> Result<Map, Problem> {
        if self.drafts.is_empty() {
            return Err(self.no_points(root));
        }
        let mut expression_checks = ExpressionChecks::default();
        self.add_tests(&mut expression_checks, root)?;
        let mut map = self.map;
        let mut footprints = Vec::with_capacity(self.point_count);
        // Each line's first point, and where its address was given.
        let mut places = Vec::new();
        map.points.reserve_exact(self.point_count);
        for mut draft in self.drafts {
            self.scope.complete(&mut draft)?;
            expression_checks.check_point(&draft)?;
            places.push((map.points.len(), draft.address_place.clone()));
            add_copies(draft, &mut map.points, &mut footprints);
        }
        let bit_alignment = self.file.bit_alignment.unwrap_or(1);
        let at_point = |(point, why): (usize, String)| {
            let (_, place) = &places[places.partition_point(|(first, _)| *first <= point) - 1];
            place.problem(why)
        };
        computed::check_inputs(&map).map_err(at_point)?;
        computed::anchor(&map.points, &mut footprints).map_err(at_point)?;
        layout::lay_out(&mut map, &footprints, bit_alignment.into());
        widen_blocks_to_their_spans(&mut map);
        models::keep_apart(&mut map);
        request_conditions::compile(&mut map, self.file, &self.scope, root)?;
        stand_ins::link(&mut map);
        checks::whole_map(&map, self.file).map_err(at_point)?;
        map.impossible = impossible::compile(
            &self.file.impossible,
            &map,
            self.blocks,
            &self.scope,
            &mut expression_checks,
            &root.key("impossible"),
        )?;
        check_tests_name_read_points(&map, root)?;
        layout::mark_tested(&mut map);
        shapes::add_to_frames(&mut map, root)?;
        map.warnings.append(&mut expression_checks.warnings);
        Ok(map)
    }

    fn no_points(&self, root: &Place) -> Problem {
        match &self.sheet {
            Some(sheet) => sheet.binds_nothing(),
            None if self.file.block.is_empty() => {
                root.problem("the map has no points: it needs a [[block]]")
            }
            None => root.key("block").problem("the map has no points"),
        }
    }

    /// The signatures, and the tests that detect the word order.
    fn add_tests(&mut self, checks: &mut ExpressionChecks, root: &Place) -> Result<(), Problem> {
        let mut compile = |key: &str, texts: &[String], table: &Place| -> Result<_, Problem> {
            let place = table.key(key);
            let tests = self.scope.tests(texts, &place)?;
            checks.check_tests(key, texts, &tests, &place)?;
            Ok(tests)
        };
        let detect = root.key("detect");
        let map = &mut self.map;
        map.signatures = compile("signatures", &self.file.signatures, root)?;
        map.integer_order_tests = compile("integers", &self.file.detect.integers, &detect)?;
        map.float_order_tests = compile("floats", &self.file.detect.floats, &detect)?;
        if map.word_order.is_none()
            && map.integer_order_tests.is_empty()
            && map.float_order_tests.is_empty()
        {
            return Err(root
                .key("word_order")
                .problem("`word_order = \"detect\"` needs tests in the map's [detect]"));
        }
        Ok(())
    }
}

fn check_tests_name_read_points(map: &Map, root: &Place) -> Result<(), Problem> {
    for (key, tests) in [
        ("signatures", &map.signatures),
        ("impossible", &map.impossible),
        ("detect", &map.integer_order_tests),
        ("detect", &map.float_order_tests),
    ] {
        if tests
            .iter()
            .any(|test| computed::names_computed(map, test, Position::default()))
        {
            return Err(root.key(key).problem(computed::NOT_AN_INPUT));
        }
    }
    Ok(())
}

fn add_copies(draft: Draft, points: &mut Vec<Point>, footprints: &mut Vec<Footprint>) {
    let form = Arc::new(draft.form);
    for copy in draft.copies {
        footprints.push(Footprint {
            block: draft.block,
            address: copy.address,
            byte: copy.byte,
            width: form.encoding.width(),
            size: draft.point.size.map_or(0, usize::from),
        });
        points.push(Point {
            form: form.clone(),
            series: copy.series,
            span: 0,
            offset: 0,
            bits: copy.bits,
            equals: copy.equals,
            position: copy.position,
            copy: copy.copy,
            stand_in: None,
        });
    }
}

fn widen_blocks_to_their_spans(map: &mut Map) {
    for span in &map.spans {
        let last = (map.end_of(span.read) - 1).min(0xFFFF) as u16;
        let range = &mut map.blocks[span.block].range;
        *range = span.read.address.min(*range.start())..=last.max(*range.end());
    }
}
