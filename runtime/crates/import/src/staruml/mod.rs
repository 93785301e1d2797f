//! Reads the activity diagrams of a StarUML project. A shape that was deleted from its diagram
//! stays in the model, so only what has a view counts.

mod diagram;
mod project;
mod views;

use std::collections::{BTreeSet, HashMap, HashSet};

use advm_model::diagnostic::{Findings, Span, quoted_list};
use serde_json::Value as Json;

use self::{
    diagram::Graph,
    project::{Item, Project},
};
use crate::{drawing::Drawing, names::activity_names, quoting::brief};

const MAX_PINS: usize = 500_000;

pub(super) fn read(text: &str, findings: &mut Findings) -> Vec<Drawing> {
    let json: Json = match serde_json::from_str(text) {
        Ok(json) => json,
        Err(error) => {
            let before: usize =
                text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
            let at = text.len().min(before + error.column().saturating_sub(1));
            let message = format!("not a valid StarUML project: {error}");
            findings.error(
                "syntax",
                Span { start: at, end: at },
                message,
                "save it again from StarUML",
            );
            return Vec::new();
        }
    };
    let project = Project::new(&json, text);
    let graphs = graphs(&project);
    if graphs.is_empty() {
        report_contents(&project, findings);
        return Vec::new();
    }
    // Each view of an action copies its pins.
    let pins = |model: Item| {
        ["inputs", "outputs"].map(|list| model.field(list).as_array().map_or(0, Vec::len))
    };
    if graphs
        .iter()
        .flat_map(|graph| &graph.shown)
        .flat_map(|(model, _)| pins(*model))
        .sum::<usize>()
        > MAX_PINS
    {
        let message = format!("the diagrams show more than {MAX_PINS} pins");
        findings.error("too_large", Span::default(), message, "split the project");
        return Vec::new();
    }
    let titles = graphs
        .iter()
        .map(|graph| (graph.title, graph.activity.and_then(Item::parent).map_or("", Item::name)));
    let names = activity_names(&titles.collect::<Vec<_>>());
    // In reverse, so that an activity's first diagram stands for it.
    let callees: HashMap<_, _> = graphs
        .iter()
        .enumerate()
        .rev()
        .filter_map(|(at, graph)| Some((graph.activity?.index, at)))
        .collect();
    report_unseen(
        &project,
        &graphs,
        |activity| Some(names[*callees.get(&activity)?].clone()),
        findings,
    );
    let read = |(graph, name): (&Graph, &String)| {
        findings.activity = Some(name.clone());
        Drawing { name: name.clone(), ..diagram::read(graph, &callees, findings) }
    };
    graphs.iter().zip(&names).map(read).collect()
}

fn graphs<'a>(project: &'a Project<'a>) -> Vec<Graph<'a>> {
    let has_views = project.items().any(|item| item.kind().ends_with("View"));
    let kind = if has_views { "UMLActivityDiagram" } else { "UMLActivity" };
    let mut graphs: Vec<_> = (project.items().filter(|item| item.kind() == kind))
        .map(|element| Graph {
            element,
            activity: element.within("UMLActivity"),
            title: "",
            shown: Vec::new(),
        })
        .collect();
    let places: HashMap<_, _> =
        graphs.iter().enumerate().map(|(at, graph)| (graph.element.index, at)).collect();
    let mut seen = HashSet::new();
    for item in project.items() {
        let Some(&place) = item.within(kind).and_then(|element| places.get(&element.index)) else {
            continue;
        };
        let shown = if has_views {
            item.reference("model").map(|model| (model, Some(item)))
        } else {
            Some((item, None))
        };
        graphs[place].shown.extend(shown.filter(|(model, _)| seen.insert((place, model.index))));
    }
    graphs.retain(|graph| graph.shown.iter().any(|(model, _)| diagram::is_node(*model)));

    let mut diagrams: HashMap<_, usize> = HashMap::new();
    for graph in &graphs {
        *diagrams.entry(graph.activity.map(|it| it.index)).or_default() += 1;
    }
    for graph in &mut graphs {
        let is_default = |item: Item, word| item.name().trim_end_matches(char::is_numeric) == word;
        let speaks_for_it = |activity: &Item| {
            diagrams[&Some(activity.index)] == 1
                && (!is_default(*activity, "Activity")
                    || is_default(graph.element, "ActivityDiagram"))
        };
        graph.title = graph.activity.filter(speaks_for_it).unwrap_or(graph.element).name();
    }
    graphs
}

fn report_unseen(
    project: &Project,
    graphs: &[Graph],
    name_of: impl Fn(usize) -> Option<String>,
    findings: &mut Findings,
) {
    let shown: HashSet<_> =
        graphs.iter().flat_map(|graph| &graph.shown).map(|(model, _)| model.index).collect();
    for item in project.items().filter(|item| !shown.contains(&item.index)) {
        let Some(activity) = item.within("UMLActivity") else { continue };
        let name = name_of(activity.index);
        let is_part = diagram::is_node(item) || diagram::is_edge(item);
        if (item.index == activity.index && name.is_none()) || (is_part && name.is_some()) {
            findings.activity =
                Some(name.unwrap_or_else(|| format!("{} (not drawn)", brief(activity.name()))));
            let message = format!("{} is on no diagram, so it is left out", item.mention());
            findings.warn(
                "left_out",
                item.span(),
                message,
                "drag it onto a diagram, or delete it from the model",
            );
        }
    }
}

fn report_contents(project: &Project, findings: &mut Findings) {
    let kinds = |test: fn(&str) -> bool| -> BTreeSet<_> {
        project.items().map(Item::kind).filter(|kind| test(kind)).collect()
    };
    let diagrams = Some(kinds(|kind| kind.ends_with("Diagram"))).filter(|kinds| !kinds.is_empty());
    let contents = quoted_list(diagrams.unwrap_or_else(|| kinds(|_| true)));
    let message =
        format!("the StarUML project has no activity diagram with nodes: it holds {contents}");
    findings.error("no_activity", Span::default(), message, "draw an activity diagram in it");
}
