//! `cellbus maps import`: a map from a maker's register table.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;

use super::{Failure, print, tell};
use crate::codec::First;
use crate::import::{self, ColumnChoice, Kind, Notation, Options};
use crate::map::Table;
use crate::source::{DecimalMark, parse_address, parse_encoding, parse_unit, read_bounded};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The table: CSV, TSV, XLSX or Markdown
    file: PathBuf,
    /// Give the vocabulary's names to the rows that clearly are a battery's voltage, current, cells and so on
    #[arg(long)]
    vocabulary: bool,
    /// What an address without 0x or h is [default: decimal, or hex if one has a letter]
    #[arg(long, value_name = "NOTATION")]
    addresses: Option<Notation>,
    /// The number that the table gives to address 0, such as 1 [default: 0]
    #[arg(long, value_name = "N")]
    count_from: Option<u32>,
    /// Added to each address, for a table of offsets from the start of a block
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    base: Option<u16>,
    /// Whose rows to take, if a column gives unit ids [default: the one with the most]
    #[arg(long, value_name = "N", value_parser = parse_unit)]
    unit: Option<u8>,
    /// The Modbus table of rows that name none [default: holding]
    #[arg(long, value_parser = table_parser())]
    table: Option<Table>,
    /// The type of rows that give none [default: u16]
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<Kind>,
    /// Which register of a long value comes first [default: high-first]
    #[arg(long, value_name = "ORDER", value_parser = order_parser())]
    word_order: Option<First>,
    /// The table's decimal mark, for numbers such as 1,234
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
    /// The value is (raw + offset) * scale, not raw * scale + offset
    #[arg(long)]
    offset_before_scale: bool,
    /// What a column holds, by its heading or its number from 1, as in divisor=Gain; may be repeated
    ///
    /// The roles are address, end, name, description, type, signed, bytes, registers, width, bit, scale,
    /// resolution, divisor, exponent, decimals, formula, offset, unit, table, function, access, order, swap,
    /// range, min, max, example, device and ignore.
    #[arg(long = "column", value_name = "ROLE=HEADING")]
    columns: Vec<ColumnChoice>,
    /// The one sheet of an XLSX file to read [default: all that are visible]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The file's encoding, such as windows-1252 or gbk [default: UTF-8, UTF-16 or Windows-1251]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

fn table_parser() -> impl TypedValueParser<Value = Table> {
    PossibleValuesParser::new(Table::MODBUS.map(Table::name)).try_map(|name| {
        Table::MODBUS
            .into_iter()
            .find(|table| table.name() == name)
            .ok_or("unknown table")
    })
}

fn order_parser() -> impl TypedValueParser<Value = First> {
    PossibleValuesParser::new(["high-first", "low-first"]).map(|name| {
        if name == "low-first" {
            First::Low
        } else {
            First::High
        }
    })
}

pub fn run(args: Args) -> Result<(), Failure> {
    let options = Options {
        notation: args.addresses,
        count_from: args.count_from,
        base: args.base,
        unit: args.unit,
        table: args.table,
        kind: args.kind,
        word_order: args.word_order,
        decimal: args.decimal,
        offset_before_scale: args.offset_before_scale,
        columns: args.columns,
        sheet: args.sheet,
        encoding: args.encoding,
        vocabulary: args.vocabulary,
    };
    let imported = import::import(
        &args.file.display().to_string(),
        &read_bounded(&args.file)?,
        &options,
    )?;
    print(imported.map)?;
    for note in &imported.notes {
        tell(note);
    }
    Ok(())
}
