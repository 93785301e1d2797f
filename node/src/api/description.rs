//! Completes the generated OpenAPI description with the rules that Rust's types don't carry.

use serde_json::{Value as Json, json};
use utoipa::openapi::OpenApi;

use super::{problem, surplus::WARNING_HEADER};

/// The ends of the paths whose bodies have no required field.
const WITH_OPTIONAL_BODY: [&str; 4] = ["/migrate", "/complete", "/fail", "/heartbeat"];

pub(super) fn complete(generated: &OpenApi) -> Json {
    let mut description = json!(generated);
    let paths = description["paths"].as_object_mut().into_iter().flatten();
    for (path, operations) in paths {
        for operation in operations.as_object_mut().into_iter().flat_map(|all| all.values_mut()) {
            complete_operation(path, operation);
        }
    }
    for (schema, field, rule) in body_rules() {
        let pointer = format!("/components/schemas/{schema}/properties/{field}");
        if let Some(field) = description.pointer_mut(&pointer) {
            replace_rule(field, rule);
        }
    }
    description
}

fn complete_operation(path: &str, operation: &mut Json) {
    let parameters = operation.get_mut("parameters").and_then(Json::as_array_mut);
    for parameter in parameters.into_iter().flatten() {
        if let Some(rule) = parameter_rule(path, parameter["name"].as_str().unwrap_or_default()) {
            replace_rule(&mut parameter["schema"], rule);
        }
        if parameter["in"] == "query" {
            parameter["allowEmptyValue"] = true.into();
        }
    }

    if WITH_OPTIONAL_BODY.iter().any(|end| path.ends_with(end)) {
        operation["requestBody"]["required"] = false.into();
    }

    let header = |text: &str| json!({ "description": text, "schema": { "type": "string" } });
    let responses = &mut operation["responses"];
    if path.starts_with("/v1/") {
        responses["200"]["headers"][WARNING_HEADER] =
            header("A part of the request that was cut or had no effect");
    } else if responses["200"].get("content").is_none() {
        responses["200"]["content"]["text/plain"]["schema"]["type"] = "string".into();
    }
    responses["default"] = json!({
        "description": "A refusal",
        "headers": {
            "retry-after": header("With 429 and 503: the seconds to wait"),
            "www-authenticate": header("With 401: `Bearer`"),
        },
        "content": { problem::MEDIA_TYPE: { "schema": { "$ref": "#/components/schemas/Problem" } } },
    });
}

fn parameter_rule(path: &str, name: &str) -> Option<Json> {
    let text = |pattern: &str| json!({ "type": "string", "pattern": pattern });
    Some(match (path, name) {
        (_, "limit") => json!({ "type": "integer", "minimum": 1, "maximum": usize::MAX }),
        (_, "wait") => json!({ "anyOf": [duration_text(true), seconds(true)] }),
        ("/v1/models", "cursor") => text("^[0-9a-fA-F]*$"),
        ("/v1/tasks", "cursor") => {
            text(r"^(-?[0-9]{1,9}/-?[0-9]{1,18}/[^\x00]*\.[0-9]{1,9}\.[0-9]{1,18})?$")
        }
        (_, "cursor") => text("^[0-9]{0,18}$"),
        (_, "Idempotency-Key") => text("[!-~]"),
        _ => return None,
    })
}

/// By schema and field.
fn body_rules() -> [(&'static str, &'static str, Json); 9] {
    let up_to = |most: u64| json!({ "type": ["integer", "null"], "minimum": 0, "maximum": most });
    let duration = |may_be_zero| json!({ "anyOf": [duration_text(may_be_zero), seconds(may_be_zero), { "type": "null" }] });
    // The limit is 200 bytes, which a schema can say exactly only of ASCII.
    let id = json!({ "anyOf": [
        { "type": "string", "maxLength": 200, "pattern": r"^\.*[ -\-0-\[\]-~][ -.0-\[\]-~]*$" },
        { "type": "string", "maxLength": 50, "pattern": r"^\.*[^\x00-\x1f\x7f-\x9f/\\.][^\x00-\x1f\x7f-\x9f/\\]*$" },
        { "type": "null" },
    ] });
    [
        ("Start", "id", id),
        ("PollRequest", "max", up_to(usize::MAX as u64)),
        ("PollRequest", "wait", duration(true)),
        ("PollRequest", "lease", duration(false)),
        ("Completion", "attempt", up_to(u32::MAX.into())),
        ("Heartbeat", "attempt", up_to(u32::MAX.into())),
        ("Failure", "attempt", up_to(u32::MAX.into())),
        ("Failure", "retry_after", duration(true)),
        ("OfferedTask", "attempt", json!({ "type": "integer", "minimum": 0, "maximum": u32::MAX })),
    ]
}

/// The usual ways to write a duration: `1.5`, `250ms`, `1h30m` and `PT10S`.
fn duration_text(may_be_zero: bool) -> Json {
    let first = if may_be_zero { "[0-9]{1,5}" } else { "0{0,3}[1-9][0-9]{0,4}" };
    let further = "[0-9]{1,5}";
    let fraction = if may_be_zero { "[0-9]+" } else { "[0-9]*[1-9][0-9]*" };
    let forms = [
        format!(r"{first}[0-9]*(\.[0-9]*)?"),
        format!(r"0*\.{fraction}"),
        format!("{first}(ms|s|m|h|d|w)"),
        format!("{first}d({further}h)?({further}m)?({further}s)?"),
        format!("{first}h({further}m)?({further}s)?"),
        format!("{first}m{further}s"),
        format!("P{first}[DW]"),
        format!("PT{first}[HMS]"),
    ];
    json!({ "type": "string", "pattern": format!("^({})$", forms.join("|")) })
}

fn seconds(may_be_zero: bool) -> Json {
    let bound = if may_be_zero { "minimum" } else { "exclusiveMinimum" };
    json!({ "type": "number", bound: 0 })
}

/// Keeps the description.
fn replace_rule(schema: &mut Json, mut rule: Json) {
    if let Some(text) = schema.get("description") {
        rule["description"] = text.clone();
    }
    *schema = rule;
}
