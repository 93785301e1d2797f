//! Models, instances' records, snapshots and history.

use advm_protocol::{Outcome, Status};

use super::*;
use advm_store::{
    batch::{Deployment, RecordWrite},
    contract::queries::Selection,
    records::instance::{Caller, InstanceRecord, Report},
};

pub fn root(id: &str) -> InstanceRecord {
    let inputs = Values::parse(r#"{"x": "größe"}"#).unwrap();
    InstanceRecord::new(id.into(), "v".into(), "Root".into(), inputs, 1)
}

fn child(id: &str, parent: &str) -> InstanceRecord {
    let caller = Caller {
        instance: parent.into(),
        execution: ExecutionId { node: 0, serial: 1 },
        awaits: true,
        detached: false,
        catches: false,
    };
    InstanceRecord { caller: Some(caller), activity: "Child".into(), ..root(id) }
}

pub fn completed(record: InstanceRecord, time: Time) -> InstanceRecord {
    let own = Outcome::new(Status::Completed, Values::default());
    InstanceRecord { own, ended: Some(time), report: Report::Own, ..record }
}

pub fn writing(records: impl IntoIterator<Item = InstanceRecord>) -> Batch {
    let write = |record: InstanceRecord| RecordWrite {
        parent_started: record.parent().map(|_| 1),
        record: record.into(),
    };
    Batch { records: records.into_iter().map(write).collect(), ..Batch::default() }
}

fn everything() -> Selection {
    Selection { limit: 100, ..Selection::default() }
}

async fn listed(store: &Fixture, selection: Selection) -> Vec<String> {
    let list = store.queries().instances(selection).await.unwrap();
    list.iter().map(|entry| entry.id.to_string()).collect()
}

#[tokio::test]
async fn a_name_stands_for_its_latest_version_and_older_ones_stay() {
    on_each_store(1, async |store| {
        for (version, source) in [("v1", "one"), ("v2", "two"), ("v2", "two")] {
            let names = vec!["Größe".into()];
            let models = vec![Deployment { version: version.into(), source: source.into(), names }];
            store.commit(Batch { models, ..Batch::default() }).await;
        }
        let queries = store.queries();
        assert_eq!(queries.activity_version("Größe").await.unwrap().as_deref(), Some("v2"));
        assert_eq!(queries.activity_version("größe").await.unwrap(), None);
        assert_eq!(queries.model("v1").await.unwrap().as_deref(), Some("one"));
        assert_eq!(queries.model("v3").await.unwrap(), None);
        assert_eq!(queries.model_versions(false, "", 9).await.unwrap(), ["v2"]);
        assert_eq!(queries.model_versions(true, "", 9).await.unwrap(), ["v1", "v2"]);
        assert_eq!(queries.model_versions(true, "v1", 9).await.unwrap(), ["v2"]);
    })
    .await;
}

#[tokio::test]
async fn a_load_gives_each_instance_its_own_rows_in_the_order_asked() {
    on_each_store(1, async |store| {
        let parent = InstanceRecord { has_called: true, ..root("a") };
        let mut batch = writing([parent, child("b", "a"), completed(child("c", "a"), 5)]);
        batch.checkpoint.pages = vec![page("a", 0, "head"), page("b", 0, "other")];
        batch.checkpoint.history = vec![chunk("a", 3, "1\n2\n3\n")];
        batch.checkpoint.tasks = vec![task("a", 1).into()];
        store.commit(batch).await;

        let ids = vec!["b".into(), "nobody".into(), "a".into()];
        let loaded = store.partition().load(ids).await.unwrap();
        let [child, nobody, parent] = &loaded[..] else { panic!("{} loads", loaded.len()) };
        assert_eq!(child.record.as_ref().unwrap().parent(), Some(&"a".into()));
        assert_eq!(child.history_length, 0);
        assert!(child.tasks.is_empty());
        assert!(nobody.record.is_none() && nobody.pages.is_empty());

        assert_eq!(parent.record.as_ref().unwrap().inputs, root("a").inputs);
        assert_eq!(parent.pages, [page("a", 0, "head").1]);
        assert_eq!(parent.history_length, 3);
        assert_eq!(parent.tasks.len(), 1);
        assert_eq!(**parent.tasks[0].1.as_ref().unwrap(), task("a", 1));
        let children = parent.unsettled_children.iter().map(|child| child.id.as_str());
        assert_eq!(Vec::from_iter(children), ["b"]);
    })
    .await;
}

#[tokio::test]
async fn instances_are_listed_newest_first_by_their_present_state() {
    on_each_store(1, async |store| {
        store.commit(writing([root("a"), child("b", "a"), child("c", "a"), root("d")])).await;
        store.commit(writing([completed(child("b", "a"), 5)])).await;

        assert_eq!(listed(store, everything()).await, ["d", "c", "b", "a"]);
        let running = Selection { status: Some(Status::Running), ..everything() };
        assert_eq!(listed(store, running).await, ["d", "c", "a"]);
        let roots = Selection { activity: Some("Root".into()), ..everything() };
        assert_eq!(listed(store, roots).await, ["d", "a"]);
        let children = Selection { parent: Some("a".into()), ..everything() };
        assert_eq!(listed(store, children).await, ["c", "b"]);
        assert_eq!(listed(store, Selection::unsettled_children(&"a".into())).await, ["c"]);

        let first_two = Selection { limit: 2, ..everything() };
        let first_page = store.queries().instances(first_two).await.unwrap();
        let rest = Selection { before: first_page.last().map(|it| it.place), ..everything() };
        assert_eq!(listed(store, rest).await, ["b", "a"]);
    })
    .await;
}

#[tokio::test]
async fn pages_are_replaced_and_removed_one_by_one_or_all_together() {
    on_each_store(1, async |store| {
        let pages = vec![page("a", 0, "old"), page("a", 1, "gone"), page("a", u32::MAX, "last")];
        store.checkpoint(Checkpoint { pages, ..Checkpoint::default() }).await;
        let pages = vec![page("a", 0, "new"), page("a", 1, ""), page("b", 0, "other")];
        store.checkpoint(Checkpoint { pages, ..Checkpoint::default() }).await;
        assert_eq!(store.pages("a").await, ["0: new", "4294967295: last"]);

        // The removal comes first, so a snapshot can be written anew in one commit.
        let removed_snapshots = vec!["a".into()];
        let pages = vec![page("a", 2, "anew")];
        store.checkpoint(Checkpoint { removed_snapshots, pages, ..Checkpoint::default() }).await;
        assert_eq!(store.pages("a").await, ["2: anew"]);
        assert_eq!(store.pages("b").await, ["0: other"]);
    })
    .await;
}

#[tokio::test]
async fn history_is_read_by_chunk_and_trimmed_by_whole_chunks() {
    on_each_store(1, async |store| {
        let history = vec![chunk("a", 2, "1\n2\n"), chunk("a", 4, "3\n4\n"), chunk("b", 1, "b\n")];
        store.checkpoint(Checkpoint { history, ..Checkpoint::default() }).await;
        let queries = store.queries();
        let after = async |seq| queries.history_after(&"a".into(), seq).await.unwrap();
        assert_eq!(after(1).await.as_deref(), Some("1\n2\n"));
        assert_eq!(after(2).await.as_deref(), Some("3\n4\n"));
        assert_eq!(after(4).await, None);

        let trimmed_history = vec![("a".into(), 3)];
        store.checkpoint(Checkpoint { trimmed_history, ..Checkpoint::default() }).await;
        assert_eq!(after(0).await.as_deref(), Some("3\n4\n"));
        assert_eq!(queries.history_length(&"a".into()).await.unwrap(), 4);
        assert_eq!(queries.history_length(&"b".into()).await.unwrap(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_removed_instance_leaves_only_its_open_tasks_and_frees_its_id() {
    on_each_store(1, async |store| {
        let mut batch =
            writing([completed(root("a"), 7), completed(root("b"), 5), child("c", "a")]);
        let failed = TaskRecord { state: TaskState::Failed, ..task("a", 2) };
        batch.checkpoint.tasks = vec![task("a", 1).into(), failed.into()];
        batch.checkpoint.history = vec![chunk("a", 1, "1\n")];
        store.commit(batch).await;
        let ended_by = async |time, limit| store.partition().ended_by(time, limit).await.unwrap();
        assert_eq!(ended_by(4, 9).await, []);
        assert_eq!(ended_by(7, 9).await, ["b".into(), "a".into()]);
        assert_eq!(ended_by(7, 1).await, ["b".into()]);

        store.commit(Batch { removed_instances: vec!["a".into()], ..Batch::default() }).await;
        let rows = store.load("a").await;
        assert!(rows.record.is_none());
        assert_eq!(rows.history_length, 0);
        assert_eq!(Vec::from_iter(rows.tasks.iter().map(|(execution, _)| execution.serial)), [1]);
        assert_eq!(ended_by(7, 9).await, ["b".into()]);

        // PostgreSQL tells the two apart by when they started.
        store.commit(writing([InstanceRecord { has_called: true, started: 8, ..root("a") }])).await;
        assert!(store.load("a").await.unsettled_children.is_empty(), "`c` isn't this one's child");
    })
    .await;
}

#[test]
fn a_record_that_cannot_be_read_gets_a_failed_stand_in() {
    let of_another = advm_protocol::codec::encode(&root("other")).unwrap();
    for bytes in [&[][..], &[1], &[99, 0, 0], &of_another] {
        let record = InstanceRecord::from_row("a", "Child", Some("parent"), bytes);
        assert!(record.is_stand_in && record.is_set_aside());
        assert_eq!(record.id.as_str(), "a");
        assert_eq!(record.status(), Status::Failed);
        assert_eq!(record.parent(), Some(&"parent".into()));
    }
    assert!(!InstanceRecord::from_row("other", "Root", None, &of_another).is_stand_in);
}
