//! Moving instances to another version of their model.

use advm_runtime::{Error, Migration, MigrationReport, Status};

use super::*;

impl Bench {
    pub(super) async fn migrate(
        &self,
        instance: &Instance,
        source: &str,
        mapping: Json,
    ) -> Result<MigrationReport, Error> {
        self.engine.deploy(&model(source)).await.unwrap();
        instance.migrate(serde_json::from_value(json!({ "mapping": mapping })).unwrap()).await
    }
}

#[tokio::test]
async fn a_faulty_guard_is_repaired_with_a_retry_and_one_that_strands_its_token_without() {
    let with_guard = |guard: &str| {
        let edges = format!("x -> a.x; a.x -> d; d -> y [{guard}]");
        main_activity(
            "inputs: [x], outputs: [y], vars: { n: 0 }",
            "a: { noop: null, set: { n: x } }, d: decision",
            &edges,
        )
    };
    for (guard, status) in [("token.sum > 1", Status::Failed), ("token < 1", Status::Stuck)] {
        on_both_stores(&with_guard(guard), async |bench| {
            let instance = bench.start(json!({ "x": 5 })).await;
            assert_eq!(instance.wait().await.unwrap().status, status);
            let before = instance.state().await.unwrap();
            let version = bench
                .engine
                .deploy(&model(&with_guard("token == vars.n")))
                .await
                .unwrap()
                .remove(0)
                .version;
            let mut dry = Migration::default();
            dry.dry_run = true;
            assert_eq!(
                instance.migrate(dry).await.unwrap().moves,
                ["1 token waiting to leave `a.x` → `a.x`"]
            );
            assert_eq!(instance.state().await.unwrap(), before);

            let report = instance.migrate(Migration::default()).await.unwrap();
            assert_eq!((report.from, report.to), (before.version, version.clone()));
            if status == Status::Failed {
                assert_eq!(instance.state().await.unwrap().status, status);
                assert_eq!(instance.migrate(Migration::default()).await.unwrap().from, version);
                instance.retry().await.unwrap();
            }
            assert_eq!(result(&instance).await, json!({ "y": 5 }));
            assert_eq!((bench.trace().as_str(), bench.all("migrated").len()), ("a", 1));
        })
        .await;
    }
}

/// Every kind of thing that an instance can hold. `extra` renumbers the nodes and their pages.
fn busy(extra: usize) -> String {
    let extra: String = (0..extra).map(|index| format!("extra{index}: flow_final,")).collect();
    main_activity(
        "outputs: { got: { many: true } }, vars: { n: 0 }, regions: { r: [doomed, w, stop] }",
        &(extra + "v: { eval: { a: 1, b: 2, c: 3, d: '[4, 5]', e: 6 }, set: { n: '7' } }, s: datastore, f: fork, j: join,
         t: { task: t }, c: { call: Child }, all: { task: element, each: x }, ask: { choice: Go on? }, a: { accept: go },
         doomed: { task: doomed }, w: { wait: 1h }, stop: { task: stop }, last: { eval: { y: '[s, x, vars.n]' } }"),
        "v.a -> got; v.b -> s; v.c -> f; f -> j; t.y -> j; j -> got; v.d -> all.x; all.y -> got; v.e -> ask; ask -> got [yes];
         c.y -> got; stop -> a !r; a.signal -> last.x; s -> last.s; last.y -> got",
    ) + &activity("Child", "outputs: [y]", "t: { task: child }", "t.y -> y")
}

#[tokio::test]
async fn tasks_children_tokens_and_signals_outlast_new_node_numbers() {
    on_both_stores(&busy(70), async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("element").await, json!({ "y": 40 })).await;
        instance.signal("go", "early").await.unwrap();
        let mut held = Vec::new();
        for name in ["t", "element", "Main.ask", "doomed", "stop", "child"] {
            held.push(bench.task(name).await);
        }
        for extra in [140, 0] {
            bench.migrate(&instance, &busy(extra), json!({})).await.unwrap();
        }
        bench.fail(&held[0]).await;
        assert_eq!(fault_code(&instance.wait().await.unwrap()), "broken");
        instance.retry().await.unwrap();
        assert_eq!(bench.task("t").await.id, held[0].id);
        bench.finish(&held[0], json!({ "y": 30 })).await;
        bench.finish(&held[1], json!({ "y": 50 })).await;
        bench.finish(&held[2], json!({ "choice": "yes" })).await;
        bench.finish(&held[4], json!({})).await;
        bench.assert_cancelled(&held[3]).await;
        bench.until_started("last").await;
        bench.finish(&held[5], json!({ "y": "child" })).await;
        assert_eq!(
            result(&instance).await["got"],
            json!([1, 3, 30, [40, 50], 6, [2, "early", 7], "child"])
        );
        bench.engine.idle().await;
    })
    .await;
}

#[tokio::test]
async fn a_refusal_names_every_token_without_a_place_and_a_mapping_gives_them_one() {
    let old = main_activity(
        "outputs: [y], vars: { n: 1 }",
        "a: { eval: { x: 2 }, set: { n: '3' } }, t: { task: t }, sum: { eval: { y: x + z } }",
        "a.x -> sum.x; t.z -> sum.z; sum.y -> y",
    );
    let new = main_activity(
        "outputs: [y], vars: { m: 1 }",
        "a: { eval: { x: 0 } }, work: { task: t }, product: { eval: { y: p * z * vars.m } }",
        "a.x -> product.p; work.z -> product.z; product.y -> y",
    );
    on_both_stores(&old, async |bench| {
        let (instance, task) = (bench.start(json!({})).await, bench.task("t").await);
        let before = instance.state().await.unwrap();
        for (mapping, causes) in [
            (
                json!({}),
                &[
                    "the token held by the execution of `t` would have no place",
                    "1 token waiting to enter `sum.x` would",
                ][..],
            ),
            (json!({ "t": "work", "sum": "product" }), &["`sum.x` would have no place"]),
            (json!({ "t": "a" }), &["another kind of action", "`sum.x`"]),
            (json!({ "tt": "wrok" }), &["`tt`", "`wrok`"]),
            (json!({ "sum.x": "product.p" }), &["`sum.x` can't become `product.p`"]),
        ] {
            let Err(Error::MigrationRefused(found)) = bench.migrate(&instance, &new, mapping).await
            else {
                panic!()
            };
            assert!(
                found.len() == causes.len()
                    && found.iter().zip(causes).all(|(found, cause)| found.contains(cause)),
                "{found:?}"
            );
            assert_eq!(instance.state().await.unwrap(), before);
        }
        let mapping =
            json!({ "t": "work", "sum": "product", "sum.x": "product.p", "vars.n": "vars.m" });
        bench.migrate(&instance, &new, mapping).await.unwrap();
        bench.finish(&task, json!({ "z": 5 })).await;
        assert_eq!(result(&instance).await, json!({ "y": 30 }));
        assert!(matches!(
            bench.migrate(&instance, &old, json!({})).await,
            Err(Error::InstanceEnded(_))
        ));
    })
    .await;
}

#[tokio::test]
async fn running_work_must_still_fit_its_action() {
    let with = |action: &str, edges: &str| {
        main_activity(
            "inputs: [x], outputs: [y]",
            &format!("t: {{ {action} }}"),
            &format!("x -> t.x; {edges}"),
        )
    };
    on_both_stores(&with("task: t", "t.y -> y"), async |bench| {
        let instance = bench.start(json!({ "x": [] })).await;
        for (source, cause) in [
            (with("task: u", "t.y -> y"), "its task is `t`, not `u`"),
            (with("task: t, out: { y: int }", "t.y -> y"), "the new type of `y`"),
            (with("task: t, each: x", "t.y -> y"), "`each`"),
            (with("task: t, async: true", ""), "`async`"),
        ] {
            let refusal =
                bench.migrate(&instance, &source, json!({})).await.unwrap_err().to_string();
            assert!(refusal.contains(cause), "{refusal}");
        }
        // Once it has failed, it may become anything.
        bench.fail(&bench.task("t").await).await;
        instance.wait().await.unwrap();
        bench
            .migrate(&instance, &with("eval: { y: size(x) }", "t.y -> y"), json!({}))
            .await
            .unwrap();
        assert_eq!(json!(instance.retry().await.unwrap().outputs), json!({ "y": 0 }));
    })
    .await;
}

#[tokio::test]
async fn a_new_handler_catches_a_failed_child_and_listeners_come_and_go() {
    let child = activity("Child", "", "a: { eval: { x: 1 / 0 } }", "");
    let old =
        main_activity("outputs: [e, y]", "c: { call: Child }, old: { accept: old }", "") + &child;
    let new = main_activity(
        "outputs: [e, y]",
        "new: { accept: new }, c: { call: Child }",
        "c.error -> e; new.signal -> y",
    ) + &child;
    on_both_stores(&old, async |bench| {
        let instance = bench.start(json!({})).await;
        instance.signal("new", 1).await.unwrap();
        bench.until(|event| matches!(event.kind, EventKind::StatusChanged { .. })).await;
        bench.migrate(&instance, &new, json!({})).await.unwrap();
        let outputs = result(&instance).await;
        assert_eq!((&outputs["e"]["code"], &outputs["y"]), (&json!("eval_error"), &json!(1)));
        assert_eq!(bench.all("action_cancelled")[0]["action"], "old");
    })
    .await;
}

#[tokio::test]
async fn a_start_can_still_be_repeated_after_a_migration_that_adds_an_input() {
    let source = |inputs: &str| main_activity(&format!("inputs: [{inputs}]"), "t: { task: t }", "");
    on_both_stores(&source("a"), async |bench| {
        let start =
            async |a: i64| bench.engine.start_with_id("id", "Main", json!({ "a": a })).await;
        bench.migrate(&start(1).await.unwrap(), &source("a, b"), json!({})).await.unwrap();
        assert!(start(1).await.is_ok() && matches!(start(2).await, Err(Error::IdConflict(_))));
    })
    .await;
}
