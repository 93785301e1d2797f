//! A retry starts again only what has faulted.

use std::collections::BTreeMap;

use advm_runtime::Status;

use super::*;

/// `Main` runs `action` over its list. The activities below it end in the task `t`.
fn batch(action: &str) -> String {
    let passing_on = |name: &str, action: &str| {
        let nodes = format!("a: {{ {action} }}");
        activity(name, "inputs: [x], outputs: [y]", &nodes, "x -> a.x; a.y -> y")
    };
    main_activity(
        "inputs: [list], outputs: [y]",
        &format!("a: {{ {action}, each: x }}"),
        "list -> a.x; a.y -> y",
    ) + &passing_on("Leaf", "task: t")
        + &passing_on("Middle", "call: Leaf")
        + &passing_on("Row", "call: Middle, each: x, concurrency: 2")
}

impl Bench {
    /// The next tasks `t`, by their input.
    async fn tasks_by_input(&self, count: usize) -> BTreeMap<i64, OfferedTask> {
        let mut tasks = BTreeMap::new();
        for _ in 0..count {
            let task = self.task("t").await;
            assert!(tasks.insert(json!(task.inputs)["x"].as_i64().unwrap(), task).is_none());
        }
        tasks
    }

    async fn echo(&self, task: &OfferedTask) {
        self.finish(task, json!({ "y": task.inputs.get("x") })).await;
    }

    async fn until_failed(&self, task: &OfferedTask) {
        let instance = self.engine.instance(&task.instance).await.unwrap();
        instance.wait_while_running().await.unwrap();
        assert_eq!(instance.state().await.unwrap().status, Status::Failed);
    }
}

#[tokio::test]
async fn elements_beside_a_faulty_one_go_on_at_any_depth() {
    for (action, list) in [
        ("task: t, concurrency: 4", json!([0, 1, 2, 3])),
        ("call: Leaf, concurrency: 4", json!([0, 1, 2, 3])),
        ("call: Middle, concurrency: 4", json!([0, 1, 2, 3])),
        ("call: Row, concurrency: 2", json!([[0, 1], [2, 3]])),
    ] {
        on_both_stores(&batch(action), async |bench| {
            let instance = bench.start(json!({ "list": list })).await;
            let tasks = bench.tasks_by_input(4).await;
            bench.echo(&tasks[&0]).await;
            bench.fail(&tasks[&1]).await;
            bench.until_failed(&tasks[&1]).await;
            bench.engine.heartbeat(&tasks[&3].id, None).await.unwrap();
            bench.echo(&tasks[&2]).await;

            assert_eq!(instance.retry().await.unwrap().warning, None);
            let again = bench.task("t").await;
            assert_eq!((&again.id, again.attempt), (&tasks[&1].id, 2));
            bench.echo(&again).await;
            bench.echo(&tasks[&3]).await;
            assert_eq!(result(&instance).await["y"], list);
            assert_eq!(bench.all("action_cancelled"), [] as [Json; 0]);
            bench.assert_no_task("t").await;
        })
        .await;
    }
}

#[tokio::test]
async fn one_retry_serves_all_faulty_elements_and_no_other_starts_before() {
    for action in ["task: t, concurrency: 3", "call: Leaf, concurrency: 3"] {
        on_both_stores(&batch(action), async |bench| {
            let instance = bench.start(json!({ "list": [0, 1, 2, 3] })).await;
            let tasks = bench.tasks_by_input(3).await;
            for x in [0, 1] {
                bench.fail(&tasks[&x]).await;
                bench.until_failed(&tasks[&x]).await;
            }
            bench.echo(&tasks[&2]).await;
            assert_eq!(fault_code(&instance.wait().await.unwrap()), "broken");
            bench.assert_no_task("t").await;

            instance.retry().await.unwrap();
            for (x, task) in bench.tasks_by_input(2).await {
                assert_eq!(task.id, tasks[&x].id);
                bench.echo(&task).await;
            }
            bench.echo(&bench.tasks_by_input(1).await[&3]).await;
            assert_eq!(result(&instance).await["y"], json!([0, 1, 2, 3]));
        })
        .await;
    }
}

#[tokio::test]
async fn a_child_that_is_terminated_by_hand_is_the_only_one_to_be_called_again() {
    on_both_stores(&batch("call: Leaf, concurrency: 2"), async |bench| {
        let instance = bench.start(json!({ "list": [0, 1] })).await;
        let tasks = bench.tasks_by_input(2).await;
        bench.engine.instance(&tasks[&0].instance).await.unwrap().terminate().await.unwrap();
        assert_eq!(fault_code(&instance.wait().await.unwrap()), "terminated");
        bench.echo(&tasks[&1]).await;
        instance.retry().await.unwrap();
        bench.echo(&bench.tasks_by_input(1).await[&0]).await;
        assert_eq!(result(&instance).await["y"], json!([0, 1]));
        assert_eq!(bench.starts("a"), 6);
    })
    .await;
}

#[tokio::test]
async fn a_timer_beside_a_faulty_element_is_not_started_again() {
    let source = |action: &str| {
        let nodes = format!("a: {{ {action}, each: x, concurrency: 2 }}");
        main_activity("inputs: [list], outputs: [y]", &nodes, "list -> a.x; a.x -> y")
    };
    on_both_stores(&source("wait: { for: x }"), async |bench| {
        let instance = bench.start(json!({ "list": ["1ms", "soon"] })).await;
        assert_eq!(fault_code(&instance.wait().await.unwrap()), "eval_error");
        let mended = source("wait: { for: \"x == 'soon' ? '1ms' : x\" }");
        bench.migrate(&instance, &mended, json!({})).await.unwrap();
        instance.retry().await.unwrap();
        assert_eq!(result(&instance).await["y"], json!(["1ms", "soon"]));
        assert_eq!(bench.starts("a"), 3);
    })
    .await;
}

#[tokio::test]
async fn a_fault_in_set_after_a_list_repeats_no_element() {
    let with = |value: &str| {
        let nodes = format!("a: {{ task: t, each: x, set: {{ n: '{value}' }} }}");
        let parameters = "inputs: [list], outputs: [y], vars: { n: 0 }";
        main_activity(parameters, &nodes, "list -> a.x; a.y -> y")
    };
    on_both_stores(&with("y[9]"), async |bench| {
        let instance = bench.start(json!({ "list": [0] })).await;
        bench.echo(&bench.task("t").await).await;
        assert_eq!(instance.retry().await.unwrap().status, Status::Failed);
        bench.migrate(&instance, &with("y[0]"), json!({})).await.unwrap();
        assert_eq!(json!(instance.retry().await.unwrap().outputs), json!({ "y": [0] }));
        assert_eq!(bench.starts("a"), 1);
    })
    .await;
}

/// With two pins, the lists are only found to be too large when the last element has finished.
#[tokio::test]
async fn results_that_outgrow_a_value_are_not_asked_for_again() {
    let with = |edges: &str| {
        let parameters =
            "inputs: [list], outputs: { y: { optional: true }, z: { optional: true } }";
        main_activity(parameters, "a: { task: t, each: x }", &format!("list -> a.x; {edges}"))
    };
    for (old, new, outputs) in
        [("a.y -> y", "", json!({})), ("a.y -> y; a.z -> z", "a.z -> z", json!({ "z": [1, 1] }))]
    {
        on_both_stores(&with(old), async |bench| {
            let instance = bench.start(json!({ "list": [0, 1] })).await;
            for _ in 0..2 {
                let outputs = json!({ "y": "y".repeat(3 << 20), "z": 1 });
                bench.finish(&bench.task("t").await, outputs).await;
            }
            assert_eq!(instance.retry().await.unwrap().error.unwrap().code, "value_limit");
            bench.assert_no_task("t").await;
            bench.migrate(&instance, &with(new), json!({})).await.unwrap();
            instance.retry().await.unwrap();
            assert_eq!(result(&instance).await, outputs);
        })
        .await;
    }
}

#[tokio::test]
async fn a_failed_list_moves_to_another_task_once_its_open_tasks_have_ended() {
    on_both_stores(&batch("task: t, concurrency: 3"), async |bench| {
        let instance = bench.start(json!({ "list": [0, 1, 2] })).await;
        let tasks = bench.tasks_by_input(3).await;
        bench.fail(&tasks[&0]).await;
        bench.fail(&tasks[&1]).await;
        let mended = batch("task: u, concurrency: 3");
        let refusal = bench.migrate(&instance, &mended, json!({})).await.unwrap_err();
        assert!(refusal.to_string().contains("its task is `t`, not `u`"), "{refusal}");
        bench.echo(&tasks[&2]).await;
        bench.migrate(&instance, &mended, json!({})).await.unwrap();
        instance.retry().await.unwrap();
        for x in [0, 1] {
            let task = bench.task("u").await;
            assert_ne!(task.id, tasks[&x].id);
            bench.assert_cancelled(&tasks[&x]).await;
            bench.echo(&task).await;
        }
        assert_eq!(result(&instance).await["y"], json!([0, 1, 2]));
    })
    .await;
}

#[tokio::test]
async fn elements_under_way_outlast_a_restart_of_the_failed_instance() {
    let folder = TempDir::new().unwrap();
    let source = batch("task: t, concurrency: 3");
    let bench = Bench::new(forgetful(&folder).outside_workers(), &source).await;
    let id = bench.start(json!({ "list": [0, 1, 2] })).await.id().clone();
    let tasks = bench.tasks_by_input(3).await;
    bench.fail(&tasks[&0]).await;
    bench.until_failed(&tasks[&0]).await;
    bench.echo(&tasks[&1]).await;
    bench.engine.shutdown().await;

    let bench = Bench::new(forgetful(&folder).outside_workers(), &source).await;
    let instance = bench.engine.instance(&id).await.unwrap();
    instance.retry().await.unwrap();
    assert_eq!(patiently(bench.task("t")).await.id, tasks[&0].id);
    bench.echo(&tasks[&0]).await;
    bench.echo(&tasks[&2]).await;
    assert_eq!(patiently(result(&instance)).await["y"], json!([0, 1, 2]));
}
