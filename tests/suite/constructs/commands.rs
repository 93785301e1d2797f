//! A pause, resume or retry says so when it does nothing, and a pause always shows.

use advm_runtime::{Error, InstanceFilter, InstanceState, Status};

use super::*;

fn tree() -> String {
    main_activity("", "c: { call: Child }", "")
        + &activity("Child", "", "t: { task: t }", "")
        + &activity("Stuck", "outputs: [y]", "", "")
        + &activity("Waiting", "", "c: { call: Stuck }", "")
        + &activity("Busy", "", "c: { call: Main }, other: { task: other }", "")
}

#[track_caller]
fn assert_warns(answer: Result<InstanceState, Error>, warning: &str) {
    let said = answer.unwrap().warning;
    assert!(said.as_ref().is_some_and(|it| it.contains(warning)), "{said:?}");
}

#[track_caller]
fn assert_refuses(answer: Result<InstanceState, Error>, remedy: &str) {
    assert!(matches!(&answer, Err(Error::WrongStatus(it)) if it.contains(remedy)), "{answer:?}");
}

#[tokio::test]
async fn a_command_that_cannot_help_is_refused_with_the_remedy() {
    on_both_stores(&tree(), async |bench| {
        let root = bench.start(json!({})).await;
        let task = bench.task("t").await;
        let child = bench.engine.instance(&task.instance).await.unwrap();
        bench.fail(&task).await;
        root.wait().await.unwrap();
        assert_refuses(child.resume().await, "is not paused, but has failed: retry it");
        assert_refuses(root.resume().await, "a descendant that has failed");

        for (activity, remedy) in [("Stuck", "but is stuck"), ("Waiting", "that is stuck")] {
            let instance = bench.engine.start(activity, ()).await.unwrap();
            instance.wait().await.unwrap();
            assert_refuses(instance.resume().await, remedy);
            assert_refuses(instance.retry().await, remedy);
        }
    })
    .await;
}

#[tokio::test]
async fn a_command_that_finds_nothing_to_do_warns_and_is_safe_to_repeat() {
    on_both_stores(&tree(), async |bench| {
        let root = bench.start(json!({})).await;
        assert_warns(root.resume().await, "nor a descendant of it was paused");
        assert_warns(root.retry().await, "nor a descendant of it had failed");
        assert_eq!(root.pause().await.unwrap(), root.pause().await.unwrap());
        assert_warns(root.retry().await, "is paused: resume it");
        assert_eq!(root.resume().await.unwrap().warning, None);

        bench.finish(&bench.task("t").await, json!({})).await;
        result(&root).await;
        assert_warns(root.pause().await, "is completed, so there is nothing to pause");
        assert_warns(root.resume().await, "nothing to resume");
        assert_warns(root.retry().await, "nothing to retry");
        assert_eq!(root.state().await.unwrap().warning, None);
    })
    .await;
}

#[tokio::test]
async fn a_command_that_only_a_descendant_needs_gets_no_warning() {
    on_both_stores(&tree(), async |bench| {
        let root = bench.engine.start("Busy", ()).await.unwrap();
        let task = bench.task("t").await;
        let leaf = bench.engine.instance(&task.instance).await.unwrap();
        bench.fail(&task).await;
        leaf.wait().await.unwrap();
        assert_eq!(root.retry().await.unwrap().warning, None);
        assert_eq!(bench.task("t").await.id, task.id);

        bench.fail(&bench.task("other").await).await;
        root.wait().await.unwrap();
        leaf.pause().await.unwrap();
        assert_warns(root.resume().await, "has failed: retry it");
        bench.finish(&task, json!({})).await;
        result(&leaf).await;
    })
    .await;
}

#[tokio::test]
async fn a_pause_shows_on_failed_and_stuck_instances_and_on_their_tasks() {
    on_both_stores(&tree(), async |bench| {
        let root = bench.engine.start("Busy", ()).await.unwrap();
        let task = bench.task("t").await;
        let leaf = bench.engine.instance(&task.instance).await.unwrap();
        bench.fail(&task).await;
        leaf.wait().await.unwrap();
        assert!(!root.contents().await.unwrap().tasks[0].paused);
        assert!(root.pause().await.unwrap().paused);
        assert!(root.contents().await.unwrap().tasks[0].paused);
        while !leaf.state().await.unwrap().paused {
            tokio::task::yield_now().await;
        }
        let mut failed = InstanceFilter::default();
        failed.status = Some(Status::Failed);
        let listed = bench.engine.instances(failed).await.unwrap().instances;
        assert_eq!((&listed[0].id, listed[0].paused), (leaf.id(), true));
        assert_warns(leaf.retry().await, "goes on once it is resumed");
        assert!(!leaf.resume().await.unwrap().paused);
        assert_eq!(bench.count(Status::Failed), 1);

        let stuck = bench.engine.start("Stuck", ()).await.unwrap();
        let state = stuck.pause().await.unwrap();
        assert_eq!((state.status, state.paused), (Status::Stuck, true));
        stuck.terminate().await.unwrap();
        assert!(!stuck.state().await.unwrap().paused);
    })
    .await;
}
