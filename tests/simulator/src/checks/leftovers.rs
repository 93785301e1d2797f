//! What the tables hold that they shouldn't. Each finding has its instance, if it has one.

use advm_runtime::InstanceId;
use advm_store::records::message::{Due, Payload};

use crate::store::tables::Tables;

pub type Finding = (Option<InstanceId>, String);

/// Instances that have not ended with all that they supervise, open tasks, timers and other messages.
pub fn unfinished_work(tables: &Tables, is_exempt: impl Fn(&InstanceId) -> bool) -> Vec<Finding> {
    let mut findings = Vec::new();
    for id in tables.unsettled().into_iter().filter(|id| !is_exempt(id)) {
        let record = tables.record(&id).map(|it| (it.activity, it.own, it.report, it.caller));
        findings.push((Some(id), format!("it has not ended: {record:?}")));
    }
    for (key, _) in tables.tasks.iter().filter(|(_, row)| row.is_open) {
        findings.push((Some(key.instance.clone()), format!("the task {key} is open")));
    }
    for ((id, _), row) in &tables.messages {
        let due = row.due.map_or(Due::HandedOver, Due::from_column);
        let text = format!("a message is due {due:?}: {:?}", Payload::decode(&row.bytes));
        findings.push((Some(id.clone()), text));
    }
    findings
}

/// What no ended instance needs.
pub fn snapshots_and_journal(tables: &Tables) -> Vec<Finding> {
    let pages =
        tables.pages.keys().map(|(id, page)| (Some(id.clone()), format!("page {page} is left")));
    let journal =
        tables.journal.keys().map(|key| (None, format!("the journal row {key:?} is left")));
    pages.chain(journal).collect()
}

/// What an instance takes along when its retention is over.
pub fn rows_of_the_past(tables: &Tables) -> Vec<Finding> {
    let left =
        |what: &'static str| move |id: &InstanceId| (Some(id.clone()), format!("{what} is left"));
    let records = tables.instances.keys().map(left("its record"));
    let history = tables.history.keys().map(|(id, _)| id).map(left("history"));
    let tasks = tables.tasks.keys().map(|key| &key.instance).map(left("a task"));
    let finished = tables.finished_tasks.keys().map(left("a finished task"));
    records.chain(history).chain(tasks).chain(finished).collect()
}
