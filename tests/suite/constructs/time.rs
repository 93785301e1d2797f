//! Waits that are computed, and virtual time and signals in a dry run.

use std::collections::BTreeSet;

use super::*;

/// A dry run's time starts in 1970, so the order in which waits end shows their lengths.
#[tokio::test]
async fn a_wait_lasts_as_long_as_its_expression_says() {
    let waits = [
        "until: \"'1969-01-01T00:00:00Z'\"",
        "for: \"duration('-5s')\"",
        "for: \"duration('1.14s')\"",
        "for: input.length",
        "for: 2h",
        "until: \"timestamp('1970-01-01T00:00:00Z') + duration('3h')\"",
        "until: 1970-01-01T06:00:00+02:00",
        "until: \"'1970-01-02'\"",
        "for: \"'P1M'\"",
    ];
    let (mut nodes, mut edges) = (String::new(), String::new());
    for (index, wait) in waits.iter().enumerate().rev() {
        nodes += &format!(
            "w{index}: {{ wait: {{ {wait} }} }}, e{index}: {{ eval: {{ v: {} }} }},",
            index.max(1)
        );
        edges += &format!("w{index} -> e{index}; e{index}.v -> got;");
    }
    let source =
        main_activity("inputs: [length], outputs: { got: { many: true } }", &nodes, &edges);
    let bench = Bench::new(Engine::builder().dry_run(0), &model(&source).to_yaml()).await;
    assert_eq!(
        completed(&bench.run(json!({ "length": "1h30m" })).await)["got"],
        json!([1, 1, 2, 3, 4, 5, 6, 7, 8])
    );
}

#[tokio::test]
async fn what_is_no_duration_or_time_is_a_fault_that_shows_the_value() {
    for key in ["for", "until"] {
        let source =
            main_activity("inputs: [x]", &format!("w: {{ wait: {{ {key}: x }} }}"), "x -> w.x");
        let bench = Bench::new(Engine::builder(), &source).await;
        for value in [json!(5), json!("soon"), json!("1e400s"), json!(null)] {
            let fault = bench.run(json!({ "x": value })).await.error.unwrap();
            assert!(
                fault.code == "eval_error" && fault.message.contains(&format!("it gives {value}")),
                "{fault}"
            );
        }
    }
}

#[tokio::test]
async fn a_timer_in_a_loop_fires_once_after_downtime() {
    let source = main_activity(
        "",
        "s: initial, w: { wait: 1h }, tick: noop",
        "s -> w.x; w.x -> tick.x; tick.x -> w.x",
    );
    let folder = TempDir::new().unwrap();
    let before = Bench::new(forgetful(&folder), &source).await;
    before.start(json!({})).await;
    before.engine.shutdown().await;
    let store = rusqlite::Connection::open(folder.path().join("advm.db")).unwrap();
    let due =
        || store.query_row("SELECT due FROM envelopes", [], |row| row.get::<_, i64>(0)).unwrap();
    let first_deadline = due();
    store.execute("UPDATE envelopes SET due = due - 100 * 3600000000", []).unwrap();

    let after = Bench::new(forgetful(&folder), &source).await;
    after.until_started("w").await;
    after.engine.shutdown().await;
    assert_eq!(after.trace(), "tick w");
    assert!(due() > first_deadline);
}

#[tokio::test]
async fn a_dry_run_makes_up_signals_so_that_either_side_of_a_race_can_win() {
    let source = main_activity(
        "regions: { r: [a, w] }",
        "always: { accept: other }, s: initial, f: fork, a: { accept: go }, w: { wait: 3d }, signal: noop, timer: noop,
         all: { task: t, each: x }",
        "s -> f; f -> a; f -> w; a -> signal !r; w -> timer !r; always.signal -> all.x",
    );
    let mut traces = BTreeSet::new();
    for seed in 0..12 {
        let bench = Bench::new(Engine::builder().dry_run(seed), &source).await;
        completed(&bench.run(json!({})).await);
        assert_eq!(
            [
                bench.starts("always"),
                bench.starts("all"),
                bench.starts("signal") + bench.starts("timer")
            ],
            [1; 3]
        );
        traces.insert(bench.starts("timer"));
    }
    assert_eq!(traces.len(), 2);
}
