//! What the data of each reply looks like, for frames that do not say which request they answer.

use std::sync::Arc;

use super::FrameTable;
use crate::map::{Misfit, Records, ReplyLayout};

/// A reply's key has a bit for each.
pub const MOST_SHAPES: usize = 32;

#[derive(Debug, Clone)]
pub struct Shape {
    pub command: u16,
    /// `None` if its points are at fixed places.
    pub layout: Option<Arc<ReplyLayout>>,
    /// The length of its data, if it has no layout.
    pub bytes: usize,
}

impl Shape {
    pub fn records(&self, data: &[u8]) -> Result<Records, Misfit> {
        match &self.layout {
            Some(layout) => layout.records(data),
            None if data.len() == self.bytes => Ok(Records::Unnamed),
            None => Err(Misfit::Length {
                expected: self.bytes,
                received: data.len(),
            }),
        }
    }

    pub fn names_unit(&self) -> bool {
        self.layout
            .as_ref()
            .is_some_and(|layout| layout.names_unit())
    }
}

impl FrameTable {
    /// That of the reply to this command, with its number.
    pub fn shape_of(&self, command: u16) -> Option<(usize, &Shape)> {
        self.shapes
            .iter()
            .enumerate()
            .find(|(_, shape)| shape.command == command)
    }
}
