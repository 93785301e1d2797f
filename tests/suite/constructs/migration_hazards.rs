//! Migrations that would skip a step or lose a value.

use advm_runtime::Status;

use super::*;

impl Bench {
    async fn assert_stays(&self, instance: &Instance, source: &str, mapping: Json, cause: &str) {
        let refusal = self.migrate(instance, source, mapping).await.unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[tokio::test]
async fn a_token_is_not_carried_past_a_new_step_unless_the_mapping_says_so() {
    for (pin, consent) in [
        ("ship", json!({ "packed": "approved" })),
        ("ship", json!({ "ship": "ship" })),
        ("ship.x", json!({ "ship.x": "ship.x" })),
    ] {
        let with = |nodes: &str, edges: &str| {
            let nodes = format!(
                "packed: noop, paid: {{ task: paid }}, ship: {{ eval: {{ o: 1 }} }}, {nodes}"
            );
            main_activity(
                "outputs: [o]",
                &nodes,
                &format!("paid -> ship; ship.o -> o; {edges} -> {pin}"),
            )
        };
        on_both_stores(&with("", "packed"), async |bench| {
            let (instance, paid) = (bench.start(json!({})).await, bench.task("paid").await);
            let approved = "approved: { task: approve }";
            let new = with(approved, "packed -> approved; approved");
            let joined = with(&format!("{approved}, j: join"), "packed -> j; approved -> j; j");
            for source in [&new, &joined] {
                bench.assert_stays(&instance, source, json!({}), "would skip `approved`").await;
            }
            bench.migrate(&instance, &new, consent.clone()).await.unwrap();
            bench.finish(&paid, json!({})).await;
            assert_eq!(result(&instance).await, json!({ "o": 1 }));
        })
        .await;
    }
}

#[tokio::test]
async fn a_running_tasks_output_keeps_its_name() {
    let with = |edge| main_activity("outputs: [o]", "t: { task: t }", edge);
    on_both_stores(&with("t.a -> o"), async |bench| {
        let (instance, task) = (bench.start(json!({})).await, bench.task("t").await);
        for mapping in [json!({}), json!({ "t.a": "t.b" })] {
            bench.assert_stays(&instance, &with("t.b -> o"), mapping, "as `a`, not `b`").await;
        }
        bench.finish(&task, json!({ "a": 1 })).await;
        assert_eq!(result(&instance).await, json!({ "o": 1 }));
    })
    .await;
}

#[tokio::test]
async fn neither_a_caller_nor_its_child_renames_the_output_between_them() {
    let with = |name: &str| {
        let (outputs, edge) = (format!("outputs: [{name}]"), format!("t.x -> {name}"));
        main_activity("outputs: [o]", "c: { call: Child }", &format!("c.{name} -> o"))
            + &activity("Child", &outputs, "t: { task: t }", &edge)
    };
    on_both_stores(&with("a"), async |bench| {
        let (parent, task) = (bench.start(json!({})).await, bench.task("t").await);
        let child = bench.engine.instance(&task.instance).await.unwrap();
        bench.assert_stays(&parent, &with("b"), json!({ "c.a": "c.b" }), "as `a`, not `b`").await;
        bench.assert_stays(&parent, &with("b"), json!({}), "not called for the output `b`").await;
        for mapping in [json!({}), json!({ "a": "b" })] {
            bench.assert_stays(&child, &with("b"), mapping, "expects the output `a`").await;
        }
        bench.finish(&task, json!({ "x": 7 })).await;
        assert_eq!(result(&parent).await, json!({ "o": 7 }));
    })
    .await;
}

#[tokio::test]
async fn a_renamed_input_must_keep_its_key() {
    let with = |name: &str, options: &str| {
        let parameters =
            format!("inputs: {{ {name}: {{ optional: true, {options} }} }}, outputs: [o]");
        let nodes = format!("t: {{ task: t }}, e: {{ eval: {{ x: input.{name} }} }}");
        main_activity(&parameters, &nodes, "t -> e; e.x -> o")
    };
    on_both_stores(&with("a", ""), async |bench| {
        let (instance, task) = (bench.start(json!({ "a": 5 })).await, bench.task("t").await);
        bench.assert_stays(&instance, &with("b", ""), json!({ "a": "b" }), "`external: a`").await;
        bench.migrate(&instance, &with("b", "external: a"), json!({ "a": "b" })).await.unwrap();
        bench.finish(&task, json!({})).await;
        assert_eq!(result(&instance).await, json!({ "o": 5 }));
    })
    .await;
}

#[tokio::test]
async fn a_repaired_guard_sees_the_present_value_of_a_variable_that_no_guard_read() {
    let with = |guard: &str| {
        let nodes = "a: { eval: { x: 5 } }, d: decision, w: { wait: 1ms, set: { limit: '100' } }";
        let edges = format!("a.x -> d; d -> o [{guard}]");
        main_activity("outputs: [o], vars: { limit: 1 }", nodes, &edges)
    };
    for (old, seen) in [("token > 10", 100), ("token < vars.limit", 1)] {
        on_both_stores(&with(old), async |bench| {
            let instance = bench.start(json!({})).await;
            assert_eq!(instance.wait().await.unwrap().status, Status::Stuck);
            let new = with(&format!("vars.limit == {seen}"));
            bench.migrate(&instance, &new, json!({})).await.unwrap();
            assert_eq!(result(&instance).await, json!({ "o": 5 }));
        })
        .await;
    }
}

#[tokio::test]
async fn a_running_action_may_gain_a_pin_only_if_it_will_not_read_its_inputs_again() {
    for (old, new, may_gain) in [
        ("{ task: t }", "{ task: t }", true),
        ("{ task: t }", "{ task: t, set: { n: '1' } }", false),
        ("{ accept: go }", "{ accept: go }", false),
    ] {
        let with = |action: &str, edge: &str| {
            let nodes = format!("v: {{ eval: {{ a: 1, b: 2 }} }}, a: {action}");
            main_activity("vars: { n: 0 }", &nodes, &format!("v.a -> a.x; {edge}"))
        };
        on_both_stores(&with(old, ""), async |bench| {
            let instance = bench.start(json!({})).await;
            let new = with(new, "v.b -> a.more");
            if may_gain {
                bench.migrate(&instance, &new, json!({})).await.unwrap();
            } else {
                bench.assert_stays(&instance, &new, json!({}), "it took no value for").await;
            }
        })
        .await;
    }
}

#[tokio::test]
async fn several_values_of_an_output_need_one_that_collects_and_a_single_value_does_not() {
    let with = |one: &str, several: &str| {
        main_activity(
            &format!("outputs: {{ one: {one}, several: {several}, last: int }}"),
            "v: { eval: { a: 1, b: 2, c: 3 } }, t: { task: t }, extra: noop",
            "v.a -> one; v.b -> several; v.c -> several; t.y -> last",
        )
    };
    on_both_stores(&with("{ many: true }", "{ many: true }"), async |bench| {
        let instance = bench.start(json!({})).await;
        bench.assert_stays(&instance, &with("int", "int"), json!({}), "`several`").await;
        bench.migrate(&instance, &with("int", "{ many: true }"), json!({})).await.unwrap();
        bench.finish(&bench.task("t").await, json!({ "y": 4 })).await;
        assert_eq!(result(&instance).await, json!({ "one": 1, "several": [2, 3], "last": 4 }));
    })
    .await;
}

#[tokio::test]
async fn a_late_result_of_a_failed_task_does_not_complete_the_work_that_replaces_it() {
    let with = |action: &str| {
        main_activity("outputs: [o]", &format!("a: {{ {action} }}"), "a.y -> o")
            + &activity("Child", "outputs: [y]", "t: { task: inner }", "t.y -> y")
    };
    for (actions, name) in [
        (&["task: refund"][..], "refund"),
        (&["call: Child"], "inner"),
        (&["task: refund", "task: charge", "task: refund"], "refund"),
    ] {
        on_both_stores(&with("task: charge"), async |bench| {
            let instance = bench.start(json!({})).await;
            let old = bench.task("charge").await;
            bench.fail(&old).await;
            instance.wait().await.unwrap();
            for action in actions {
                bench.migrate(&instance, &with(action), json!({})).await.unwrap();
            }
            instance.retry().await.unwrap();
            bench.assert_cancelled(&old).await;
            let new = bench.task(name).await;
            assert_eq!(new.attempt, 1);
            bench.finish(&new, json!({ "y": "new" })).await;
            assert_eq!(result(&instance).await, json!({ "o": "new" }));
        })
        .await;
    }
}

#[tokio::test]
async fn the_report_names_a_task_that_a_migration_puts_ahead_of_the_tokens_again() {
    let with = |edges| main_activity("", "a: { task: a }, b: { task: b }, c: { task: c }", edges);
    for (edges, repeats) in [("b -> a; a -> c", &["`a`"][..]), ("c -> a; a -> b", &[])] {
        on_both_stores(&with("a -> b; b -> c"), async |bench| {
            let instance = bench.start(json!({})).await;
            bench.finish(&bench.task("a").await, json!({})).await;
            bench.task("b").await;
            let moves = bench.migrate(&instance, &with(edges), json!({})).await.unwrap().moves;
            let notes = moves.iter().filter(|line| line.contains("may be done again"));
            assert_eq!(Vec::from_iter(notes.map(|line| &line[..3])), repeats, "{moves:?}");
        })
        .await;
    }
}

#[tokio::test]
async fn a_task_after_a_repaired_guard_is_not_reported_as_a_repeat() {
    let with = |guard: &str| {
        let nodes = "a: { eval: { x: 5 } }, d: decision, t: { task: t }";
        main_activity("", nodes, &format!("a.x -> d; d -> t.x [{guard}]"))
    };
    on_both_stores(&with("token > 10"), async |bench| {
        let instance = bench.start(json!({})).await;
        assert_eq!(instance.wait().await.unwrap().status, Status::Stuck);
        let report = bench.migrate(&instance, &with("token > 1"), json!({})).await.unwrap();
        assert_eq!(report.moves, ["1 token waiting to leave `a.x` → `a.x`"]);
    })
    .await;
}
