//! What passes between an instance's actor and its partition. They share a thread.

use std::{rc::Rc, sync::Arc};

use advm_model::{native::Launch, plan::TaskInfo};
use advm_protocol::{EventKind, InstanceId, Values};
use advm_store::{
    batch::{HistoryChunk, Postponement},
    format::Formats,
    records::{
        instance::InstanceRecord,
        message::{Due, OutboxMessage, Payload},
        page::Page,
        task::PagedInputs,
        trace::TaskTrace,
    },
    time::Time,
};
use advm_vm::ExecutionId;

use crate::{
    actors::{children::Children, element::SpareActors},
    error::Error,
    request::{Answer, FollowUpPoll, Reply, Request},
    settings::Settings,
    trace::span::Span,
    version::ModelVersion,
};

const LARGE_COMMIT_BYTES: usize = 16 << 20;

/// An instance's partition, during one epoch.
pub(crate) trait Host {
    fn settings(&self) -> &Settings;

    fn formats(&self) -> Formats;

    fn spare_actors(&self) -> Rc<SpareActors>;

    /// The instance as of its last commit. Its children pass to the caller, until `keep_children`.
    fn stored(&self, id: &InstanceId) -> Stored;

    fn keep_children(&self, id: &InstanceId, children: Children);

    fn history_length(&self, id: &InstanceId) -> u64;

    /// Whether the transaction has room for a commit of that many rows. If not, the actor is told when
    /// to ask again.
    fn may_commit(&self, id: &InstanceId, rows: usize) -> bool;

    /// Adds it to the open transaction. If that fails, the epoch ends, and the actor with it.
    fn commit(&self, id: &InstanceId, commit: Commit);

    /// The actor has nothing more to do with the `received` items that it has got so far. With
    /// `may_stop`, it also holds nothing that the partition lacks. Returns whether it is to stop.
    fn rest(&self, id: &InstanceId, received: u64, may_stop: bool) -> bool;

    /// Why the store has no room for another instance, if it hasn't.
    fn lack_of_room(&self, is_recursion: &dyn Fn() -> bool) -> Option<String>;

    /// Whether a message to that id will ever be looked at.
    fn can_reach(&self, id: &InstanceId) -> bool;
}

/// What an instance hears from outside.
pub(crate) enum MailboxItem {
    /// It stays in the store until the instance has committed what it led to.
    Message(OutboxMessage),
    /// The caller is answered after that commit.
    Request(Request, Reply),
    /// The first signals of a name that wait in the store for room, after `Commit::wanted_signals`.
    Overflow(Arc<str>, Vec<OutboxMessage>),
    /// The message of a panic that this instance is to blame for.
    Breakdown(String),
    /// Only makes it wake, so that it notes that it is set aside.
    Wake,
}

/// All that an instance needs to wake.
#[derive(Default)]
pub(crate) struct Stored {
    /// `None` if there is no such instance.
    pub record: Option<Arc<InstanceRecord>>,
    /// `None` if it has ended or is damaged.
    pub version: Option<Arc<ModelVersion>>,
    pub pages: Vec<Page>,
    pub children: Children,
    /// Why one of its rows can't be read.
    pub damage: Option<String>,
}

/// What some turns of one instance have come to. It is stored whole or not at all.
#[derive(Default)]
pub(crate) struct Commit {
    /// Only if it has changed.
    pub record: Option<Arc<InstanceRecord>>,
    /// Only if it has started under that version, or moved to it.
    pub version: Option<Arc<ModelVersion>>,
    pub pages: Vec<Page>,
    pub events: Vec<EventKind>,
    pub history: Vec<HistoryChunk>,
    pub spans: Vec<Span>,
    pub new_tasks: Vec<NewTask>,
    pub done_tasks: Vec<ExecutionId>,
    /// Their open tasks are cancelled and their timers removed, those of this commit too.
    pub cancelled: Vec<ExecutionId>,
    pub new_children: Vec<InstanceRecord>,
    pub messages: Vec<Outgoing>,
    /// Every `MailboxItem::Message` that it has dealt with, by when that was due.
    pub handled_messages: Vec<Due>,
    pub consumed_messages: Vec<i64>,
    pub postponed_messages: Vec<Postponement>,
    /// It has room for the signals of this name that wait in the store.
    pub wanted_signals: Option<Arc<str>>,
    /// If it was paused or resumed.
    pub paused: Option<bool>,
    pub change: Option<Change>,
    /// Whether it has passed a terminate from its parent on to its own children.
    pub continues_cascade: bool,
    /// Whether its rows are to be read anew before long.
    pub needs_reload: bool,
    /// Whether messages that waited for it are now of no use, and so are due.
    pub releases_messages: bool,
    pub follow_up_polls: Vec<Arc<FollowUpPoll>>,
    pub answers: Vec<(Reply, Answer)>,
    pub refusals: Vec<(Reply, Error)>,
}

pub(crate) enum Change {
    Ended,
    /// With the reason why one of its rows can't be read.
    SetAside(String),
    /// It was set aside, and all its rows can be read again.
    Restored,
}

pub(crate) struct NewTask {
    pub execution: ExecutionId,
    /// That `info` belongs to. The instance may have been migrated since.
    pub version: Arc<str>,
    pub info: TaskInfo,
    pub inputs: Values,
    pub paged_inputs: PagedInputs,
    pub launch: Launch,
    pub trace: Option<TaskTrace>,
}

pub(crate) struct Outgoing {
    pub to: InstanceId,
    pub payload: Payload,
    /// Makes it a timer, which only its sender may get.
    pub at: Option<Time>,
}

impl MailboxItem {
    pub fn is_terminate(&self) -> bool {
        match self {
            Self::Message(message) => message.is_terminate(),
            Self::Request(request, _) => request.is_terminate(),
            _ => false,
        }
    }
}

impl Commit {
    /// Roughly the size of its values.
    pub fn byte_len(&self) -> usize {
        let records = self.record.as_deref().into_iter().chain(&self.new_children);
        let pages = self.pages.iter().map(|(_, bytes)| bytes.len());
        pages
            .chain(records.map(|record| record.inputs.byte_len() + record.own.outputs.byte_len()))
            .chain(self.history.iter().map(|chunk| chunk.lines.len()))
            .chain(self.messages.iter().map(|message| message.payload.byte_len()))
            .chain(self.new_tasks.iter().map(|task| task.inputs.byte_len()))
            .sum()
    }

    /// Roughly how many rows it adds or removes, besides the instance's own.
    pub fn rows(&self) -> usize {
        self.new_children.len()
            + self.new_tasks.len()
            + self.cancelled.len()
            + self.messages.len()
            + self.consumed_messages.len()
            + self.postponed_messages.len()
    }

    /// Whether the instance should commit before it takes another turn.
    pub fn is_large(&self) -> bool {
        self.byte_len() >= LARGE_COMMIT_BYTES
    }
}
