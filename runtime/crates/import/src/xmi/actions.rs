//! What each class of node becomes.

use serde_json::Value as Json;

use super::{
    groups::is_frame,
    reader::Reader,
    values::{literal, mention, qualified_name, value_type, words},
};
use crate::{
    drawing::{Behavior, ShapeKind},
    phrases,
    quoting::{brief, clipped},
    warnings::report_foreign_action,
    xml::Element,
};

/// A node's kind, and the title to use if the node has no name.
pub(super) type Reading = (ShapeKind, String);

pub(super) fn read_kind<'a>(reader: &mut Reader<'a>, node: Element<'a>) -> Reading {
    let kind = match vp_class(node).unwrap_or(node.class()) {
        _ if is_frame(node) => ShapeKind::Frame,
        "JoinNode" => read_join(reader, node),
        class if let Some(kind) = ShapeKind::of_class(class) => kind,
        "FinalState" => ShapeKind::Final,
        "ActivityParameterNode" | "Parameter" => reader.parameter_node(node),
        class if is_object(class) => {
            let typed = node.reference("type").or(node.reference("classifier"));
            return (ShapeKind::Object(value_type(node)), name_of(typed));
        }
        _ => return read_action(reader, node),
    };
    (kind, String::new())
}

fn read_join<'a>(reader: &mut Reader<'a>, node: Element<'a>) -> ShapeKind {
    let said = node.child("joinSpec").map(words).or(node.attribute("joinSpec"));
    phrases::join(said.unwrap_or_default(), &mention(node), node.span(), reader.findings)
        .unwrap_or_else(|| {
            reader.refuse(
                node,
                format!("{} has a join specification with both `and` and `or`", mention(node)),
            );
            ShapeKind::Gone
        })
}

fn read_action<'a>(reader: &mut Reader<'a>, node: Element<'a>) -> Reading {
    let class = node.class();
    let nature = match class {
        "Activity" => return read_call(reader, node, Some(node)),
        "CallBehaviorAction" => return read_call(reader, node, node.reference("behavior")),
        "CallOperationAction" => return read_call(reader, node, node.reference("operation")),
        "SendSignalAction" => {
            let signal = title_of(node.reference("signal"), node);
            return (ShapeKind::Send(signal.clone()), format!("Send {signal}"));
        }
        "AcceptEventAction" if node.members("trigger").nth(1).is_some() => {
            "waits for one of several events".to_owned()
        }
        "AcceptEventAction" => return read_accept(reader, node),
        "ValueSpecificationAction" => match node.child("value").map_or(Ok(Json::Null), literal) {
            Ok(value) => return (ShapeKind::Value(value), String::new()),
            Err(what) if what.ends_with("64 bits") => {
                reader.refuse(node, format!("{} yields {what}", mention(node)));
                return (ShapeKind::Gone, String::new());
            }
            Err(what) => format!("yields {what}"),
        },
        "OpaqueAction" | "Action" | "UseCase" | "State" => {
            let body = node.property("body").or(node.property("effect")).unwrap_or_default().trim();
            let language = node.property("language").unwrap_or_default().trim();
            let is_prose = matches!(&*language.to_lowercase(), "" | "english" | "natural language");
            if body.is_empty() || (is_prose && node.name().trim().is_empty()) || body == node.name()
            {
                return (ShapeKind::STEP, body.to_owned());
            }
            needs_worker(
                reader,
                node,
                &format!("has the {} `{}`", format!("{language} code").trim(), brief(body)),
            );
            return (ShapeKind::STEP, body.to_owned());
        }
        "RaiseExceptionAction" => "raises an exception, which a worker does by failing".to_owned(),
        _ => "can't be run by the engine".to_owned(),
    };
    needs_worker(reader, node, &nature);
    let subject = ["structuralFeature", "variable", "classifier"]
        .iter()
        .find_map(|name| node.reference(name));
    (ShapeKind::STEP, format!("{} {}", class.trim_end_matches("Action"), name_of(subject)))
}

/// Any behavior but a drawn activity or one of fUML's operators is opaque to us, and so a task.
pub(super) fn read_call<'a>(
    reader: &mut Reader<'a>,
    node: Element<'a>,
    called: Option<Element<'a>>,
) -> Reading {
    let asynchronous = node.property("isSynchronous") == Some("false");
    let mut methods = called.into_iter().flat_map(|operation| operation.references("method"));
    let behavior = methods.next().filter(|_| methods.next().is_none()).or(called);
    let callee = behavior.and_then(|behavior| reader.survey.graph_of.get(&behavior.index));
    let is_own_frame = |callee| callee == reader.graph && node.class() == "Activity";
    if let Some(&callee) = callee.filter(|&&callee| !is_own_frame(callee)) {
        return (ShapeKind::Call { callee, asynchronous }, name_of(called));
    }
    let link = node.link("behavior").or(node.link("operation")).filter(|_| called.is_none());
    let id = link.or_else(|| called?.attribute("xmi:id"));
    let in_library = link.filter(|id| !id.starts_with('_')).and_then(|id| id.rsplit('-').next());
    let name =
        called.map(Element::name).or(in_library).map(str::trim).filter(|name| !name.is_empty());
    let title = name.unwrap_or_default().to_owned();
    if let Some(expression) = id.and_then(operator) {
        return (ShapeKind::Eval(vec![expression.to_owned()]), title);
    }
    if link.is_some() {
        needs_worker(reader, node, "calls a behavior of another file");
    } else if let Some(behavior) =
        behavior.filter(|it| !matches!(it.class(), "Activity" | "Operation" | ""))
    {
        needs_worker(reader, node, &format!("calls {}", mention(behavior)));
    }
    // An activity without steps is only a title, so it is the same work wherever it is kept.
    let member = called.filter(|it| it.class() != "Activity");
    let owner = name_of(member.and_then(Element::parent));
    let path = member.map(qualified_name).unwrap_or_default();
    let name = name.filter(|_| node.class() != "Activity");
    let behavior = name.map(|name| Behavior { name: name.to_owned(), owner, path });
    (ShapeKind::Task { behavior, asynchronous }, title)
}

fn read_accept<'a>(reader: &mut Reader<'a>, node: Element<'a>) -> Reading {
    let trigger = node.members("trigger").next();
    let in_extension = || trigger?.child("xmi:Extension")?.child("eventType");
    let event = trigger.and_then(|it| it.members("event").next()).or_else(in_extension).or(trigger);
    let said = |name| {
        event
            .and_then(|event| event.child(name))
            .map(words)
            .map(clipped)
            .filter(|text| !text.is_empty())
    };
    let own = [Some(node), event, trigger].into_iter().map(name_of).find(|name| !name.is_empty());
    let own = own.unwrap_or_default();
    match event.map_or("", Element::class) {
        "TimeEvent" => {
            let time = said("when").unwrap_or(&own);
            let is_relative = event.and_then(|event| event.property("isRelative"));
            let kind = match phrases::period(&format!("after {time}")) {
                Some(period) if is_relative == Some("true") => ShapeKind::Wait(period),
                _ => phrases::time_event(time, node.span(), reader.findings),
            };
            if is_relative == Some("false") && matches!(kind, ShapeKind::Wait(_)) {
                let message = format!(
                    "{} has the absolute time `{}`, which is read as a delay",
                    mention(node),
                    brief(time)
                );
                let help = "make it relative, or write an instant like `2030-01-31T09:00Z`";
                reader.findings.warn("guessed", node.span(), message, help);
            }
            (kind, format!("Wait {time}"))
        }
        "ChangeEvent" => {
            let change = said("changeExpression").unwrap_or(&own);
            let message =
                format!("{} waits for a change, which a signal must tell of", mention(node));
            reader.findings.warn(
                "guessed",
                node.span(),
                message,
                "send that signal when it has happened",
            );
            (ShapeKind::Accept(change.to_owned()), format!("When {change}"))
        }
        _ => {
            let subject = event.and_then(|it| it.reference("signal").or(it.reference("operation")));
            let signal = Some(name_of(subject)).filter(|name| !name.is_empty());
            match phrases::period(&own).filter(|_| signal.is_none()) {
                Some(period) => (ShapeKind::Wait(period), own),
                None => {
                    let signal = signal.unwrap_or(own);
                    (ShapeKind::Accept(signal.clone()), format!("Accept {signal}"))
                }
            }
        }
    }
}

fn needs_worker(reader: &mut Reader<'_>, node: Element<'_>, nature: &str) {
    report_foreign_action(&mention(node), nature, node.span(), reader.findings);
}

/// Visual Paradigm saves control nodes as pseudostates, and its extension tells their kinds apart.
fn vp_class(node: Element<'_>) -> Option<&str> {
    let extension = node.child("xmi:Extension");
    let marks = || extension.into_iter().flat_map(Element::children);
    if marks().any(|mark| mark.tag() == "model" && mark.attribute("value") == Some("ObjectNode")) {
        return Some("ObjectNode");
    }
    let is_marked = |tag| marks().any(|mark| mark.tag() == tag);
    (node.class() == "Pseudostate").then(|| match node.attribute("kind").unwrap_or("initial") {
        "initial" | "entryPoint" => "InitialNode",
        _ if is_marked("flowFinalNode") => "FlowFinalNode",
        "final" | "terminate" | "exitPoint" => "ActivityFinalNode",
        "fork" => "ForkNode",
        "join" => "JoinNode",
        kind if kind == "choice" || is_marked("decisionNode") => "DecisionNode",
        _ => "MergeNode",
    })
}

fn is_object(class: &str) -> bool {
    class.ends_with("Pin")
        || matches!(class, "ObjectNode" | "ExpansionNode" | "InstanceSpecification" | "Object")
        || matches!(class, "Class" | "Artifact" | "DataType" | "Signal" | "InformationItem")
}

fn name_of(element: Option<Element<'_>>) -> String {
    element.map_or("", Element::name).trim().to_owned()
}

fn title_of(preferred: Option<Element<'_>>, otherwise: Element<'_>) -> String {
    name_of(preferred.filter(|it| !it.name().trim().is_empty()).or(Some(otherwise)))
}

/// A function of fUML's library in CEL, over the pins `x` and `y`.
fn operator(id: &str) -> Option<&'static str> {
    let (_, function) = id.strip_prefix("PrimitiveBehaviors-")?.split_once("Functions-")?;
    Some(match function {
        _ if id.contains("UnlimitedNatural") => return None,
        "plus" | "Concat" => "x + y",
        "minus" => "x - y",
        "times" => "x * y",
        "Neg" => "-x",
        "lt" => "x < y",
        "le" => "x <= y",
        "gt" => "x > y",
        "ge" => "x >= y",
        "And" => "x && y",
        "Or" => "x || y",
        "Xor" => "x != y",
        "Not" => "!x",
        _ => return None,
    })
}
