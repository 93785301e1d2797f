//! `advm schema`, held against real models and against the reader.

use std::{collections::BTreeSet, fs, path::PathBuf};

use advm_runtime::Model;
use jsonschema::Validator;
use serde_json::Value as Json;

use crate::support::*;

fn schema() -> Json {
    printed(advm_command().arg("schema")).json()
}

/// Also checks the schema against its draft.
fn validator() -> Validator {
    jsonschema::validator_for(&schema()).unwrap()
}

/// As an editor reads it: by YAML 1.2, and not through advm.
fn as_json(source: &str) -> Json {
    let options = serde_saphyr::options! { strict_booleans: true };
    serde_saphyr::from_str_with_options(source, options).unwrap()
}

fn files_under(folder: PathBuf) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(path) } else { vec![path] }).collect()
}

/// Every object in the schema, at any depth.
fn parts(schema: &Json) -> Vec<&Json> {
    match schema {
        Json::Object(fields) => fields.values().flat_map(parts).chain([schema]).collect(),
        Json::Array(items) => items.iter().flat_map(parts).collect(),
        _ => Vec::new(),
    }
}

fn keys(schema: &Json) -> impl Iterator<Item = (&String, &Json)> {
    parts(schema).into_iter().filter_map(|part| part["properties"].as_object()).flatten()
}

fn schema_words(schema: &Json) -> BTreeSet<String> {
    let values = parts(schema).into_iter().filter_map(|part| part["enum"].as_array()).flatten();
    let values = values.filter_map(Json::as_str).map(str::to_owned);
    keys(schema).map(|(key, _)| key.clone()).chain(values).collect()
}

/// The one-word strings in the reader's source. Each key and kind that it knows is among them.
fn reader_words() -> BTreeSet<String> {
    let is_word = |text: &&str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '$')
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "$_-".contains(c))
    };
    let mut words = BTreeSet::new();
    for path in files_under(project_path("runtime/crates/model/src/native/read")) {
        let source = fs::read_to_string(path).unwrap();
        words.extend(source.split('"').filter(is_word).map(str::to_owned));
    }
    assert!(words.contains("max_delay") && words.contains("flow_final"), "{words:?}");
    words
}

fn codes(source: &str) -> Vec<&'static str> {
    let error = Model::parse("test.yaml", source).err();
    error.iter().flat_map(|error| error.diagnostics()).map(|found| found.code).collect()
}

fn in_activity(body: &str) -> String {
    format!("activities: {{ Main: {body} }}")
}

fn in_node(body: &str) -> String {
    in_activity(&format!("{{ nodes: {{ a: {body} }} }}"))
}

#[test]
fn it_accepts_every_valid_model_as_written_and_after_convert() {
    let validator = validator();
    let mut accepted = 0;
    for path in
        ["examples", "tests/conformance"].map(project_path).into_iter().flat_map(files_under)
    {
        let Ok(model) = Model::load(&path) else { continue };
        let is_native = path.extension().is_some_and(|extension| extension == "yaml");
        let written = is_native.then(|| fs::read_to_string(&path).unwrap());
        for source in written.into_iter().chain([model.to_yaml()]) {
            assert_eq!(
                validator.validate(&as_json(&source)).map_err(|it| it.to_string()),
                Ok(()),
                "{path:?}"
            );
        }
        accepted += 1;
    }
    assert!(accepted > 60, "only {accepted} models were found");
}

#[test]
fn it_rejects_typical_slips_and_accepts_their_corrections() {
    let validator = validator();
    let nodes = [
        ("descision", "decision"),
        ("task", "{ task: t }"),
        ("{ tsak: t }", "{ task: t }"),
        ("{ label: Step }", "{ noop: null, label: Step }"),
        ("{ task: t, call: Main }", "{ call: Main }"),
        ("{ task: t, retries: 3 }", "{ task: t, retry: { attempts: 3 } }"),
        ("{ task: t, timeout: 30 }", "{ task: t, timeout: 30s }"),
        ("{ task: t, async: yes }", "{ task: t, async: true }"),
        ("{ call: Main, timeout: 5s }", "{ call: Main, placement: local }"),
        ("{ final: true }", "{ final: null }"),
        ("{ eval: 1 + 1 }", "{ eval: { sum: 1 + 1 } }"),
        ("{ wait: { for: 5s, until: x } }", "{ wait: { for: 5s } }"),
        ("{ http: { path: /x } }", "{ http: { service: s, path: /x } }"),
        ("{ http: { service: s, path: x } }", "{ http: { service: s, path: /x, method: put } }"),
    ];
    let activities = [
        ("{ node: { a: noop } }", "{ nodes: { a: noop } }"),
        ("{ nodes: [a] }", "{ nodes: { a: noop } }"),
        ("{ nodes: { fill-order: noop } }", "{ nodes: { größe_2: noop } }"),
        ("{ inputs: x }", "{ inputs: [x] }"),
        ("{ inputs: { x: { many: true } } }", "{ outputs: { x: { many: true } } }"),
        ("{ edges: [a - b] }", "{ edges: [a -> b] }"),
        ("{ edges: ['a -> b [x'] }", "{ edges: ['a -> b [x[0]]'] }"),
        ("{ edges: [{ from: a }] }", "{ edges: [{ from: a, to: b }] }"),
    ];
    let nodes = nodes.map(|(slip, right)| (in_node(slip), in_node(right)));
    let activities = activities.map(|(slip, right)| (in_activity(slip), in_activity(right)));
    for (slip, right) in nodes.into_iter().chain(activities) {
        assert!(!codes(&slip).is_empty() && !validator.is_valid(&as_json(&slip)), "{slip}");
        assert!(validator.is_valid(&as_json(&right)), "{right}");
    }
}

#[test]
fn it_has_every_word_that_the_reader_has() {
    let known = schema_words(&schema());
    let is_for_messages = |word: &str| {
        word.starts_with("bad_")
            || word.starts_with("unknown_")
            || ["cut_delay", "no_effect"].contains(&word)
            || ["no_activity", "schema", "value", "fill-order", "payment-received", "MakePayment"]
                .contains(&word)
    };
    let mut missing = reader_words();
    missing.retain(|word| !known.contains(word) && !is_for_messages(word));
    assert!(missing.is_empty(), "model.schema.json lacks {missing:?}");
}

/// Models with a `KEY: VALUE` in each map of fixed keys, and a `KEY` wherever a fixed word stands.
fn places(schema: &Json) -> Vec<String> {
    let mut places = vec![
        "{ activities: { Main: {} }, KEY: VALUE }".to_owned(),
        in_activity("{ KEY: VALUE }"),
        in_activity("{ inputs: { x: { KEY: VALUE } } }"),
        in_activity("{ outputs: { x: { KEY: VALUE } } }"),
        in_activity("{ edges: [{ from: a, to: b, KEY: VALUE }] }"),
        in_node("KEY"),
        in_node("{ KEY: VALUE }"),
        in_node("{ task: t, retry: { KEY: VALUE } }"),
        in_node("{ wait: { KEY: VALUE } }"),
        in_node("{ http: { service: s, path: /x, KEY: VALUE } }"),
        in_node("{ http: { service: s, path: /x, method: KEY } }"),
        in_node("{ call: Main, placement: KEY }"),
        in_node("{ call: Main, placement: { KEY: VALUE } }"),
    ];
    let validator = jsonschema::validator_for(schema).unwrap();
    for kind in schema_words(schema) {
        let mut nodes = VALUES.iter().map(|value| format!("{kind}: {value}"));
        let node =
            nodes.find(|node| validator.is_valid(&as_json(&in_node(&format!("{{ {node} }}")))));
        places.extend(node.map(|node| in_node(&format!("{{ {node}, KEY: VALUE }}"))));
    }
    places
}

const VALUES: [&str; 12] =
    ["x", "5s", "any", "2", "0", "1.5", "true", "[x]", "[]", "{}", "{ service: s, path: /x }", ""];

#[test]
fn it_agrees_with_the_reader_on_every_word_in_every_place() {
    const READER_ONLY: [&str; 5] =
        ["unknown_key", "unknown_kind", "bad_value", "bad_duration", "bad_name"];
    // Later checks, of what no schema can see, use these codes too.
    const SHARED: [&str; 3] = ["bad_node", "bad_edge", "bad_type"];

    let (schema, validator) = (schema(), validator());
    let words = &reader_words() | &schema_words(&schema);
    let mut sources = BTreeSet::new();
    for place in places(&schema) {
        for word in words.iter().filter(|word| !place.contains(&format!(" {word}:"))) {
            let source = |value| place.replace("KEY", word).replace("VALUE", value);
            // No value can help a key that the reader doesn't know.
            let is_unknown = codes(&source("{}")).contains(&"unknown_key");
            sources.extend(
                VALUES
                    .iter()
                    .take(if is_unknown { 2 } else { VALUES.len() })
                    .map(|value| source(value)),
            );
        }
    }
    assert!(sources.len() > 5000, "{}", sources.len());
    sources.retain(|source| {
        let codes = codes(source);
        let has = |wanted: &[&str]| codes.iter().any(|code| wanted.contains(code));
        match validator.is_valid(&as_json(source)) {
            true => has(&READER_ONLY),
            false => !has(&READER_ONLY) && !has(&SHARED),
        }
    });
    assert!(sources.is_empty(), "the schema and the reader disagree on {sources:#?}");
}

#[test]
fn every_key_has_a_description() {
    let schema = schema();
    for (key, meaning) in keys(&schema) {
        let target = meaning["$ref"].as_str().map(|target| schema.pointer(&target[1..]).unwrap());
        assert!(target.unwrap_or(meaning)["description"].is_string(), "{key}");
    }
}
