//! One `uml:Activity`. Whatever would change its meaning and isn't understood refuses it.

use std::{collections::HashMap, fmt::Display};

use serde_json::Value as Json;

use super::values::{guard, literal, multiplicity, value_type};
use crate::{
    diagnostic::Findings,
    import::{
        drawing::{Arrow, Drawing, End, Parameter, Shape, ShapeKind, Slot},
        xml::Element,
    },
};

const SUPPORTED: &str =
    "use opaque, call behavior and value specification actions, pins, parameters and control nodes";

const NODE_TAGS: &[&str] = &["node", "ownedNode", "structuredNode"];
const GROUP_TAGS: &[&str] = &["group", "ownedGroup", "partition"];

pub(super) fn is_content(child: Element<'_>) -> bool {
    let tag = child.tag();
    NODE_TAGS.contains(&tag) || tag == "edge" || (GROUP_TAGS.contains(&tag) && !is_partition(child))
}

fn is_partition(group: Element<'_>) -> bool {
    group.tag() == "partition" || group.class() == "ActivityPartition"
}

/// `callees` gives the place among the drawings of each activity's element.
pub(super) fn read(
    activity: Element<'_>,
    name: String,
    callees: &HashMap<usize, usize>,
    findings: &mut Findings,
) -> Drawing {
    let (parameters, shapes, arrows) = Default::default();
    let drawing = Drawing {
        name,
        title: activity.name().to_owned(),
        span: activity.span(),
        parameters,
        shapes,
        arrows,
    };
    let mut reader = Reader {
        drawing,
        callees,
        findings,
        parameters: HashMap::new(),
        ends: HashMap::new(),
        refused: false,
    };
    // Some tools list a child a second time, as a reference.
    let owned = |tags: &'static [&str]| {
        activity.children().filter(move |child| {
            tags.contains(&child.tag()) && child.attribute("xmi:idref").is_none()
        })
    };
    owned(&["ownedParameter"]).for_each(|parameter| reader.parameter(parameter));
    owned(NODE_TAGS).for_each(|node| reader.node(node));
    owned(GROUP_TAGS).for_each(|group| reader.group(group));
    owned(&["edge"]).for_each(|edge| reader.edge(edge));
    if reader.refused {
        // Its parameters stay, for its callers' sake. Repairs of the rest would only add noise.
        (reader.drawing.shapes, reader.drawing.arrows) = Default::default();
    }
    reader.drawing
}

struct Reader<'a> {
    drawing: Drawing,
    callees: &'a HashMap<usize, usize>,
    findings: &'a mut Findings,
    /// Both by the element's index.
    parameters: HashMap<usize, ShapeKind>,
    ends: HashMap<usize, End>,
    refused: bool,
}

impl Reader<'_> {
    fn parameter(&mut self, element: Element<'_>) {
        let direction = element.property("direction").unwrap_or("in");
        let (optional, many) = multiplicity(element);
        if matches!(direction, "in" | "inout") {
            let habits = [
                (many, "its values come as one list in one token"),
                (
                    element.child("defaultValue").is_some(),
                    "its default is not used, and it is null if left out",
                ),
            ];
            for (_, reading) in habits.into_iter().filter(|(has, _)| *has) {
                self.findings.warn(
                    "guessed",
                    element.span(),
                    format!("{}: {reading}", mention(element)),
                    "give this input exactly one value",
                );
            }
        }
        let mut add = |is_input: bool| {
            let mut slot = slot(element, is_input);
            // A `many` output has its members' type, but an input gets the whole list as one token.
            if !is_input {
                slot.value_type = value_type(element);
            }
            self.drawing.parameters.push(Parameter { slot, optional, many: many && !is_input });
            self.drawing.parameters.len() - 1
        };
        let input = matches!(direction, "in" | "inout").then(|| add(true));
        let output = (direction != "in").then(|| add(false));
        self.parameters.insert(element.index, ShapeKind::Parameter { input, output });
    }

    fn node(&mut self, element: Element<'_>) {
        let shape = self.drawing.shapes.len();
        let kind = self.kind(element).unwrap_or_else(|what| {
            self.refuse(element, what);
            ShapeKind::Gone
        });
        let mut pins = Vec::new();
        for child in element.children().filter(|_| kind.is_action()) {
            let is_input = match child.tag() {
                "argument" | "inputValue" | "input" => true,
                "result" | "outputValue" | "output" => false,
                "handler" => {
                    self.refuse(child, format!("{} has an exception handler", mention(element)));
                    continue;
                }
                _ => continue,
            };
            if matches!(child.class(), "ValuePin" | "ActionInputPin") {
                self.refuse(child, format!("{} has a {}", mention(element), child.class()));
            }
            if is_input && multiplicity(child) != (false, false) {
                let message = format!(
                    "the pin `{}` of {} waits for one token or group, whatever its multiplicity",
                    child.name(),
                    mention(element)
                );
                self.findings.warn(
                    "guessed",
                    child.span(),
                    message,
                    "give the pin the multiplicity 1",
                );
            }
            self.ends.insert(child.index, End { shape, pin: Some(pins.len()) });
            pins.push(slot(child, is_input));
        }
        self.ends.insert(element.index, shape.into());
        let lane = element.reference("inPartition").and_then(lane);
        self.drawing.shapes.push(Shape {
            title: element.name().trim().to_owned(),
            span: element.span(),
            kind,
            lane,
            pins,
        });
    }

    /// The error says what is not supported.
    fn kind(&self, element: Element<'_>) -> Result<ShapeKind, String> {
        let has = |name| element.attribute(name).is_some() || element.child(name).is_some();
        Ok(match element.class() {
            "InitialNode" => ShapeKind::Initial,
            "ActivityFinalNode" => ShapeKind::Final,
            "FlowFinalNode" => ShapeKind::FlowFinal,
            "MergeNode" => ShapeKind::Merge,
            "ForkNode" => ShapeKind::Fork,
            "DecisionNode" if has("decisionInput") || has("decisionInputFlow") => {
                return Err(format!("{} has a decision input", mention(element)));
            }
            "DecisionNode" => ShapeKind::Decision,
            "JoinNode" if !element.child("joinSpec").is_none_or(is_plain_join) => {
                return Err(format!("{} has a join specification", mention(element)));
            }
            "JoinNode" => ShapeKind::Join,
            "OpaqueAction" => ShapeKind::Task { behavior: None, asynchronous: false },
            "CallBehaviorAction" => self.call(element),
            "ValueSpecificationAction" => {
                let value = element.child("value").map_or(Ok(Json::Null), literal);
                ShapeKind::Value(
                    value.map_err(|what| format!("{} yields {what}", mention(element)))?,
                )
            }
            "ActivityParameterNode" => {
                let known = element
                    .reference("parameter")
                    .and_then(|parameter| self.parameters.get(&parameter.index));
                known.cloned().unwrap_or(ShapeKind::Parameter { input: None, output: None })
            }
            "Pin" | "InputPin" | "OutputPin" => ShapeKind::Object(value_type(element)),
            _ => return Err(format!("it has {}", mention(element))),
        })
    }

    /// Any behavior but a drawn activity is opaque to us, and so a task.
    fn call(&self, element: Element<'_>) -> ShapeKind {
        let asynchronous = element.property("isSynchronous") == Some("false");
        let behavior = element.reference("behavior");
        if let Some(&callee) = behavior.and_then(|behavior| self.callees.get(&behavior.index)) {
            return ShapeKind::Call { callee, asynchronous };
        }
        let in_library =
            || element.link("behavior").filter(|id| !id.starts_with('_'))?.rsplit('-').next();
        let name = behavior
            .map(Element::name)
            .or_else(in_library)
            .map(str::trim)
            .filter(|name| !name.is_empty());
        ShapeKind::Task { behavior: name.map(str::to_owned), asynchronous }
    }

    fn group(&mut self, group: Element<'_>) {
        if !is_partition(group) {
            return self.refuse(group, format!("it has {}", mention(group)));
        }
        let mut pending = vec![group];
        while let Some(partition) = pending.pop() {
            for member in partition.references("node") {
                if let Some(end) = self.ends.get(&member.index).filter(|end| end.pin.is_none()) {
                    self.drawing.shapes[end.shape].lane = lane(partition);
                }
            }
            pending.extend(partition.children().filter(|child| child.tag() == "subpartition"));
        }
    }

    fn edge(&mut self, element: Element<'_>) {
        let (Some(source), Some(target)) =
            (element.reference("source"), element.reference("target"))
        else {
            let message = format!("{} lacks an end, so it is left out", mention(element));
            return self.findings.warn(
                "guessed",
                element.span(),
                message,
                "connect it or delete it",
            );
        };
        let (Some(&from), Some(&to)) = (self.ends.get(&source.index), self.ends.get(&target.index))
        else {
            // An end inside a refused node has been accounted for.
            if !self.refused {
                self.refuse(element, format!("{} leads out of the activity", mention(element)));
            }
            return;
        };
        let is_input =
            |end: End| end.pin.map(|pin| self.drawing.shapes[end.shape].pins[pin].is_input);
        if is_input(from) == Some(true) || is_input(to) == Some(false) {
            return self.refuse(
                element,
                format!("{} leaves an input pin or enters an output pin", mention(element)),
            );
        }
        let weight = element.child("weight").and_then(|weight| literal(weight).ok());
        if let Some(weight) = weight
            .filter(|weight| weight == "*" || weight.as_i64().is_some_and(|weight| weight > 1))
        {
            self.refuse(element, format!("{} has the weight {weight}", mention(element)));
        }
        if ["selection", "transformation"].iter().any(|name| element.property(name).is_some()) {
            self.refuse(element, format!("{} selects or transforms its tokens", mention(element)));
        }
        let guard = element.child("guard").map_or(Ok(None), guard).unwrap_or_else(|what| {
            self.refuse(element, format!("the guard of {} is {what}", mention(element)));
            None
        });
        let (title, is_object_flow) =
            (element.name().trim().to_owned(), element.class() == "ObjectFlow");
        self.drawing.arrows.push(Arrow {
            from,
            to,
            title,
            span: element.span(),
            is_object_flow,
            guard,
        });
    }

    fn refuse(&mut self, element: Element<'_>, what: impl Display) {
        self.refused = true;
        self.findings.error(
            "unsupported",
            element.span(),
            format!("{what}, which is not supported"),
            SUPPORTED,
        );
    }
}

/// A pin that holds several values gets them as one list, so its declared type doesn't fit.
fn slot(element: Element<'_>, is_input: bool) -> Slot {
    let (_, many) = multiplicity(element);
    Slot {
        title: element.name().to_owned(),
        span: element.span(),
        is_input,
        value_type: value_type(element).filter(|_| !many),
    }
}

fn is_plain_join(specification: Element<'_>) -> bool {
    let text =
        specification.property("value").or(specification.property("body")).unwrap_or_default();
    matches!(text.trim().to_lowercase().as_str(), "" | "true" | "and")
}

fn lane(partition: Element<'_>) -> Option<String> {
    let name = Some(partition.name().trim()).filter(|name| !name.is_empty());
    name.or_else(|| Some(partition.reference("represents")?.name().trim()))
        .filter(|name| !name.is_empty())
        .map(str::to_owned)
}

fn mention(element: Element<'_>) -> String {
    let class = Some(element.class()).filter(|class| !class.is_empty()).unwrap_or(element.tag());
    match element.name() {
        "" => format!("an unnamed {class}"),
        name => format!("the {class} `{name}`"),
    }
}
