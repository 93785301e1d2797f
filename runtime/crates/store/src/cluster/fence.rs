//! What keeps a node that has lost its lease from writing.
//!
//! Each writer of a node has a row in `fences`, which its commits lock and count up. Evicting the
//! node deletes those rows, so an eviction comes wholly before or after any commit.

use crate::{
    cluster::session::{FenceId, FencePass, Session},
    error::{StoreError, StoreResult},
};

pub(super) struct Fence {
    id: FenceId,
    /// How many writes have passed it.
    writes: i64,
}

impl Fence {
    pub fn new(id: FenceId) -> Self {
        Self { id, writes: 0 }
    }

    /// If the write's reply is lost, it is sent again, and the count tells the database whether it has
    /// run already.
    pub fn next_pass(&self) -> FencePass {
        FencePass { fence: self.id, number: self.writes + 1 }
    }

    pub fn note_passed(&mut self) {
        self.writes += 1;
    }

    /// For an answer that writes nothing, but rests on what this node believes of its shards.
    pub async fn confirm(&self, session: &mut dyn Session) -> StoreResult<()> {
        let count = session.fence_count(self.id).await?;
        if count == Some(self.writes) { Ok(()) } else { Err(lost_lease()) }
    }
}

pub(super) fn lost_lease() -> StoreError {
    StoreError::Unavailable("this node has lost its lease".into())
}
