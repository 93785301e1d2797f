//! What a user interface needs to know of an activity.

use std::sync::Arc;

use advm_model::{
    native::{Definition, OrderedJson},
    plan::{Behavior, Parameter, Plan, Role, Source},
};
use serde::{Serialize, Serializer, ser::SerializeStruct};
use serde_json::{Value as Json, json};

/// An activity's parameters, signals and nodes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outline {
    /// Its name.
    pub name: String,
    /// Its label.
    pub label: Option<String>,
    /// What it is started with.
    pub inputs: Vec<Field>,
    /// The signals that it accepts itself.
    pub signals: Vec<Field>,
    /// The nodes at which tokens can rest. Several may be named after the same fork or join.
    pub nodes: Vec<NodeOutline>,
}

/// A value that comes from outside. When it is serialized, the `properties` of its schema are in the
/// order that the model has them in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// The name under which it is given.
    pub name: String,
    /// Its type as JSON Schema. `{}` admits anything.
    pub schema: Json,
    /// Whether it may be left out.
    pub optional: bool,
    ordered: Option<Arc<OrderedJson>>,
}

/// A parameter, an action, or another node that holds tokens.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NodeOutline {
    /// Its name.
    pub name: String,
    /// `input`, `output`, `initial`, `final`, `action`, `store` or `buffer`.
    pub role: &'static str,
    /// For a parameter, its name in an instance's inputs or outputs.
    pub key: Option<String>,
    /// Its input queues, as events name them.
    pub inputs: Vec<String>,
    /// Its output queues, as events name them.
    pub outputs: Vec<String>,
    /// The regions that it lies in.
    pub regions: Vec<String>,
}

impl Outline {
    pub(crate) fn of(plan: &Plan, definition: &Definition) -> Self {
        let input = |it: &Parameter| {
            Field::new(definition, &it.key, it.value_type.as_ref().map(|it| it.name()), it.optional)
        };
        let mut signals = Vec::new();
        for action in plan.nodes.iter().filter_map(|node| node.action()) {
            if let Behavior::Accept { signal, payload } = &action.behavior {
                signals.push(Field::new(
                    definition,
                    signal,
                    payload.as_ref().map(|it| it.name()),
                    true,
                ));
            }
        }
        signals.sort_by(|a, b| a.name.cmp(&b.name));
        signals.dedup_by(|a, b| a.name == b.name);
        let nodes = plan.nodes.iter().map(|node| {
            let (role, key) = match node.role {
                Role::Input(index) => ("input", Some(&plan.inputs[index].key)),
                Role::Output(index) => ("output", Some(&plan.outputs[index].key)),
                Role::Initial => ("initial", None),
                Role::ActivityFinal | Role::FlowFinal => ("final", None),
                Role::Action(_) => ("action", None),
                Role::DataStore => ("store", None),
                Role::Relay | Role::Gate { .. } | Role::Buffer { .. } => ("buffer", None),
            };
            let used =
                node.outputs.iter().filter(|&&queue| plan.output_queues[queue].edge.is_some());
            NodeOutline {
                name: node.name.to_string(),
                role,
                key: key.map(ToString::to_string),
                inputs: node.inputs.iter().map(|pin| pin.title.to_string()).collect(),
                outputs: used
                    .map(|&queue| plan.source_name(Source::Queue(queue)).to_string())
                    .collect(),
                regions: node.regions.iter().map(|&it| plan.regions[it].name.to_string()).collect(),
            }
        });
        Self {
            name: plan.name.to_string(),
            label: plan.label.clone(),
            inputs: plan.inputs.iter().map(input).collect(),
            signals,
            nodes: nodes.collect(),
        }
    }
}

impl Field {
    #[doc(hidden)]
    pub fn new(model: &Definition, name: &str, type_name: Option<&str>, optional: bool) -> Self {
        let declared = model.types.iter().find(|(known, _)| Some(&*known.text) == type_name);
        let schema = match (declared, type_name) {
            (Some((_, schema)), _) if schema.as_json().is_object() => schema.as_json().clone(),
            (Some(_), _) | (_, None) => json!({}),
            (_, Some("int")) => json!({ "type": "integer" }),
            (_, Some("bool")) => json!({ "type": "boolean" }),
            (_, Some("list")) => json!({ "type": "array" }),
            (_, Some(same)) => json!({ "type": same }),
        };
        let ordered = type_name.and_then(|name| model.ordered_types.get(name)).cloned();
        Self { name: name.into(), schema, optional, ordered }
    }
}

impl Serialize for Field {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut field = serializer.serialize_struct("Field", 3)?;
        field.serialize_field("name", &self.name)?;
        // A program may have changed the public `schema` since.
        match self.ordered.as_ref().filter(|ordered| ordered.equals(&self.schema)) {
            Some(ordered) => field.serialize_field("schema", ordered)?,
            None => field.serialize_field("schema", &self.schema)?,
        }
        field.serialize_field("optional", &self.optional)?;
        field.end()
    }
}
