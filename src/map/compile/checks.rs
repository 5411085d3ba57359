//! What makes a well-formed map a wrong one.

use std::collections::HashSet;

use crate::map::expand::{ExpandedPoint, Line};
use crate::map::file::{BlockFile, LayoutKind, MapFile, PointFile};
use crate::map::frame::{FieldName, FormKind, FrameTable};
use crate::map::series::is_identifier;
use crate::map::{
    Command, Limits, LineHints, Map, Protocol, Rate, Table, builtin, check_reply_keys, check_up_to,
};
use crate::source::{Period, Place, Problem, checked_wait, suggest};

const MAX_LISTED: usize = 1000;

pub fn header(file: &MapFile, protocol: &Protocol, root: &Place) -> Result<(), Problem> {
    Limits::check(file.max_read, file.max_read_bits, root)?;
    check_up_to("bit_alignment", file.bit_alignment, 64, root)?;
    check_line(&file.line, &root.key("line"))?;
    let lengths = [
        file.never_read.len(),
        file.command.len(),
        file.parameters.len(),
    ];
    if lengths.iter().any(|&length| length > MAX_LISTED) {
        return Err(root.problem(format_args!(
            "too many ranges, commands or parameters; the limit is {MAX_LISTED} each"
        )));
    }
    for (index, range) in file.never_read.iter().enumerate() {
        if range.from > range.to {
            let place = root.key("never_read").item(index);
            return Err(place.problem("`from` must not be above `to`"));
        }
    }
    check_reply_keys(protocol, file.reply_unit, file.reply_crc, root)?;
    check_resembled(file, protocol, &root.key("resembles"))?;
    if file.needs_signature && file.signatures.is_empty() {
        let place = root.key("needs_signature");
        return Err(place.problem("`needs_signature` needs `signatures`"));
    }
    let connection = root.key("connection");
    checked_wait("timeout", file.connection.timeout, &connection)?;
    checked_wait("connect_pause", file.connection.connect_pause, &connection)?;
    check_above_zero("interval", file.connection.interval, &connection)?;
    let mut names = HashSet::new();
    for (index, block) in file.block.iter().enumerate() {
        if !names.insert(&block.name) {
            let place = root.key("block").item(index).key("name");
            return Err(place.problem(format_args!("duplicate block name `{}`", block.name)));
        }
    }
    names.clear();
    for (index, command) in file.command.iter().enumerate() {
        let place = root.key("command").item(index);
        if !names.insert(&command.name) {
            return Err(place
                .key("name")
                .problem(format_args!("duplicate command name `{}`", command.name)));
        }
        check_command(command, protocol).map_err(|(key, why)| place.key(key).problem(why))?;
    }
    Ok(())
}

fn check_resembled(file: &MapFile, protocol: &Protocol, place: &Place) -> Result<(), Problem> {
    let has_too_many = file.resembles.len() > builtin::names().count();
    let can_tell = protocol.objects().is_some() || file.needs_signature;
    if !file.resembles.is_empty() && (!can_tell || has_too_many) {
        return Err(place.problem(
            "`resembles` is for a maker's own frames or a map that `needs_signature`, and names each map once",
        ));
    }
    for (index, name) in file.resembles.iter().enumerate() {
        if builtin::names().all(|known| known != name) {
            let nearest = suggest(name, builtin::names());
            return Err(place
                .item(index)
                .problem(format_args!("`{name}` is no built-in map{nearest}")));
        }
    }
    Ok(())
}

fn check_above_zero(key: &str, period: Option<Period>, table: &Place) -> Result<(), Problem> {
    if period.is_some_and(|period| period.0.is_zero()) {
        return Err(table
            .key(key)
            .problem(format_args!("`{key}` must be above zero")));
    }
    Ok(())
}

fn check_line(line: &LineHints, place: &Place) -> Result<(), Problem> {
    let has_zero_baud = line.baud == Some(0) || line.other_bauds.contains(&0);
    if has_zero_baud || !matches!(line.stop_bits, None | Some(1 | 2)) {
        return Err(place.problem("`baud` must be above 0, and `stop_bits` 1 or 2"));
    }
    Ok(())
}

pub fn block(block: &BlockFile, protocol: &Protocol, place: &Place) -> Result<(), Problem> {
    for (key, is_given) in [
        ("command", block.command.is_some()),
        ("size", block.size.is_some()),
        ("overheard", block.overheard),
    ] {
        if is_given && protocol.objects().is_none() {
            return Err(place
                .key(key)
                .problem(format_args!("a block of registers or coils has no `{key}`")));
        }
    }
    check_above_zero("interval", block.interval, place)?;
    if block.interval.is_some() && block.rate != Rate::Slow {
        let place = place.key("interval");
        return Err(
            place.problem("only a block with `rate = \"slow\"` has an `interval` of its own")
        );
    }
    let is_numbered = block.layout == Some(LayoutKind::Numbered);
    let is_run = protocol
        .objects()
        .zip(block.command)
        .is_some_and(|(frames, command)| frames.most_frames(command) > 1);
    if is_numbered != is_run || (block.per_frame.is_some() && !is_numbered) {
        return Err(place.key("layout").problem(
            "`layout = \"numbered\"` and `per_frame` go with `frames` above 1, for that command in the frame's `reads`",
        ));
    }
    for (index, point) in block.points.iter().enumerate() {
        if let (Some(key), None) = (point.layout_key(), block.layout) {
            let place = place.key("points").item(index).key(key);
            return Err(place.problem(format_args!("`{key}` needs a `layout` in the block")));
        }
    }
    Ok(())
}

fn check_command(command: &Command, protocol: &Protocol) -> Result<(), (&'static str, String)> {
    let most = match command.function {
        _ if protocol.frames().is_some() => {
            return Err(("name", "only a Modbus map can have commands".into()));
        }
        5 | 6 => 1,
        15 => 1968,
        16 => 123,
        other => {
            return Err((
                "function",
                format!("`function` is {other}, but must be 5, 6, 15 or 16"),
            ));
        }
    };
    if !is_identifier(&command.name.replace('-', "_")) {
        Err((
            "name",
            "a command's `name` takes Latin letters, digits, `_` and `-`".into(),
        ))
    } else if !(1..=most).contains(&command.values.len()) {
        Err((
            "values",
            format!(
                "function {} writes from 1 to {most} `values`",
                command.function
            ),
        ))
    } else if command.target().table.has_bits() && command.values.iter().any(|&value| value > 1) {
        Err(("values", "a coil's value is 0 or 1".into()))
    } else if usize::from(command.address) + command.values.len() > 0x1_0000 {
        Err(("address", "the command runs past address 65535".into()))
    } else {
        Ok(())
    }
}

/// Whether the copies of one line lie where a request can reach them.
pub fn placement(map: &Map, line: &Line, copies: &[ExpandedPoint]) -> Result<(), Problem> {
    let table = line.inherited.table;
    let width = line.placed_form.form.encoding.width();
    let point = line.point;
    let fail = |why: &str| {
        Err(line
            .place
            .key("address")
            .problem(format_args!("`{}` {why}", point.title())))
    };
    if point.value.is_some() {
        return Ok(());
    }
    for copy in copies {
        if let Some(frames) = map.protocol.objects() {
            let bytes = (copy.byte + width).max(point.size.map_or(0, usize::from));
            if let Err(why) = check_object(frames, copy.address, bytes) {
                return fail(&why);
            }
            continue;
        }
        let end = copy.address + (copy.byte + width).div_ceil(line.inherited.bytes_per_address());
        if end > 0x1_0000 {
            return fail("runs past address 65535");
        }
        if map
            .never_read
            .iter()
            .any(|range| range.overlaps(table, copy.address as u32..end as u32))
        {
            return fail("lies in a `never_read` range");
        }
    }
    Ok(())
}

/// Whether the frames can ask for this object and carry this much of it.
fn check_object(frames: &FrameTable, number: usize, bytes: usize) -> Result<(), String> {
    let command = [FormKind::Reply, FormKind::Read]
        .into_iter()
        .find_map(|kind| frames.number(kind, FieldName::Command));
    let most_frames = u16::try_from(number).map_or(1, |number| frames.most_frames(number));
    let longest = frames.longest_reply() * most_frames;
    let is_numbered = match (command, u16::try_from(number)) {
        (Some(_), Ok(number)) => frames.can_hold(FieldName::Command, number),
        _ => number == 0,
    };
    if is_numbered && bytes <= longest {
        if !frames.can_hold(FieldName::WantedLength, bytes as u16) {
            return Err(format!(
                "needs an object of {bytes} bytes, which a read cannot ask for"
            ));
        }
        return Ok(());
    }
    let (least, most) = command.map_or((0, 0), |command| {
        (*command.range.start(), *command.range.end())
    });
    Err(format!(
        "does not fit the objects of {}: they are numbered {least} to {most} and hold up to {longest} bytes",
        frames.title()
    ))
}

/// A warning for an address that may have been copied from a manual that counts from 40001.
pub fn looks_like_reference(point: &PointFile, map: &Map) -> Option<String> {
    // Those of a chain are made up.
    if map.chain.is_some() {
        return None;
    }
    let address = point
        .address
        .filter(|address| matches!(address, 30_001..=30_999 | 40_001..=40_999))?;
    Some(format!(
        "`address = {address}` goes on the wire as it is (0x{address:04X}); if the manual means register {} of a \
         table, write `reference = {address}`",
        address % 10_000
    ))
}

/// On failure, gives the point at fault.
pub fn whole_map(map: &Map, file: &MapFile) -> Result<(), (usize, String)> {
    check_series_differ(map)?;
    check_values_fit_requests(map, file)
}

fn check_series_differ(map: &Map) -> Result<(), (usize, String)> {
    let mut seen = HashSet::new();
    for (index, series) in map.series().filter(|(_, series)| !series.is_identity()) {
        // To Prometheus, an empty label is no label.
        let mut labels: Vec<_> = series
            .labels
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .collect();
        labels.sort_unstable();
        if !seen.insert((series.metric(), labels)) {
            let labels: Vec<_> = series
                .labels
                .iter()
                .map(|(name, value)| format!("{name}={value:?}"))
                .collect();
            let series = format!(
                "`{}` would give the same series, {}{{{}}}",
                series.name,
                series.metric(),
                labels.join(",")
            );
            return Err((index, format!("duplicate point: two points named {series}")));
        }
    }
    Ok(())
}

fn check_values_fit_requests(map: &Map, file: &MapFile) -> Result<(), (usize, String)> {
    for (index, point) in map.points.iter().enumerate() {
        let read = map.spans[point.span].read;
        let (key, most) = match read.table {
            Table::Object => continue,
            table if table.has_bits() => (
                "max_read_bits",
                file.max_read_bits.unwrap_or(Limits::MODBUS.bits),
            ),
            _ => (
                "max_read",
                file.max_read.unwrap_or(Limits::MODBUS.registers),
            ),
        };
        if read.count > most {
            return Err((
                index,
                format!(
                    "this value needs a request for {}, but `{key}` is {most}",
                    read.count
                ),
            ));
        }
    }
    Ok(())
}
