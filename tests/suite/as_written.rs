//! What a model says is what happens, or the author is told why not.

use std::time::{Duration, SystemTime};

use advm_runtime::{Engine, EventKind, Model, Poll, Status, TaskError};
use serde_json::json;

use crate::support::*;

const LINE: &str = "types:\n  Line: { type: object, properties: { cents: { type: integer }, rate: { type: number } } }\n";

/// The messages of the warnings that have this code.
fn warnings(source: &str, code: &str) -> Vec<String> {
    let model = model(source);
    let found = model.warnings().iter().filter(|warning| warning.code == code);
    found.map(|warning| warning.message.clone()).collect()
}

fn one_result(declared: &str, expression: &str) -> String {
    let nodes = format!("e: {{ eval: {{ r: \"{expression}\" }}, out: {{ r: {declared} }} }}");
    main_activity("outputs: [r]", &nodes, "e.r -> r")
}

#[tokio::test]
async fn a_whole_double_from_outside_is_an_int_where_its_type_says_so() {
    let source = LINE.to_owned()
        + &main_activity(
            "inputs: { line: Line }, outputs: [halves]",
            "ask: { task: ask, out: { line: Line } }, hear: { accept: line, out: { signal: Line } },
             halve: { eval: { r: '[input.line, asked, heard].map(it, it.cents / 2)' } }",
            "ask.line -> halve.asked; hear.signal -> halve.heard; halve.r -> halves",
        );
    let bench = Bench::new(Engine::builder().outside_workers(), &source).await;
    let inputs = json!({ "line": { "cents": 5997.0 } });
    let instance = bench.engine.start_with_id("once", "Main", &inputs).await.unwrap();
    bench.engine.start_with_id("once", "Main", &inputs).await.unwrap();
    instance.signal("line", json!({ "cents": 5.0 })).await.unwrap();
    let tasks = bench.engine.wait_for_tasks(&Poll::new(["ask"]), std::future::pending()).await;
    let outputs = json!({ "line": { "cents": 7.0 } });
    bench.engine.complete_task(&tasks.unwrap()[0].id, outputs).await.unwrap();
    let outcome = patiently(instance.wait()).await.unwrap();
    assert_eq!(completed(&outcome), json!({ "halves": [2998, 3, 2] }));
}

#[tokio::test]
async fn an_int_pin_of_an_eval_holds_only_ints() {
    for (declared, expression, result) in [
        ("int", "math.round(5996.6)", json!(5997)),
        ("number", "2.0", json!(2.0)),
        ("int", "null", json!(null)),
        ("string", "5", json!(5)),
    ] {
        let (outcome, _) = run(&one_result(declared, expression), json!({})).await;
        assert_eq!(completed(&outcome), json!({ "r": result }));
    }
    for (declared, expression) in [("int", "5997 * 0.19"), ("int", "'5'")] {
        let (outcome, _) = run(&one_result(declared, expression), json!({})).await;
        assert_eq!(fault_code(&outcome), "eval_error");
        let message = outcome.error.unwrap().message;
        assert!(message.contains(&format!("`e.r` must be of the type `{declared}`")), "{message}");
    }
}

#[test]
fn a_number_that_may_be_divided_as_an_int_gets_a_warning() {
    let divided = |expression: &str| {
        let parameters = "inputs: { n: number, i: int, line: Line, lines: Lines }, outputs: [r]";
        let nodes = format!("e: {{ eval: {{ r: '{expression}' }} }}");
        let lines = "  Lines: { items: { $ref: '#/$defs/l' }, $defs: { l: { properties: { rate: { type: number } } } } }\n";
        let edges = "n -> e.n; i -> e.i; line -> e.line; lines -> e.lines; e.r -> r";
        warnings(&[LINE, lines, &main_activity(parameters, &nodes, edges)].concat(), "int_division")
    };
    for (expression, path) in [
        ("n / 2", "`n`"),
        ("(i + n * 19) / 100", "`n`"),
        ("i / input.n", "`input.n`"),
        ("line.rate / i", "`line.rate`"),
        ("lines.map(it, it.rate / 2)", "`lines[…].rate`"),
    ] {
        let found = divided(expression);
        assert!(found.len() == 1 && found[0].starts_with(path), "{expression}: {found:?}");
    }
    for expression in
        ["n / 2.0", "double(n) / 2", "n * 1.0 / i", "i / 2 + n", "line.cents / 2", "int(n) / 2"]
    {
        assert_eq!(divided(expression), [""; 0], "{expression}");
    }
    let guarded = main_activity(
        "inputs: { n: number }",
        "d: decision, f: final",
        "n -> d; d -> f [token / 2 > 1]; d -> f [else]",
    );
    assert_eq!(warnings(&guarded, "int_division").len(), 1);
}

#[test]
fn a_value_that_enters_a_typed_pin_unchecked_gets_a_warning() {
    let unchecked = |task: &str| {
        let nodes = format!("t: {{ task: t, {task} }}, m: merge");
        warnings(
            &main_activity("outputs: { r: int }", &nodes, "t.x -> m; m -> r"),
            "unchecked_type",
        )
    };
    assert_eq!(
        unchecked(""),
        ["`r` takes `int`, but nothing checks the value from `t.x`, which has no type"]
    );
    assert_eq!(unchecked("out: { x: int }"), [""; 0]);
}

#[test]
fn a_signal_that_its_own_instance_cannot_take_gets_a_warning() {
    let unheard = |nodes: &str, edges: &str| {
        warnings(
            &main_activity("inputs: [peer]", &format!("s: {{ send: paid }}, {nodes}"), edges),
            "no_accept",
        )
    };
    assert!(unheard("a: { accept: payd }", "")[0].ends_with("did you mean `payd`?"));
    assert_eq!(unheard("a: { accept: paid }", ""), [""; 0]);
    assert_eq!(unheard("", "peer -> s.to"), [""; 0]);
}

#[test]
fn a_stored_model_opens_although_a_type_is_beyond_the_limits() {
    let nested =
        (0..30).fold(json!({}), |inner, _| json!({ "allOf": [inner], "unevaluatedItems": false }));
    let source = format!(
        "types: {{ T: {nested} }}\n{}",
        main_activity("inputs: { x: T }", "a: noop", "x -> a")
    );
    assert!(Model::parse("new", &source).is_err());
    let stored = Model::from_stored("old", &source).unwrap();
    let declared = stored.program()[0].inputs[0].value_type.clone().unwrap();
    assert!(
        declared
            .check(&advm_runtime::Value::NULL)
            .unwrap_err()
            .contains("its schema can't be used")
    );
}

#[test]
fn what_has_no_effect_gets_a_warning() {
    for (value, remark) in [
        ("{ requierd: [a] }", "`requierd` is no keyword"),
        ("{ maximum: 5, x-limit: .inf }", "JSON has no number `.inf`"),
        ("{ x-limit: 1e999 }", "JSON has no number `1e999`"),
        ("{ x-more: { <<: { a: 1 } } }", "merges nothing"),
        ("{ const: !!int '5' }", "the tag `!!int` has no effect"),
    ] {
        let source = format!("types: {{ T: {value} }}\n{}", main_activity("", "a: noop", ""));
        let found = warnings(&source, "no_effect");
        assert!(found.len() == 1 && found[0].contains(remark), "{value}: {found:?}");
    }
}

#[tokio::test]
async fn a_long_delay_is_kept_and_a_cut_one_gets_a_warning() {
    let source =
        |retry: &str| main_activity("", &format!("t: {{ task: t, retry: {{ {retry} }} }}"), "");
    let pauses = |retry: &str| {
        let model = model(&model(&source(retry)).to_yaml());
        let task = model.program()[0].task(0).unwrap().clone();
        [1, 2].map(|attempt| task.pause_after(attempt, SystemTime::now()).unwrap().as_secs())
    };
    for (retry, expected, warns) in [
        ("delay: 1d", [86_400, 172_800], false),
        ("delay: 1d, max_delay: 30h", [86_400, 108_000], false),
        ("delay: 1d, max_delay: 5m", [300, 300], true),
        ("delay: 1s, max_delay: 10ms", [0, 0], true),
        ("delay: 4m", [240, 300], true),
        ("delay: 4m, max_delay: 5m", [240, 300], false),
        ("attempts: 20", [1, 2], false),
    ] {
        assert_eq!(pauses(retry), expected, "{retry}");
        assert_eq!(warnings(&source(retry), "cut_delay").len(), usize::from(warns), "{retry}");
    }

    let bench = Bench::new(Engine::builder().outside_workers(), &source("delay: 1d")).await;
    bench.start(json!({})).await;
    let tasks = bench.engine.wait_for_tasks(&Poll::new(["t"]), std::future::pending()).await;
    bench.engine.fail_task(&tasks.unwrap()[0].id, None, TaskError::new("later")).await.unwrap();
    let failed = bench.until(|event| matches!(event.kind, EventKind::AttemptFailed { .. })).await;
    assert_eq!(json!(failed.kind)["retry_in_ms"], 86_400_000);
}

#[tokio::test]
async fn until_honours_zones_and_takes_the_last_day_for_never() {
    // A wait that is over at once ends before the short one.
    let race = |until: &str| {
        let nodes = format!(
            "w: {{ wait: {{ until: '{until}' }} }}, short: {{ wait: 30ms }},
             won: {{ eval: {{ r: 'true' }} }}, lost: {{ eval: {{ r: 'false' }} }}"
        );
        main_activity(
            "inputs: [at], outputs: [over]",
            &nodes,
            "w -> won; short -> lost; won.r -> over; lost.r -> over",
        )
    };
    let hours_ago = |hours: u64| {
        let time = SystemTime::now() - Duration::from_secs(hours * 3600);
        let text = advm_protocol::rfc3339::serialize(&Some(time), serde_json::value::Serializer);
        text.unwrap().as_str().unwrap()[..19].to_owned()
    };
    // Honolulu is ten hours behind UTC all year.
    for (at, is_over) in [
        (hours_ago(9) + "[Pacific/Honolulu]", false),
        (hours_ago(11) + "[Pacific/Honolulu]", true),
        ("9999-12-31T23:59:59Z".to_owned(), false),
        ("2001-01-31".to_owned(), true),
    ] {
        for until in ["input.at", &at] {
            let (outcome, _) = run(&race(until), json!({ "at": at })).await;
            assert_eq!(completed(&outcome), json!({ "over": is_over }), "{until}: {at}");
        }
    }
    let (outcome, _) = run(&race("input.at"), json!({ "at": "2030-01-31T09:00[Berlin]" })).await;
    assert_eq!(outcome.status, Status::Failed);
    assert!(outcome.error.unwrap().message.contains("there is no time zone `Berlin`"));
}
