//! Blocks with a `layout`, whose points follow each other instead of having a `byte`.

use std::sync::Arc;

use super::{Compiler, OpenBlock};
use crate::codec::First;
use crate::map::file::{BlockFile, LayoutKind};
use crate::map::frame::{FieldName, FormKind, FrameTable};
use crate::map::reply_layout::{Builder, Fields, Lines, Numbered, ReplyLayout};
use crate::source::{Place, Problem};

impl<'a> Compiler<'a> {
    pub(super) fn add_laid_out_points(
        &mut self,
        block: &OpenBlock<'a>,
        kind: LayoutKind,
    ) -> Result<(), Problem> {
        let place = block.place.key("layout");
        let frames = self.frames_for_layout(block.file, &place)?;
        let layout = match kind {
            LayoutKind::Lines => ReplyLayout::Lines(self.add_lines(block, &frames)?),
            LayoutKind::Sequence | LayoutKind::Tagged => {
                ReplyLayout::Fields(self.add_fields(block, kind, &frames)?)
            }
            LayoutKind::Numbered => ReplyLayout::Numbered(self.add_numbered(block, &frames)?),
        };
        if let Some(compiled) = self.map.blocks.get_mut(block.first) {
            compiled.layout = Some(Arc::new(layout));
        }
        Ok(())
    }

    fn add_lines(&mut self, block: &OpenBlock<'a>, frames: &FrameTable) -> Result<Lines, Problem> {
        if frames.file.little_endian || self.map.protocol.can_be_polled() {
            let why =
                "a `layout` of lines needs frames with no `read` form, and no `little_endian`";
            return Err(block.place.key("layout").problem(why));
        }
        let mut lines = Lines::new(frames.interruption());
        for (index, line) in block.file.points.iter().enumerate() {
            let point = lines.add(line, &block.place.key("points").item(index))?;
            self.add_point(block, &point, index)?;
        }
        Ok(lines)
    }

    fn add_numbered(
        &mut self,
        block: &OpenBlock<'a>,
        frames: &FrameTable,
    ) -> Result<Numbered, Problem> {
        let frame_bytes = frames.fixed_reply_bytes().unwrap_or(0);
        let used_bytes = block
            .file
            .per_frame
            .map_or(frame_bytes.saturating_sub(1), usize::from);
        if !(1..frame_bytes).contains(&used_bytes) {
            let why = "numbered frames have data of fixed `bytes`: a number, and `per_frame` bytes after it";
            return Err(block.place.key("per_frame").problem(why));
        }
        let fields = self.add_fields(block, LayoutKind::Numbered, frames)?;
        if fields.has_secrets() {
            return Err(block
                .place
                .key("layout")
                .problem("numbered frames cannot hold a `secret`"));
        }
        Ok(Numbered {
            fields,
            frame_bytes,
            used_bytes,
        })
    }

    fn add_fields(
        &mut self,
        block: &OpenBlock<'a>,
        kind: LayoutKind,
        frames: &FrameTable,
    ) -> Result<Fields, Problem> {
        let byte_order = if frames.file.little_endian {
            First::Low
        } else {
            self.file.byte_order
        };
        let mut builder = Builder::new(kind, byte_order);
        for index in 0..block.file.points.len() {
            self.add_field(block, index, &mut builder)?;
        }
        let fields = builder.finish();
        if fields.has_secrets() && (!frames.replies_tell_object() || fields.names_unit()) {
            let why = "a `secret` needs a `command` in the reply, and no `holds`";
            return Err(block.place.key("layout").problem(why));
        }
        Ok(fields)
    }

    fn add_field(
        &mut self,
        block: &OpenBlock<'a>,
        index: usize,
        builder: &mut Builder,
    ) -> Result<(), Problem> {
        let line = &block.file.points[index];
        if line.value.is_some() {
            return self.add_point(block, line, index);
        }
        if !block.is_enabled {
            // Its names are still declared.
            return match line.skip {
                None => self.add_point(block, line, index),
                Some(_) => Ok(()),
            };
        }
        let place = block.place.key("points").item(index);
        let Some(point) = builder.begin(line, &place)? else {
            return Ok(());
        };
        let drafts_before = self.drafts.len();
        self.add_point(block, &point, index)?;
        let (width, end) = self.reach_of_draft(drafts_before);
        builder.end(line, width, end, &place)
    }

    /// The width of a line's values, and where the last of them ends.
    fn reach_of_draft(&self, index: usize) -> (usize, usize) {
        let Some(draft) = self.drafts.get(index) else {
            return (1, 0);
        };
        let width = draft.form.encoding.width();
        let ends = draft.copies.iter().map(|copy| copy.byte + width);
        (width, ends.max().unwrap_or(0))
    }

    fn frames_for_layout(
        &self,
        block: &BlockFile,
        place: &Place,
    ) -> Result<Arc<FrameTable>, Problem> {
        let fail = |why: &str| Err(place.problem(why));
        let (Some(frames), Some(command), None) =
            (self.map.protocol.objects(), block.command, &self.sheet)
        else {
            return fail(
                "a `layout` needs a maker's own frames, a `command`, and no address sheet",
            );
        };
        if block.kind.is_some()
            || block.size.is_some()
            || block.repeat.is_some()
            || block.range.is_some()
        {
            return fail("a block with a `layout` has no `type`, `size`, `range` or `repeat`");
        }
        let uses_object = |other: &&BlockFile| {
            let mut addresses = other.points.iter().map(|point| point.address);
            other.command == Some(command)
                || addresses.any(|address| address == Some(command.into()))
        };
        let users: Vec<_> = self.file.block.iter().filter(uses_object).collect();
        if users.len() > 1
            && users
                .iter()
                .any(|user| user.layout != Some(LayoutKind::Lines))
        {
            return fail(
                "a block with a `layout` has its `command` to itself, unless all are lines",
            );
        }
        let asks_for_length = frames
            .number(FormKind::Read, FieldName::WantedLength)
            .is_some();
        if asks_for_length {
            return fail("a `layout` has no fixed length, so reads have no `wanted-length`");
        }
        Ok(frames.clone())
    }
}
