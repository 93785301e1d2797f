//! Reads the activities of an XMI 2 file, whichever tool wrote it.

mod actions;
mod activity;
mod edges;
mod groups;
mod labels;
mod loops;
mod notes;
mod reader;
mod signals;
mod survey;
mod values;
mod work;

use std::collections::BTreeSet;

use advm_model::diagnostic::{Findings, quoted_list};

use self::survey::Survey;
use crate::{
    drawing::Drawing,
    names::activity_names,
    quoting::brief,
    xml::{Document, Element},
};

pub(super) fn read(text: &str, findings: &mut Findings) -> Vec<Drawing> {
    let Some(document) = Document::parse(text, findings) else { return Vec::new() };
    let survey = Survey::of(&document, findings);
    if survey.graphs.is_empty() {
        report_contents(&document, findings);
        return Vec::new();
    }
    let drawn = survey.graphs.iter().map(|graph| (graph.title, owner(graph.element)));
    let names = activity_names(&drawn.collect::<Vec<_>>());
    for activity in &survey.empty {
        // A name that no activity has, since this concerns none that runs.
        findings.activity = Some(format!("{} (empty)", brief(activity.name())));
        let message = format!(
            "the activity `{}` has no steps, so it is left out, and a call of it is a task",
            brief(activity.name())
        );
        findings.warn(
            "guessed",
            activity.span(),
            message,
            "draw its steps, or give that task a worker",
        );
    }
    let read = |(index, name): (usize, String)| {
        findings.activity = Some(name.clone());
        Drawing { name, ..activity::read(&survey, index, findings) }
    };
    names.into_iter().enumerate().map(read).collect()
}

fn owner(element: Element<'_>) -> &str {
    element.ancestors().take(4).map(Element::name).find(|name| !name.is_empty()).unwrap_or_default()
}

fn report_contents(document: &Document, findings: &mut Findings) {
    let Some(root) = document.elements().next() else { return };
    let packaged = document
        .elements()
        .filter(|element| matches!(element.tag(), "packagedElement" | "ownedMember"));
    let classes: BTreeSet<_> =
        packaged.map(Element::class).filter(|class| !class.is_empty()).collect();
    let version = root.attribute("xmi.version");
    let contents = match (version, root.class()) {
        (Some(version), _) => format!("it is XMI {}, which holds UML 1", brief(version)),
        _ if !classes.is_empty() => format!("it holds {}", quoted_list(classes)),
        (_, "definitions") => "it holds BPMN".to_owned(),
        _ if root.tag() == "mxfile" => "it holds a draw.io picture".to_owned(),
        _ => format!("its root element is `<{}>`", brief(root.tag())),
    };
    let help = "export a model with an activity diagram as XMI 2.1 or later; in Papyrus, use the `.uml` beside the `.di`";
    let message = format!("the file has no UML activity with nodes: {contents}");
    findings.error("no_activity", root.span(), message, help);
}
