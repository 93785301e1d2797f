//! Turns a batch into calls of the schema's functions. Each takes its rows as one array a column.

use std::collections::{BTreeMap, BTreeSet};

use advm_protocol::{InstanceId, codec::encode};
use advm_vm::ExecutionId;

use crate::{
    batch::{Batch, Checkpoint, Deployment, HistoryChunk, NewMessage, RecordWrite},
    compression::compress,
    error::StoreResult,
    format::{Formats, RecordKind},
    postgres::statement::Statement,
    records::{
        message::Payload,
        page::Page,
        task::{TaskKey, TaskState, finished_task_rows},
    },
    shard::{SHARDS_PER_POOL, first_shard, index_key},
};

/// In the order in which they must run.
pub(super) struct Calls {
    formats: Formats,
    pub list: Vec<Statement>,
}

impl Calls {
    pub fn new(formats: Formats) -> Self {
        Self { formats, list: Vec::new() }
    }

    /// `fence` names the partition's journal.
    pub fn add_batch(&mut self, batch: Batch, fence: i64) -> StoreResult<()> {
        self.add_models(batch.models);
        self.add_records(&batch.records)?;
        self.add_for_instances("list_as_failed", &batch.listed_as_failed);
        self.add_messages(&batch.new_messages)?;
        let postponed = &batch.postponed_messages;
        if !postponed.is_empty() {
            let call = Statement::new("postpone_envelopes")
                .instances(postponed.iter().map(|it| &it.to))
                .column(postponed, |it| it.number)
                .column(postponed, |it| it.due.column())
                .column(postponed, |it| it.topic);
            self.list.push(call);
        }
        self.add_for_instances("release_envelopes", &batch.released_messages);
        let removed = &batch.removed_messages;
        if !removed.is_empty() {
            let call = Statement::new("remove_envelopes")
                .instances(removed.iter().map(|(id, _)| id))
                .column(removed, |(_, number)| *number);
            self.list.push(call);
        }
        self.add_checkpoint(batch.checkpoint)?;
        if let Some(start) = batch.journal_start {
            self.list.push(Statement::new("trim_journal").bind(fence).bind(start));
        }
        if let Some(row) = batch.journal_row {
            let call = Statement::new("put_journal").bind(fence).bind(row.number);
            self.list.push(call.bind(row.instances).bind(row.writes));
        }
        self.add_for_instances("remove_instances", &batch.removed_instances);
        Ok(())
    }

    fn add_messages(&mut self, messages: &[NewMessage]) -> StoreResult<()> {
        if messages.is_empty() {
            return Ok(());
        }
        let payloads = messages.iter().map(|message| message.payload.encode());
        let call = Statement::new("put_envelopes_2")
            .instances(messages.iter().map(|message| &message.to))
            .column(messages, |message| message.number)
            .column(messages, |message| message.due.column())
            .column(messages, |message| message.sent)
            .column(messages, |message| match message.payload {
                Payload::Terminate(_) => "terminate",
                Payload::Child(..) => "child",
                _ => "other",
            });
        let call = with_executions(call, messages.iter().map(|it| it.payload.execution()));
        self.list.push(call.bind(payloads.collect::<Result<Vec<_>, _>>()?));
        Ok(())
    }

    fn add_checkpoint(&mut self, checkpoint: Checkpoint) -> StoreResult<()> {
        self.add_pages(&checkpoint.removed_snapshots, &checkpoint.pages);
        self.add_history(checkpoint.history);
        let trimmed = &checkpoint.trimmed_history;
        if !trimmed.is_empty() {
            let call = Statement::new("trim_history")
                .instances(trimmed.iter().map(|(id, _)| id))
                .column(trimmed, |(_, last)| last.cast_signed());
            self.list.push(call);
        }
        let tasks = &checkpoint.tasks;
        if !tasks.is_empty() {
            let call = with_keys("put_tasks", tasks.iter().map(|task| &task.key))
                .column(tasks, |task| task.is_open())
                .column(tasks, |task| task.state == TaskState::HeldLocally)
                .column(tasks, |task| task.is_ready().then(|| index_key(&task.name).into_owned()))
                .column(tasks, |task| task.rank().0)
                .column(tasks, |task| task.offered)
                .column(tasks, |task| task.wake_time())
                .bind(tasks.iter().map(|task| task.encode()).collect::<Result<Vec<_>, _>>()?);
            self.list.push(call);
        }
        let mut finished = Vec::new();
        for (id, tasks) in checkpoint.finished_tasks {
            finished.extend(finished_task_rows(tasks)?.into_iter().map(|row| (id.clone(), row)));
        }
        if !finished.is_empty() {
            let call = Statement::new("put_finished_tasks")
                .instances(finished.iter().map(|(id, _)| id))
                .column(&finished, |(_, (first, ..))| *first)
                .column(&finished, |(_, (_, last, _))| *last)
                .column(finished, |(_, (.., tasks))| tasks);
            self.list.push(call);
        }
        for (function, keys) in [
            ("remove_tasks", &checkpoint.removed_tasks),
            ("set_tasks_aside", &checkpoint.tasks_set_aside),
        ] {
            if !keys.is_empty() {
                self.list.push(with_keys(function, keys.iter()));
            }
        }
        Ok(())
    }

    /// Rows that several nodes write are sorted, so that two commits can't deadlock over them.
    fn add_models(&mut self, deployments: Vec<Deployment>) {
        if deployments.is_empty() {
            return;
        }
        let mut sources = BTreeMap::new();
        let mut names = BTreeMap::new();
        for Deployment { version, source, names: own_names } in deployments {
            let keys = own_names.iter().map(|name| index_key(name).into_owned());
            names.extend(keys.map(|name| (name, version.to_string())));
            sources.insert(version.to_string(), source);
        }
        let call = Statement::new("put_models")
            .column(sources.keys(), String::clone)
            .column(sources.into_values(), String::into_bytes)
            .column(names.keys(), String::clone)
            .column(names.values(), String::clone);
        self.list.push(call);
    }

    fn add_records(&mut self, writes: &[RecordWrite]) -> StoreResult<()> {
        if writes.is_empty() {
            return Ok(());
        }
        let records = || writes.iter().map(|write| &*write.record);
        let call = Statement::new("put_instances_2")
            .instances(records().map(|record| &record.id))
            .column(records(), |record| index_key(&record.activity).into_owned())
            .column(records(), |record| record.status().to_string())
            .column(records(), |record| record.parent().map(ToString::to_string))
            .column(records(), |record| record.caller.as_ref().is_some_and(|it| !it.detached))
            .column(records(), |record| record.ended.is_some())
            .column(records(), |record| record.blocks_caller())
            .column(records(), |record| record.settled())
            .column(records(), |record| record.started)
            .column(writes, |write| write.parent_started)
            .bind(records().map(encode).collect::<Result<Vec<_>, _>>()?);
        self.list.push(call);
        Ok(())
    }

    fn add_pages(&mut self, removed_snapshots: &[InstanceId], pages: &[(InstanceId, Page)]) {
        let (emptied, written): (Vec<_>, Vec<_>) =
            pages.iter().partition(|(_, (_, bytes))| bytes.is_empty());
        let whole = removed_snapshots.iter().map(|id| (id, 0, u32::MAX));
        let single = emptied.iter().map(|(id, (page, _))| (id, *page, *page));
        let removed: Vec<_> = whole.chain(single).collect();
        if !removed.is_empty() {
            let call = Statement::new("remove_pages")
                .instances(removed.iter().map(|(id, ..)| *id))
                .column(&removed, |(_, first, _)| i64::from(*first))
                .column(&removed, |(.., last)| i64::from(*last));
            self.list.push(call);
        }
        if !written.is_empty() {
            let call = Statement::new("put_pages")
                .instances(written.iter().map(|(id, _)| id))
                .column(&written, |(_, (page, _))| i64::from(*page))
                .column(&written, |(_, (_, bytes))| bytes.to_vec());
            self.list.push(call);
        }
    }

    /// LZ4 here costs a tenth of the compression that PostgreSQL would apply to the text.
    fn add_history(&mut self, history: Vec<(InstanceId, HistoryChunk)>) {
        if history.is_empty() {
            return;
        }
        let compresses = self.formats.allows(RecordKind::History, 2);
        let call = Statement::new(if compresses { "put_history_2" } else { "put_history" })
            .instances(history.iter().map(|(id, _)| id))
            .column(&history, |(_, chunk)| chunk.last.cast_signed());
        self.list.push(if compresses {
            call.column(history, |(_, chunk)| compress(chunk.lines.as_bytes()))
        } else {
            call.column(history, |(_, chunk)| chunk.lines)
        });
    }

    fn add_for_instances(&mut self, function: &str, ids: &[InstanceId]) {
        if !ids.is_empty() {
            self.list.push(Statement::new(function).instances(ids.iter()));
        }
    }
}

pub(super) fn add_pools(pools: &BTreeSet<String>) -> Statement {
    Statement::new("add_pools")
        .column(pools, |pool| first_shard(pool))
        .column(pools, String::clone)
        .bind(SHARDS_PER_POOL)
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
