//! The writes of a transaction. They wait here, and go to the database as one statement.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use advm_protocol::{Cause, InstanceId, codec::encode};

use super::statement::{Statement, key};
use crate::store::{
    Envelope, InstanceRecord, Post, SHARDS_PER_POOL, StoreResult, TaskKey, TaskRecord, TaskState,
    Time, buffer::Changes, first_shard, timed_execution,
};
use advm_vm::ExecutionId;

/// Rows that several nodes write are sorted, so that two commits can't deadlock over them.
#[derive(Default)]
pub(super) struct Pending {
    pub pools: BTreeSet<String>,
    pub models: BTreeMap<String, String>,
    pub activities: BTreeMap<String, String>,
    /// Each with its turn, so that a parent gets its place before its children.
    pub instances: HashMap<InstanceId, (usize, Arc<InstanceRecord>)>,
    pub removed_instances: BTreeSet<InstanceId>,
    /// From the buffer, as the transaction ends.
    pub changes: Vec<(InstanceId, Box<Changes>)>,
    pub trimmed_history: Vec<(InstanceId, u64)>,
    /// Each with when it is due, unless it is delivered here at once.
    pub envelopes: Vec<(Envelope, Option<Time>)>,
    pub removed_envelopes: Vec<(InstanceId, i64)>,
    pub removed_timers: Vec<(InstanceId, Option<ExecutionId>)>,
    pub ended: Vec<(InstanceId, Cause)>,
}

impl Pending {
    /// Calls of the functions in `commit_1.sql`, in the order in which they must run.
    pub fn calls(&self) -> StoreResult<Vec<Statement>> {
        let mut calls = Calls::default();
        calls.add(!self.pools.is_empty(), || Ok(add_pools(&self.pools)))?;
        calls.add(!self.models.is_empty(), || {
            Ok(Statement::new("put_models")
                .column(self.models.keys(), String::clone)
                .column(self.models.values(), |source| source.clone().into_bytes())
                .column(self.activities.keys(), |name| key(name).into_owned())
                .column(self.activities.values(), String::clone))
        })?;
        self.write_instances(&mut calls)?;
        self.write_snapshots_and_history(&mut calls)?;
        self.write_tasks(&mut calls)?;
        self.write_envelopes(&mut calls)?;
        self.cascade(&mut calls)?;
        calls.add(!self.removed_instances.is_empty(), || {
            Ok(Statement::new("remove_instances").instances(self.removed_instances.iter()))
        })?;
        Ok(calls.0)
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Arc<TaskRecord>> {
        self.changes.iter().flat_map(|(_, changes)| changes.tasks.values().flatten())
    }

    fn write_instances(&self, calls: &mut Calls) -> StoreResult<()> {
        let in_turn: BTreeMap<_, _> =
            self.instances.values().map(|(turn, one)| (turn, one)).collect();
        let records = || in_turn.values().copied();
        calls.add(!in_turn.is_empty(), || {
            Ok(Statement::new("put_instances")
                .instances(records().map(|record| &record.id))
                .column(records(), |record| key(&record.activity).into_owned())
                .column(records(), |record| record.status().to_string())
                .column(records(), |record| record.parent().map(ToString::to_string))
                .column(records(), |record| supervisor(record).is_some())
                .column(records(), |record| record.ended.is_some())
                .column(records(), |record| record.blocks_caller())
                .column(records(), |record| record.settled())
                .bind(encode_all(records())?))
        })
    }

    fn write_snapshots_and_history(&self, calls: &mut Calls) -> StoreResult<()> {
        let (mut removed, mut written, mut history) = (Vec::new(), Vec::new(), Vec::new());
        for (id, changes) in &self.changes {
            removed.extend(changes.removes_pages.then_some((id, 0, u32::MAX)));
            for (page, bytes) in &changes.pages {
                match bytes.is_empty() {
                    true => removed.push((id, *page, *page)),
                    false => written.push((id, *page, bytes)),
                }
            }
            history.extend(changes.history.iter().map(|(last, chunk)| (id, last, chunk)));
        }
        calls.add(!removed.is_empty(), || {
            Ok(Statement::new("remove_pages")
                .instances(removed.iter().map(|(id, ..)| *id))
                .column(&removed, |(_, first, _)| i64::from(*first))
                .column(&removed, |(.., last)| i64::from(*last)))
        })?;
        calls.add(!written.is_empty(), || {
            Ok(Statement::new("put_pages")
                .instances(written.iter().map(|(id, ..)| *id))
                .column(&written, |(_, page, _)| i64::from(*page))
                .column(&written, |(.., bytes)| (*bytes).clone()))
        })?;
        calls.add(!history.is_empty(), || {
            Ok(Statement::new("put_history")
                .instances(history.iter().map(|(id, ..)| *id))
                .column(&history, |(_, last, _)| last.cast_signed())
                .column(&history, |(.., chunk)| (*chunk).clone()))
        })?;
        calls.add(!self.trimmed_history.is_empty(), || {
            Ok(Statement::new("trim_history")
                .instances(self.trimmed_history.iter().map(|(id, _)| id))
                .column(&self.trimmed_history, |(_, last)| last.cast_signed()))
        })
    }

    fn write_tasks(&self, calls: &mut Calls) -> StoreResult<()> {
        let (mut finished, mut removed, mut aside) = (Vec::new(), Vec::new(), Vec::new());
        for (id, changes) in &self.changes {
            let key = |&execution| TaskKey { instance: id.clone(), execution };
            finished.extend(changes.rows_of_finished_tasks()?.into_iter().map(|row| (id, row)));
            removed
                .extend(changes.tasks.iter().filter(|(_, it)| it.is_none()).map(|(it, _)| key(it)));
            aside.extend(changes.tasks_set_aside.iter().map(key));
        }
        let tasks: Vec<_> = self.tasks().collect();
        calls.add(!tasks.is_empty(), || {
            Ok(with_keys("put_tasks", tasks.iter().map(|task| &task.key))
                .column(&tasks, |task| task.is_open())
                .column(&tasks, |task| task.state == TaskState::HeldLocally)
                .column(&tasks, |task| task.is_ready().then(|| key(&task.name).into_owned()))
                .column(&tasks, |task| -i64::from(task.priority))
                .column(&tasks, |task| task.offered)
                .column(&tasks, |task| task.wake_time())
                .bind(encode_all(tasks.iter())?))
        })?;
        calls.add(!finished.is_empty(), || {
            Ok(Statement::new("put_finished_tasks")
                .instances(finished.iter().map(|(id, _)| *id))
                .column(&finished, |(_, (first, ..))| *first)
                .column(&finished, |(_, (_, last, _))| *last)
                .column(&finished, |(_, (.., tasks))| tasks.clone()))
        })?;
        calls.add(!removed.is_empty(), || Ok(with_keys("remove_tasks", removed.iter())))?;
        calls.add(!aside.is_empty(), || Ok(with_keys("set_tasks_aside", aside.iter())))
    }

    fn write_envelopes(&self, calls: &mut Calls) -> StoreResult<()> {
        calls.add(!self.removed_envelopes.is_empty(), || {
            Ok(Statement::new("remove_envelopes")
                .instances(self.removed_envelopes.iter().map(|(id, _)| id))
                .column(&self.removed_envelopes, |(_, number)| *number))
        })?;
        calls.add(!self.envelopes.is_empty(), || {
            let envelopes = || self.envelopes.iter().map(|(envelope, _)| envelope);
            let call = Statement::new("put_envelopes")
                .instances(envelopes().map(|envelope| &envelope.to))
                .column(envelopes(), |envelope| envelope.number)
                .column(&self.envelopes, |(envelope, due)| match envelope.post {
                    Post::Terminate(_) => due.and(Some(-1)),
                    _ => *due,
                })
                .column(envelopes(), |envelope| match envelope.post {
                    Post::Terminate(_) => "terminate",
                    Post::Child(..) => "child",
                    _ => "other",
                });
            Ok(with_executions(call, envelopes().map(|envelope| timed_execution(&envelope.post)))
                .bind(encode_all(envelopes().map(|envelope| &envelope.post))?))
        })?;
        calls.add(!self.removed_timers.is_empty(), || {
            let timers = self.removed_timers.iter();
            let call = Statement::new("remove_timers").instances(timers.clone().map(|(id, _)| id));
            Ok(with_executions(call, timers.map(|(_, execution)| *execution)))
        })
    }

    fn cascade(&self, calls: &mut Calls) -> StoreResult<()> {
        let later = || encode(&Post::Terminate(Cause::ParentTerminated));
        calls.add(!self.ended.is_empty(), || {
            Ok(Statement::new("terminate_descendants")
                .column(&self.ended, |(id, _)| id.to_string())
                .bind(encode_all(self.ended.iter().map(|(_, cause)| Post::Terminate(*cause)))?)
                .bind(later()?))
        })?;
        let running = self.instances.values().filter(|(_, record)| record.ended.is_none());
        let children = running.filter_map(|(_, record)| Some((&record.id, supervisor(record)?)));
        calls.add(children.clone().next().is_some(), || {
            Ok(Statement::new("terminate_with_parents")
                .instances(children.clone().map(|(child, _)| child))
                .column(children, |(_, parent)| parent.to_string())
                .bind(later()?))
        })
    }
}

#[derive(Default)]
struct Calls(Vec<Statement>);

impl Calls {
    fn add(
        &mut self,
        is_needed: bool,
        call: impl FnOnce() -> StoreResult<Statement>,
    ) -> StoreResult<()> {
        self.0.extend(is_needed.then(call).transpose()?);
        Ok(())
    }
}

pub(super) fn add_pools(pools: &BTreeSet<String>) -> Statement {
    Statement::new("add_pools")
        .column(pools, |pool| first_shard(pool))
        .column(pools, String::clone)
        .bind(SHARDS_PER_POOL)
}

fn supervisor(record: &InstanceRecord) -> Option<&InstanceId> {
    record.caller.as_ref().filter(|caller| !caller.detached).map(|caller| &caller.instance)
}

fn with_keys<'a>(function: &str, keys: impl Iterator<Item = &'a TaskKey> + Clone) -> Statement {
    let call = Statement::new(function).instances(keys.clone().map(|key| &key.instance));
    with_executions(call, keys.map(|key| Some(key.execution)))
}

fn with_executions(
    call: Statement,
    executions: impl Iterator<Item = Option<ExecutionId>> + Clone,
) -> Statement {
    call.column(executions.clone(), |execution| execution.map(|execution| execution.node as i64))
        .column(executions, |execution| execution.map(|execution| execution.serial.cast_signed()))
}

fn encode_all(records: impl Iterator<Item = impl serde::Serialize>) -> StoreResult<Vec<Vec<u8>>> {
    records.map(|record| Ok(encode(&record)?)).collect()
}
