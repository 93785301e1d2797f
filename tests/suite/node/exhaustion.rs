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
