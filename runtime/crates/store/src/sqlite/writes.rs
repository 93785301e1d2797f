//! Turns a batch into statements with ready-made arguments, so that the one writing thread has
//! nothing left to encode.

use advm_protocol::{InstanceId, codec::encode};
use rusqlite::{Connection, params_from_iter, types::Value};

use crate::{
    batch::{Batch, Checkpoint, NewMessage},
    compression::compress,
    error::StoreResult,
    records::{
        instance::InstanceRecord,
        message::Due,
        task::{TaskKey, TaskRecord, TaskState, finished_task_rows},
    },
};

/// How many bits of a journal row's number count the commits of its partition.
const JOURNAL_COUNT_BITS: u32 = 48;

#[derive(Default)]
pub(super) struct Writes {
    /// Each with how many of the arguments are its own.
    statements: Vec<(&'static str, usize)>,
    arguments: Vec<Value>,
}

impl Writes {
    pub fn of(batch: Batch, partition: usize) -> StoreResult<Self> {
        let mut writes = Self::default();
        for model in batch.models {
            // Deploying a model again mends its damaged row.
            writes.add(
                "INSERT INTO models VALUES (?1, ?2) ON CONFLICT DO UPDATE SET source = ?2 WHERE source <> ?2",
                [text(&model.version), model.source.into()],
            );
            for name in model.names {
                let sql = "INSERT OR REPLACE INTO activities VALUES (?, ?)";
                writes.add(sql, [name.into(), text(&model.version)]);
            }
        }
        for write in batch.records {
            writes.put_record(&write.record)?;
        }
        for id in batch.listed_as_failed {
            writes.add("UPDATE instances SET status = 'failed' WHERE id = ?", [id_of(&id)]);
        }
        for message in batch.new_messages {
            writes.add_message(message)?;
        }
        for postponed in batch.postponed_messages {
            writes.add(
                "UPDATE envelopes SET due = ?, topic = ? WHERE number = ?",
                [postponed.due.column().into(), postponed.topic.into(), postponed.number.into()],
            );
        }
        for id in batch.released_messages {
            let sql = "UPDATE envelopes SET due = 0 WHERE instance = ? AND +due IN (?, ?) AND due IS NOT NULL";
            writes
                .add(sql, [id_of(&id), Due::WHEN_READABLE.into(), Due::WHEN_THERE_IS_ROOM.into()]);
        }
        for (_, number) in batch.removed_messages {
            writes.add("DELETE FROM envelopes WHERE number = ?", [number.into()]);
        }
        writes.add_checkpoint(batch.checkpoint)?;
        let first_number = (partition as i64) << JOURNAL_COUNT_BITS;
        if let Some(start) = batch.journal_start {
            let sql = "DELETE FROM journal WHERE number >= ? AND number < ?";
            writes.add(sql, [first_number.into(), (first_number + start).into()]);
        }
        if let Some(row) = batch.journal_row {
            writes.add(
                "INSERT INTO journal (number, instances, writes) VALUES (?, ?, ?)",
                [(first_number + row.number).into(), row.instances.into(), row.writes.into()],
            );
        }
        for id in batch.removed_instances {
            writes.remove_instance(&id);
        }
        Ok(writes)
    }

    pub fn run(&self, connection: &Connection) -> rusqlite::Result<()> {
        let mut arguments = self.arguments.iter();
        for same in self.statements.chunk_by(|one, next| std::ptr::eq(one.0, next.0)) {
            let mut statement = connection.prepare_cached(same[0].0)?;
            for (_, count) in same {
                statement.execute(params_from_iter(arguments.by_ref().take(*count)))?;
            }
        }
        Ok(())
    }

    pub fn add<const N: usize>(&mut self, sql: &'static str, arguments: [Value; N]) {
        self.statements.push((sql, N));
        self.arguments.extend(arguments);
    }

    pub fn add_message(&mut self, message: NewMessage) -> StoreResult<()> {
        self.add(
            "INSERT INTO envelopes (number, instance, due, sent, is_terminate, post)
             VALUES (?, ?, ?, ?, ?, ?)",
            [
                message.number.into(),
                id_of(&message.to),
                message.due.column().into(),
                message.sent.into(),
                message.payload.is_terminate().into(),
                message.payload.encode()?.into(),
            ],
        );
        Ok(())
    }

    pub fn add_checkpoint(&mut self, checkpoint: Checkpoint) -> StoreResult<()> {
        for id in checkpoint.removed_snapshots {
            self.add("DELETE FROM snapshots WHERE instance = ?", [id_of(&id)]);
        }
        for (id, (page, bytes)) in checkpoint.pages {
            if bytes.is_empty() {
                let sql = "DELETE FROM snapshots WHERE instance = ? AND page = ?";
                self.add(sql, [id_of(&id), page.into()]);
            } else {
                self.add(
                    "INSERT INTO snapshots VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = ?3",
                    [id_of(&id), page.into(), bytes.to_vec().into()],
                );
            }
        }
        for (id, chunk) in checkpoint.history {
            self.add(
                "INSERT OR REPLACE INTO history VALUES (?, ?, ?)",
                [
                    id_of(&id),
                    chunk.last.cast_signed().into(),
                    compress(chunk.lines.as_bytes()).into(),
                ],
            );
        }
        for (id, seq) in checkpoint.trimmed_history {
            let sql = "DELETE FROM history WHERE instance = ? AND last <= ?";
            self.add(sql, [id_of(&id), seq.cast_signed().into()]);
        }
        for task in checkpoint.tasks {
            self.put_task(&task)?;
        }
        for (id, finished) in checkpoint.finished_tasks {
            for (first, last, tasks) in finished_task_rows(finished)? {
                let sql = "INSERT OR IGNORE INTO finished_tasks VALUES (?, ?, ?, ?)";
                self.add(sql, [id_of(&id), last.into(), first.into(), tasks.into()]);
            }
        }
        for key in checkpoint.removed_tasks {
            self.add(
                "DELETE FROM tasks WHERE instance = ? AND node = ? AND serial = ?",
                key_of(&key),
            );
        }
        for key in checkpoint.tasks_set_aside {
            let sql = "UPDATE tasks SET ready_as = NULL, wake = NULL, held_locally = 0
                       WHERE instance = ? AND node = ? AND serial = ?";
            self.add(sql, key_of(&key));
        }
        Ok(())
    }

    fn put_record(&mut self, record: &InstanceRecord) -> StoreResult<()> {
        self.add(
            "INSERT INTO instances (id, activity, parent, status, blocks_caller, settled, record)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT (id) DO UPDATE SET status = ?4, blocks_caller = ?5, settled = ?6, record = ?7",
            [
                id_of(&record.id),
                text(&record.activity),
                record.parent().map_or(Value::Null, id_of),
                record.status().to_string().into(),
                record.blocks_caller().into(),
                record.settled().into(),
                encode(record)?.into(),
            ],
        );
        Ok(())
    }

    fn put_task(&mut self, task: &TaskRecord) -> StoreResult<()> {
        let [instance, node, serial] = key_of(&task.key);
        self.add(
            "INSERT INTO tasks VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10) ON CONFLICT DO UPDATE
             SET open = ?4, held_locally = ?5, ready_as = ?6, rank = ?7, offered = ?8, wake = ?9, record = ?10",
            [
                instance,
                node,
                serial,
                task.is_open().into(),
                (task.state == TaskState::HeldLocally).into(),
                task.is_ready().then(|| task.name.to_string()).into(),
                task.rank().0.into(),
                task.offered.into(),
                task.wake_time().into(),
                task.encode()?.into(),
            ],
        );
        Ok(())
    }

    fn remove_instance(&mut self, id: &InstanceId) {
        for sql in [
            "DELETE FROM instances WHERE id = ?",
            "UPDATE instances SET parent = NULL WHERE parent = ?",
            "DELETE FROM history WHERE instance = ?",
            "DELETE FROM tasks WHERE instance = ? AND NOT open",
            "DELETE FROM finished_tasks WHERE instance = ?",
        ] {
            self.add(sql, [id_of(id)]);
        }
    }
}

fn text(text: &str) -> Value {
    Value::Text(text.into())
}

fn id_of(id: &InstanceId) -> Value {
    text(id.as_str())
}

fn key_of(key: &TaskKey) -> [Value; 3] {
    let node = key.execution.node as i64;
    [id_of(&key.instance), node.into(), key.execution.serial.cast_signed().into()]
}
