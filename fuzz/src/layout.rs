//! A reply's data, in each layout of the built-in maps.

use std::sync::{Arc, LazyLock};

use cellbus::map::{Records, ReplyLayout, builtin};

/// Each with the size of its object.
static LAYOUTS: LazyLock<Vec<(Arc<ReplyLayout>, usize)>> = LazyLock::new(|| {
    let mut layouts = Vec::new();
    for (_, map) in builtin::compiled() {
        for span in &map.spans {
            if let Some(layout) = &map.blocks[span.block].layout {
                layouts.push((layout.clone(), span.read.bytes()));
            }
        }
    }
    layouts
});

pub fn layout(data: &[u8]) {
    for (layout, size) in LAYOUTS.iter() {
        let mut object = vec![0; *size];
        let mut is_sent = vec![false; *size];
        let placed = layout.place(data, &mut object, &mut is_sent);
        assert_eq!(placed, layout.check(data));
        if let Ok(Records::Counted(count)) = layout.records(data) {
            for number in 0..count {
                let mut record = data.to_vec();
                layout.keep_record(&mut record, number).unwrap();
                layout.check(&record).unwrap();
            }
        }
        let mut blanked = data.to_vec();
        for secret in layout.secrets_in(data) {
            blanked[secret].fill(0);
        }
        // Unless all had to be blanked, a recording must replay to the same readings.
        if placed.is_ok() && blanked.first() == data.first() {
            let mut replayed = vec![0; *size];
            layout.place(&blanked, &mut replayed, &mut is_sent).unwrap();
            assert_eq!(replayed, object);
        }
    }
}
