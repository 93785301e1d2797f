//! Reads the activities of an XMI file, as Eclipse UML2 and Papyrus write it.

mod activity;
mod values;

use std::collections::{BTreeSet, HashMap};

use super::{
    drawing::Drawing,
    names::{Style, identifiers},
    xml::{Document, Element},
};
use crate::diagnostic::{Findings, quoted_list};

pub(super) fn read(document: &Document, findings: &mut Findings) -> Vec<Drawing> {
    let is_reference =
        |element: &Element| element.attribute("href").or(element.attribute("xmi:idref")).is_some();
    let all = document
        .elements()
        .filter(|element| element.class() == "Activity" && !is_reference(element));
    let (drawn, empty): (Vec<_>, Vec<_>) =
        all.partition(|activity| activity.children().any(activity::is_content));
    if drawn.is_empty() {
        report_contents(document, findings);
        return Vec::new();
    }
    let names = identifiers(
        drawn.iter().chain(&empty).map(|activity| (activity.name(), "Activity")),
        Style::Pascal,
        &[],
    );
    for (activity, name) in empty.iter().zip(&names[drawn.len()..]) {
        findings.activity = Some(name.clone());
        let message = format!(
            "the activity `{}` has no nodes, so it is left out, and a call of it is a task",
            activity.name()
        );
        findings.warn(
            "guessed",
            activity.span(),
            message,
            "draw its steps, or give that task a worker",
        );
    }
    let callees: HashMap<_, _> =
        drawn.iter().enumerate().map(|(index, activity)| (activity.index, index)).collect();
    let read = |(element, name): (&Element, String)| {
        findings.activity = Some(name.clone());
        activity::read(*element, name, &callees, findings)
    };
    drawn.iter().zip(names).map(read).collect()
}

fn report_contents(document: &Document, findings: &mut Findings) {
    let Some(root) = document.elements().next() else { return };
    let packaged = document
        .elements()
        .filter(|element| matches!(element.tag(), "packagedElement" | "ownedMember"));
    let classes: BTreeSet<_> =
        packaged.map(Element::class).filter(|class| !class.is_empty()).collect();
    let contents = match classes.is_empty() {
        true => format!("its root element is `<{}>`", root.tag()),
        false => format!("it holds {}", quoted_list(classes)),
    };
    let help = "export a model with an activity diagram as Eclipse UML2 (`.uml`); in Papyrus, that is the file beside the `.di`";
    findings.error(
        "no_activity",
        root.span(),
        format!("the file has no UML activity with nodes: {contents}"),
        help,
    );
}
