//! Rows that claim the same registers. One of them is usually wrong.

use super::kind::Class;
use super::notes::Notes;
use super::point::Point;

/// Sorts the points by address, and leaves out those whose reading cannot be trusted.
pub fn resolve(points: &mut Vec<Point>, notes: &mut Notes) {
    points.sort_by_key(|point| (point.table, point.address, point.layout.bits));
    let same_place = |a: &Point, b: &Point| (a.table, a.address) == (b.table, b.address);
    points.dedup_by(|later, first| {
        let repeats = same_place(later, first)
            && (&later.name, later.layout, &later.scaling)
                == (&first.name, first.layout, &first.scaling);
        if repeats {
            notes.leave_out(later.row, format!("it repeats {}", first.row.place));
        }
        repeats
    });

    let groups: Vec<&[Point]> = points.chunk_by(same_place).collect();
    let mut kept = Vec::with_capacity(points.len());
    for (index, group) in groups.iter().enumerate() {
        let next = groups.get(index + 1).map(|next| &next[0]);
        for (position, point) in group.iter().enumerate() {
            // Equal fields sort side by side.
            let duplicate = [position.checked_sub(1), Some(position + 1)]
                .into_iter()
                .filter_map(|at| group.get(at?))
                .find(|other| other.layout.bits == point.layout.bits);
            let is_part = point.layout.bits.is_none()
                && point.table.has_registers()
                && (point.layout.bytes == 1 || point.layout.class == Class::Bool);
            let overrun = next
                .filter(|next| next.table == point.table && u32::from(next.address) < point.end());
            let fault = match (overrun, duplicate) {
                (Some(next), _) => Some(format!("it runs into the address of {}", next.row.place)),
                (None, Some(duplicate)) if is_part => Some(format!(
                    "it shares a register with {} and does not say which part is its own",
                    duplicate.row.place
                )),
                (None, Some(_)) => {
                    notes.remark_on(
                        point.row,
                        "another row has the same address; check that both are in this table",
                    );
                    None
                }
                (None, None) => None,
            };
            kept.push(fault.is_none());
            if let Some(why) = fault {
                notes.leave_out(point.row, why);
            }
        }
    }
    let mut kept = kept.into_iter();
    points.retain(|_| kept.next().unwrap_or(true));
}
