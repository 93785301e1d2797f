//! Makes buffered writes durable with one row for each commit, until they go into their tables.

use std::{
    mem,
    time::{Duration, Instant},
};

use advm_protocol::{
    InstanceId,
    codec::{decode, encode_onto},
};

use super::tables::{Tables, compress, decompress};
use crate::store::{
    StoreError, StoreResult,
    buffer::{Buffer, Write},
};

/// More would spare the tables little more, and make the pause for them longer.
const MAX_BYTES: usize = 8 << 20;
const MAX_AGE: Duration = Duration::from_secs(1);

/// A row is a compressed run of entries: four bytes of length, lowest first, then an id and a `Write`.
#[derive(Default)]
pub(super) struct Journal {
    buffer: Buffer,
    /// False after a rollback, until the rows have been read again.
    is_loaded: bool,
    /// The row of the transaction under way.
    row: Vec<u8>,
    stored_bytes: usize,
    oldest_row: Option<Instant>,
}

impl Journal {
    pub fn buffer(&mut self, tables: &Tables) -> StoreResult<&mut Buffer> {
        if !self.is_loaded {
            *self = Self::load(tables)?;
        }
        Ok(&mut self.buffer)
    }

    pub fn write(&mut self, tables: &Tables, id: &InstanceId, write: Write) -> StoreResult<()> {
        self.buffer(tables)?;
        let start = self.row.len();
        self.row.extend([0; 4]);
        encode_onto(&(id, &write), &mut self.row)?;
        let length = (self.row.len() - start - 4) as u32;
        self.row[start..start + 4].copy_from_slice(&length.to_le_bytes());
        self.buffer.apply(id, write);
        Ok(())
    }

    /// Comes last in a transaction.
    pub fn store(&mut self, tables: &Tables) -> StoreResult<()> {
        if self.is_due() {
            return self.empty_into(tables);
        }
        if !self.row.is_empty() {
            tables.execute("INSERT INTO journal (writes) VALUES (?)", [compress(&self.row)])?;
            self.stored_bytes += self.row.len();
            self.oldest_row.get_or_insert_with(Instant::now);
            self.row.clear();
        }
        Ok(())
    }

    /// Whether it is time to empty it.
    pub fn is_due(&self) -> bool {
        self.stored_bytes + self.row.len() > MAX_BYTES
            || self.buffer.is_full()
            || self.oldest_row.is_some_and(|written| written.elapsed() >= MAX_AGE)
    }

    /// Only inside a transaction.
    pub fn empty_into(&mut self, tables: &Tables) -> StoreResult<()> {
        for (id, changes) in self.buffer(tables)?.take_changes() {
            let failed = |cause| StoreError::Unavailable(format!("{cause}, while writing `{id}`"));
            tables.apply(&id, *changes).map_err(failed)?;
        }
        (self.row, self.stored_bytes) = Default::default();
        match mem::take(&mut self.oldest_row) {
            Some(_) => tables.execute("DELETE FROM journal", []),
            None => Ok(()),
        }
    }

    fn load(tables: &Tables) -> StoreResult<Self> {
        let mut journal = Self { is_loaded: true, ..Self::default() };
        let rows: Vec<Vec<u8>> =
            tables.rows("SELECT writes FROM journal ORDER BY number", [], |row| row.get(0))?;
        // Passing over a damaged entry would leave its instance half written.
        let damaged =
            |cause| StoreError::Unavailable(format!("its journal can't be read: {cause}"));
        for row in rows {
            let row = decompress(&row).map_err(|error| damaged(error.to_string()))?;
            let mut rest = &row[..];
            while !rest.is_empty() {
                let split = rest.split_first_chunk().and_then(|(length, rest)| {
                    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
                });
                let entry;
                (entry, rest) = split.ok_or_else(|| damaged("a row is cut short".into()))?;
                let (id, write) = decode(entry).map_err(|error| damaged(error.to_string()))?;
                journal.buffer.apply(&id, write);
            }
            journal.stored_bytes += row.len();
            journal.oldest_row.get_or_insert_with(Instant::now);
        }
        Ok(journal)
    }
}
