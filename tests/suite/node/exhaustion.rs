//! Models that would abort or stall a node, under a cap on its memory.

use serde_json::{Value as Json, json};

use super::*;

/// A model whose input `x` has the type `schema`.
fn typed(schema: &Json) -> String {
    format!("types: {{ T: {schema} }}\n{}", main_activity("inputs: { x: T }", "a: noop", "x -> a"))
}

fn computing(expression: &str) -> String {
    let nodes = format!("e: {{ eval: {{ r: {} }} }}", json!(expression));
    main_activity("inputs: [x], outputs: [r]", &nodes, "x -> e.x; e.r -> r")
}

#[tokio::test]
async fn models_beyond_a_limit_are_refused_at_the_deploy() {
    let node = Node::start_capped(&[]);
    let link = |n: usize| json!({ "$ref": format!("#/$defs/d{n}") });
    let mut doubling = json!({ "$ref": "#/$defs/d0", "$defs": { "d40": false } });
    for n in 0..40 {
        doubling["$defs"][format!("d{n}")] = json!({ "anyOf": [link(n + 1), link(n + 1)] });
    }
    let long = format!("'{}'", "x".repeat(16_000));
    let many: Vec<_> = (0..300).map(|n| format!("e{n}: {{ eval: {{ r: \"{long}\" }} }}")).collect();
    let maps = format!("vars: {{ a: [{}] }}", "{},".repeat(810_000));
    for (model, code) in [
        (computing(&format!("x.map(a, a{})", "+1".repeat(8000))), "bad_expression"),
        (computing(&format!("has(x{})", ".a".repeat(8000))), "bad_expression"),
        (typed(&doubling), "bad_type"),
        (main_activity("", &many.join(", "), ""), "too_large"),
        (main_activity(&maps, "a: noop", ""), "too_large"),
    ] {
        let answer = node.api.post("/v1/models", &model).await;
        assert_eq!(answer.body["diagnostics"][0]["code"], code, "{model:.100}: {answer:?}");
    }
}

#[tokio::test]
async fn values_that_are_too_costly_to_check_are_refused() {
    let node = Node::start_capped(&[]);
    let branch = |op| json!({ "type": "array", "prefixItems": [{ "$ref": "#" }, { "const": op }] });
    let tree =
        json!({ "anyOf": [{ "type": "integer" }, branch("and"), branch("or"), branch("not")] });
    let nested = (0..40).fold(json!("x"), |inner, _| json!([inner, "not"]));
    let password = json!({ "pattern": "(?=.*[A-Z])(?=.*[0-9]).{8,}" });
    for (schema, value) in [(tree, nested), (password, json!("a".repeat(1_000_000)))] {
        node.api.deploy(&typed(&schema)).await;
        let start = json!({ "activity": "Main", "inputs": { "x": value } });
        let message = node.api.post("/v1/instances", start).await.refused(422, "bad_input");
        assert!(message.contains("is not a valid `T`"), "{message}");
    }
}

#[tokio::test]
async fn an_evaluation_beyond_a_limit_fails_only_its_instance() {
    let node = Node::start_capped(&[]);
    for (expression, cause) in [
        ("x.replace('', x).size()", "too much data"),
        ("lists.range(100000).map(i, x + 'a').size()", "too much data"),
        ("lists.range(100000).all(i, !x.contains('b'))", "too much work"),
        ("x.matches(x.replace('a', '\\\\pL'))", "too much data"),
    ] {
        node.api.deploy(&computing(expression)).await;
        let id = node.api.start(json!({ "x": "a".repeat(200_000) })).await;
        let error = &node.api.wait(&id).await["error"];
        assert_eq!(error["code"], "eval_error", "{expression}");
        assert!(text(&error["message"]).contains(cause), "{expression}: {error}");
    }
}

/// It holds, after 0.4 s of work by the meter on a text of 200 kB. It really takes far less.
const COSTLY: &str = "lists.range(2000).all(i, !input.x.contains('b'))";

#[tokio::test]
async fn expressions_that_are_each_within_the_limits_are_bounded_together() {
    let node = Node::start_capped(&[]);
    let pins = |count: usize, expression: &str| {
        let pins: Vec<_> = (0..count).map(|n| format!("p{n}: \"{expression}\"")).collect();
        format!("e: {{ eval: {{ {} }} }}", pins.join(", "))
    };
    let guards = format!("x -> d{}", format!("; d -> end [!{COSTLY}]").repeat(20));
    let join = format!(
        "copies: fork, a: noop, b: noop, j: {{ join: \"{COSTLY} && p != q\" }}, end: final"
    );
    let to_join = format!(
        "x -> copies; a.x -> j.p; b.x -> j.q; j -> end{}",
        "; copies -> a.x; copies -> b.x".repeat(9)
    );
    for (nodes, edges, code, cause) in [
        (pins(20, COSTLY), "", "eval_error", "other expressions have done too much work"),
        (pins(200, "lists.range(50000).map(i, {'a': i})"), "", "eval_error", "too much memory"),
        ("d: decision, end: final".to_owned(), &guards, "guard_error", "the guards before it"),
        (join, &to_join, "join_limit", "too much work to find its groups"),
    ] {
        node.api.deploy(&main_activity("inputs: [x]", &nodes, edges)).await;
        let id = node.api.start(json!({ "x": "a".repeat(200_000) })).await;
        let error = &node.api.wait(&id).await["error"];
        assert!(
            error["code"] == code && text(&error["message"]).contains(cause),
            "{code}: {error}"
        );
    }
}

#[tokio::test]
async fn every_result_of_a_poll_is_judged_although_their_checks_are_costly() {
    let node = Node::start_capped(&[]);
    // By the meter, a look-ahead over 1,500 characters takes some 10 ms.
    let types = "types: { T: { pattern: '(?=.*b)a' } }\n";
    let nodes = "t: { task: work, each: x, concurrency: 20, out: { y: T } }";
    let activity = main_activity("inputs: [x], outputs: [y]", nodes, "x -> t.x; t.y -> y");
    node.api.deploy(&(types.to_owned() + &activity)).await;
    let id = node.api.start(json!({ "x": vec![0; 20] })).await;
    let mut results = Vec::new();
    for _ in 0..20 {
        let task = node.api.next_task("work").await;
        results.push(json!({ "id": task["id"], "outputs": { "y": "a".repeat(1500) + "b" } }));
    }
    let mut refused = results[19].clone();
    refused["outputs"]["y"] = "b".into();
    results.insert(19, refused);
    let answer =
        node.api.post("/v1/tasks/poll", json!({ "tasks": [], "complete": results })).await.ok();
    let statuses =
        answer["completed"].as_array().unwrap().iter().map(|it| it["status"].as_u64().unwrap());
    assert_eq!(Vec::from_iter(statuses), [vec![200; 19], vec![422, 200]].concat());
    assert_eq!(node.api.wait(&id).await["status"], "completed");
}

#[tokio::test]
async fn the_variables_of_an_instance_are_bounded_together() {
    let each =
        |text: &str| Vec::from_iter((0..70).map(|n| text.replace('#', &n.to_string()))).join(", ");
    let parameters = format!("inputs: [x], vars: {{ {} }}", each("v#: 0"));
    let nodes = format!("a: {{ noop: null, set: {{ {} }} }}", each("v#: input.x"));
    let (outcome, _) =
        run(&main_activity(&parameters, &nodes, ""), json!({ "x": "a".repeat(4_000_000) })).await;
    assert_eq!(fault_code(&outcome), "value_limit");
}
