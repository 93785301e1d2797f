//! The store that a cluster shares.
//!
//! Writes wait in memory, and a commit sends them as one statement behind the node's fence. Because
//! only a shard's holder changes its rows, the holder can cache them, and commits don't contend.

mod connection;
mod envelopes;
mod keeper;
mod lease;
mod link;
mod open;
mod pending;
mod queries;
mod schema;
mod statement;
mod target;
mod tasks;
mod tls;

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use advm_protocol::{InstanceId, codec::decode};
use tokio::sync::oneshot;

pub(super) use self::open::open;
use self::{
    connection::BlockingConnection,
    lease::Lease,
    link::Signals,
    pending::Pending,
    queries::IS_CHILD,
    statement::{Statement, key, shard},
    tasks::HeldRows,
};
use super::{
    Envelope, FinishedTask, Identity, InstanceRecord, Listed, Page, Post, Selection, Shard, Shared,
    Store, StoreError, StoreResult, TaskKey, TaskRank, TaskRecord, Tenure, Time, Topic,
    buffer::{Buffer, Write},
    first_shard, pool_of,
};
use advm_vm::ExecutionId;

const STATEMENT_PATIENCE: Duration = Duration::from_secs(30);
/// An envelope's number is its writer's id, and then a count of this many bits.
const COUNT_BITS: u32 = 40;

struct PostgresStore {
    connection: BlockingConnection,
    lease: Lease,
    signals: Arc<Signals>,
    pending: Pending,
    /// Whether the transaction must pass the fence even if it writes nothing.
    must_confirm: bool,
    /// Holds only what belongs to held shards.
    buffer: Buffer,
    /// Envelopes that were read as due, and are not consumed yet.
    taken: HashMap<i64, Shard>,
    /// How many reads of them in a row have come to their limit.
    full_takes: u64,
    envelopes_written: i64,
    /// Of the instances that callers wait for.
    revisions: HashMap<InstanceId, i64>,
    /// The link's thread ends when this is dropped.
    _keep_link: Option<oneshot::Sender<()>>,
}

impl PostgresStore {
    fn new(
        connection: BlockingConnection,
        identity: Identity,
        signals: Arc<Signals>,
        _keep_link: Option<oneshot::Sender<()>>,
    ) -> Self {
        let (pending, must_confirm, buffer, taken, envelopes_written, revisions) =
            Default::default();
        let lease = Lease::new(identity, signals.clone());
        Self {
            connection,
            lease,
            signals,
            pending,
            must_confirm,
            buffer,
            taken,
            full_takes: 0,
            envelopes_written,
            revisions,
            _keep_link,
        }
    }

    fn write(&mut self, id: &InstanceId, write: Write) -> StoreResult<()> {
        self.buffer.apply(id, write);
        Ok(())
    }

    fn buffer_and_rows(&mut self) -> (&mut Buffer, HeldRows<'_>) {
        (&mut self.buffer, HeldRows { connection: &mut self.connection, lease: &self.lease })
    }

    /// `returned` is what the commit's functions returned.
    fn spread_news(&self, written: &Pending, returned: Option<&str>) {
        let is_foreign = |(envelope, _): &(Envelope, _)| !self.lease.runs(shard(&envelope.to));
        let has_doomed = returned != Some("");
        let news = [
            (Topic::Mail, has_doomed || written.envelopes.iter().any(is_foreign)),
            (Topic::Tasks, written.tasks().any(|task| task.is_ready())),
            (Topic::Records, !written.instances.is_empty()),
        ];
        if self.signals.roster.borrow().members.len() > 1 {
            news.into_iter()
                .filter(|(_, is_news)| *is_news)
                .for_each(|(topic, _)| self.signals.told.ring(topic));
        }
        if has_doomed {
            self.signals.heard.ring(Topic::Mail);
        }
        if !written.pools.is_empty() {
            self.signals.shards_changed();
        }
    }
}

impl Store for PostgresStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn shared(&mut self) -> Option<&mut dyn Shared> {
        Some(self)
    }

    fn tenure(&mut self, id: &InstanceId) -> Option<Tenure> {
        self.lease.tenure(shard(id)).inspect(|_| self.must_confirm = true)
    }

    fn close(&mut self) {
        if let Err(error) = self.lease.leave(&mut self.connection) {
            tracing::warn!("couldn't hand the shards back, so the lease must run out: {error}");
        }
    }

    fn begin(&mut self) -> StoreResult<()> {
        self.must_confirm = false;
        Ok(())
    }

    fn commit(&mut self) -> StoreResult<()> {
        let written =
            Pending { changes: self.buffer.take_changes(), ..std::mem::take(&mut self.pending) };
        written.removed_instances.iter().for_each(|id| self.buffer.forget(id));
        let calls = written.calls()?;
        if calls.is_empty() {
            return if self.must_confirm {
                self.lease.confirm(&mut self.connection)
            } else {
                Ok(())
            };
        }
        let returned = self.lease.write(&mut self.connection, calls)?;
        written.removed_envelopes.iter().for_each(|(_, number)| _ = self.taken.remove(number));
        self.spread_news(&written, returned.as_deref());
        Ok(())
    }

    fn roll_back(&mut self) {
        (self.pending, self.buffer, self.taken) = Default::default();
        self.lease.give_up();
    }

    /// Joining again is a write already.
    fn probe(&mut self) -> StoreResult<()> {
        self.must_confirm = true;
        Ok(())
    }

    fn put_model(&mut self, version: &str, source: &str) -> StoreResult<()> {
        self.pending.models.insert(version.into(), source.into());
        Ok(())
    }

    fn model(&mut self, version: &str) -> StoreResult<Option<String>> {
        let statement = Statement::new("SELECT source FROM advm.models WHERE version = $1");
        let source =
            self.connection.value::<Vec<u8>>(&statement.bind(key(version).into_owned()))?;
        source
            .map(String::from_utf8)
            .transpose()
            .map_err(|error| StoreError::Unreadable(error.to_string()))
    }

    fn model_versions(&mut self, all: bool, after: &str, limit: usize) -> StoreResult<Vec<String>> {
        let table = if all { "models" } else { "activities" };
        let sql = format!(
            "SELECT DISTINCT version FROM advm.{table} WHERE version > $1 ORDER BY 1 LIMIT $2"
        );
        self.connection.column(&Statement::new(sql).bind(after.to_owned()).bind(limit as i64))
    }

    fn put_activity(&mut self, name: &str, version: &str) -> StoreResult<()> {
        self.pending.activities.insert(name.into(), version.into());
        Ok(())
    }

    fn activity_version(&mut self, name: &str) -> StoreResult<Option<String>> {
        let statement = Statement::new("SELECT version FROM advm.activities WHERE name = $1");
        self.connection.value(&statement.bind(key(name).into_owned()))
    }

    fn put_instance(&mut self, record: &Arc<InstanceRecord>) -> StoreResult<()> {
        let pool = pool_of(record.id.as_str());
        if !self.signals.roster.borrow().pools.contains_key(&first_shard(pool)) {
            self.pending.pools.insert(pool.into());
        }
        let turn = self.pending.instances.len();
        self.pending
            .instances
            .entry(record.id.clone())
            .or_insert_with(|| (turn, record.clone()))
            .1 = record.clone();
        Ok(())
    }

    fn expect_no_past(&mut self, id: &InstanceId) {
        self.buffer.expect_no_past(id);
    }

    fn instance(&mut self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        if self.pending.removed_instances.contains(id) {
            return Ok(None);
        }
        if let Some((_, record)) = self.pending.instances.get(id) {
            return Ok(Some(record.clone()));
        }
        self.connection.record(
            &Statement::new("SELECT record FROM advm.instances WHERE shard = $1 AND id = $2")
                .instance(id),
        )
    }

    fn instances(&mut self, selection: &Selection<'_>) -> StoreResult<Vec<Listed>> {
        self.list(selection)
    }

    fn unsettled_children(&mut self, id: &InstanceId) -> StoreResult<Vec<Arc<InstanceRecord>>> {
        let sql =
            format!("SELECT id, record FROM advm.instances WHERE {IS_CHILD} AND settled IS NULL");
        let mut children = Vec::new();
        for row in self.connection.rows(&Statement::new(sql).instance(id))? {
            let read = decode(row.try_get(1)?).map_err(StoreError::from);
            children.extend(super::readable(read, &row.try_get::<_, &str>(0)?)?);
        }
        Ok(children)
    }

    fn ended_by(&mut self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        let sql = "SELECT id FROM advm.instances WHERE settled <= $1 AND shard + 0 = ANY ($2) ORDER BY settled LIMIT $3";
        let shards = [self.lease.shards_to_run(), self.lease.shards_to_look_after()].concat();
        let ids: Vec<String> = self
            .connection
            .column(&Statement::new(sql).bind(time).bind(shards).bind(limit as i64))?;
        Ok(ids.iter().map(|id| id.as_str().into()).collect())
    }

    fn remove_instance(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.pending.removed_instances.insert(id.clone());
        Ok(())
    }

    fn put_page(&mut self, id: &InstanceId, (page, bytes): Page) -> StoreResult<()> {
        self.write(id, Write::Page(page, bytes))
    }

    fn pages(&mut self, id: &InstanceId) -> StoreResult<Vec<Page>> {
        let sql = "SELECT page, bytes FROM advm.snapshots WHERE shard = $1 AND instance = $2 ORDER BY page";
        let rows = self.connection.rows(&Statement::new(sql).instance(id))?;
        rows.iter().map(|row| Ok((row.try_get::<_, i64>(0)? as u32, row.try_get(1)?))).collect()
    }

    fn remove_pages(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.write(id, Write::RemovePages)
    }

    fn put_history(&mut self, id: &InstanceId, last: u64, chunk: String) -> StoreResult<()> {
        self.write(id, Write::History(last, chunk))
    }

    fn history_after(&mut self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let sql = "SELECT events FROM advm.history WHERE shard = $1 AND instance = $2 AND last > $3 ORDER BY last LIMIT 1";
        self.connection
            .value(&Statement::new(sql).instance(id).bind(i64::try_from(seq).unwrap_or(i64::MAX)))
    }

    fn history_length(&mut self, id: &InstanceId) -> StoreResult<u64> {
        if self.lease.tenure(shard(id)).is_some() {
            let (buffer, mut rows) = self.buffer_and_rows();
            return buffer.history_length(&mut rows, id);
        }
        let sql = "SELECT max(last) FROM advm.history WHERE shard = $1 AND instance = $2";
        Ok(self.connection.value(&Statement::new(sql).instance(id))?.map_or(0, i64::cast_unsigned))
    }

    fn trim_history(&mut self, id: &InstanceId, seq: u64) -> StoreResult<()> {
        self.pending.trimmed_history.push((id.clone(), seq));
        Ok(())
    }

    fn put_envelope(
        &mut self,
        to: &InstanceId,
        post: &Post,
        due: Option<Time>,
    ) -> StoreResult<i64> {
        self.envelopes_written = (self.envelopes_written + 1) % (1 << COUNT_BITS);
        let number = (self.lease.node()? << COUNT_BITS) & i64::MAX | self.envelopes_written;
        self.pending.envelopes.push((Envelope { number, to: to.clone(), post: post.clone() }, due));
        Ok(number)
    }

    fn take_envelopes(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        self.take_due(now, limit)
    }

    fn next_envelope_due(&mut self) -> StoreResult<Option<Time>> {
        self.next_due()
    }

    fn remove_envelope(&mut self, to: &InstanceId, number: i64) -> StoreResult<()> {
        self.pending.removed_envelopes.push((to.clone(), number));
        Ok(())
    }

    fn remove_timers(
        &mut self,
        to: &InstanceId,
        only: Option<&BTreeSet<ExecutionId>>,
    ) -> StoreResult<()> {
        let timers = &mut self.pending.removed_timers;
        match only {
            Some(only) => {
                timers.extend(only.iter().map(|execution| (to.clone(), Some(*execution))))
            }
            None => timers.push((to.clone(), None)),
        }
        Ok(())
    }

    fn put_task(&mut self, task: &Arc<TaskRecord>) -> StoreResult<()> {
        self.write(&task.key.instance, Write::Task(task.clone()))
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let (buffer, mut rows) = self.buffer_and_rows();
        buffer.task(&mut rows, key)
    }

    fn may_have_task(&mut self, key: &TaskKey) -> StoreResult<bool> {
        let (buffer, mut rows) = self.buffer_and_rows();
        buffer.has_task(&mut rows, key)
    }

    fn finish_task(&mut self, key: &TaskKey, finished: FinishedTask) -> StoreResult<()> {
        self.write(&key.instance, Write::FinishTask(key.execution, finished))
    }

    fn finished_task(&mut self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let changes = self.buffer.changes_of(&key.instance);
        let buffered = changes.and_then(|changes| changes.finished_task(key.execution));
        buffered.map_or_else(|| self.read_finished_task(key), |task| Ok(Some(task)))
    }

    fn remove_task(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.write(&key.instance, Write::RemoveTask(key.execution))
    }

    fn set_task_aside(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.write(&key.instance, Write::SetTaskAside(key.execution))
    }

    fn ready_task(&mut self, name: &str) -> StoreResult<Option<TaskKey>> {
        let (buffer, mut rows) = self.buffer_and_rows();
        Ok(buffer.first_task(&mut rows, Some(name))?.map(|(_, key)| key))
    }

    fn ready_tasks(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        self.list_ready(name, after, limit)
    }

    fn ready_task_names(&mut self) -> StoreResult<Vec<String>> {
        let mut names = self.read_ready_names()?;
        names.extend(self.buffer.ready_names().map(String::from));
        Ok(names)
    }

    fn open_tasks(&mut self, instance: &InstanceId) -> StoreResult<Vec<TaskKey>> {
        let (buffer, mut rows) = self.buffer_and_rows();
        buffer.open_tasks(&mut rows, instance)
    }

    fn locally_held_tasks(&mut self) -> StoreResult<Vec<TaskKey>> {
        self.read_locally_held()
    }

    fn next_task_to_wake(&mut self) -> StoreResult<Option<(Time, TaskKey)>> {
        let (buffer, mut rows) = self.buffer_and_rows();
        Ok(buffer.first_task(&mut rows, None)?.map(|((time, _), key)| (time, key)))
    }
}
