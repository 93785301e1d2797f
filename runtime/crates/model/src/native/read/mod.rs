//! Reads the native format. Every function reports what is wrong and goes on with the rest.

mod action;
mod edge;
mod node;
mod reader;
mod retry;

use advm_protocol::Value;

use self::{edge::read_edge, node::read_node, reader::Reader};
use super::{
    definition::{Activity, Definition, Parameter, Region, Text},
    yaml::{self, Content, Yaml},
};
use crate::diagnostic::Findings;

const EXAMPLE: &str =
    "a model starts `activities:`, with each activity's `nodes` and `edges` under its name";

pub fn read(source: &str, findings: &mut Findings) -> Definition {
    let root = yaml::parse(source, findings);
    root.map(|root| read_definition(&mut Reader { findings }, &root)).unwrap_or_default()
}

/// Reads what `write` wrote, with no limit on its size.
pub fn read_stored(source: &str, findings: &mut Findings) -> Definition {
    let root = yaml::parse_stored(source, findings);
    let definition = root.map(|root| read_definition(&mut Reader { findings }, &root));
    Definition { is_stored: true, ..definition.unwrap_or_default() }
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Input,
    Output,
}

fn read_definition(reader: &mut Reader<'_>, root: &Yaml) -> Definition {
    let mut definition = Definition::default();
    let Content::Map(entries) = &*root.content else {
        let message = if root.is_null() { "the file is empty" } else { "the file is not a model" };
        reader.findings.error("no_activity", root.span, message, EXAMPLE);
        return definition;
    };
    for (key, value) in entries {
        match key.text.as_str() {
            "types" => {
                definition.types = read_values(reader, value, key, "schema", "bad_type");
                if let Content::Map(entries) = &*value.content {
                    let ordered = entries.iter().map(|(name, schema)| {
                        (name.text.clone(), schema.to_ordered_json(false).into())
                    });
                    definition.ordered_types = ordered.collect();
                }
            }
            "activities" => {
                let entries = reader.map(value, "`activities`").iter();
                definition.activities =
                    entries.map(|(name, body)| read_activity(reader, name, body)).collect();
            }
            _ => reader.unknown_key(key, "a model", &["types", "activities"]),
        }
    }
    if definition.activities.is_empty() {
        reader.findings.error("no_activity", root.span, "the file has no activity", EXAMPLE);
    }
    definition
}

/// Reads a map from names to JSON values. A bad value gets an error with `code`, which calls it
/// "the `what` of NAME".
fn read_values(
    reader: &mut Reader<'_>,
    yaml: &Yaml,
    key: &Text,
    what: &str,
    code: &'static str,
) -> Vec<(Text, Value)> {
    let mut values = Vec::new();
    for (name, body) in reader.map(yaml, &format!("`{key}`")) {
        let value = body.to_json().and_then(Value::try_from).unwrap_or_else(|error| {
            let message = format!("the {what} of `{name}` can't be read: {error}");
            reader.findings.error(code, body.span, message, "correct that value");
            Value::NULL
        });
        warn_of_misread_yaml(reader, body);
        values.push((reader.name(name), value));
    }
    values
}

/// Other readers of YAML give a meaning to some things that are only text in JSON.
fn warn_of_misread_yaml(reader: &mut Reader<'_>, value: &Yaml) {
    let mut pending = vec![value];
    while let Some(yaml) = pending.pop() {
        match &*yaml.content {
            Content::List(items) => pending.extend(items),
            Content::Map(entries) => {
                pending.extend(entries.iter().map(|(_, value)| value));
                if let Some((key, _)) = entries.iter().find(|(key, _)| key.text == "<<") {
                    let message = "`<<` merges nothing here: it is a key like any other";
                    reader.findings.warn("no_effect", key.span, message, "write the fields out");
                }
            }
            Content::Scalar { .. } => {
                let Some(text) = yaml.plain().filter(|text| is_beyond_json(text)) else { continue };
                let message = format!("JSON has no number `{text:.40}`, so it is taken as text");
                let help = "write a finite number, or put quotes around text";
                reader.findings.warn("no_effect", yaml.span, message, help);
            }
        }
    }
}

fn is_beyond_json(text: &str) -> bool {
    let unsigned = text.trim_start_matches(['+', '-']);
    let is_named = [".inf", ".nan"].iter().any(|name| unsigned.eq_ignore_ascii_case(name));
    let has_digit = text.contains(|character: char| character.is_ascii_digit());
    is_named || has_digit && text.parse().is_ok_and(f64::is_infinite)
}

fn read_activity(reader: &mut Reader<'_>, name: &Text, body: &Yaml) -> Activity {
    reader.findings.activity = Some(name.text.clone());
    let mut activity = Activity { name: reader.name(name), ..Activity::default() };
    for (key, value) in reader.map(body, "an activity") {
        match key.text.as_str() {
            "label" => activity.label = reader.string(value, key),
            "inputs" => activity.inputs = read_parameters(reader, value, Direction::Input),
            "outputs" => activity.outputs = read_parameters(reader, value, Direction::Output),
            "vars" => activity.vars = read_values(reader, value, key, "value", "bad_value"),
            "regions" => activity.regions = read_regions(reader, value),
            "nodes" => {
                let entries = reader.map(value, "`nodes`").iter();
                activity.nodes =
                    entries.map(|(name, body)| read_node(reader, name, body)).collect();
            }
            "edges" => {
                let edges = reader.list(value, "`edges`");
                activity.edges = edges.iter().filter_map(|edge| read_edge(reader, edge)).collect();
                activity.lost_edges = activity.edges.len() < edges.len();
            }
            _ => {
                reader.unknown_key(
                    key,
                    "an activity",
                    &["inputs", "outputs", "vars", "nodes", "regions", "edges", "label"],
                );
                activity.lost_keys = true;
            }
        }
    }
    reader.findings.activity = None;
    activity
}

fn read_regions(reader: &mut Reader<'_>, yaml: &Yaml) -> Vec<Region> {
    let mut regions = Vec::new();
    for (name, members) in reader.map(yaml, "`regions`") {
        let members = reader.list(members, "a region").iter();
        let nodes = members.filter_map(|member| reader.text(member, name)).collect();
        regions.push(Region { name: reader.name(name), nodes });
    }
    regions
}

fn read_parameters(reader: &mut Reader<'_>, yaml: &Yaml, direction: Direction) -> Vec<Parameter> {
    const FORMS: &str = "write `[order]`, `{ order: Order }` or `{ order: { type: Order } }`";
    match &*yaml.content {
        Content::Map(entries) => entries
            .iter()
            .map(|(name, body)| read_parameter(reader, name, body, direction))
            .collect(),
        Content::List(items) => items
            .iter()
            .filter_map(|item| {
                let name =
                    reader.expect(item.text(), item, "a parameter in a list is a name", FORMS)?;
                Some(Parameter { name: reader.name(&name), ..Parameter::default() })
            })
            .collect(),
        Content::Scalar { .. } if yaml.is_null() => Vec::new(),
        Content::Scalar { .. } => {
            reader.findings.error("bad_value", yaml.span, "parameters are a list or a map", FORMS);
            let name = yaml.text().into_iter();
            name.map(|name| Parameter { name, ..Parameter::default() }).collect()
        }
    }
}

fn read_parameter(
    reader: &mut Reader<'_>,
    name: &Text,
    body: &Yaml,
    direction: Direction,
) -> Parameter {
    let mut parameter = Parameter { name: reader.name(name), ..Parameter::default() };
    if let Some(type_name) = body.text() {
        parameter.type_name = (!body.is_null()).then_some(type_name);
        return parameter;
    }
    for (key, value) in reader.map(body, "a parameter") {
        match (key.text.as_str(), direction) {
            ("type", _) => parameter.type_name = reader.text(value, key),
            ("external", _) => parameter.external = reader.string(value, key),
            ("optional", _) => parameter.optional = reader.boolean(value, key),
            ("many", Direction::Output) => parameter.many = reader.boolean(value, key),
            (_, Direction::Input) => {
                reader.unknown_key(key, "an input", &["type", "optional", "external"])
            }
            (_, Direction::Output) => {
                reader.unknown_key(key, "an output", &["type", "optional", "many", "external"]);
            }
        }
    }
    parameter
}
