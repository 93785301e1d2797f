//! Opens the crate's private decoders to the targets in `tests/fuzz`.

use advm_protocol::{HistoryPage, InstanceId};
use advm_store::{contract::queries::Queries, error::StoreResult, records::page::Page};
use advm_vm::Snapshot;

pub use crate::{
    cluster::fuzzing::{FRAME_READERS, FrameReader, sample_frames},
    trace::fuzzing::rewrite_spans,
};
use crate::{error::Error, history, snapshot::layout::SnapshotPages};

/// Puts a snapshot together from its pages.
pub fn read_snapshot(pages: &[Page]) -> StoreResult<Snapshot> {
    SnapshotPages::read(pages).map(|(_, snapshot)| snapshot)
}

/// Reads an instance's first events.
pub async fn read_history(
    queries: &dyn Queries,
    id: &InstanceId,
    limit: usize,
) -> Result<HistoryPage, Error> {
    history::read::read_history(queries, id, 0, limit).await
}
