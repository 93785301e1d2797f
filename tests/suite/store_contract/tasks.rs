//! Tasks, and the indexes that find them.

use advm_protocol::Value;

use super::*;
use advm_store::{
    contract::partition::TaskIndex,
    records::task::{FinishedTask, IndexEntry},
};

async fn put(store: &Fixture, tasks: impl IntoIterator<Item = TaskRecord>) {
    let tasks = tasks.into_iter().map(Arc::new).collect();
    store.checkpoint(Checkpoint { tasks, ..Checkpoint::default() }).await;
}

fn ready() -> TaskIndex {
    TaskIndex::Ready("work".into())
}

fn serials(entries: &[IndexEntry]) -> Vec<u64> {
    entries.iter().map(|entry| entry.key.execution.serial).collect()
}

async fn indexed(partition: &dyn PartitionStore, index: TaskIndex) -> Vec<u64> {
    serials(&partition.read_index(index, IndexEntry::lowest(), 100).await.unwrap())
}

#[tokio::test]
async fn ready_tasks_come_by_priority_and_then_by_age() {
    on_each_store(1, async |store| {
        let tasks = [
            TaskRecord { priority: -1, ..task("a", 1) },
            task("b", 2),
            task("a", 3),
            TaskRecord { priority: 5, ..task("a", 4) },
            TaskRecord { withheld: true, ..task("a", 5) },
            TaskRecord { state: TaskState::Failed, ..task("a", 6) },
            TaskRecord { name: "other".into(), ..task("a", 7) },
        ];
        put(store, tasks).await;
        let partition = store.partition();
        assert_eq!(indexed(partition, ready()).await, [4, 2, 3, 1]);
        let first_page = partition.read_index(ready(), IndexEntry::lowest(), 2).await.unwrap();
        assert_eq!(serials(&first_page), [4, 2]);
        let rest = partition.read_index(ready(), first_page[1].clone(), 9).await.unwrap();
        assert_eq!(serials(&rest), [3, 1]);

        let queries = store.queries();
        assert_eq!(queries.ready_tasks("work", first_page[1].clone(), 9).await.unwrap(), rest);
        assert_eq!(queries.ready_task_names().await.unwrap(), ["other", "work"]);
    })
    .await;
}

#[tokio::test]
async fn a_task_moves_between_the_indexes_with_its_state() {
    on_each_store(1, async |store| {
        put(store, (1..=4).map(|serial| task("a", serial))).await;
        let changed = [
            TaskRecord { state: TaskState::Leased { until: 30 }, ..task("a", 1) },
            TaskRecord { state: TaskState::BackingOff { until: 20 }, ..task("a", 2) },
            TaskRecord { state: TaskState::HeldLocally, deadline: Some(10), ..task("a", 3) },
        ];
        put(store, changed).await;
        let partition = store.partition();
        assert_eq!(indexed(partition, ready()).await, [4]);
        assert_eq!(indexed(partition, TaskIndex::Waking).await, [3, 2, 1]);
        assert_eq!(partition.locally_held_tasks().await.unwrap(), [key("a", 3)]);

        put(store, [task("a", 1), task("a", 3)]).await;
        assert_eq!(indexed(partition, ready()).await, [1, 3, 4]);
        assert_eq!(indexed(partition, TaskIndex::Waking).await, [2]);
        assert_eq!(partition.locally_held_tasks().await.unwrap(), []);
    })
    .await;
}

#[tokio::test]
async fn a_task_that_is_set_aside_is_kept_but_in_no_index() {
    on_each_store(1, async |store| {
        let held = TaskRecord { state: TaskState::HeldLocally, deadline: Some(9), ..task("a", 2) };
        put(store, [task("a", 1), held, task("b", 3)]).await;
        let tasks_set_aside = vec![key("a", 1), key("a", 2)];
        store.checkpoint(Checkpoint { tasks_set_aside, ..Checkpoint::default() }).await;
        assert_eq!(store.load("a").await.tasks.len(), 2);
        assert_eq!(indexed(store.partition(), ready()).await, [3]);
        assert_eq!(indexed(store.partition(), TaskIndex::Waking).await, [0; 0]);
        assert_eq!(store.partition().locally_held_tasks().await.unwrap(), []);
    })
    .await;
}

#[tokio::test]
async fn a_partition_finds_only_its_own_tasks_and_a_query_finds_all() {
    on_each_store(2, async |store| {
        let ids = ids_of_two_partitions();
        put(store, [task(&ids[0], 1), task(&ids[1], 2)]).await;
        assert_eq!(indexed(&*store.epoch.partitions[0], ready()).await, [1]);
        assert_eq!(indexed(&*store.epoch.partitions[1], ready()).await, [2]);
        let all = store.queries().ready_tasks("work", IndexEntry::lowest(), 9).await.unwrap();
        assert_eq!(serials(&all), [1, 2]);
    })
    .await;
}

#[tokio::test]
async fn a_finished_task_leaves_enough_to_answer_a_late_report() {
    on_each_store(1, async |store| {
        put(store, [task("a", 1000)]).await;
        let finished = |serial| FinishedTask { was_cancelled: serial % 2 == 1, attempt: 2 };
        // Enough for several rows, on both sides of the end of a range.
        let tasks = (900..1100).map(|serial| (key("a", serial).execution, finished(serial)));
        let checkpoint = Checkpoint {
            finished_tasks: vec![("a".into(), tasks.collect())],
            removed_tasks: vec![key("a", 1000)],
            ..Checkpoint::default()
        };
        store.checkpoint(checkpoint).await;

        let queries = store.queries();
        assert_eq!(queries.task(&key("a", 1000)).await.unwrap(), None);
        assert_eq!(indexed(store.partition(), ready()).await, [0; 0]);
        for serial in 899..=1100 {
            let expected = (900..1100).contains(&serial).then(|| finished(serial));
            assert_eq!(queries.finished_task(&key("a", serial)).await.unwrap(), expected);
        }
        assert_eq!(queries.finished_task(&key("b", 1000)).await.unwrap(), None);
    })
    .await;
}

#[test]
fn only_a_task_with_paged_inputs_takes_the_second_format() {
    let plain = task("a", 1);
    let bytes = plain.encode().unwrap();
    assert_eq!(bytes[0], 1);
    assert_eq!(TaskRecord::decode(&bytes).unwrap(), plain);
    assert!(TaskRecord::from_row(&key("a", 2), &bytes).is_err());

    let mut paged = TaskRecord { paged_inputs: vec![("x".into(), 7)], ..plain };
    let bytes = paged.encode().unwrap();
    assert_eq!(bytes[0], 2);
    paged.inputs.insert("x", Value::NULL);
    assert_eq!(TaskRecord::decode(&bytes).unwrap(), paged);
}
