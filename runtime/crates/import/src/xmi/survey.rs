//! Finds which nodes and edges make one activity. Eclipse and MagicDraw keep them inside it, but
//! Enterprise Architect and Visual Paradigm scatter them over packages, and only the diagram tells.

use std::collections::{HashMap, HashSet, VecDeque};

use advm_model::diagnostic::Findings;

use super::{
    groups::Groups,
    notes::{self, Diagram, Note},
    values::{mention, pin_direction},
};
use crate::xml::{Document, Element};

/// The nodes and edges of one activity.
pub(super) struct Graph<'a> {
    /// An activity, a diagram or a package.
    pub element: Element<'a>,
    pub title: &'a str,
    pub nodes: Vec<Element<'a>>,
    pub edges: Vec<Edge<'a>>,
}

#[derive(Clone, Copy)]
pub(super) struct Edge<'a> {
    pub element: Element<'a>,
    /// Its source and its target, if it has both.
    pub ends: Option<[Element<'a>; 2]>,
}

/// The activities of a file. The keys of its maps and sets are the indexes of XML elements.
#[derive(Default)]
pub(super) struct Survey<'a> {
    pub graphs: Vec<Graph<'a>>,
    /// The activities that have no steps, and are not used as a step either.
    pub empty: Vec<Element<'a>>,
    /// The index in `graphs` of each activity, diagram and package that has a graph.
    pub graph_of: HashMap<usize, usize>,
    pub groups: Groups<'a>,
    /// The name of the stereotype that is applied to an element.
    pub stereotypes: HashMap<usize, &'a str>,
    /// The comments about an element.
    pub tied_comments: HashMap<usize, Vec<Note<'a>>>,
    /// The diagrams with notes, by their graph's index in `graphs`.
    pub diagrams: HashMap<usize, Vec<Diagram<'a>>>,
    /// The graphs in which an element is a node.
    memberships: HashMap<usize, Vec<usize>>,
    nodes: HashSet<usize>,
}

/// The nearest named activity and the nearest package around an element.
#[derive(Clone, Copy)]
struct Context<'a> {
    activity: Option<Element<'a>>,
    package: Element<'a>,
    is_extension: bool,
}

/// The most graphs that one element can be a node of.
const MAX_MEMBERSHIPS: usize = 64;

impl<'a> Survey<'a> {
    pub fn of(document: &'a Document, findings: &mut Findings) -> Self {
        let contexts = contexts(document);
        let model = || {
            document.elements().filter(|it| !contexts[it.index].is_extension && !it.is_pointer())
        };
        let mut survey = Self { groups: Groups::of(model(), document), ..Self::default() };
        let nodes: Vec<_> = model().filter(|element| is_node(*element)).collect();
        survey.nodes = nodes.iter().map(|node| node.index).collect();
        let edges = edges(model(), &nodes);
        let ends: HashSet<_> = edges
            .iter()
            .flat_map(|edge| edge.ends)
            .flatten()
            .map(|end| survey.holder(end).index)
            .collect();

        for &node in &nodes {
            if let Some(activity) = contexts[node.index].activity {
                let graph = survey.graph(activity);
                survey.add_node(node, graph);
            }
        }
        for diagram in document.elements().filter(|element| is_activity_diagram(*element)) {
            survey.read_diagram(diagram, &contexts, &ends);
        }
        for &node in &nodes {
            if !survey.memberships.contains_key(&node.index) {
                let graph = survey.graph(contexts[node.index].package);
                survey.add_node(node, graph);
            }
        }
        survey.adopt_steps(&edges, &contexts);
        for edge in edges {
            survey.place(edge, contexts[edge.element.index]);
        }
        survey.drop_empty_graphs(findings);
        let is_unused =
            |it: &Element| !survey.graph_of.contains_key(&it.index) && !ends.contains(&it.index);
        survey.empty = model().filter(|it| is_real_activity(*it) && is_unused(it)).collect();
        let applied = document.elements().filter_map(|it| Some((it.base()?.index, it.class())));
        survey.stereotypes = applied.collect();
        survey.assign_notes(document);
        survey
    }

    /// A diagram that stands for no graph belongs to the graph of an edge that it shows.
    fn assign_notes(&mut self, document: &'a Document) {
        for note in notes::tied_comments(document) {
            self.tied_comments.entry(note.annotated[0].index).or_default().push(note);
        }
        let graph_of_edge: HashMap<_, _> = (self.graphs.iter().enumerate())
            .flat_map(|(at, graph)| graph.edges.iter().map(move |edge| (edge.element.index, at)))
            .collect();
        for (element, diagram) in notes::diagrams(document) {
            let by_edge = || diagram.edges.iter().find_map(|(it, _)| graph_of_edge.get(&it.index));
            if let Some(&graph) = self.graph_of.get(&element.index).or_else(by_edge) {
                self.diagrams.entry(graph).or_default().push(diagram);
            }
        }
    }

    /// The action whose pin an edge's end is, or else that end.
    fn holder(&self, end: Element<'a>) -> Element<'a> {
        let action = end.parent().filter(|_| !self.nodes.contains(&end.index));
        let is_part =
            |&action: &Element| pin_direction(action, end).is_some() || end.tag() == "loopVariable";
        action.filter(is_part).unwrap_or(end)
    }

    fn graph(&mut self, element: Element<'a>) -> usize {
        *self.graph_of.entry(element.index).or_insert_with(|| {
            let in_properties = || element.child("properties")?.attribute("name");
            let title = element.property("name").or_else(in_properties).unwrap_or_default();
            self.graphs.push(Graph { element, title, nodes: Vec::new(), edges: Vec::new() });
            self.graphs.len() - 1
        })
    }

    fn add_node(&mut self, node: Element<'a>, graph: usize) {
        let memberships = self.memberships.entry(node.index).or_default();
        if memberships.len() < MAX_MEMBERSHIPS && !memberships.contains(&graph) {
            memberships.push(graph);
            self.graphs[graph].nodes.push(node);
        }
    }

    fn memberships(&self, node: Element<'_>) -> &[usize] {
        self.memberships.get(&node.index).map_or(&[], Vec::as_slice)
    }

    /// A diagram stands for the activity whose nodes it shows, or else for one of its own.
    fn read_diagram(
        &mut self,
        diagram: Element<'a>,
        contexts: &[Context<'a>],
        ends: &HashSet<usize>,
    ) {
        let mut shown = Vec::new();
        let mut pending: VecDeque<_> = diagram.children().collect();
        while let Some(view) = pending.pop_front() {
            shown.extend(view.reference("subject").filter(|subject| {
                self.nodes.contains(&subject.index) || ends.contains(&subject.index)
            }));
            pending.extend(view.children().filter(|child| !is_activity_diagram(*child)));
        }
        let owner = |node: &Element| {
            contexts[node.index].activity.filter(|_| self.nodes.contains(&node.index))
        };
        let steps: HashSet<_> = shown.iter().map(|subject| subject.index).collect();
        let activity =
            shown.iter().filter_map(owner).find(|activity| !steps.contains(&activity.index));
        shown.retain(|subject| owner(subject).is_none());
        let graph = self.graph(activity.unwrap_or(diagram));
        for subject in shown {
            self.add_node(subject, graph);
        }
    }

    /// An element that has a flow but is not a node, such as an activity used as a step, joins the
    /// graph of its neighbour.
    fn adopt_steps(&mut self, edges: &[Edge<'a>], contexts: &[Context<'a>]) {
        let mut neighbours: HashMap<usize, Vec<Element<'a>>> = HashMap::new();
        let mut ends = Vec::new();
        for (edge, pair) in edges.iter().filter_map(|edge| Some((edge, self.holders(edge.ends?)))) {
            for [one, other] in [pair, [pair[1], pair[0]]] {
                neighbours.entry(one.index).or_default().push(other);
                ends.push((one, contexts[edge.element.index]));
            }
        }
        ends.sort_by_key(|(end, _)| {
            (!self.nodes.contains(&end.index), self.memberships(*end).is_empty())
        });
        for (end, context) in ends {
            if self.memberships(end).is_empty() {
                let graph = self.graph(context.activity.unwrap_or(context.package));
                self.add_node(end, graph);
            }
            let mut pending = vec![end];
            while let Some(known) = pending.pop() {
                for other in neighbours.remove(&known.index).unwrap_or_default() {
                    if !self.nodes.contains(&other.index)
                        && self.common_graphs(known, other).is_empty()
                    {
                        let is_new = self.memberships(other).is_empty();
                        self.add_node(other, self.memberships(known)[0]);
                        pending.extend(is_new.then_some(other));
                    }
                }
            }
        }
    }

    /// Seen from another activity's node, a parameter is a pin of its own activity as a step.
    fn holders(&self, ends: [Element<'a>; 2]) -> [Element<'a>; 2] {
        let [source, target] = ends.map(|end| self.holder(end));
        let seen_from = |end: Element<'a>, other: Element<'a>| {
            let is_parameter =
                end.class() == "ActivityParameterNode" || end.tag() == "ownedParameter";
            let is_outside = |activity: &Element| {
                activity.class() == "Activity"
                    && self.common_graphs(end, other).is_empty()
                    && other.ancestors().all(|outer| outer.index != activity.index)
            };
            end.parent().filter(|activity| is_parameter && is_outside(activity)).unwrap_or(end)
        };
        [seen_from(source, target), seen_from(target, source)]
    }

    fn common_graphs(&self, one: Element<'_>, other: Element<'_>) -> Vec<usize> {
        self.memberships(one)
            .iter()
            .copied()
            .filter(|graph| self.memberships(other).contains(graph))
            .collect()
    }

    /// Adds an edge to the graphs that hold both its ends, or else to a graph of each end. If both
    /// ends are nodes of another activity than the edge's own, the edge was left behind when they
    /// were moved, and stays in its own.
    fn place(&mut self, edge: Edge<'a>, context: Context<'a>) {
        let mut graphs = Vec::new();
        if let Some(ends @ [source, target]) = edge.ends.map(|ends| self.holders(ends)) {
            graphs = self.common_graphs(source, target);
            let own = context.activity.and_then(|activity| self.graph_of.get(&activity.index));
            let are_nodes = ends.iter().all(|end| self.nodes.contains(&end.index));
            if graphs.is_empty() {
                graphs.extend(ends.iter().filter_map(|&end| self.memberships(end).first()));
            } else if let Some(&own) = own.filter(|own| are_nodes && !graphs.contains(own)) {
                graphs = vec![own];
            }
        } else if let Some(end) =
            ["source", "target"].iter().find_map(|end| edge.element.reference(end))
        {
            graphs.extend(self.memberships(self.holder(end)).first());
        }
        if graphs.is_empty() {
            graphs.push(self.graph(context.activity.unwrap_or(context.package)));
        }
        for graph in graphs {
            self.graphs[graph].edges.push(edge);
        }
    }

    /// Drops the graphs that are not activities to run: an activity that only declares parameters,
    /// and a package without a flow.
    fn drop_empty_graphs(&mut self, findings: &mut Findings) {
        self.graphs.retain(|graph| {
            let has_steps = graph.nodes.iter().any(|node| node.class() != "ActivityParameterNode");
            let has_flow = graph.edges.iter().any(|edge| edge.ends.is_some());
            let is_package =
                graph.element.class() != "Activity" && !is_activity_diagram(graph.element);
            if !has_flow && (is_package || !has_steps) {
                let edges = graph.edges.iter().map(|edge| edge.element);
                for orphan in graph.nodes.iter().copied().filter(|_| is_package).chain(edges) {
                    let message = format!(
                        "{} is in no activity or diagram, so it is left out",
                        mention(orphan)
                    );
                    findings.warn(
                        "left_out",
                        orphan.span(),
                        message,
                        "move it into one, or delete it",
                    );
                }
                return false;
            }
            true
        });
        self.graphs.sort_by_key(|graph| graph.element.index);
        self.graph_of =
            self.graphs.iter().enumerate().map(|(at, graph)| (graph.element.index, at)).collect();
    }
}

fn contexts(document: &Document) -> Vec<Context<'_>> {
    let mut contexts: Vec<Context> = Vec::new();
    for element in document.elements() {
        let mut context = match element.parent() {
            None => Context { activity: None, package: element, is_extension: false },
            Some(parent) if is_real_activity(parent) => {
                Context { activity: Some(parent), ..contexts[parent.index] }
            }
            Some(parent) if matches!(parent.class(), "Package" | "Model") => {
                Context { activity: None, package: parent, ..contexts[parent.index] }
            }
            Some(parent) => contexts[parent.index],
        };
        context.is_extension |= matches!(element.tag(), "xmi:Extension" | "eAnnotations");
        contexts.push(context);
    }
    contexts
}

/// Whether it is an activity, and not one that an exporter made up to hold a package's nodes or
/// edges.
fn is_real_activity(element: Element<'_>) -> bool {
    element.class() == "Activity"
        && !element.name().starts_with("EA_Activity")
        && element.attribute("xmi:id") != Some("activity_id")
}

/// As Visual Paradigm and Enterprise Architect mark one.
fn is_activity_diagram(element: Element<'_>) -> bool {
    let kind = || element.child("properties")?.attribute("type");
    element.attribute("diagramType") == Some("ActivityDiagram")
        || (element.tag() == "diagram" && kind() == Some("Activity"))
}

fn is_node(element: Element<'_>) -> bool {
    let class = element.class();
    let is_node_class = class.ends_with("Action")
        || class == "ExpansionRegion"
        || (class.ends_with("Node") && !matches!(class, "Node" | "StateNode"));
    match element.tag() {
        "node" | "ownedNode" | "containedNode" | "executableNode" => !class.is_empty(),
        "structuredNode" => true,
        "group" | "ownedGroup" | "subgroup" | "ownedMember" | "packagedElement"
        | "nestedClassifier" => is_node_class && class != "ExpansionNode",
        _ => false,
    }
}

/// An edge that doesn't name an end may still be listed by that node.
fn edges<'a>(model: impl Iterator<Item = Element<'a>>, nodes: &[Element<'a>]) -> Vec<Edge<'a>> {
    let listed_as = |list| -> HashMap<_, _> {
        nodes
            .iter()
            .flat_map(|&node| node.references(list).map(move |edge| (edge.index, node)))
            .collect()
    };
    let sources = listed_as("outgoing");
    let targets = listed_as("incoming");
    let is_edge = |element: &Element| {
        matches!(element.class(), "ControlFlow" | "ObjectFlow" | "InterruptFlow")
            || (element.tag() == "edge"
                && element.parent().is_some_and(|it| it.class() == "Activity"))
    };
    let edge = |element: Element<'a>| {
        let end = |name, listed: &HashMap<usize, Element<'a>>| {
            let end = element.reference(name).or_else(|| listed.get(&element.index).copied());
            end.filter(|end| end.class() != "Comment")
        };
        Edge { element, ends: end("source", &sources).zip(end("target", &targets)).map(Into::into) }
    };
    model.filter(is_edge).map(edge).collect()
}
