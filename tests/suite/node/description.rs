//! The OpenAPI description allows what the node takes, and nothing else. `tests/schemathesis` tries
//! far more cases.

use super::*;

fn allows(description: &Json, schema: &Json, value: &Json) -> bool {
    let whole = json!({ "allOf": [schema], "components": description["components"] });
    jsonschema::is_valid(&whole, value)
}

#[tokio::test]
async fn a_body_is_taken_exactly_if_its_schema_allows_it() {
    let node = Node::with_model(&main_activity("", "", "")).await;
    let description = node.api.get("/openapi.json").await.ok();
    let durations =
        json!([0, 1.5, 1e-12, -1, 1e300, "0s", "0.5", "10s", "1h30m", "PT5S", "soon", ""]);
    let attempts = json!([0, 2.0, 2.5, 1_u64 << 31, 1_u64 << 32, -1]);
    let ids = json!(["a", "größe", "", "..", "a/b", "a\n", "x".repeat(201), "é".repeat(101)]);
    for (path, base, field, values) in [
        ("/v1/tasks/poll", json!({ "tasks": [] }), "wait", &durations),
        ("/v1/tasks/poll", json!({ "tasks": [] }), "lease", &durations),
        ("/v1/tasks/poll", json!({ "tasks": [] }), "max", &json!([0, 2.0, u64::MAX, 1e30, -1])),
        (
            "/v1/tasks/poll",
            json!({ "tasks": [] }),
            "complete",
            &json!([[{ "id": "a", "outputs": [] }], [{}]]),
        ),
        ("/v1/tasks/poll", json!({}), "tasks", &json!([vec!["t"; 1000], vec!["t"; 1001]])),
        ("/v1/tasks/{id}/heartbeat", json!({}), "attempt", &attempts),
        ("/v1/tasks/{id}/fail", json!({}), "retry_after", &durations),
        ("/v1/tasks/{id}/fail", json!({}), "message", &json!(["text", 5, {}, null])),
        ("/v1/instances", json!({ "activity": "Main" }), "id", &ids),
    ] {
        let content = &description["paths"][path]["post"]["requestBody"]["content"];
        for value in values.as_array().unwrap() {
            let mut body = base.clone();
            body[field] = value.clone();
            let status = node.api.post(&path.replace("{id}", "none"), &body).await.status;
            let is_allowed = allows(&description, &content["application/json"]["schema"], &body);
            assert_eq!(is_allowed, matches!(status, 200 | 404), "{status} for {body:.100}");
        }
    }
    for (path, operations) in description["paths"].as_object().unwrap() {
        if let Some(body) = operations["post"].get("requestBody") {
            let status = node.api.post(&path.replace(['{', '}'], ""), "").await.status;
            assert_eq!(body["required"] == true, status != 404, "{status} for {path}");
        }
    }
}

#[tokio::test]
async fn a_parameter_is_taken_exactly_if_its_schema_allows_it() {
    let node = Node::with_model(&main_activity("", "", "")).await;
    let description = node.api.get("/openapi.json").await.ok();
    let id = node.api.start(json!({})).await;
    let limits = json!([0, 1, 1001, u64::MAX, 1e30]);
    let cursors = json!(["7", "ab", "x", "0/5/a.1.2"]);
    for (path, name, values) in [
        ("/v1/instances", "limit", &limits),
        ("/v1/instances", "cursor", &cursors),
        ("/v1/instances/{id}", "wait", &json!([5, "5s", "soon"])),
        ("/v1/instances/{id}/history", "limit", &limits),
        ("/v1/instances/{id}/history", "cursor", &cursors),
        ("/v1/models", "cursor", &cursors),
        ("/v1/tasks", "limit", &limits),
        ("/v1/tasks", "cursor", &cursors),
    ] {
        let parameters = description["paths"][path]["get"]["parameters"].as_array().unwrap();
        let parameter = parameters.iter().find(|parameter| parameter["name"] == name).unwrap();
        for value in values.as_array().unwrap() {
            let written = value.as_str().map_or(value.to_string(), Into::into);
            let task = if path == "/v1/tasks" { "&task=t" } else { "" };
            let target = format!("{}?{name}={written}{task}", path.replace("{id}", &id));
            let status = node.api.get(&target).await.status;
            let is_allowed = allows(&description, &parameter["schema"], value);
            assert_eq!(is_allowed, status == 200, "{status} for {target}");
        }
    }
}
