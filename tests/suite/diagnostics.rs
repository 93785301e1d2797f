//! What `check` says about faulty models.

use advm_runtime::{Model, Severity};

use crate::support::*;

fn codes(source: &str) -> Vec<&'static str> {
    let diagnostics = Model::parse("test.yaml", source)
        .map_or_else(|error| error.diagnostics().to_vec(), |model| model.warnings().to_vec());
    assert!(diagnostics.iter().all(|diagnostic| !diagnostic.help.is_empty()));
    diagnostics.iter().map(|diagnostic| diagnostic.code).collect()
}

#[test]
fn all_errors_come_at_once_with_their_places() {
    let source = "\
activities:
  Größe:
    inputs: { n: integer }
    nodes:
      ä: { task: t, timout: 5s }
      b: desicion
      c: { wait: soon }
    edges:
      - n -> ä.n [token >]
      - ä -> ö
      - ä -> c [token ? 1 : 2]
";
    let error = Model::parse("test.yaml", source).unwrap_err();
    let found: Vec<_> = error
        .diagnostics()
        .iter()
        .map(|d| (d.code, d.line, d.column, &d.excerpt[d.highlight.clone()]))
        .collect();
    let expected = [
        ("unknown_type", 3, 18, "integer"),
        ("unknown_key", 5, 21, "timout"),
        ("unknown_kind", 6, 10, "desicion"),
        ("bad_duration", 7, 18, "soon"),
        ("bad_expression", 9, 19, "token >"),
        ("unknown_node", 10, 14, "ö"),
        ("bad_edge", 11, 9, "ä -> c [token ? 1 : 2]"),
    ];
    assert_eq!(found, expected);
    for meant in ["`int`?", "`timeout`?", "`decision`?"] {
        assert!(error.to_string().contains(meant), "{error}");
    }
}

#[test]
fn each_mistake_has_one_diagnostic() {
    let child = activity(
        "Child",
        "inputs: { n: int }, outputs: { r: string }",
        "e: { eval: { r: \"'r'\" }, out: { r: string } }",
        "e.r -> r",
    );
    for (parameters, nodes, edges, code) in [
        ("", "a-b: noop", "", "bad_name"),
        ("", "a: noop, a: noop", "", "duplicate_name"),
        ("inputs: [a]", "a: noop", "", "duplicate_name"),
        ("inputs: [a, a]", "", "", "duplicate_name"),
        ("inputs: { a: { external: b }, b: null }", "", "", "duplicate_name"),
        ("inputs: { a: { many: true } }", "", "", "unknown_key"),
        ("", "a: { noop: null, async: true }", "", "unknown_key"),
        ("", "a: { label: Step }", "", "unknown_kind"),
        ("", "a: task", "", "bad_node"),
        ("", "a: { task: t, call: Child }", "", "bad_node"),
        ("", "a: { task: t, concurrency: 0 }", "", "bad_value"),
        ("", "a: { task: t, async: yes }", "", "bad_value"),
        ("", "a: { call: Main, placement: far }", "", "bad_value"),
        ("", "a: { eval: { x: [1] } }", "", "bad_value"),
        ("", "a: { wait: -1s }", "", "bad_duration"),
        ("", "a: { call: Main, placement: { pool: 'a b' } }", "", "bad_value"),
        ("", "a: accept", "", "bad_node"),
        ("", "a: { wait: { for: '1', until: '2' } }", "", "bad_value"),
        ("", "a: { wait: { after: 5s } }", "", "unknown_key"),
        ("", "a: { http: { service: s } }", "", "bad_node"),
        ("", "a: { http: { service: s, path: /../x } }", "", "bad_value"),
        ("", "a: { http: { service: 'http://s', path: /x } }", "", "bad_value"),
        ("", "a: { http: { service: s, method: CONNECT, path: /x } }", "", "bad_value"),
        ("vars: [a]", "", "", "bad_value"),
        ("", "a: { task: t, detach: true }, b: noop", "a.error -> b", "async_output"),
        ("", "a: { noop: null, set: { n: '1' } }", "", "unknown_variable"),
        ("vars: { n: 0 }", "a: { noop: null, set: { n: vars.m } }", "", "unknown_variable"),
        ("vars: { n: 0 }", "a: { noop: null, set: { n: x } }", "", "unknown_variable"),
        ("inputs: [x]", "a: noop", "x -> a [input.y]", "unknown_variable"),
        ("", "a: { wait: { for: d } }", "", "unknown_variable"),
        ("", "a: { noop: null, each: x }", "", "unknown_pin"),
        ("inputs: [x]", "a: { task: t, each: x, async: true }", "x -> a.x", "bad_node"),
        ("outputs: [y]", "a: { accept: go }", "a.payload -> y", "unknown_pin"),
        (
            "inputs: [x], outputs: { y: int }",
            "a: { noop: null, each: x }",
            "x -> a.x; a.x -> y",
            "type_mismatch",
        ),
        (
            "inputs: { x: string }, outputs: { y: int }",
            "b: buffer",
            "x -> b; b -> y",
            "type_mismatch",
        ),
        ("", "a: noop, b: buffer, c: noop", "a -> b; b -> c; b -> c", "competing_edges"),
        ("inputs: [x], outputs: [y]", "s: datastore", "x -> s; s -> y", "bad_edge"),
        ("inputs: [x]", "s: datastore, a: noop", "x -> s; s -> a.x [true]", "bad_edge"),
        ("inputs: [x, z]", "s: datastore, a: noop", "z -> s; s -> a.x; x -> a.x", "bad_edge"),
        ("regions: { r: [b] }", "a: noop", "", "unknown_node"),
        ("", "a: noop, b: noop", "a -> b !r", "unknown_region"),
        ("regions: { r: [b] }", "a: noop, b: noop", "a -> b !r", "bad_edge"),
        ("regions: { r: [a, b] }", "a: noop, b: noop", "a -> b !r", "bad_edge"),
        ("", "a: noop, b: noop", "a b", "bad_edge"),
        ("", "a: noop, b: noop", "a -> b -> a", "bad_edge"),
        ("", "a: noop, b: noop", "a -> b [true", "bad_edge"),
        ("", "a: noop, s: initial", "a -> s", "bad_edge"),
        ("", "a: noop, f: final", "f -> a", "bad_edge"),
        ("outputs: [y]", "a: noop", "y -> a", "bad_edge"),
        ("", "a: noop, b: noop, f: fork", "a -> f; a -> f; f -> b", "bad_edge"),
        ("", "a: noop, c: { choice: Q }", "a -> c; c -> a", "bad_edge"),
        ("", "a: noop, c: { choice: Q }", "a -> c", "bad_node"),
        ("", "a: noop, c: { choice: Q }", "a -> c; c -> a [x]; c -> a [x]", "competing_edges"),
        ("", "a: noop, s: initial", "s -> a; s -> a", "competing_edges"),
        ("inputs: [x]", "a: noop", "x -> a; x -> a", "competing_edges"),
        ("", "a: noop, b: noop, m: merge", "a -> m; m -> b; m -> b", "competing_edges"),
        (
            "",
            "a: noop, b: noop, d: decision",
            "a -> d; d -> b [else]; d -> b [else]",
            "competing_edges",
        ),
        ("", "a: noop, b: noop, j: join", "a -> j.x; a -> j.x; j -> b", "duplicate_name"),
        ("", "a: noop, m: merge", "a -> m.x; m -> a", "unknown_pin"),
        ("", "a: { eval: { x: 1 } }, b: noop", "a.y -> b", "unknown_pin"),
        ("", "a: { eval: { x: y } }", "", "unknown_variable"),
        ("", "a: noop, b: noop", "a -> b [yes]", "unknown_variable"),
        (
            "",
            "a: noop, b: noop, j: { join: l == r }",
            "a -> j.l; a -> j; j -> b",
            "unknown_variable",
        ),
        ("", "a: { call: Chld }", "", "unknown_activity"),
        ("", "a: { call: Child }", "", "missing_input"),
        ("inputs: [n]", "a: { call: Child }, b: noop", "n -> a.n; a.s -> b", "unknown_pin"),
        (
            "inputs: [n]",
            "a: { call: Child, async: true }, b: noop",
            "n -> a.n; a.r -> b",
            "async_output",
        ),
        ("inputs: { n: string }", "a: { call: Child }", "n -> a.n", "type_mismatch"),
        ("inputs: [n]", "a: { call: Child, in: { n: bool } }", "n -> a.n", "type_mismatch"),
        (
            "inputs: [n], outputs: { y: int }",
            "a: { call: Child }",
            "n -> a.n; a.r -> y",
            "type_mismatch",
        ),
        (
            "inputs: [x]",
            "a: { noop: null, in: { v: int }, out: { v: string } }, b: noop",
            "x -> a.v; a.v -> b",
            "type_mismatch",
        ),
        ("inputs: [x]", "e: { eval: { y: x } }", "x - e.x", "bad_edge"),
        ("inputs: [x]", "j: { join: a > 0 }, b: noop", "x -> jj.a; j -> b", "unknown_node"),
        ("input: [x]", "a: noop", "x -> a", "unknown_key"),
        ("", "a: noop, m: merge", "a -> m; m -> m", "control_cycle"),
        ("", "a: noop, b: noop, d: decision", "a -> d; d -> b; d -> b [true]", "missing_guard"),
        ("", "a: noop, m: merge", "a -> m", "loose_end"),
        ("", "a: { task: t, in: { x: int } }", "", "loose_end"),
    ] {
        let source = main_activity(parameters, nodes, edges) + &child;
        assert_eq!(codes(&source), [code], "{source}");
    }
}

#[test]
fn types_must_agree_along_every_path() {
    let types = "types: { Order: { type: object }, Invoice: { type: object }, Id: {} }\n";
    let nodes = "m: merge, j: join, s: initial, c: { choice: Q }";
    for (a, b, edges, y, agrees) in [
        ("int", "int", "a -> y", "number", true),
        ("number", "int", "a -> y", "int", false),
        ("Order", "int", "a -> y", "object", true),
        ("Order", "int", "a -> y", "Invoice", false),
        ("Id", "int", "a -> y", "string", false),
        ("null", "int", "a -> y", "string", true),
        ("int", "string", "a -> m; b -> m; m -> y", "int", false),
        ("int", "int", "s -> y", "int", false),
        ("string", "int", "a -> c; c -> m [again]; m -> c; c -> y [out]", "int", false),
        ("int", "int", "a -> j; s -> j; j -> y", "int", true),
        ("int", "int", "a -> j; b -> j; j -> y", "int", false),
        ("int", "string", "a -> j; b -> j; j -> y", "list", true),
        ("int", "int", "a -> j.a; b -> j; j -> y", "Order", true),
        ("int", "int", "a -> j.a; b -> j; j -> y", "int", false),
        ("int", "int", "a -> j; b -> j; j -> y", "{ type: int, many: true }", true),
        ("int", "string", "a -> j; b -> j; j -> y", "{ type: int, many: true }", false),
    ] {
        let source = types.to_owned()
            + &main_activity(
                &format!("inputs: {{ a: {a}, b: {b} }}, outputs: {{ y: {y} }}"),
                nodes,
                edges,
            );
        assert_eq!(!codes(&source).contains(&"type_mismatch"), agrees, "{source}");
    }
}

#[test]
fn a_file_that_is_no_model_says_why() {
    let bomb = (1..30).fold("a0: &a0 [x, x]\n".to_owned(), |text, i| {
        format!("{text}a{i}: &a{i} [*a{p}, *a{p}]\n", p = i - 1)
    });
    let schema = |schema: &str| format!("types: {{ T: {schema} }}\n{}", main_activity("", "", ""));
    for (source, code) in [
        (String::new(), "no_activity"),
        ("- a list".into(), "no_activity"),
        ("activities: {".into(), "syntax"),
        ("activities: !x {}".into(), "syntax"),
        ("a: 1\n---\nb: 2".into(), "syntax"),
        ("a: &a [*a]".into(), "syntax"),
        ("[".repeat(200) + &"]".repeat(200), "too_large"),
        ("[".repeat(100_000), "syntax"),
        (bomb, "too_large"),
        (" ".repeat((32 << 20) + 1), "too_large"),
        ("@startuml\nstart\n@enduml".into(), "no_activity"),
        (schema("{ type: thing }"), "bad_type"),
        (schema("{ $ref: 'other.json' }"), "bad_type"),
        (schema("{ const: 123456789012345678901234567890 }"), "bad_type"),
    ] {
        assert_eq!(codes(&source).first(), Some(&code), "{source:.200}");
    }
}

#[test]
fn a_cycle_through_a_choice_is_no_control_cycle_and_warnings_do_not_refuse() {
    let source = main_activity(
        "",
        "s: initial, m: merge, c: { choice: Again? }, end: final, spare: final",
        "s -> m; m -> c; c -> m [yes]; c -> end [no]",
    );
    let model = model(&source);
    assert_eq!(
        model.warnings().iter().map(|warning| (warning.severity, warning.code)).collect::<Vec<_>>(),
        [(Severity::Warning, "loose_end")]
    );
}

#[test]
fn convert_keeps_every_option_and_awkward_text() {
    let source = r#"types:
  Order: { properties: { id: { enum: [1, "1", "null", 1.5, true] } }, type: object }
activities:
  Main:
    label: "Say \"no\": #1\n😀\u0007"
    inputs:
      "null": { type: Order, optional: true, external: "A: b" }
    outputs:
      "on": { many: true }
    nodes:
      a: { task: "yes", timeout: 1h30m, priority: -2, retry: { attempts: 1, factor: 1.5 }, async: false, detach: true, lane: Größe, concurrency: 2, in: { x: Order }, out: { y: int } }
      b: { call: Empty, async: true, placement: { pool: eu } }
      c: { eval: { x: "{'a': [1]}", y: "1.0" } }
      d: { decision: null, label: "7" }
    edges:
      - null -> a.x
      - a.y -> d
      - { from: d, to: "on", guard: "token > 0 ? true : false" }
      - d -> b [else]
  Empty: {}
"#;
    assert_eq!(model(source).to_yaml(), source);
    let json = r#"{"activities":{"Main":{"label":"\ud83d\ude00\/","nodes":{"a":{"noop":null}}}}}"#;
    assert!(model(json).to_yaml().contains("label: \"😀/\"\n    nodes:\n      a: noop"));
}
