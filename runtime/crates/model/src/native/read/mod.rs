//! Reads the native format. Every method reports what is wrong and goes on with the rest.

mod action;
mod edge;
mod fields;
mod node;

use advm_protocol::Value;

use super::{
    Activity, Definition, Parameter, Region, Text,
    yaml::{self, Content, Yaml},
};
use crate::diagnostic::Findings;

const EXAMPLE: &str =
    "a model starts `activities:`, with each activity's `nodes` and `edges` under its name";

pub fn read(source: &str, findings: &mut Findings) -> Definition {
    match yaml::parse(source, findings) {
        Some(root) => Reader { findings }.definition(&root),
        None => Definition::default(),
    }
}

struct Reader<'a> {
    findings: &'a mut Findings,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Input,
    Output,
}

impl Reader<'_> {
    fn definition(&mut self, root: &Yaml) -> Definition {
        let mut definition = Definition::default();
        let Content::Map(entries) = &*root.content else {
            let message =
                if root.is_null() { "the file is empty" } else { "the file is not a model" };
            self.findings.error("no_activity", root.span, message, EXAMPLE);
            return definition;
        };
        for (key, value) in entries {
            match key.text.as_str() {
                "types" => definition.types = self.values(value, key, "schema", "bad_type"),
                "activities" => {
                    let entries = self.map(value, "`activities`").iter();
                    definition.activities =
                        entries.map(|(name, body)| self.activity(name, body)).collect();
                }
                _ => self.unknown_key(key, "a model", &["types", "activities"]),
            }
        }
        if definition.activities.is_empty() {
            self.findings.error("no_activity", root.span, "the file has no activity", EXAMPLE);
        }
        definition
    }

    /// JSON by name. An error with that `code` calls each one the `what` of its name.
    fn values(
        &mut self,
        yaml: &Yaml,
        key: &Text,
        what: &str,
        code: &'static str,
    ) -> Vec<(Text, Value)> {
        let mut values = Vec::new();
        for (name, body) in self.map(yaml, &format!("`{key}`")) {
            let value = body.to_json().and_then(Value::try_from).unwrap_or_else(|error| {
                let message = format!("the {what} of `{name}` can't be read: {error}");
                self.findings.error(code, body.span, message, "correct that value");
                Value::NULL
            });
            values.push((self.name(name), value));
        }
        values
    }

    fn activity(&mut self, name: &Text, body: &Yaml) -> Activity {
        self.findings.activity = Some(name.text.clone());
        let mut activity = Activity { name: self.name(name), ..Activity::default() };
        for (key, value) in self.map(body, "an activity") {
            match key.text.as_str() {
                "label" => activity.label = self.string(value, key),
                "inputs" => activity.inputs = self.parameters(value, Direction::Input),
                "outputs" => activity.outputs = self.parameters(value, Direction::Output),
                "vars" => activity.vars = self.values(value, key, "value", "bad_value"),
                "regions" => activity.regions = self.regions(value),
                "nodes" => {
                    let entries = self.map(value, "`nodes`").iter();
                    activity.nodes = entries.map(|(name, body)| self.node(name, body)).collect();
                }
                "edges" => {
                    let edges = self.list(value, "`edges`");
                    activity.edges = edges.iter().filter_map(|edge| self.edge(edge)).collect();
                    activity.lost_edges = activity.edges.len() < edges.len();
                }
                _ => {
                    self.unknown_key(
                        key,
                        "an activity",
                        &["inputs", "outputs", "vars", "nodes", "regions", "edges", "label"],
                    );
                    activity.lost_keys = true;
                }
            }
        }
        self.findings.activity = None;
        activity
    }

    fn regions(&mut self, yaml: &Yaml) -> Vec<Region> {
        let mut regions = Vec::new();
        for (name, members) in self.map(yaml, "`regions`") {
            let members = self.list(members, "a region").iter();
            let nodes = members.filter_map(|member| self.text(member, name)).collect();
            regions.push(Region { name: self.name(name), nodes });
        }
        regions
    }

    fn parameters(&mut self, yaml: &Yaml, direction: Direction) -> Vec<Parameter> {
        const FORMS: &str = "write `[order]`, `{ order: Order }` or `{ order: { type: Order } }`";
        match &*yaml.content {
            Content::Map(entries) => {
                entries.iter().map(|(name, body)| self.parameter(name, body, direction)).collect()
            }
            Content::List(items) => items
                .iter()
                .filter_map(|item| {
                    let name =
                        self.expect(item.text(), item, "a parameter in a list is a name", FORMS)?;
                    Some(Parameter { name: self.name(&name), ..Parameter::default() })
                })
                .collect(),
            Content::Scalar { .. } if yaml.is_null() => Vec::new(),
            Content::Scalar { .. } => {
                self.findings.error(
                    "bad_value",
                    yaml.span,
                    "parameters are a list or a map",
                    FORMS,
                );
                let name = yaml.text().into_iter();
                name.map(|name| Parameter { name, ..Parameter::default() }).collect()
            }
        }
    }

    fn parameter(&mut self, name: &Text, body: &Yaml, direction: Direction) -> Parameter {
        let mut parameter = Parameter { name: self.name(name), ..Parameter::default() };
        if let Some(type_name) = body.text() {
            parameter.type_name = (!body.is_null()).then_some(type_name);
            return parameter;
        }
        for (key, value) in self.map(body, "a parameter") {
            match (key.text.as_str(), direction) {
                ("type", _) => parameter.type_name = self.text(value, key),
                ("external", _) => parameter.external = self.string(value, key),
                ("optional", _) => parameter.optional = self.boolean(value, key),
                ("many", Direction::Output) => parameter.many = self.boolean(value, key),
                (_, Direction::Input) => {
                    self.unknown_key(key, "an input", &["type", "optional", "external"])
                }
                (_, Direction::Output) => {
                    self.unknown_key(key, "an output", &["type", "optional", "many", "external"]);
                }
            }
        }
        parameter
    }
}
