//! Migrations after which a join could never fire, or the instance could never end.

use advm_runtime::{Error, Migration};

use super::*;

const NODES: &str = "go: initial, a: { task: a }, end: final";
const EDGES: &str = "go -> a; a -> end";

/// The parameters, the nodes besides `NODES`, and the edges.
type Version = (&'static str, &'static str, &'static str);

fn source((parameters, nodes, edges): Version) -> String {
    main_activity(parameters, &format!("{NODES}, {nodes}"), edges)
}

/// With the task `a` open: the refusal, or else the moves. The dry run must say the same.
async fn verdict(old: &str, new: &str, signals: &[&str]) -> Result<String, String> {
    let bench = Bench::new(Engine::builder().outside_workers(), old).await;
    let instance = bench.start(json!({})).await;
    for name in signals {
        instance.signal(name, ()).await.unwrap();
    }
    patiently(bench.task("a")).await;
    bench.engine.deploy(&model(new)).await.unwrap();
    let mut verdicts = Vec::new();
    for dry_run in [true, false] {
        let mut migration = Migration::default();
        migration.dry_run = dry_run;
        verdicts.push(match instance.migrate(migration).await {
            Ok(report) => Ok(report.moves.join("; ")),
            Err(Error::MigrationRefused(causes)) => Err(causes.join("; ")),
            Err(other) => panic!("{other}"),
        });
    }
    assert_eq!(verdicts[0], verdicts[1]);
    verdicts.remove(0)
}

#[track_caller]
fn assert_refused(verdict: Result<String, String>, cause: &str) {
    assert!(verdict.as_ref().is_err_and(|it| it.contains(cause)), "{cause}: {verdict:?}");
}

#[tokio::test]
async fn a_join_that_could_never_fire_is_named() {
    const FORKED: &str = "f: fork, b: { task: b }, j: join";
    let cases: [(Version, &str); 9] = [
        (
            ("", FORKED, "go -> f; f -> a; f -> b; a -> j; b -> j; j -> end"),
            "the join `j` could never fire: nothing can come from `b`",
        ),
        (
            ("", "f: fork, b: noop, c: noop", "go -> f; f -> a; f -> b; a -> c; b -> c; c -> end"),
            "the implicit join at `c` could never fire",
        ),
        // The moment for a new action without incoming edges has passed.
        (("", "b: noop, j: join", "go -> a; a -> j; b -> j; j -> end"), "the join `j`"),
        (
            ("inputs: [x]", "c: noop", "go -> a; a -> c; x -> c.x; c -> end"),
            "at `c` could never fire: nothing can come from `x`",
        ),
        (
            (
                "",
                "f: fork, b: noop, g: fork, p: noop, q: noop, inner: join, outer: join",
                "go -> f; f -> a; f -> b; a -> g; g -> p; g -> q; p -> inner; q -> inner;
                 inner -> outer; b -> outer; outer -> end",
            ),
            "the join `outer`",
        ),
        (
            (
                "regions: { r: [f, a, b, j, w] }",
                "f: fork, b: noop, j: join, w: { wait: 1h }, late: final",
                "go -> f; f -> a; f -> b; a -> j; b -> j; j -> end; w -> late !r",
            ),
            "the join `j`",
        ),
        (
            (
                "",
                "m: merge, f: fork, b: noop, j: join, more: { choice: More? }",
                "go -> m; m -> f; f -> a; f -> b; a -> j; b -> j; j -> more; more -> m [yes]; more -> end [no]",
            ),
            "the join `j`",
        ),
        (
            (
                "",
                "v: { eval: { x: 1 } }, s: datastore, c: noop",
                "go -> v; v -> a; v.x -> s; a -> c; s -> c.x; c -> end",
            ),
            "at `c` could never fire: nothing can come from `s`",
        ),
        (
            (
                "",
                "d: decision, p: noop, q: noop, j: join",
                "go -> a; a.x -> d; d -> p [token]; d -> q [else]; p -> j; q -> j; j -> end",
            ),
            "the join `j` could never fire: its edges are alternatives",
        ),
    ];
    for (new, cause) in cases {
        assert_refused(verdict(&source(("", "", EDGES)), &source(new), &[]).await, cause);
    }
}

#[tokio::test]
async fn a_join_that_the_instance_can_still_fill_or_has_passed_is_no_obstacle() {
    let versions: [Version; 8] = [
        (
            "",
            "f: fork, p: noop, q: noop, j: join",
            "go -> a; a -> f; f -> p; f -> q; p -> j; q -> j; j -> end",
        ),
        (
            "",
            "f: fork, p: noop, q: noop, j: join",
            "go -> f; f -> p; f -> q; p -> j; q -> j; j -> a; a -> end",
        ),
        ("", "ok: { accept: ok }, j: join", "go -> a; a -> j; ok -> j; j -> end"),
        ("", "ok: { accept: ok }, j: join", "go -> j; ok -> j; j -> a; a -> end"),
        (
            "regions: { r: [a, w] }",
            "w: { wait: 1ms }, c: noop",
            "go -> a; a -> c; w -> c; c -> end",
        ),
        (
            "",
            "f: fork, d: decision, p: noop, q: noop, m: merge, r: noop, j: join",
            "go -> a; a.x -> f; f -> d; d -> p [token]; d -> q [else]; p -> m; q -> m; m -> j; f -> r; r -> j; j -> end",
        ),
        (
            "",
            "m: merge, f: fork, p: noop, q: noop, j: join, more: { choice: More? }",
            "go -> m; m -> f; f -> p; f -> q; p -> j; q -> j; j -> a; a -> more; more -> m [yes]; more -> end [no]",
        ),
        // The first of two branches passes, and the other is left over by design.
        (
            "",
            "p: noop, q: noop, permit: noop, m: merge, j: join",
            "go -> a; a -> p; a -> q; a -> permit; p -> m; q -> m; m -> j; permit -> j; j -> end",
        ),
    ];
    for new in versions {
        let moves = verdict(&source(("", "", EDGES)), &source(new), &[]).await;
        assert!(moves.as_ref().is_ok_and(|it| !it.contains("never")), "{new:?}: {moves:?}");
    }
}

/// The next order would fill the join, but with its own token, and would then lack one itself.
#[tokio::test]
async fn later_tokens_do_not_make_up_for_one_that_has_skipped_a_fork() {
    let with = |nodes: &str, edges| {
        main_activity("", &format!("order: {{ accept: order }}, a: {{ task: a }}, {nodes}"), edges)
    };
    let forked = with(
        "f: fork, b: noop, j: join, ship: noop",
        "order -> f; f -> a; f -> b; a -> j; b -> j; j -> ship",
    );
    let old = with("ship: noop", "order -> a; a -> ship");
    assert_refused(verdict(&old, &forked, &["order"]).await, "too few can come from `b`");
    let relabelled = forked.replace("ship: noop", "ship: { noop: null, label: Ship }");
    assert!(verdict(&forked, &relabelled, &["order"]).await.is_ok());
}

#[tokio::test]
async fn a_join_that_could_not_fire_before_is_only_noted() {
    let nodes = "p: noop, never: noop, j: join, c: noop";
    let old = source(("", nodes, "go -> a; a -> end; p -> j; never -> j [false]; j -> c"));
    let moves = verdict(&old, &old.replace("task: a", "task: a, label: A"), &[]).await.unwrap();
    assert!(moves.contains("as before, the join `j` could never fire"), "{moves}");
}

#[tokio::test]
async fn a_new_guard_may_not_turn_a_waiting_token_away() {
    let with = |edges: &str| {
        let nodes = "v: { eval: { x: 1 } }, a: { task: a }, j: join, c: noop";
        main_activity("", nodes, &format!("j -> c; a -> j; {edges}"))
    };
    let old = with("v.x -> j");
    assert!(verdict(&old, &with("v.x -> j [token > 0]"), &[]).await.is_ok());
    assert_refused(verdict(&old, &with("v.x -> j [token > 1]"), &[]).await, "the join `j`");
    let unjoined = with("v.x -> c.x [token > 1]").replace("\"j -> c\",\"a -> j\",", "");
    let unjoined = unjoined.replace("j: join, ", "");
    assert_refused(verdict(&old, &unjoined, &[]).await, "leave `v.x` would pass no path");
}

#[tokio::test]
async fn an_instance_must_still_be_able_to_end() {
    let with = |outputs: &str, edge: &str| {
        let nodes = "v: { eval: { x: 1 } }, a: { task: a }";
        main_activity(&format!("outputs: {outputs}"), nodes, &format!("v -> a; a.y -> y; {edge}"))
    };
    let old = with("[y]", "");
    assert_refused(verdict(&old, &with("[y, x]", "v.x -> x"), &[]).await, "the output `x`");
    let optional = with("{ y: {}, x: { optional: true } }", "v.x -> x");
    assert!(verdict(&old, &optional, &[]).await.is_ok());

    let listening = "ping: { accept: ping }, first: { choice: Go? }, done: flow_final";
    let new = ("", listening, "go -> first; first -> a [yes]; first -> end [no]; a -> done");
    let verdict = verdict(&source(("", "", EDGES)), &source(new), &[]).await;
    assert_refused(verdict, "`ping` would listen for ever");
}

#[tokio::test]
async fn a_waiting_signal_that_loses_its_accept_is_reported() {
    let old = source(("", "ok: { accept: ok }", "go -> a; a -> ok; ok -> end"));
    let moves = verdict(&old, &old.replace("accept: ok", "accept: fine"), &["ok"]).await.unwrap();
    assert!(moves.contains("the signal `ok` waits, and no `accept` takes it"), "{moves}");
}
