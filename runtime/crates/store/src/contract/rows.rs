//! All that the tables hold of one instance.

use std::sync::Arc;

use advm_protocol::codec::CodecError;
use advm_vm::ExecutionId;

use crate::records::{
    instance::InstanceRecord, message::OutboxMessage, page::Page, task::TaskRecord,
};

/// The most due messages of one instance that one read returns.
pub const MESSAGES_PER_READ: usize = 256;

/// As of one moment.
#[derive(Default)]
pub struct InstanceRows {
    /// `None` if there is no such instance. Its detached tasks may have outlived it.
    pub record: Option<Arc<InstanceRecord>>,
    pub pages: Vec<Page>,
    pub tasks: Vec<(ExecutionId, Result<Arc<TaskRecord>, CodecError>)>,
    pub history_length: u64,
    pub timers: Vec<OutboxMessage>,
    /// As `PartitionStore::due_messages` gives them.
    pub messages: Vec<OutboxMessage>,
    pub unsettled_children: Vec<Arc<InstanceRecord>>,
}
