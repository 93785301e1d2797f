//! Where instances live between turns. A store only keeps records and finds them again: what they
//! mean is the business of `desk`.

#[cfg(any(feature = "postgres", feature = "sqlite"))]
mod buffer;
mod memory;
#[cfg(feature = "postgres")]
mod postgres;
mod records;
mod roster;
mod shard;
#[cfg_attr(not(feature = "postgres"), allow(dead_code))]
mod shared;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::{
    collections::BTreeSet,
    fmt::Display,
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_protocol::{InstanceId, Status, codec::CodecError};

pub(crate) use self::{records::*, roster::*, shard::*, shared::*};
use advm_vm::ExecutionId;

/// Microseconds since 1970.
pub(crate) type Time = i64;
/// When an envelope is due that was taken, but not removed, before the store was last closed.
pub(crate) const BACKLOG: Time = 0;
/// History is cut into chunks of about this size.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;
pub(crate) type StoreResult<T> = Result<T, StoreError>;
/// With the way to the other nodes, if it is shared.
pub(crate) type Opened = (Box<dyn Store>, Option<Link>);
/// A part of a snapshot, by its number.
pub(crate) type Page = (u32, Vec<u8>);

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum StoreError {
    /// It may work again later. The transaction is lost.
    #[error("{0}")]
    Unavailable(String),
    /// One record is of no use. Others may be.
    #[error("a stored record can't be read: {0}")]
    Unreadable(String),
}

/// Which instances to list, newest first.
#[derive(Default)]
pub(crate) struct Selection<'a> {
    pub status: Option<Status>,
    pub activity: Option<&'a str>,
    pub parent: Option<&'a InstanceId>,
    pub only_unsettled: bool,
    /// Only those with a lower `Listed::place`.
    pub before: Option<i64>,
    pub limit: usize,
}

impl<'a> Selection<'a> {
    pub fn unsettled_children(parent: &'a InstanceId) -> Self {
        Self { parent: Some(parent), only_unsettled: true, limit: usize::MAX, ..Self::default() }
    }
}

pub(crate) struct Listed {
    pub place: i64,
    pub id: InstanceId,
    pub blocks_caller: bool,
}

/// The contract that every store keeps; `tests.rs` spells it out.
///
/// Writes happen between `begin` and `commit`. Reads of tasks, of envelopes, of one instance and of
/// a history's length see them at once, and other reads at the latest after `commit`. Once that
/// returns, a durable store keeps them through any crash. Until then it keeps all of them or none.
pub(crate) trait Store: Send {
    /// Whether it outlives the process. Instances leave memory only if it does.
    fn is_durable(&self) -> bool;
    fn shared(&mut self) -> Option<&mut dyn Shared> {
        None
    }
    /// `None` unless this node holds the instance's shard. The commit fails if it no longer does.
    fn tenure(&mut self, _: &InstanceId) -> Option<Tenure> {
        Some(0)
    }
    /// Comes between transactions, when there is nothing to write.
    fn tidy(&mut self) -> StoreResult<()> {
        Ok(())
    }
    /// Comes after the last commit.
    fn close(&mut self) {}
    fn begin(&mut self) -> StoreResult<()>;
    fn commit(&mut self) -> StoreResult<()>;
    /// Only needed after an `Unavailable`, so a store that never is need not undo anything.
    fn roll_back(&mut self);
    /// Writes something harmless, to learn whether writing works again.
    fn probe(&mut self) -> StoreResult<()>;

    fn put_model(&mut self, version: &str, source: &str) -> StoreResult<()>;
    fn model(&mut self, version: &str) -> StoreResult<Option<String>>;
    /// The ids that follow `after`, in their order. Without `all`, only those that a name stands for.
    fn model_versions(&mut self, all: bool, after: &str, limit: usize) -> StoreResult<Vec<String>>;
    /// Makes a name or label stand for an activity of that model version.
    fn put_activity(&mut self, name: &str, version: &str) -> StoreResult<()>;
    fn activity_version(&mut self, name: &str) -> StoreResult<Option<String>>;

    fn put_instance(&mut self, record: &Arc<InstanceRecord>) -> StoreResult<()>;
    /// A hint that spares a distant store a look: the instance has no history or task yet.
    fn expect_no_past(&mut self, _: &InstanceId) {}
    fn instance(&mut self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>>;
    fn instances(&mut self, selection: &Selection<'_>) -> StoreResult<Vec<Listed>>;
    /// Those that can be read.
    fn unsettled_children(&mut self, id: &InstanceId) -> StoreResult<Vec<Arc<InstanceRecord>>> {
        let mut children = Vec::new();
        for child in self.instances(&Selection::unsettled_children(id))? {
            children.extend(readable(self.instance(&child.id), &child.id)?.flatten());
        }
        Ok(children)
    }
    /// Settled instances that ended at or before `time`.
    fn ended_by(&mut self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>>;
    /// With its history and its failed and finished tasks. Its children are no longer found by its id, which a
    /// new instance may take.
    fn remove_instance(&mut self, id: &InstanceId) -> StoreResult<()>;

    /// An empty page is removed.
    fn put_page(&mut self, id: &InstanceId, page: Page) -> StoreResult<()>;
    fn pages(&mut self, id: &InstanceId) -> StoreResult<Vec<Page>>;
    fn remove_pages(&mut self, id: &InstanceId) -> StoreResult<()>;

    /// History is kept in chunks, each under the number of its last event. A store may join a chunk
    /// to the one before it.
    fn put_history(&mut self, id: &InstanceId, last: u64, chunk: String) -> StoreResult<()>;
    /// The first chunk with an event after `seq`.
    fn history_after(&mut self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>>;
    fn history_length(&mut self, id: &InstanceId) -> StoreResult<u64>;
    /// Removes the chunks with no event after `seq`, but perhaps not those of the last second.
    fn trim_history(&mut self, id: &InstanceId, seq: u64) -> StoreResult<()>;

    /// Returns a number that is never used again. Without `due`, the envelope counts as taken.
    fn put_envelope(&mut self, to: &InstanceId, post: &Post, due: Option<Time>)
    -> StoreResult<i64>;
    /// Envelopes that are due and not taken, by time and then number. They count as taken until the
    /// store is opened again.
    fn take_envelopes(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>>;
    fn next_envelope_due(&mut self) -> StoreResult<Option<Time>>;
    fn remove_envelope(&mut self, to: &InstanceId, number: i64) -> StoreResult<()>;
    /// Envelopes that are not taken and not in the backlog, which may hold a child's last word.
    fn remove_timers(
        &mut self,
        to: &InstanceId,
        only: Option<&BTreeSet<ExecutionId>>,
    ) -> StoreResult<()>;

    fn put_task(&mut self, task: &Arc<TaskRecord>) -> StoreResult<()>;
    /// One that is open or has failed.
    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>>;
    /// False only if its instance has no such task. It spares a look into the database.
    fn may_have_task(&mut self, _: &TaskKey) -> StoreResult<bool> {
        Ok(true)
    }
    /// Removes it, and keeps only how it ended.
    fn finish_task(&mut self, key: &TaskKey, finished: FinishedTask) -> StoreResult<()>;
    fn finished_task(&mut self, key: &TaskKey) -> StoreResult<Option<FinishedTask>>;
    fn remove_task(&mut self, key: &TaskKey) -> StoreResult<()>;
    /// Keeps a task that can't be used, but no longer finds it as ready, held or due.
    fn set_task_aside(&mut self, key: &TaskKey) -> StoreResult<()>;
    /// The first of that name by `TaskRecord::rank` that may be handed out.
    fn ready_task(&mut self, name: &str) -> StoreResult<Option<TaskKey>>;
    /// Those that follow `after`, by rank. It sees only what is committed, and in every shard.
    fn ready_tasks(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>>;
    /// The names that `ready_task` has a task for.
    fn ready_task_names(&mut self) -> StoreResult<Vec<String>>;
    fn open_tasks(&mut self, instance: &InstanceId) -> StoreResult<Vec<TaskKey>>;
    /// Those that a handler in this process holds, or held before a restart.
    fn locally_held_tasks(&mut self) -> StoreResult<Vec<TaskKey>>;
    /// The task with the earliest `TaskRecord::wake_time`.
    fn next_task_to_wake(&mut self) -> StoreResult<Option<(Time, TaskKey)>>;
}

pub(crate) fn system_time(time: Time) -> SystemTime {
    // Virtual time can run past the year 9999, which no calendar library follows.
    const LATEST: Time = 250_000_000_000 * 1_000_000;
    SystemTime::UNIX_EPOCH + Duration::from_micros(time.clamp(0, LATEST).unsigned_abs())
}

/// The execution that a timer with this post would end.
fn timed_execution(post: &Post) -> Option<ExecutionId> {
    if let Post::Completion(execution, _) = post { Some(*execution) } else { None }
}

fn is_among(post: &Post, only: Option<&BTreeSet<ExecutionId>>) -> bool {
    only.is_none_or(|only| timed_execution(post).is_some_and(|timed| only.contains(&timed)))
}

/// `None`, with a line in the log, for a record that can't be read. It must not hold up the others.
pub(crate) fn readable<T>(read: StoreResult<T>, name: &dyn Display) -> StoreResult<Option<T>> {
    match read {
        Err(error @ StoreError::Unreadable(_)) => {
            tracing::error!("`{name}` is passed over: {error}");
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// The error says why `url` can't be opened. `patience` is for a database that isn't up yet.
#[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
pub(crate) async fn open(
    url: &str,
    identity: Identity,
    patience: Duration,
) -> Result<Opened, String> {
    #[cfg(feature = "postgres")]
    if matches!(url.split_once(':'), Some(("postgres" | "postgresql", _))) {
        return postgres::open(url, identity, patience).await;
    }
    Ok((open_local(url)?, None))
}

fn open_local(url: &str) -> Result<Box<dyn Store>, String> {
    const KINDS: &str = "`sqlite:PATH`, `postgres://…` or `memory`";
    match url.split_once(':') {
        _ if url == "memory" => Ok(Box::new(memory::MemoryStore::default())),
        #[cfg(feature = "sqlite")]
        Some(("sqlite", path)) => Ok(Box::new(sqlite::SqliteStore::open(
            path.strip_prefix("//").unwrap_or(path).as_ref(),
        )?)),
        // The rest of a URL may hold a password.
        Some((scheme, _)) => Err(format!("this build has no `{scheme:.20}` store; use {KINDS}")),
        None => Err(format!("a store is named {KINDS}")),
    }
}

impl From<CodecError> for StoreError {
    fn from(error: CodecError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

#[cfg(test)]
mod tests;
