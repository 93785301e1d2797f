//! What a file says about a task's work, besides its title.

use super::values::{qualified_name, words};
use crate::{
    drawing::Work,
    phrases::is_default_title,
    quoting::{clipped, may_be_clipped},
    xml::Element,
};

/// The properties by which an action names what it works on.
const SUBJECTS: [&str; 9] = [
    "structuralFeature",
    "variable",
    "classifier",
    "newClassifier",
    "association",
    "signal",
    "reducer",
    "unmarshallType",
    "qualifier",
];
/// The actions whose class says all that they do.
const SELF_EXPLANATORY: [&str; 6] = [
    "ReadSelfAction",
    "TestIdentityAction",
    "DestroyObjectAction",
    "RaiseExceptionAction",
    "StartClassifierBehaviorAction",
    "StartObjectBehaviorAction",
];
/// How many of an action's triggers or link ends are looked at.
const MAX_PARTS: usize = 8;

/// `stereotype` is the one that a profile applies to the node.
pub(super) fn describe(node: Element<'_>, stereotype: Option<&str>) -> Work {
    let in_extension = || node.child("xmi:Extension")?.child("stereotype")?.attribute("value");
    let stereotype = clipped(stereotype.or_else(in_extension).unwrap_or_default()).to_owned();
    let body = node.property("body").or(node.property("effect")).unwrap_or_default().trim();
    let title = node.name().trim();
    let content = if body.is_empty() { subject(node) } else { clipped(body).to_owned() };
    if !title.is_empty() && !is_default_title(title, node.class()) {
        let is_unidentified = may_be_clipped(node.name());
        return Work { content, stereotype, is_unidentified, ..Work::default() };
    }
    let is_unidentified = content.is_empty() && !SELF_EXPLANATORY.contains(&node.class());
    // Without a name, its body is its title already.
    let variant = if title.is_empty() && !body.is_empty() { String::new() } else { content };
    Work { variant, stereotype, is_unidentified, ..Work::default() }
}

/// What the action works on, waits for or yields, in words that don't depend on ids.
fn subject(node: Element<'_>) -> String {
    let named = SUBJECTS.iter().filter_map(|name| node.reference(name));
    let ends = node.tagged("endData").take(MAX_PARTS).filter_map(|it| it.reference("end"));
    let mut parts: Vec<_> = named.chain(ends).map(qualified).collect();
    let value = node.child("value").filter(|_| node.class() == "ValueSpecificationAction");
    if let Some(value) = value {
        parts.push(clipped(words(value)).to_owned());
        parts.extend(value.reference("instance").map(qualified));
        parts.extend(value.reference("type").map(qualified));
    }
    for trigger in node.members("trigger").take(MAX_PARTS) {
        let event = trigger.members("event").next().unwrap_or(trigger);
        let subject = event.reference("signal").or(event.reference("operation"));
        parts.push(qualified(subject.unwrap_or(event)));
        parts.extend(event.child("when").map(|time| clipped(words(time)).to_owned()));
    }
    parts.retain(|part| !part.is_empty());
    clipped(&parts.join(", ")).to_owned()
}

/// Empty for an element without a name.
fn qualified(element: Element<'_>) -> String {
    match element.name() {
        "" => String::new(),
        _ => qualified_name(element),
    }
}
