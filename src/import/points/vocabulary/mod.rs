//! Gives the vocabulary's names to the rows that clearly have them. A wrong name is as bad as a wrong number.

mod meaning;

use std::collections::HashMap;

use super::names::describe;
use super::point::{Name, Point};
use crate::import::notes::Notes;
use crate::import::spelling::kind::Class;
use crate::import::spelling::remark::Flow;
use crate::import::spelling::words::is_one_of;
use meaning::Meaning;

const CELL_COUNT: Name = Name::Setting("cell_count");
const RIVALS: &str =
    "more than one row could have the same name of the vocabulary, so each keeps its own";
const CHECK_DIRECTION: &str = "the table does not say which way this counts. Run `cellbus read` while the battery \
                               charges: if `current` or `power` is negative, negate its `scale` and any `offset`";
const CHECK_CELLS: &str =
    "lower `count` to the cells that are fitted, or the others will read as dead";

/// The points that have each meaning.
fn meanings(points: &[Point]) -> HashMap<Meaning, Vec<usize>> {
    let mut meanings: HashMap<Meaning, Vec<usize>> = HashMap::new();
    if points
        .iter()
        .any(|point| meaning::speaks_of_battery(&point.entry))
    {
        for (index, point) in points.iter().enumerate() {
            if let Some(meaning) = meaning::of(&point.entry) {
                meanings.entry(meaning).or_default().push(index);
            }
        }
    }
    meanings
}

pub fn offer(points: &[Point], notes: &mut Notes) {
    let gain = match meanings(points).values().flatten().count() {
        0 => "finds no row here that clearly has one".into(),
        rows => format!("looks for them, and finds {rows} such here"),
    };
    notes.remark(format!(
        "the names are the maker's, but alerts, derived values and the dashboard need the \
        vocabulary's; --vocabulary {gain}"
    ));
}

pub fn apply(points: &mut Vec<Point>, notes: &mut Notes) {
    let mut meanings: Vec<(Meaning, Vec<usize>)> = meanings(points).into_iter().collect();
    meanings.sort_by_key(|(_, indices)| indices[0]);
    let (mut cells, mut probes) = (Vec::new(), Vec::new());
    for (meaning, indices) in meanings {
        match (meaning, &indices[..]) {
            (Meaning::CellVoltage(number), _) => {
                cells.extend(indices.iter().map(|&index| (number, index)))
            }
            (Meaning::Probe(number), _) => {
                probes.extend(indices.iter().map(|&index| (number, index)))
            }
            (Meaning::Single(name), &[index]) => name_single(&mut points[index], name, notes),
            (Meaning::Single(_), _) => indices
                .iter()
                .for_each(|&index| notes.remark_on(points[index].entry.place(), RIVALS)),
        }
    }
    let mut joined = Vec::new();
    let cell_count = name_cells(points, &cells, &mut joined, notes);
    name_probes(points, &probes, cell_count, &mut joined, notes);
    joined.sort_unstable();
    let mut indices = 0..;
    points.retain(|_| {
        indices
            .next()
            .is_some_and(|index| joined.binary_search(&index).is_err())
    });
    let has_shared_name = |point: &&Point| {
        matches!(&point.name, Name::Own(name) if is_one_of(name, "voltage \
        current power"))
    };
    for point in points.iter().filter(has_shared_name) {
        notes.remark_on(
            point.entry.place(),
            "its own name is one of the vocabulary's; rename it unless it is the battery's",
        );
    }
    let named = points
        .iter()
        .filter(|point| !matches!(point.name, Name::Own(_)))
        .count();
    notes.remark(format!(
        "points with a name of the vocabulary: {named}; rename any other that has one"
    ));
}

fn rename(point: &mut Point, name: Name) {
    point.description = describe(&point.entry, "");
    point.name = name;
}

fn name_single(point: &mut Point, name: Name, notes: &mut Notes) {
    let entry = &mut point.entry;
    if matches!(name, Name::Shared("current" | "power")) {
        if !entry.layout.signed && entry.layout.class != Class::Float && entry.scaling.offset >= 0.0
        {
            return notes.remark_on(
                entry.place(),
                "a value with no sign cannot both charge and discharge, so it keeps its own name",
            );
        }
        match entry.positive {
            Some(Flow::Charging) => {}
            Some(Flow::Discharging) => {
                (entry.scaling.scale, entry.scaling.offset) =
                    (-entry.scaling.scale, -entry.scaling.offset);
                notes.remark_on(
                    entry.place(),
                    "the table counts discharge as positive, so the sign is turned round",
                );
            }
            None => {
                point.advice =
                    Some("the table does not say whether positive is charging; check it");
                notes.remark_on(entry.place(), CHECK_DIRECTION);
            }
        }
    }
    rename(point, name);
}

/// One array, or rows numbered from 0 or 1 with none missing or twice.
fn is_whole_run(members: &[(Option<u32>, usize)]) -> bool {
    match members {
        [(None, _)] => true,
        [(Some(first @ (0 | 1)), _), _, ..] => members
            .iter()
            .zip(*first..)
            .all(|((number, _), next)| *number == Some(next)),
        _ => false,
    }
}

/// Makes the first of a run an array of all, if they are alike and evenly spaced.
fn join_run(
    points: &mut [Point],
    members: &[(Option<u32>, usize)],
    joined: &mut Vec<usize>,
) -> Option<usize> {
    let (first, others) = members.split_first().filter(|_| is_whole_run(members))?;
    let head = &points[first.1];
    let Some(second) = others.first() else {
        return Some(first.1);
    };
    let stride = u32::from(
        points[second.1]
            .entry
            .address
            .checked_sub(head.entry.address)?,
    );
    let shape = |point: &Point| {
        (
            point.entry.table,
            point.entry.layout,
            point.entry.scaling.clone(),
            point.entry.order,
            point.scale_register,
        )
    };
    let fits = |(&(_, index), copy): (&(Option<u32>, usize), u32)| {
        shape(&points[index]) == shape(head)
            && u32::from(points[index].entry.address)
                == u32::from(head.entry.address) + copy * stride
    };
    if stride == 0
        || head.entry.layout.bytes == 1
        || head.entry.layout.bits.is_some()
        || !others.iter().zip(1..).all(fits)
    {
        return None;
    }
    let rows: Vec<_> = others
        .iter()
        .flat_map(|&(_, index)| points[index].entry.rows.clone())
        .collect();
    joined.extend(others.iter().map(|(_, index)| index));
    let head = &mut points[first.1];
    head.stride = (stride * 2 != head.entry.layout.bytes).then_some(stride);
    head.entry.layout.copies = members.len() as u32;
    head.entry.rows.extend(rows);
    Some(first.1)
}

fn remark_on_broken_run(points: &[Point], members: &[(Option<u32>, usize)], notes: &mut Notes) {
    for &(_, index) in members {
        notes.remark_on(
            points[index].entry.place(),
            "these are not one even run numbered from 1, so each keeps its own name",
        );
    }
}

/// Gives how many cells there are.
fn name_cells(
    points: &mut [Point],
    members: &[(Option<u32>, usize)],
    joined: &mut Vec<usize>,
    notes: &mut Notes,
) -> Option<u32> {
    let Some(index) = join_run(points, members, joined) else {
        remark_on_broken_run(points, members, notes);
        return None;
    };
    let is_counted = points.iter().any(|point| point.name == CELL_COUNT);
    let point = &mut points[index];
    rename(point, Name::Shared("cell_voltage"));
    if is_counted {
        point.when = Some("cell_count == 0 or cell <= cell_count");
    } else {
        point.advice = Some(CHECK_CELLS);
        notes.remark_on(point.entry.place(), CHECK_CELLS);
    }
    Some(point.entry.layout.copies)
}

/// With one for each cell they are the cells' own; otherwise they are probes among the cells.
fn name_probes(
    points: &mut [Point],
    members: &[(Option<u32>, usize)],
    cell_count: Option<u32>,
    joined: &mut Vec<usize>,
    notes: &mut Notes,
) {
    if !is_whole_run(members) {
        return remark_on_broken_run(points, members, notes);
    }
    let count: u32 = members
        .iter()
        .map(|&(_, index)| points[index].entry.layout.copies)
        .sum();
    if Some(count) == cell_count
        && let Some(index) = join_run(points, members, joined)
    {
        return rename(&mut points[index], Name::Shared("cell_temperature"));
    }
    for (&(number, index), probe) in members.iter().zip(1..) {
        let point = &mut points[index];
        rename(
            point,
            number.map_or(Name::Probes, |_| Name::Sensor(format!("probe{probe}"))),
        );
        notes.remark_on(
            point.entry.place(),
            "delete the probes that are not fitted, or they will count as the coldest cell",
        );
    }
}
