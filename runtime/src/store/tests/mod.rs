//! The contract that every store keeps. PostgreSQL needs a server, and is held to it by `tests/`.

#[cfg(feature = "sqlite")]
mod random;

use advm_protocol::{Outcome, Values};

use super::*;
use advm_vm::Completion;

/// Runs `check` inside a transaction of each kind of store.
fn each_store(check: impl Fn(&mut dyn Store) -> StoreResult<()>) {
    let folder = tempfile::tempdir().unwrap();
    let sqlite = cfg!(feature = "sqlite")
        .then(|| format!("sqlite:{}", folder.path().join("store.db").display()));
    for url in ["memory".to_owned()].into_iter().chain(sqlite) {
        println!("{url}");
        let mut store = open_local(&url).unwrap();
        store
            .begin()
            .and_then(|()| check(&mut *store))
            .and_then(|()| store.probe())
            .and_then(|()| store.commit())
            .unwrap();
    }
}

/// Makes a store with a journal empty it.
fn write_out(store: &mut dyn Store) -> StoreResult<()> {
    store.remove_pages(&id("nobody")).and(store.remove_instance(&id("nobody")))
}

fn id(name: &str) -> InstanceId {
    name.into()
}

fn instance(
    name: &str,
    activity: &str,
    parent: Option<&str>,
    status: Status,
    ended: Option<Time>,
) -> Arc<InstanceRecord> {
    let caller = parent.map(|parent| Caller {
        catches: false,
        instance: id(parent),
        execution: ExecutionId { node: 0, serial: 1 },
        awaits: true,
        detached: false,
    });
    let report = if status == Status::Running { Report::Nothing } else { Report::Own };
    let new = InstanceRecord::new(
        id(name),
        "v".into(),
        activity.into(),
        Values::parse(r#"{"x": 1.5}"#).unwrap(),
        1,
    );
    Arc::new(InstanceRecord {
        caller,
        ended,
        report,
        own: Outcome::new(status, Values::default()),
        ..new
    })
}

fn task(instance: &str, serial: u64, priority: i32, state: TaskState) -> Arc<TaskRecord> {
    let (depth, inputs, detached, withheld, attempt, spent_attempt, failures, deadline, lease) =
        Default::default();
    let key = TaskKey { instance: id(instance), execution: ExecutionId { node: 2, serial } };
    let (name, version, activity, offered) =
        ("work".into(), "v".into(), "A".into(), 100 - serial as Time);
    Arc::new(TaskRecord {
        node: 0,
        key,
        name,
        version,
        activity,
        depth,
        inputs,
        priority,
        offered,
        awaited: true,
        detached,
        state,
        withheld,
        attempt,
        spent_attempt,
        failures,
        deadline,
        lease,
        trace: None,
    })
}

fn changed(task: &TaskRecord, change: impl FnOnce(&mut TaskRecord)) -> Arc<TaskRecord> {
    let mut task = task.clone();
    change(&mut task);
    task.into()
}

const DONE: FinishedTask = FinishedTask { was_cancelled: false, attempt: 2 };

#[test]
fn a_name_stands_for_its_latest_version_and_older_ones_stay() {
    each_store(|store| {
        for (version, source) in [("v1", "one"), ("v2", "two"), ("v2", "two")] {
            store.put_model(version, source)?;
            store.put_activity("Größe", version)?;
        }
        assert_eq!(
            (store.activity_version("Größe")?.as_deref(), store.activity_version("größe")?),
            (Some("v2"), None)
        );
        assert_eq!((store.model("v1")?.as_deref(), store.model("v3")?), (Some("one"), None));
        Ok(())
    });
}

#[test]
fn instances_are_listed_newest_first_by_their_present_state() {
    each_store(|store| {
        store.put_instance(&instance("a", "A", None, Status::Running, None))?;
        for name in ["b", "c", "d"] {
            store.put_instance(&instance(name, "B", Some("a"), Status::Running, None))?;
        }
        store.put_instance(&instance("c", "B", Some("a"), Status::Failed, None))?;
        store.put_instance(&instance("b", "B", Some("a"), Status::Completed, Some(5)))?;
        let (all, a) = (|| Selection { limit: 9, ..Selection::default() }, id("a"));
        let second = store.instances(&Selection { limit: 2, ..all() })?[1].place;
        for (selection, expected) in [
            (all(), "d c! b a"),
            (Selection { limit: 2, ..all() }, "d c!"),
            (Selection { before: Some(second), ..all() }, "b a"),
            (Selection { before: Some(-1), parent: Some(&a), ..all() }, ""),
            (Selection { status: Some(Status::Running), ..all() }, "d a"),
            (Selection { status: Some(Status::Running), activity: Some("B"), ..all() }, "d"),
            (Selection { parent: Some(&a), only_unsettled: true, ..all() }, "d c!"),
        ] {
            let listed = store
                .instances(&selection)?
                .into_iter()
                .map(|one| format!("{}{}", one.id, if one.blocks_caller { "!" } else { "" }));
            assert_eq!(listed.collect::<Vec<_>>().join(" "), expected);
        }
        assert_eq!(store.instance(&a)?.unwrap().inputs.to_string(), r#"{"x":1.5}"#);
        Ok(())
    });
}

#[test]
fn removing_an_instance_takes_its_history_and_closed_tasks_but_no_open_one() {
    each_store(|store| {
        store.put_instance(&instance("late", "A", None, Status::Completed, Some(9)))?;
        store.put_instance(&instance("early", "A", Some("late"), Status::Terminated, Some(5)))?;
        store.put_instance(&instance("stuck", "A", None, Status::Stuck, None))?;
        assert_eq!(
            (store.ended_by(5, 9)?, store.ended_by(99, 9)?),
            (vec![id("early")], vec![id("early"), id("late")])
        );
        let (closed, open) =
            (task("early", 1, 0, TaskState::Failed), task("early", 2, 0, TaskState::Ready));
        let done = task("early", 3, 0, TaskState::Ready);
        store.put_task(&done).and(store.finish_task(&done.key, DONE))?;
        assert_eq!((store.task(&done.key)?, store.finished_task(&done.key)?), (None, Some(DONE)));
        store.put_task(&closed).and(store.put_task(&open)).and(store.put_history(
            &id("early"),
            1,
            "x".into(),
        ))?;
        let orphan = instance("orphan", "A", Some("early"), Status::Running, None);
        store.put_instance(&orphan)?;
        store.remove_instance(&id("early"))?;
        store.put_instance(&orphan)?;
        assert!(
            store
                .instances(&Selection {
                    parent: Some(&id("early")),
                    limit: 9,
                    ..Selection::default()
                })?
                .is_empty()
        );
        assert!(store.instance(&id("early"))?.is_none());
        assert_eq!(
            (store.ended_by(99, 9)?, store.history_length(&id("early"))?),
            (vec![id("late")], 0)
        );
        assert_eq!((store.task(&closed.key)?, store.task(&open.key)?), (None, Some(open)));
        assert_eq!(store.finished_task(&done.key)?, None);
        assert!(
            store
                .instances(&Selection {
                    parent: Some(&id("late")),
                    limit: 9,
                    ..Selection::default()
                })?
                .is_empty()
        );
        Ok(())
    });
}

#[test]
fn pages_are_replaced_and_removed_one_by_one() {
    each_store(|store| {
        for (name, page) in [
            ("a", (2, vec![1])),
            ("a", (0, vec![2])),
            ("a", (1, vec![3])),
            ("a", (0, vec![4])),
            ("a", (1, vec![])),
            ("b", (0, vec![5])),
        ] {
            store.put_page(&id(name), page)?;
        }
        assert_eq!(store.pages(&id("a"))?, [(0, vec![4]), (2, vec![1])]);
        store.remove_pages(&id("a"))?;
        assert_eq!((store.pages(&id("a"))?.len(), store.pages(&id("b"))?.len()), (0, 1));
        Ok(())
    });
}

#[test]
fn history_is_found_by_event_and_trimmed_by_chunk() {
    each_store(|store| {
        let a = id("a");
        // Too long to be joined.
        let [early, late] = ["1-3", "4-7"].map(|text| text.repeat(CHUNK_BYTES / 3));
        store.put_history(&a, 3, early.clone()).and(store.put_history(&a, 7, late.clone()))?;
        for (seq, chunk) in
            [(0, Some(&early)), (2, Some(&early)), (3, Some(&late)), (7, None), (u64::MAX, None)]
        {
            assert!(store.history_after(&a, seq)?.as_ref() == chunk, "{seq}");
        }
        write_out(store)?;
        store.trim_history(&a, 6)?;
        assert!((store.history_after(&a, 0)?, store.history_length(&a)?) == (Some(late), 7));
        Ok(())
    });
}

fn take(store: &mut dyn Store, now: Time, limit: usize) -> StoreResult<String> {
    Ok(store.take_envelopes(now, limit)?.iter().map(|envelope| envelope.to.as_str()).collect())
}

#[test]
fn envelopes_are_taken_once_when_due_and_in_order() {
    each_store(|store| {
        for (to, due) in [
            ("x", None),
            ("c", Some(20)),
            ("a", Some(10)),
            ("b", Some(10)),
            ("y", Some(15)),
            ("d", Some(30)),
        ] {
            store.put_envelope(&id(to), &Post::Continue, due)?;
        }
        store.put_envelope(&id("y"), &Post::Continue, Some(BACKLOG))?;
        store.remove_timers(&id("y"), None)?;
        assert_eq!(take(store, BACKLOG, 9)?, "y");
        assert_eq!((store.next_envelope_due()?, take(store, 9, 9)?), (Some(10), String::new()));
        assert_eq!(
            [take(store, 20, 1)?, take(store, 20, 9)?, take(store, 20, 9)?],
            ["a", "bc", ""]
        );
        assert_eq!(store.next_envelope_due()?, Some(30));
        let number = store.put_envelope(&id("z"), &Post::Retry, None)?;
        store.remove_envelope(&id("z"), number)?;
        assert!(store.put_envelope(&id("z"), &Post::Retry, None)? > number);
        Ok(())
    });
}

#[test]
fn the_timers_of_some_executions_can_be_removed() {
    each_store(|store| {
        let execution = |serial| ExecutionId { node: 0, serial };
        for (serial, due) in [(1, 10), (2, 20)] {
            let post = Post::Completion(execution(serial), Completion::Done(Values::default()));
            store.put_envelope(&id("a"), &post, Some(due))?;
        }
        store.remove_timers(&id("a"), Some(&[execution(1)].into()))?;
        assert_eq!(store.next_envelope_due()?, Some(20));
        Ok(())
    });
}

#[test]
fn ready_tasks_come_by_priority_then_age() {
    each_store(|store| {
        let withheld = changed(&task("a", 9, 9, TaskState::Ready), |it| it.withheld = true);
        let other = changed(&task("a", 8, 9, TaskState::Ready), |it| it.name = "other".into());
        for task in [
            task("a", 1, 0, TaskState::Ready),
            task("b", 2, 0, TaskState::Ready),
            task("c", 3, 1, TaskState::Ready),
            withheld,
            other,
        ] {
            store.put_task(&task)?;
        }
        let mut order = String::new();
        while let Some(key) = store.ready_task("work")? {
            let task = store.task(&key)?.unwrap();
            order += task.key.instance.as_str();
            store.put_task(&changed(&task, |it| it.state = TaskState::HeldLocally))?;
        }
        assert_eq!((order.as_str(), store.ready_task_names()?), ("cba", vec!["other".to_owned()]));
        assert_eq!((store.locally_held_tasks()?.len(), store.open_tasks(&id("a"))?.len()), (3, 3));
        let other = store.ready_task("other")?.unwrap();
        store.set_task_aside(&other)?;
        assert!(store.ready_task("other")?.is_none() && store.task(&other)?.is_some());
        Ok(())
    });
}

#[test]
fn the_next_task_to_wake_follows_every_change() {
    each_store(|store| {
        let leased = task("a", 1, 0, TaskState::Leased { until: 50 });
        let timed =
            changed(&task("b", 1, 0, TaskState::Leased { until: 90 }), |it| it.deadline = Some(40));
        store.put_task(&leased).and(store.put_task(&timed))?;
        assert_eq!(store.next_task_to_wake()?, Some((40, timed.key.clone())));
        store.remove_task(&timed.key)?;
        assert_eq!(store.next_task_to_wake()?, Some((50, leased.key.clone())));
        store.finish_task(&leased.key, DONE)?;
        assert_eq!((store.next_task_to_wake()?, store.open_tasks(&id("a"))?), (None, Vec::new()));
        Ok(())
    });
}

#[cfg(feature = "sqlite")]
#[test]
fn a_durable_store_keeps_what_was_committed_and_offers_taken_envelopes_again() -> StoreResult<()> {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", folder.path().join("store.db").display());
    let mut store = open_local(&url).unwrap();
    assert!(open_local(&url).err().unwrap().contains("another advm node holds it"));
    store.begin()?;
    let numbers = [("a", None), ("b", Some(5)), ("c", None)]
        .map(|(to, due)| store.put_envelope(&id(to), &Post::Continue, due).unwrap());
    take(&mut *store, 5, 9).and(store.remove_envelope(&id("c"), numbers[2])).and(store.commit())?;
    store.begin().and(store.put_model("rolled back", ""))?;
    store.roll_back();
    store.begin().and(store.put_model("never committed", ""))?;
    drop(store);

    let mut store = open_local(&url).unwrap();
    assert_eq!((store.model("rolled back")?, store.model("never committed")?), (None, None));
    assert_eq!(take(&mut *store, 0, 9)?, "ab");
    Ok(())
}

#[test]
fn finished_tasks_are_found_across_spans_and_a_mass_removal_hides_no_other_task() {
    each_store(|store| {
        let tasks = Vec::from_iter((0..1500).map(|n| task("a", 3 * n, 0, TaskState::Ready)));
        tasks.iter().try_for_each(|task| store.put_task(task)).and(write_out(store))?;
        // The oldest was offered last.
        tasks[1..].iter().try_for_each(|task| store.finish_task(&task.key, DONE))?;
        assert_eq!(store.ready_task("work")?.as_ref(), Some(&tasks[0].key));
        write_out(store)?;
        for (n, task) in tasks.iter().enumerate() {
            assert_eq!(store.finished_task(&task.key)?.is_some(), n > 0);
        }
        Ok(())
    });
}
