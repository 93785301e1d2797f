//! `each`.

use super::*;

fn over_list(action: &str, more_edges: &str) -> String {
    main_activity(
        "inputs: [list], outputs: { y: { optional: true }, e: { optional: true } }",
        &format!("t: {{ {action}, each: x }}"),
        &format!("list -> t.x; t.y -> y; {more_edges}"),
    )
}

#[tokio::test]
async fn results_keep_the_order_of_the_list_and_concurrency_is_kept() {
    on_both_stores(&over_list("task: t, concurrency: 2, out: { y: int }", ""), async |bench| {
        let instance = bench.start(json!({ "list": [1, 2, 3] })).await;
        let (first, second) = (bench.task("t").await, bench.task("t").await);
        bench.assert_no_task("t").await;
        assert!(bench.engine.complete_task(&second.id, json!({ "y": "no" })).await.is_err());
        bench.finish(&second, json!({ "y": 20 })).await;
        let third = bench.task("t").await;
        assert_eq!(json!(third.inputs), json!({ "x": 3 }));
        bench.finish(&third, json!({ "y": 30 })).await;
        bench.finish(&first, json!({ "y": 10 })).await;
        assert_eq!(result(&instance).await, json!({ "y": [10, 20, 30] }));
        let whole = &bench.all("expansion_started")[0]["serial"];
        assert_eq!(
            bench.all("action_started")[2]["element"],
            json!({ "expansion": whole, "index": 2 })
        );
        assert_eq!(&bench.all("token_moved")[1]["producers"][0]["serial"], whole);
    })
    .await;
}

#[tokio::test]
async fn an_empty_list_completes_at_once_and_what_is_no_list_is_a_fault() {
    on_both_stores(&over_list("task: t", ""), async |bench| {
        assert_eq!(completed(&bench.run(json!({ "list": [] })).await), json!({ "y": [] }));
        assert_eq!(fault_code(&bench.run(json!({ "list": { "a": 1 } })).await), "bad_input");
        assert_eq!(bench.trace(), "");
    })
    .await;
}

#[tokio::test]
async fn lists_are_taken_one_by_one_and_set_sees_the_whole() {
    let source = main_activity(
        "outputs: { got: { many: true } }, vars: { n: 0 }",
        "a: { eval: { p: '[1, 2, 3]', q: 4, r: 5, k: 10 } }, j: join, k: datastore,
         t: { eval: { y: x * k + vars.n }, each: x, concurrency: 2, set: { n: 'size(x) + y[0]' } }",
        "a.p -> t.x; a.q -> j; a.r -> j; j -> t.x; a.k -> k; k -> t.k; t.y -> got",
    );
    assert_yields(&source, json!({}), json!({ "got": [[10, 20, 30], [53, 63]] })).await;
}

#[tokio::test]
async fn a_caught_fault_cancels_the_rest_and_yields_one_error() {
    on_both_stores(&over_list("task: t, concurrency: 2", "t.error -> e"), async |bench| {
        let instance = bench.start(json!({ "list": [1, 2, 3] })).await;
        let (first, second) = (bench.task("t").await, bench.task("t").await);
        bench.fail(&second).await;
        let outputs = result(&instance).await;
        assert_eq!((&outputs["e"]["code"], outputs.get("y")), (&json!("broken"), None));
        bench.assert_cancelled(&first).await;
        assert_eq!((bench.starts("t"), bench.all("action_cancelled").len()), (2, 1));
    })
    .await;
}

#[tokio::test]
async fn results_that_outgrow_a_value_are_a_fault_before_the_list_is_through() {
    let bench = Bench::new(
        Engine::builder(),
        &main_activity(
            "inputs: [list, big], outputs: [y]",
            "t: { noop: null, each: x }",
            "list -> t.x; big -> t.y; t.y -> y",
        ),
    )
    .await;
    let outcome = bench.run(json!({ "list": vec![0; 100], "big": "x".repeat(1 << 20) })).await;
    assert_eq!((fault_code(&outcome), bench.starts("t")), ("value_limit", 4));
}

#[tokio::test]
async fn a_hundred_thousand_elements_run() {
    let engine = Engine::builder().build().await.unwrap();
    engine.deploy(&model(&over_list("eval: { y: x + 1 }, concurrency: 100", ""))).await.unwrap();
    let instance =
        engine.start("Main", json!({ "list": Vec::from_iter(0..100_000) })).await.unwrap();
    assert!(patiently(result(&instance)).await["y"] == Json::from_iter(1..=100_000));
}

/// The list also waits at another action meanwhile, on the same page of the snapshot.
#[tokio::test]
async fn a_commit_writes_neither_the_list_nor_the_results_so_far_again() {
    let source = main_activity(
        "inputs: [list], outputs: [y]",
        "f: fork, t: { task: t, each: x }, same: { eval: { y: x == y } }",
        "list -> f; f -> t.x; f -> same.x; t.y -> same.y; same.y -> y",
    );
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("advm.db");
    let builder = || Engine::builder().store(format!("sqlite:{}", path.display()));
    builder().build().await.unwrap().shutdown().await;
    let store = rusqlite::Connection::open(&path).unwrap();
    // Every commit adds a row to the journal. The first four bytes give its size, lowest first.
    store.execute_batch(
        "CREATE TABLE written (size);
         CREATE TRIGGER added AFTER INSERT ON journal BEGIN INSERT INTO written VALUES (substr(new.writes, 1, 4)); END;",
    ).unwrap();

    let echo = |inputs: Json| async move { Ok(json!({ "y": inputs["x"] })) };
    let engine = builder().handler("t", echo).build().await.unwrap();
    engine.deploy(&model(&source)).await.unwrap();
    let list = Json::from_iter((0..3000).map(|index| format!("{index:040}")));
    let instance = engine.start("Main", json!({ "list": list })).await.unwrap();
    assert_eq!(patiently(result(&instance)).await, json!({ "y": true }));
    let mut sizes = store.prepare("SELECT size FROM written").unwrap();
    let sizes = sizes.query_map([], |row| row.get(0).map(u32::from_le_bytes)).unwrap();
    let sizes: Vec<_> = sizes.map(Result::unwrap).collect();
    // An element's history, task and snapshot take about 2,000 bytes, and the list alone 129,000.
    let per_element = sizes.iter().sum::<u32>() / 3000;
    assert!(
        sizes.len() > 1500 && (500..3000).contains(&per_element),
        "{} {per_element}",
        sizes.len()
    );
    // The first commit has the list, and the last has all results. Between them, the largest have one
    // batch of 512 results, which takes about 25,000 bytes however many came before.
    let largest = sizes[1..sizes.len() - 1].iter().max().unwrap();
    assert!(*largest < 30_000, "{largest} bytes");
}

#[tokio::test]
async fn large_values_and_sealed_results_come_back_from_their_pages() {
    let source = main_activity(
        "inputs: [list], outputs: [y], vars: { last: null }",
        "a: { wait: 0s, each: x, concurrency: 25, set: { last: x } }, b: { wait: 0s }, c: { eval: { y: x == vars.last && x == input.list } }",
        "list -> a.x; a.x -> b.x; b.x -> c.x; c.y -> y",
    );
    let list = Json::from_iter(
        (0..70).map(|index| index.to_string().repeat(if index % 9 == 0 { 5000 } else { 1 })),
    );
    assert_yields(&source, json!({ "list": list }), json!({ "y": true })).await;
}

#[tokio::test]
async fn long_queues_come_back_from_their_bundles_in_order() {
    let source = main_activity(
        "inputs: [n], outputs: { all: { many: true } }",
        "next: { eval: { n: n + 1, a: n, b: n } }, d: decision, end: flow_final, slow: { wait: 0s }, j: { join: a == b }, pick: { eval: { y: x.a } }",
        "n -> next.n; next.n -> d; d -> next.n [token < 150]; d -> end [else]; next.a -> j.a; next.b -> slow.x; slow.x -> j.b; j -> pick.x; pick.y -> all",
    );
    assert_yields(&source, json!({ "n": 0 }), json!({ "all": Vec::from_iter(0..150) })).await;
}

#[tokio::test]
async fn a_child_that_failed_while_its_caller_was_paused_still_gives_its_result() {
    let source =
        main_activity(
            "inputs: [xs], outputs: [ys]",
            "c: { call: Child, each: x }",
            "xs -> c.x; c.y -> ys",
        ) + &activity("Child", "inputs: [x], outputs: [y]", "t: { task: t }", "x -> t.x; t.y -> y");
    on_both_stores(&source, async |bench| {
        let caller = bench.start(json!({ "xs": [1] })).await;
        let task = bench.task("t").await;
        let child = bench.engine.instance(&task.instance).await.unwrap();
        caller.pause().await.unwrap();
        child.wait_while_running().await.unwrap();
        child.resume().await.unwrap();
        bench.fail(&task).await;
        bench.engine.idle().await;

        child.retry().await.unwrap();
        bench.finish(&bench.task("t").await, json!({ "y": 2 })).await;
        bench.engine.idle().await;
        caller.resume().await.unwrap();
        bench.engine.idle().await;
        assert_eq!(json!(caller.state().await.unwrap().outputs), json!({ "ys": [2] }));
    })
    .await;
}
