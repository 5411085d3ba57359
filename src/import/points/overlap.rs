//! Rows that claim the same registers. Unless one is plainly a repeat or a summary, none of them can be trusted.

use crate::import::notes::{Notes, Reason};
use crate::import::rows::{Entry, Layout, Scaling};
use crate::import::spelling::kind::Class;

type Verdict = Option<(Reason, String)>;

/// Leaves the rest sorted by table, address and bit.
pub fn resolve<'a>(mut entries: Vec<Entry<'a>>, notes: &mut Notes) -> Vec<Entry<'a>> {
    // Of those at one place, the one that says the most comes first.
    entries.sort_by_key(|entry| {
        (
            entry.table,
            entry.address,
            entry.layout.bits,
            entry.scaling == Scaling::NONE,
        )
    });
    let same_place = |a: &Entry, b: &Entry| {
        (a.table, a.address, a.layout.bits) == (b.table, b.address, b.layout.bits)
    };
    let verdicts = entries
        .chunk_by(same_place)
        .flat_map(at_one_place)
        .zip(overruns(&entries));
    let verdicts: Vec<Verdict> = verdicts
        .map(|(at_its_place, by_overrun)| by_overrun.or(at_its_place))
        .collect();
    let kept = |(entry, verdict): (Entry<'a>, Verdict)| match verdict {
        Some((reason, why)) => {
            entry.leave_out(reason, &why, notes);
            None
        }
        None => Some(entry),
    };
    entries.into_iter().zip(verdicts).filter_map(kept).collect()
}

fn at_one_place(group: &[Entry]) -> Vec<Verdict> {
    let [first, others @ ..] = group else {
        return Vec::new();
    };
    let is_part = first.layout.bits.is_none()
        && first.table.has_registers()
        && (first.layout.bytes == 1 || first.layout.class == Class::Bool);
    let repeats = |other: &Entry| {
        let is_bare_mention =
            other.scaling == Scaling::NONE && other.layout == Layout::single(Class::Integer, 2);
        let is_alike = (other.layout, &other.scaling) == (first.layout, &first.scaling);
        if other.label == first.label {
            is_alike || is_bare_mention
        } else {
            is_alike && !is_part && first.scaling.has_unit() && other.section != first.section
        }
    };
    let Some(rival) = others.iter().find(|other| !repeats(other)) else {
        let repeat = |_| Some((Reason::Repeat, format!("it repeats {}", first.place())));
        return [None]
            .into_iter()
            .chain(others.iter().map(repeat))
            .collect();
    };
    let verdict = |(index, _)| {
        let other = if index == 0 { rival } else { first }.place();
        Some((
            Reason::Contradiction,
            match is_part {
                true => format!(
                    "it shares a register with {other} and does not say which part is its own"
                ),
                false => format!(
                    "{other} gives its address another meaning; if the two are in different Modbus tables, add a \
                     column that says so"
                ),
            },
        ))
    };
    group.iter().enumerate().map(verdict).collect()
}

/// Values that run into the address of a later row.
fn overruns(entries: &[Entry]) -> Vec<Verdict> {
    let mut verdicts: Vec<Verdict> = vec![None; entries.len()];
    for (index, entry) in entries.iter().enumerate() {
        if matches!(verdicts[index], Some((Reason::Repeat, _))) {
            continue;
        }
        let later = entries.iter().enumerate().skip(index + 1);
        let mut inside = later.take_while(|(_, next)| {
            next.table == entry.table && u32::from(next.address) < entry.end()
        });
        let Some((next_index, next)) = inside.find(|(_, next)| next.address > entry.address) else {
            continue;
        };
        let is_one_number = entry.layout.copies == 1 && entry.layout.class != Class::Text;
        if next.label.is_none() || next.label == entry.label {
            verdicts[next_index] = Some((
                Reason::Repeat,
                format!("it is the rest of {}", entry.place()),
            ));
            continue;
        }
        verdicts[index] = Some((
            Reason::Contradiction,
            format!("it runs into the address of {}", next.place()),
        ));
        // A long run may sum up the rows that follow, but of two numbers either may be the wrong one.
        if is_one_number {
            verdicts[next_index] = Some((
                Reason::Contradiction,
                format!("{} runs into its address", entry.place()),
            ));
        }
    }
    verdicts
}
