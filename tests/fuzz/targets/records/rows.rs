//! The rows of instances, messages, tasks and finished tasks. Each input is read as all four.

use advm_fuzz::{dump, round_trip::check_round_trip};
use advm_protocol::codec::{decode, encode};
use advm_store::records::{
    instance::InstanceRecord,
    message::Payload,
    task::{
        FinishedTasks, TaskRecord, finished_task_in, finished_task_in_rows, finished_task_rows,
    },
};

pub fn check(bytes: &[u8]) {
    check_round_trip(bytes, |bytes| encode(&decode::<InstanceRecord>(bytes)?));
    check_round_trip(bytes, |bytes| Payload::decode(bytes)?.encode());
    check_round_trip(bytes, |bytes| TaskRecord::decode(bytes)?.encode());

    let record = InstanceRecord::from_row("leased", "Work", None, bytes);
    assert_eq!(record.id.as_str(), "leased");
    assert!(!record.is_stand_in || record.is_set_aside());

    if let Ok(tasks) = decode::<FinishedTasks>(bytes) {
        check_finished_tasks(&tasks);
    }
}

/// Packing them into rows loses none.
fn check_finished_tasks(tasks: &FinishedTasks) {
    let rows = finished_task_rows(tasks.clone()).unwrap();
    let rows: Vec<_> = rows.into_iter().map(|(.., bytes)| bytes).collect();
    for (execution, _) in tasks.iter().take(4) {
        let expected = finished_task_in(tasks, *execution);
        assert_eq!(finished_task_in_rows(&rows, *execution), Ok(expected));
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let rows = ["instances", "envelopes", "tasks", "finished_tasks"].map(dump::rows);
    let mut seeds: Vec<_> = rows.into_iter().flatten().map(|row| row.bytes).collect();
    let mut task = TaskRecord::decode(&dump::rows("tasks")[0].bytes).unwrap();
    task.paged_inputs.push(("x".into(), 1 << 24));
    seeds.push(task.encode().unwrap());
    seeds
}
