use serde_json::json;

use super::*;

fn compile(schema: Json) -> Result<(Schema, Vec<String>), String> {
    Schema::compile(&schema.try_into().unwrap(), &mut compile_budget())
}

/// The place and cause, if the value is refused.
fn refusal(schema: Json, value: Json) -> Option<String> {
    let violation = compile(schema).unwrap().0.check(&value.try_into().unwrap()).err()?;
    Some(format!("{} {}", violation.place, violation.cause))
}

fn nested(levels: usize, innermost: Json, wrap: impl Fn(Json) -> Json) -> Json {
    (0..levels).fold(innermost, |inner, _| wrap(inner))
}

/// Definitions of which each refers to the next.
fn chain(length: usize, link: impl Fn(Json) -> Json, last: Json) -> Json {
    let to = |index: usize| json!({ "$ref": format!("#/$defs/d{index}") });
    let mut schema = to(0);
    for index in 0..length {
        schema["$defs"][format!("d{index}")] = link(to(index + 1));
    }
    schema["$defs"][format!("d{length}")] = last;
    schema
}

const TOO_MUCH: &str = "too much work";

#[test]
fn formats_are_checked() {
    for (format, good, bad) in [
        ("date", "2028-02-29", "2030-02-29"),
        ("date-time", "2030-01-31T09:00:00Z", "tomorrow"),
        ("email", "a@example.com", "a.example.com"),
        ("uuid", "123e4567-e89b-12d3-a456-426614174000", "123"),
    ] {
        let schema = json!({ "properties": { "x": { "format": format } } });
        assert_eq!(refusal(schema.clone(), json!({ "x": good })), None);
        let cause = refusal(schema, json!({ "x": bad })).unwrap();
        assert!(cause.starts_with("/x ") && cause.contains(format), "{cause}");
    }
}

#[test]
fn parts_that_check_nothing_get_a_remark() {
    let draft_7 = "http://json-schema.org/draft-07/schema#";
    for (schema, remark) in [
        (json!({ "properties": { "a": { "maxlength": 3 } } }), "`maxlength` is no keyword"),
        (json!({ "items": { "format": "iban" } }), "the format `iban` is unknown"),
        (json!({ "then": { "type": "string" } }), "`then` stands without `if`"),
        (json!({ "$schema": draft_7, "prefixItems": [] }), "`prefixItems` is no keyword"),
        (json!({ "$schema": draft_7, "items": { "$ref": "#", "minItems": 1 } }), "beside `$ref`"),
    ] {
        let remarks = compile(schema).unwrap().1;
        assert!(remarks.len() == 1 && remarks[0].contains(remark), "{remarks:?}");
    }
    let fine =
        json!({ "title": "t", "x-mine": 1, "properties": { "odd": { "const": { "odd": 1 } } } });
    assert_eq!(compile(fine).unwrap().1, [""; 0]);
}

#[test]
fn a_whole_double_becomes_an_int_only_where_the_schema_has_an_integer() {
    let line =
        json!({ "properties": { "cents": { "type": "integer" }, "rate": { "type": "number" } } });
    let schema = json!({
        "$defs": { "line": line },
        "properties": {
            "lines": { "type": "array", "items": { "$ref": "#/$defs/line" } },
            "ids": { "type": "array", "items": { "type": "integer", "minimum": 1 } },
            "maybe": { "type": ["integer", "null"] },
        },
    });
    let value = r#"{"ids":[1.0,2e2],"lines":[{"cents":5997.0,"rate":2.0}],"maybe":3.0}"#;
    let changed = compile(schema).unwrap().0.with_integers(&Value::parse(value).unwrap()).unwrap();
    assert_eq!(
        changed.to_string(),
        r#"{"ids":[1,200],"lines":[{"cents":5997,"rate":2.0}],"maybe":3}"#
    );
    assert_eq!(refusal(json!({ "type": "integer" }), json!(1e30)), None);
}

#[test]
fn a_schema_that_applies_itself_without_end_is_refused() {
    let string = json!({ "type": "string" });
    let doubling = chain(40, |next| json!({ "anyOf": [next, next] }), string.clone());
    let unevaluated =
        nested(40, string, |inner| json!({ "allOf": [inner], "unevaluatedItems": false }));
    let all: Vec<_> =
        (0..14).map(|n| json!({ "not": { "$ref": format!("#/$defs/d{n}") } })).collect();
    let cycles = chain(14, |_| json!({ "anyOf": all }), json!({}));
    for schema in [doubling, unevaluated, cycles] {
        assert!(compile(schema).err().unwrap().contains("100000 subschemas"));
    }
    let harmless = json!({ "anyOf": [{ "type": "string" }, { "$ref": "#" }] });
    assert_eq!(refusal(harmless, json!("a")), None);
}

#[test]
fn a_schema_that_would_take_gigabytes_to_compile_is_refused() {
    let many = |count: usize, make: fn(usize) -> Json| -> Json {
        Json::Object((0..count).map(|n| (format!("p{n}"), make(n))).collect())
    };
    let long_name = "k".repeat(1_000_000);
    let locations =
        json!({ "properties": { long_name: { "properties": many(5000, |_| json!({})) } } });
    let classes = json!({ "pattern": "\\p{L}".repeat(100_000) });
    let repeats = json!({ "pattern": "(?=a)(?:\\p{L}{1000}){1000}" });
    for schema in [locations, classes, repeats] {
        assert!(compile(schema).err().unwrap().contains("too large or costly"));
    }
}

#[test]
fn the_report_on_nested_alternatives_stays_small() {
    let branch = |operator| {
        let arguments = json!({ "items": { "$ref": "#" } });
        json!({ "type": "object", "properties": { "args": arguments, "op": { "const": operator } } })
    };
    let tree =
        json!({ "oneOf": [{ "type": "integer" }, branch("and"), branch("or"), branch("not")] });
    let value =
        |levels, leaf| nested(levels, leaf, |inner| json!({ "op": "not", "args": [inner] }));
    assert_eq!(refusal(tree.clone(), value(60, json!(1))), None);
    assert!(refusal(tree.clone(), value(2, json!("x"))).unwrap().contains("oneOf"));
    assert!(
        refusal(tree, value(60, json!("x"))).unwrap().contains("too many of the schema's rules")
    );
}

#[test]
fn patterns_pay_for_what_they_do() {
    let password = "(?=.*[A-Z])(?=.*[0-9]).{8,}";
    let long = "a".repeat(300_000);
    assert_eq!(refusal(json!({ "pattern": password }), json!("Secret-123")), None);
    assert!(
        refusal(json!({ "pattern": password }), json!("secret")).unwrap().contains("not match")
    );
    for (schema, value) in [
        (json!({ "type": "string", "minLength": 8, "pattern": password }), json!(long)),
        (json!({ "patternProperties": { password: false } }), json!({ &long: 1 })),
        (json!({ "propertyNames": { "pattern": password } }), json!({ &long: 1 })),
        (
            json!({ "format": "regex" }),
            json!((0..30_000).map(|n| format!("(?<a{n}>)")).collect::<String>()),
        ),
        (json!({ "pattern": "(?!(?:(?=a)a)*$)" }), json!(long)),
        (json!({ "pattern": "^(?:(?=a)a|a)*b" }), json!("a".repeat(60))),
    ] {
        assert!(refusal(schema, value).unwrap().contains(TOO_MUCH));
    }
    for linear in [
        r"^(?!\s*$).+",
        "^[a-z]+$",
        r"^\p{L}{1,50}",
        "^((?!x).)*$",
        r"\b\w+\b",
        r"^(?!\s).*(?<!\s)$",
    ] {
        assert_eq!(refusal(json!({ "pattern": linear }), json!(long)), None, "{linear}");
    }
}

#[test]
fn many_subschemas_over_many_values_are_refused_but_a_large_plain_value_is_not() {
    let mut wide = chain(13, |next| json!({ "allOf": [next, next] }), json!({ "not": false }));
    wide["items"] = json!({ "$ref": "#/$defs/d0" });
    assert!(refusal(wide, vec![1; 100_000].into()).unwrap().contains(TOO_MUCH));

    let plain = json!({ "items": { "type": "integer", "minimum": 0, "maximum": 9 } });
    let mut digits = vec![1; 200_000];
    assert_eq!(refusal(plain.clone(), digits.clone().into()), None);
    digits.push(10);
    assert!(refusal(plain, digits.into()).unwrap().starts_with("/200000 "));
}

#[test]
fn ordinary_schemas_take_ordinary_values_of_some_size() {
    let labelled = |count| -> Json {
        (0..count).map(|n| json!({ "const": format!("c{n}"), "title": "t" })).collect()
    };
    let names = json!({ "items": { "pattern": "^(?!-)[a-z0-9-]+(?<!-)$" } });
    let unrelated =
        json!({ "prefixItems": [{ "anyOf": labelled(1000) }], "items": { "minimum": 0 } });
    let mut numbers = vec![json!(1); 50_000];
    numbers[0] = json!("c7");
    assert_eq!(refusal(names, vec!["my-host-17"; 10_000].into()), None);
    assert_eq!(refusal(unrelated, numbers.into()), None);
    assert_eq!(
        refusal(json!({ "items": { "oneOf": labelled(250) } }), vec!["c249"; 3000].into()),
        None
    );
}

#[test]
fn unique_items_are_told_apart_by_structure_and_exact_value() {
    let unique = || json!({ "uniqueItems": true });
    let shape = |n: usize| -> Json { (0..13).map(|bit| vec![json!([]); n >> bit & 1]).collect() };
    assert_eq!(refusal(unique(), (0..8000).map(shape).collect()), None);
    assert_eq!(refusal(unique(), json!([1_i64 << 62, (1_i64 << 62) + 1])), None);
    assert!(
        refusal(unique(), json!([{ "a": [1] }, 2, { "a": [1.0] }])).unwrap().contains("unique")
    );
}

#[test]
fn long_chains_of_references_need_no_large_stack() {
    let check = || {
        let lists = json!({ "type": "array", "items": { "$ref": "#" } });
        let recursive = chain(40, |next| json!({ "allOf": [next], "minItems": 0 }), lists);
        let deep = |leaf| nested(120, leaf, |inner| json!([inner]));
        assert_eq!(refusal(recursive.clone(), deep(json!([]))), None);
        assert!(refusal(recursive, deep(json!(1))).is_some());
        let long = chain(3000, |next| json!({ "properties": { "a": next } }), json!({}));
        assert_eq!(refusal(long, json!({})), None);
    };
    std::thread::Builder::new().stack_size(512 << 10).spawn(check).unwrap().join().unwrap();
}

#[test]
fn a_signal_is_checked_once_for_each_type() {
    let work_for = |accepts: usize| {
        let accept = |n| (format!("a{n}"), json!({ "accept": "go", "out": { "signal": "T" } }));
        let nodes = Json::Object((0..accepts).map(accept).collect());
        let types = json!({ "T": { "items": { "minimum": 0 } } });
        let model = json!({ "types": types, "activities": { "Main": { "nodes": nodes } } });
        let program = crate::plan::compile_text(&model.to_string()).unwrap();
        let before = crate::budget::work_done();
        assert!(program[0].check_signal("go", &json!([1, -1]).try_into().unwrap()).is_err());
        crate::budget::work_done() - before
    };
    assert_eq!(work_for(50), work_for(1));
}
