//! A map file and a device's options to a checked [`Map`].

mod checks;
mod impossible;
mod protocols;
mod reach;
mod scope;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use super::expand::{self, ExpandedPoint, Line, MAX_POINTS, Share};
use super::file::{Addressing, BlockFile, MapFile, PointFile};
use super::form::{self, Surroundings};
use super::layout::{self, Footprint};
use super::point::Form;
use super::sheet::Sheet;
use super::{Block, Evidence, Limits, Map, Options, OrderChoice, Point, Read, Table, Unasked};
use crate::source::{Place, Problem, Source};
use protocols::Protocols;
use reach::Reach;
use scope::Scope;

/// One line of the map with its copies, waiting for its expressions.
struct Draft<'a> {
    point: PointFile,
    form: Form,
    copies: Vec<ExpandedPoint>,
    block: usize,
    block_when: Option<(&'a str, Place<'a>)>,
    /// In the map, and where its address was given.
    place: Place<'a>,
    address_place: Place<'a>,
}

struct Compiler<'a> {
    file: &'a MapFile,
    sheet: Option<Sheet<'a>>,
    scope: Scope,
    map: Map,
    drafts: Vec<Draft<'a>>,
    point_count: usize,
    /// The points of each block of the file.
    blocks: HashMap<String, Range<usize>>,
}

impl Map {
    pub fn compile(source: &Source, options: &Options) -> Result<Self, Problem> {
        let file: MapFile = source.parse()?;
        let root = source.root();
        let protocols = Protocols::of(&file, &root)?;
        checks::header(&file, &protocols.main, &root)?;
        let sheet = match (
            &options.sheet,
            file.evidence == Some(Evidence::NeedsAddresses),
        ) {
            (Some(sheet), true) => Some(Sheet::parse(sheet, &file)?),
            (None, false) => None,
            (None, true) => return Err(super::sheet::addresses_needed(&source.name, &file)),
            (Some(_), false) => {
                return Err(Problem::new(format_args!(
                    "{} has its own addresses; remove `addresses`",
                    source.name
                )));
            }
        };
        let scope = Scope::new(&file, sheet.as_ref(), options, &root)?;
        let map = header(&file, protocols, sheet.as_ref(), options, source);
        let (drafts, blocks) = Default::default();
        let mut compiler = Compiler {
            file: &file,
            sheet,
            scope,
            map,
            drafts,
            point_count: 0,
            blocks,
        };
        for (index, block) in file.block.iter().enumerate() {
            let first = compiler.point_count;
            compiler.add_block(block, &root.key("block").item(index))?;
            compiler
                .blocks
                .insert(block.name.clone(), first..compiler.point_count);
        }
        compiler.finish(&root)
    }
}

fn header(
    file: &MapFile,
    protocols: Protocols,
    sheet: Option<&Sheet>,
    options: &Options,
    source: &Source,
) -> Map {
    let mut hasher = DefaultHasher::new();
    (&source.text, format!("{options:?}")).hash(&mut hasher);
    let sheet = sheet.map(|sheet| &sheet.file);
    let order = |choice: Option<OrderChoice>| choice.unwrap_or(OrderChoice::HighFirst).fixed();
    Map {
        title: file.title.clone(),
        fingerprint: hasher.finish(),
        unit: file.unit.unwrap_or(protocols.main.has_units().into()),
        protocol: protocols.main,
        also_speaks: protocols.others,
        simulated_bank: protocols.simulated_bank,
        evidence: file.evidence,
        line: file.line.clone(),
        hint: file.hint.clone(),
        word_order: order(
            options
                .word_order
                .or(sheet.and_then(|sheet| sheet.word_order))
                .or(file.word_order),
        ),
        text_order: order(options.text_order.or(file.text_order)),
        byte_addressed: file.addressing == Addressing::Byte,
        limits: Limits {
            registers: options
                .max_read
                .or(sheet.and_then(|sheet| sheet.max_read))
                .or(file.max_read)
                .unwrap_or(Limits::MODBUS.registers),
            bits: options
                .max_read_bits
                .or(file.max_read_bits)
                .unwrap_or(Limits::MODBUS.bits),
            gap: options
                .max_gap
                .or(sheet.map(|sheet| sheet.max_gap))
                .or(file.max_gap)
                .unwrap_or(Limits::MODBUS.gap),
        },
        never_read: file.never_read.clone(),
        signatures: Vec::new(),
        impossible: Vec::new(),
        integer_order_tests: Vec::new(),
        float_order_tests: Vec::new(),
        cycle: file.cycle.map(|cycle| cycle.0),
        simulator: file.simulator.clone(),
        commands: file.command.clone(),
        blocks: Vec::new(),
        spans: Vec::new(),
        points: Vec::new(),
        image_size: 0,
        warnings: Vec::new(),
    }
}

impl<'a> Compiler<'a> {
    fn add_block(&mut self, block: &'a BlockFile, place: &Place<'a>) -> Result<(), Problem> {
        let enabled = block
            .enabled
            .as_ref()
            .map(|enabled| self.scope.whole(enabled, &place.key("enabled")));
        let enabled = enabled.transpose()? != Some(0);
        checks::block(block, &self.map.protocol, place)?;
        let first_block = self.map.blocks.len();
        for (index, point) in block.points.iter().enumerate() {
            let point_place = place.key("points").item(index);
            let mut point = point.clone();
            point.repeat = point.repeat.or_else(|| block.repeat.clone());
            if self.sheet.is_none()
                && self.map.protocol.objects().is_some()
                && point.address.is_none()
            {
                let why = "give the block a `command`, or the point an `address`: the number of its object";
                point.address = Some(
                    block
                        .command
                        .ok_or_else(|| point_place.problem(why))?
                        .into(),
                );
            }
            point.size = point.size.or(block.size);
            let extent = expand::extent(
                &point,
                &|formula, place| self.scope.whole(formula, place),
                &point_place,
            )?;
            self.scope.declare_records(&point, extent.0);
            let bound = match &self.sheet {
                _ if !enabled => Vec::new(),
                Some(sheet) => sheet.bind(&point, extent)?,
                None => vec![(point.clone(), Share::All, block.table, point_place.clone())],
            };
            let (first_point, mut is_text) = (self.point_count, false);
            for (bound, share, table, address_place) in bound {
                let table = self.table(
                    table,
                    &bound,
                    if self.sheet.is_some() {
                        &address_place
                    } else {
                        place
                    },
                )?;
                let byte_addressed = self.map.byte_addressed;
                let around = Surroundings {
                    table,
                    kind: block.kind,
                    byte_order: self.file.byte_order,
                    byte_addressed,
                };
                let shape = form::shape(&bound, around, &address_place)?;
                let line = Line {
                    point: &bound,
                    shape: &shape,
                    around,
                    share,
                    place: &address_place,
                };
                let whole = |formula: &_, place: &Place| self.scope.whole(formula, place);
                let copies = line.copies(&whole, MAX_POINTS - self.point_count)?;
                checks::placement(&self.map, &line, &copies)?;
                self.map
                    .warnings
                    .extend(checks::looks_like_reference(&line).filter(|_| index == 0));
                is_text = matches!(shape.form.encoding, crate::codec::Encoding::Text { .. });
                self.point_count += copies.len();
                let Some(first) = copies.first() else {
                    continue;
                };
                let index =
                    self.block_for(block, table, first_block, first.address as u16, place)?;
                self.drafts.push(Draft {
                    point: bound,
                    form: shape.form,
                    copies,
                    block: index,
                    block_when: block.when.as_deref().map(|when| (when, place.key("when"))),
                    place: point_place.clone(),
                    address_place,
                });
            }
            self.scope
                .declare(&point, first_point..self.point_count, is_text, &point_place)?;
        }
        Ok(())
    }

    fn table(
        &self,
        stated: Option<Table>,
        point: &PointFile,
        place: &Place,
    ) -> Result<Table, Problem> {
        let referred = point
            .reference
            .and_then(|number| expand::resolve_reference(number, Table::Holding));
        match (
            self.map.protocol.objects(),
            stated.or(referred.map(|(table, _)| table)),
        ) {
            (Some(_), None | Some(Table::Object)) => Ok(Table::Object),
            (Some(frames), _) => Err(place
                .key("table")
                .problem(format_args!("{} objects are in no `table`", frames.title()))),
            (_, Some(table)) if table != Table::Object => Ok(table),
            _ => Err(place.key("table").problem(
                "a `table` is needed, and must be \"holding\", \"input\", \"coil\" or \"discrete\"",
            )),
        }
    }

    /// The compiled block for this table: an address sheet may spread one block of the file over several.
    fn block_for(
        &mut self,
        block: &BlockFile,
        table: Table,
        first: usize,
        address: u16,
        place: &Place,
    ) -> Result<usize, Problem> {
        if let Some(known) = self.map.blocks[first..]
            .iter()
            .position(|known| known.table == table)
        {
            return Ok(first + known);
        }
        let [low, high] = block.range.unwrap_or([address, address]);
        if low > high {
            return Err(place
                .key("range")
                .problem("`range` is the first address and then the last"));
        }
        let unasked = block.unasked.as_ref().map(|unasked| Unasked {
            read: Read {
                table,
                address: unasked.address,
                count: unasked.count,
            },
            doubtful_units: unasked.doubtful_units.clone(),
        });
        self.map.blocks.push(Block {
            name: block.name.clone(),
            table,
            rate: block.rate,
            range: low..=high,
            unasked,
        });
        Ok(self.map.blocks.len() - 1)
    }

    fn finish(self, root: &Place) -> Result<Map, Problem> {
        let Self {
            file,
            scope,
            mut map,
            drafts,
            point_count,
            sheet,
            blocks,
        } = self;
        if drafts.is_empty() {
            return Err(match sheet {
                Some(sheet) => sheet.binds_nothing(),
                None if file.block.is_empty() => {
                    root.problem("the map has no points: it needs a [[block]]")
                }
                None => root.key("block").problem("the map has no points"),
            });
        }
        let mut reach = Reach::default();
        let mut tests = |key: &str, texts: &[String], table: &Place| {
            let (tests, place) = (scope.tests(texts, &table.key(key))?, table.key(key));
            reach
                .check_tests(key, texts, &tests, &place)
                .map(|()| tests)
        };
        map.signatures = tests("signatures", &file.signatures, root)?;
        map.integer_order_tests = tests("integers", &file.detect.integers, &root.key("detect"))?;
        map.float_order_tests = tests("floats", &file.detect.floats, &root.key("detect"))?;
        if map.word_order.is_none()
            && map.integer_order_tests.is_empty()
            && map.float_order_tests.is_empty()
        {
            return Err(root
                .key("word_order")
                .problem("`word_order = \"detect\"` needs tests in the map's [detect]"));
        }
        let (mut footprints, mut places) = (Vec::with_capacity(point_count), Vec::new());
        map.points.reserve_exact(point_count);
        for mut draft in drafts {
            scope.complete(&mut draft)?;
            reach.check_point(&draft)?;
            places.push((map.points.len(), draft.address_place));
            let (form, size) = (
                Arc::new(draft.form),
                draft.point.size.map_or(0, usize::from),
            );
            for ExpandedPoint {
                address,
                byte,
                bits,
                equals,
                position,
                copy,
                series,
            } in draft.copies
            {
                footprints.push(Footprint {
                    block: draft.block,
                    address,
                    byte,
                    width: form.encoding.width(),
                    size,
                });
                map.points.push(Point {
                    form: form.clone(),
                    series,
                    span: 0,
                    offset: 0,
                    bits,
                    equals,
                    position,
                    copy,
                });
            }
        }
        layout::lay_out(
            &mut map,
            &footprints,
            file.bit_alignment.unwrap_or(1).into(),
        );
        for span in 0..map.spans.len() {
            let read = map.spans[span].read;
            let last = (map.end_of(read) - 1).min(0xFFFF) as u16;
            let range = &mut map.blocks[map.spans[span].block].range;
            *range = read.address.min(*range.start())..=last.max(*range.end());
        }
        let place_of =
            |point: usize| &places[places.partition_point(|(first, _)| *first <= point) - 1].1;
        checks::whole_map(&map, file).map_err(|(point, why)| place_of(point).problem(why))?;
        let place = root.key("impossible");
        map.impossible =
            impossible::compile(&file.impossible, &map, blocks, &scope, &mut reach, &place)?;
        layout::mark_tested(&mut map);
        map.warnings.append(&mut reach.warnings);
        Ok(map)
    }
}
