//! An epoch begins by replaying what the last one left in the journal.

use super::*;
use advm_store::{
    batch::JournalRow,
    journal::{JournalWriter, Write, replay},
    records::{page::JOURNAL_GAP, task::FinishedTask},
};

pub fn row(number: i64, instances: &[(&str, &[Write<'_>])]) -> JournalRow {
    let mut writer = JournalWriter::default();
    for (id, writes) in instances {
        let id = InstanceId::from(*id);
        writer.add_instance(&id);
        for write in *writes {
            writer.add(&id, write).unwrap();
        }
    }
    writer.row(number).unwrap()
}

pub fn journaling(row: JournalRow) -> Batch {
    Batch { journal_row: Some(row), ..Batch::default() }
}

fn cut_short(mut row: JournalRow) -> JournalRow {
    row.writes.pop();
    row
}

#[tokio::test]
async fn the_next_epoch_puts_the_sum_of_the_journal_into_the_tables() {
    on_each_store(1, async |store| {
        let done = FinishedTask { was_cancelled: false, attempt: 1 };
        let finished = task("a", 1);
        let open = task("a", 2);
        let first = [
            Write::Page(0, b"old"),
            Write::Page(1, b"gone"),
            Write::History(1, "1\n"),
            Write::Task(&finished),
        ];
        let second = [
            Write::Page(0, b"new"),
            Write::Page(1, b""),
            Write::History(2, "2\n"),
            Write::FinishTask(finished.key.execution, done),
            Write::Task(&open),
        ];
        store.commit(journaling(row(1, &[("a", &first), ("b", &[Write::Page(0, b"b")])]))).await;
        store.commit(journaling(row(2, &[("a", &second), ("b", &[Write::RemovePages])]))).await;
        assert_eq!(store.pages("a").await, [""; 0]);

        store.begin_next_epoch().await;
        let queries = store.queries();
        assert_eq!(store.pages("a").await, ["0: new"]);
        assert_eq!(store.pages("b").await, [""; 0]);
        assert_eq!(queries.history_after(&"a".into(), 0).await.unwrap().unwrap(), "1\n2\n");
        assert_eq!(queries.task(&finished.key).await.unwrap(), None);
        assert_eq!(queries.finished_task(&finished.key).await.unwrap(), Some(done));
        assert_eq!(*queries.task(&open.key).await.unwrap().unwrap(), open);

        // A second replay would undo this.
        let pages = vec![page("a", 0, "newest")];
        store.checkpoint(Checkpoint { pages, ..Checkpoint::default() }).await;
        store.begin_next_epoch().await;
        assert_eq!(store.pages("a").await, ["0: newest"]);
    })
    .await;
}

#[tokio::test]
async fn entries_from_before_an_instances_checkpoint_are_not_replayed() {
    on_each_store(1, async |store| {
        let old = [Write::Page(0, b"old")];
        store.commit(journaling(row(1, &[("a", &old), ("b", &old)]))).await;
        let mut batch = journaling(row(2, &[("a", &[Write::Checkpoint])]));
        batch.checkpoint.pages = vec![page("a", 0, "new")];
        store.commit(batch).await;
        store.commit(journaling(row(3, &[("a", &[Write::Page(1, b"later")])]))).await;

        store.begin_next_epoch().await;
        assert_eq!(store.pages("a").await, ["0: new", "1: later"]);
        assert_eq!(store.pages("b").await, ["0: old"]);
    })
    .await;
}

#[tokio::test]
async fn a_partition_shortens_only_its_own_journal() {
    on_each_store(2, async |store| {
        let ids = ids_of_two_partitions();
        for (partition, id) in store.epoch.partitions.iter().zip(&ids) {
            for number in 1..=2 {
                let row = row(number.into(), &[(id, &[Write::Page(number, b"x")])]);
                partition.commit(journaling(row)).await.unwrap();
            }
        }
        let shorten = Batch { journal_start: Some(2), ..Batch::default() };
        store.epoch.partitions[1].commit(shorten).await.unwrap();

        store.begin_next_epoch().await;
        assert_eq!(store.pages(&ids[0]).await, ["1: x", "2: x"]);
        assert_eq!(store.pages(&ids[1]).await, ["2: x"]);
    })
    .await;
}

#[tokio::test]
async fn a_damaged_row_harms_only_the_instances_that_it_names() {
    on_each_store(1, async |store| {
        let before = [Write::Page(0, b"before")];
        let after = [Write::Page(1, b"after")];
        let lost = row(2, &[("harmed", &[Write::Page(0, b"lost")])]);
        store.commit(journaling(row(1, &[("harmed", &before), ("spared", &before)]))).await;
        store.commit(journaling(cut_short(lost))).await;
        store.commit(journaling(row(3, &[("harmed", &after), ("spared", &after)]))).await;

        // The second epoch must not find the row again.
        for _ in 0..2 {
            store.begin_next_epoch().await;
            assert_eq!(store.pages("spared").await, ["0: before", "1: after"]);
            assert_eq!(store.load("spared").await.messages.len(), 0);
            let harmed = store.load("harmed").await;
            assert_eq!(Vec::from_iter(harmed.pages.iter().map(|page| page.0)), [JOURNAL_GAP]);
            assert_eq!(harmed.messages.len(), 1, "a message wakes it, so that it is set aside");
        }
    })
    .await;
}

#[test]
fn a_row_with_another_instances_task_is_damaged() {
    let replayed = replay(vec![row(1, &[("a", &[Write::Task(&task("b", 1))])])]).unwrap();
    assert!(replayed.checkpoint.tasks.is_empty());
    assert_eq!(replayed.harmed, [InstanceId::from("a")]);
}

/// The first release's rows name none.
#[test]
fn a_damaged_row_that_names_no_instances_stops_the_replay() {
    let nameless = JournalRow { instances: None, ..row(1, &[("a", &[Write::Page(0, b"x")])]) };
    assert_eq!(replay(vec![nameless.clone()]).unwrap().checkpoint.pages, [page("a", 0, "x")]);
    let error = replay(vec![cut_short(nameless)]).err().unwrap();
    assert!(error.to_string().starts_with("its journal can't be read"), "{error}");
}
