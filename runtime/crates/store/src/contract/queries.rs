//! Reads for those who only look. They see every shard.
//!
//! Snapshots, history and tasks show an instance as of its last checkpoint, so a caller who needs the
//! latest asks its partition for a checkpoint first.

use std::sync::Arc;

use advm_protocol::{InstanceId, Status};
use async_trait::async_trait;

use crate::{
    contract::rows::InstanceRows,
    error::StoreResult,
    records::{
        instance::InstanceRecord,
        task::{FinishedTask, IndexEntry, TaskKey, TaskRecord},
    },
};

#[async_trait]
pub trait Queries: Send + Sync {
    async fn model(&self, version: &str) -> StoreResult<Option<String>>;

    /// The ids that follow `after`, in their order. Without `all`, only those that a name stands for.
    async fn model_versions(
        &self,
        all: bool,
        after: &str,
        limit: usize,
    ) -> StoreResult<Vec<String>>;

    /// The version that a name or label stands for.
    async fn activity_version(&self, name: &str) -> StoreResult<Option<String>>;

    async fn record(&self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>>;

    /// Newest first.
    async fn instances(&self, selection: Selection) -> StoreResult<Vec<Listed>>;

    async fn rows(&self, id: &InstanceId) -> StoreResult<InstanceRows>;

    /// The first chunk of its history with an event after `seq`.
    async fn history_after(&self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>>;

    async fn history_length(&self, id: &InstanceId) -> StoreResult<u64>;

    /// One that is open or has failed. Its paged inputs are null.
    async fn task(&self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>>;

    async fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>>;

    /// The next tasks that are ready under `name`.
    async fn ready_tasks(
        &self,
        name: &str,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>>;

    /// The names under which a task is ready.
    async fn ready_task_names(&self) -> StoreResult<Vec<String>>;
}

/// Which instances to list.
#[derive(Clone, Default)]
pub struct Selection {
    pub status: Option<Status>,
    pub activity: Option<String>,
    pub parent: Option<InstanceId>,
    pub only_unsettled: bool,
    /// Only those with a lower `Listed::place`.
    pub before: Option<i64>,
    pub limit: usize,
}

impl Selection {
    pub fn unsettled_children(parent: &InstanceId) -> Self {
        let parent = Some(parent.clone());
        Self { parent, only_unsettled: true, limit: usize::MAX, ..Self::default() }
    }
}

pub struct Listed {
    pub place: i64,
    pub id: InstanceId,
    pub blocks_caller: bool,
}
