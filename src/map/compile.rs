//! A map file and a device's options to a checked [`Map`].

mod checks;
mod computed;
mod expression_checks;
mod finish;
mod header;
mod impossible;
mod laid_out;
mod models;
mod protocols;
mod request_conditions;
mod scope;
mod shapes;
mod stand_ins;

use std::collections::HashMap;
use std::ops::Range;

use super::expand::{self, BoundCopies, ExpandedPoint, Line, MAX_POINTS};
use super::file::{BlockFile, MapFile, PointFile};
use super::form::{self, Inherited};
use super::point::Form;
use super::sheet::{Bound, Sheet};
use super::{Block, Evidence, Map, Options, Read, Table, Unasked};
use crate::codec::Encoding;
use crate::source::{Place, Problem, Source};
use protocols::Protocols;
use scope::Scope;

/// One line of the map with its copies, waiting for its expressions.
struct Draft<'a> {
    point: PointFile,
    form: Form,
    copies: Vec<ExpandedPoint>,
    block: usize,
    /// Its block's conditions.
    block_when: Vec<(&'a str, Place<'a>)>,
    /// In the map, and where its address was given.
    place: Place<'a>,
    address_place: Place<'a>,
}

/// The block of the file whose points are being added.
struct OpenBlock<'a> {
    file: &'a BlockFile,
    place: Place<'a>,
    is_enabled: bool,
    /// The first of the compiled blocks that it becomes.
    first: usize,
    /// In a chain, where its model is taken to be.
    model: Option<models::Places>,
}

impl<'a> OpenBlock<'a> {
    fn conditions(&self) -> Vec<(&'a str, Place<'a>)> {
        let keys = [
            ("requested_if", &self.file.requested_if),
            ("when", &self.file.when),
        ];
        let given =
            |(key, text): (_, &'a Option<String>)| Some((text.as_deref()?, self.place.key(key)));
        keys.into_iter().filter_map(given).collect()
    }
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
        let sheet = address_sheet(source, &file, options)?;
        let scope = Scope::new(&file, sheet.as_ref(), options, &root)?;
        let mut map = header::empty_map(&file, protocols, sheet.as_ref(), options, source);
        map.chain = models::chain(&file, &map, &scope, &root)?;

        let mut compiler = Compiler {
            file: &file,
            sheet,
            scope,
            map,
            drafts: Vec::new(),
            point_count: 0,
            blocks: HashMap::new(),
        };
        for (index, block) in file.block.iter().enumerate() {
            compiler.add_block(block, root.key("block").item(index))?;
        }
        compiler.finish(&root)
    }
}

fn address_sheet<'a>(
    source: &Source,
    file: &MapFile,
    options: &'a Options,
) -> Result<Option<Sheet<'a>>, Problem> {
    let is_needed = file.evidence == Some(Evidence::NeedsAddresses);
    match &options.sheet {
        Some(sheet) if is_needed => Sheet::parse(sheet, file).map(Some),
        Some(_) => Err(Problem::new(format_args!(
            "{} has its own addresses; remove `addresses`",
            source.name
        ))),
        None if is_needed => Err(super::sheet::addresses_needed(&source.name, file)),
        None => Ok(None),
    }
}

impl<'a> Compiler<'a> {
    fn add_block(&mut self, file: &'a BlockFile, place: Place<'a>) -> Result<(), Problem> {
        let is_enabled = match &file.enabled {
            Some(enabled) => self.scope.whole(enabled, &place.key("enabled"))? != 0,
            None => true,
        };
        checks::block(file, &self.map.protocol, &place)?;
        let model = self.places_of(file, &place)?;
        let block = OpenBlock {
            file,
            place,
            is_enabled,
            first: self.map.blocks.len(),
            model,
        };
        let first_point = self.point_count;
        if let Some(kind) = file.layout {
            self.add_laid_out_points(&block, kind)?;
        } else {
            for (index, point) in file.points.iter().enumerate() {
                self.add_point(&block, point, index)?;
            }
        }
        self.blocks
            .insert(file.name.clone(), first_point..self.point_count);
        Ok(())
    }

    fn add_point(
        &mut self,
        block: &OpenBlock<'a>,
        point: &PointFile,
        index: usize,
    ) -> Result<(), Problem> {
        let place = block.place.key("points").item(index);
        let mut point = self.with_defaults(point, block.file, &place)?;
        if let Some(model) = &block.model {
            model.move_point(&mut point, &block.file.points[index]);
        }
        if point.value.is_some() {
            point = self.computed(point, &block.file.points[index], block, &place)?;
        }
        let whole = |formula: &_, place: &Place| self.scope.whole(formula, place);
        let extent = expand::extent(&point, &whole, &place)?;
        self.scope.declare_records(&point, extent.records);
        let bounds = match &self.sheet {
            _ if !block.is_enabled => Vec::new(),
            Some(sheet) => sheet.bind(&point, extent)?,
            None => vec![Bound {
                point: point.clone(),
                copies: BoundCopies::All,
                table: block.file.table,
                place: place.clone(),
            }],
        };
        let first_point = self.point_count;
        let mut is_text = false;
        for bound in bounds {
            let (table, form, copies) = self.expand(&bound, block)?;
            if index == 0
                && let Some(warning) = checks::looks_like_reference(&bound.point, &self.map)
            {
                self.map.warnings.push(warning);
            }
            is_text = matches!(form.encoding, Encoding::Text { .. });
            self.point_count += copies.len();
            let Some(first) = copies.first() else {
                continue;
            };
            let compiled_block = self.block_for(block, table, first.address as u16)?;
            self.drafts.push(Draft {
                point: bound.point,
                form,
                copies,
                block: compiled_block,
                block_when: block.conditions(),
                place: place.clone(),
                address_place: bound.place,
            });
        }
        self.scope
            .declare(&point, first_point..self.point_count, is_text, &place)
    }

    /// The point, with its block's keys where it has none of its own.
    fn with_defaults(
        &self,
        point: &PointFile,
        block: &BlockFile,
        place: &Place,
    ) -> Result<PointFile, Problem> {
        let mut point = point.clone();
        point.repeat = point.repeat.or_else(|| block.repeat.clone());
        let fixed = self
            .map
            .protocol
            .objects()
            .and_then(|frames| frames.fixed_reply_bytes());
        let fixed = fixed.filter(|_| block.layout.is_none());
        point.size = point
            .size
            .or(block.size)
            .or(fixed.map(|bytes| bytes as u16));
        if self.sheet.is_none() && self.map.protocol.objects().is_some() && point.address.is_none()
        {
            let why =
                "give the block a `command`, or the point an `address`: the number of its object";
            let command = block.command.ok_or_else(|| place.problem(why))?;
            point.address = Some(command.into());
        }
        Ok(point)
    }

    /// The copies that one address is for, with their table and their form.
    fn expand(
        &self,
        bound: &Bound,
        block: &OpenBlock,
    ) -> Result<(Table, Form, Vec<ExpandedPoint>), Problem> {
        let table = match self.sheet {
            Some(_) => self.table(bound.table, &bound.point, &bound.place)?,
            None => self.table(bound.table, &bound.point, &block.place)?,
        };
        let inherited = Inherited {
            table,
            kind: block.file.kind,
            byte_order: self.file.byte_order,
            byte_addressed: self.map.byte_addressed,
        };
        let placed_form =
            form::placed_form(&bound.point, inherited, &self.file.missing, &bound.place)?;
        let line = Line {
            point: &bound.point,
            placed_form: &placed_form,
            inherited,
            bound_copies: bound.copies,
            place: &bound.place,
        };
        let whole = |formula: &_, place: &Place| self.scope.whole(formula, place);
        let copies = line.copies(&whole, MAX_POINTS - self.point_count)?;
        checks::placement(&self.map, &line, &copies)?;
        if let Some(model) = &block.model {
            model.check_inside(&line, &copies)?;
        }
        Ok((table, placed_form.form, copies))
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
        open: &OpenBlock,
        table: Table,
        address: u16,
    ) -> Result<usize, Problem> {
        let block = open.file;
        let first = open.first;
        if let Some(known) = self.map.blocks[first..]
            .iter()
            .position(|known| known.table == table)
        {
            return Ok(first + known);
        }
        let range = open
            .model
            .as_ref()
            .map(models::Places::range)
            .or(block.range);
        let [low, high] = range.unwrap_or([address, address]);
        if low > high {
            return Err(open
                .place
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
            interval: block.interval.map(|period| period.0),
            requested_if: None,
            stands_in: block.stands_in,
            range: low..=high,
            unasked,
            is_overheard: block.overheard,
            layout: None,
        });
        Ok(self.map.blocks.len() - 1)
    }
}
