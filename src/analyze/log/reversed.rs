//! A stack of records that spills to a temporary file, for logs with the newest row first.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use super::records::Record;

const BLOCK_BYTES: usize = 2 << 20;

/// A record's line, whether it may be cut, and its fields.
type Stored<Text> = (u64, bool, Vec<Text>);

pub struct Reversed {
    top: Vec<Record>,
    top_bytes: usize,
    file: File,
    /// Where each block of the records below the top starts in the file.
    blocks: Vec<u64>,
}

impl Reversed {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            top: Vec::new(),
            top_bytes: 0,
            file: tempfile::tempfile()?,
            blocks: Vec::new(),
        })
    }

    pub fn push(&mut self, record: Record) -> io::Result<()> {
        self.top_bytes += record.size();
        self.top.push(record);
        if self.top_bytes < BLOCK_BYTES {
            return Ok(());
        }
        let block: Vec<Stored<&str>> = (self.top.iter())
            .map(|record| (record.line, record.may_be_cut, record.iter().collect()))
            .collect();
        self.blocks.push(self.file.stream_position()?);
        self.file.write_all(&serde_json::to_vec(&block)?)?;
        self.top.clear();
        self.top_bytes = 0;
        Ok(())
    }

    pub fn pop(&mut self) -> io::Result<Option<Record>> {
        if self.top.is_empty()
            && let Some(start) = self.blocks.pop()
        {
            let mut bytes = Vec::new();
            self.file.seek(SeekFrom::Start(start))?;
            self.file.read_to_end(&mut bytes)?;
            self.file.set_len(start)?;
            let block: Vec<Stored<String>> = serde_json::from_slice(&bytes)?;
            let restore = |(line, may_be_cut, fields): Stored<String>| Record {
                fields: fields.into(),
                line,
                may_be_cut,
            };
            self.top.extend(block.into_iter().map(restore));
        }
        Ok(self.top.pop())
    }
}
