//! The rows of instances. They are few, so a search reads them all.

use std::{collections::BTreeMap, sync::Arc};

use advm_protocol::{InstanceId, Status};
use advm_store::{
    batch::JournalRow,
    cluster::session::FenceId,
    records::{
        instance::InstanceRecord,
        task::{Position, TaskKey},
    },
    shard::Shard,
    time::Time,
};

#[derive(Default)]
pub struct Tables {
    pub models: BTreeMap<String, Vec<u8>>,
    pub activities: BTreeMap<String, String>,
    pub instances: BTreeMap<InstanceId, InstanceRow>,
    pub pages: BTreeMap<(InstanceId, u32), Vec<u8>>,
    /// By the number of each chunk's last event.
    pub history: BTreeMap<(InstanceId, u64), String>,
    /// By receiver and number.
    pub messages: BTreeMap<(InstanceId, i64), MessageRow>,
    pub tasks: BTreeMap<TaskKey, TaskRow>,
    pub finished_tasks: BTreeMap<InstanceId, Vec<Vec<u8>>>,
    pub journal: BTreeMap<(FenceId, i64), JournalRow>,
    pub damaged_journal: Vec<JournalRow>,
    /// Numbers instances and messages in the order of their writing.
    pub last_row: i64,
    /// No real store has this: the most bytes that each snapshot has ever had.
    pub largest_snapshots: BTreeMap<InstanceId, usize>,
}

pub struct InstanceRow {
    pub shard: Shard,
    pub place: i64,
    pub revision: i64,
    pub activity: Arc<str>,
    pub status: Status,
    pub parent: Option<InstanceId>,
    pub has_ended: bool,
    pub blocks_caller: bool,
    pub settled: Option<Time>,
    pub started: Time,
    pub parent_started: Option<Time>,
    pub bytes: Vec<u8>,
}

pub struct MessageRow {
    pub shard: Shard,
    pub place: i64,
    /// As `Due::column` gives it.
    pub due: Option<Time>,
    pub topic: Option<i64>,
    pub sent: Option<Time>,
    pub kind: MessageKind,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MessageKind {
    Terminate,
    Child,
    Other,
}

pub struct TaskRow {
    pub shard: Shard,
    pub is_open: bool,
    pub is_held_locally: bool,
    /// Its name, while it may be handed out.
    pub ready_as: Option<Arc<str>>,
    pub rank: Position,
    pub wake: Option<Time>,
    pub bytes: Vec<u8>,
}

impl Tables {
    pub fn record(&self, id: &InstanceId) -> Option<InstanceRecord> {
        let row = self.instances.get(id)?;
        let parent = row.parent.as_ref().map(InstanceId::as_str);
        Some(InstanceRecord::from_row(id.as_str(), &row.activity, parent, &row.bytes))
    }

    /// An id can be used again, so a child also notes when its parent started.
    pub fn is_child(&self, row: &InstanceRow, parent: &InstanceId) -> bool {
        let is_that_one = |parent: &InstanceRow| {
            row.parent_started.map_or(row.place > parent.place, |time| time == parent.started)
        };
        row.parent.as_ref() == Some(parent) && self.instances.get(parent).is_some_and(is_that_one)
    }

    pub fn children(&self, parent: &InstanceId) -> Vec<InstanceId> {
        let children = self.instances.iter().filter(|(_, row)| self.is_child(row, parent));
        children.map(|(id, _)| id.clone()).collect()
    }

    pub fn unsettled(&self) -> Vec<InstanceId> {
        let unsettled = self.instances.iter().filter(|(_, row)| row.settled.is_none());
        unsettled.map(|(id, _)| id.clone()).collect()
    }

    /// The first instance of its call tree.
    pub fn root_of(&self, id: &InstanceId) -> InstanceId {
        let mut root = id;
        while let Some(parent) = self.instances.get(root).and_then(|row| row.parent.as_ref()) {
            root = parent;
        }
        root.clone()
    }

    pub fn pages_of(&self, id: &InstanceId) -> impl Iterator<Item = (u32, &Vec<u8>)> {
        let pages = self.pages.range((id.clone(), 0)..=(id.clone(), u32::MAX));
        pages.map(|((_, number), bytes)| (*number, bytes))
    }

    pub fn messages_of(&self, id: &InstanceId) -> impl Iterator<Item = (i64, &MessageRow)> {
        let messages = self.messages.range((id.clone(), i64::MIN)..=(id.clone(), i64::MAX));
        messages.map(|((_, number), row)| (*number, row))
    }
}
