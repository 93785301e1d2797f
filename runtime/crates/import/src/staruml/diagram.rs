//! One StarUML activity diagram.

use std::collections::HashMap;

use advm_model::diagnostic::Findings;

use super::{
    project::Item,
    views::{bends, bounds, loose_texts},
};
use crate::{
    drawing::{Arrow, Drawing, End, Region, Role, Shape, ShapeId, ShapeKind, Slot, Work},
    loose_text::{Layout, Tie, read_labels},
    phrases,
    quoting::{brief, may_be_clipped},
    warnings::{report_foreign_action, report_remarks},
};

const PARTITION: &str = "UMLActivityPartition";
const REGION: &str = "UMLInterruptibleActivityRegion";
const FRAMES: [&str; 2] = ["UMLStructuredActivityNode", "UMLExpansionRegion"];
/// How many swimlanes, regions and frames are searched for those that a shape lies on.
const MAX_AREAS: usize = 200;

/// The nodes and edges of one activity: those on a diagram, or all of the activity's if the file
/// has no views.
pub(super) struct Graph<'a> {
    pub element: Item<'a>,
    pub activity: Option<Item<'a>>,
    pub title: &'a str,
    /// Each model with its view.
    pub shown: Vec<(Item<'a>, Option<Item<'a>>)>,
}

pub(super) fn is_node(item: Item<'_>) -> bool {
    let kind = item.kind();
    matches!(kind, "UMLAction" | "UMLActivityEdgeConnector" | "UMLExpansionRegion")
        || (kind.starts_with("UML")
            && kind.ends_with("Node")
            && !matches!(kind, "UMLNode" | "UMLExpansionNode"))
}

pub(super) fn is_edge(item: Item<'_>) -> bool {
    matches!(
        item.kind(),
        "UMLControlFlow" | "UMLObjectFlow" | "UMLActivityInterrupt" | "UMLExceptionHandler"
    )
}

fn is_event(action: Item<'_>) -> bool {
    matches!(action.text("kind"), "acceptSignal" | "acceptEvent" | "timeEvent")
}

/// Reads one diagram. The keys of `ends`, `arrows` and `regions` are the indexes of StarUML's model elements.
struct Reader<'a> {
    drawing: Drawing,
    callees: &'a HashMap<usize, usize>,
    findings: &'a mut Findings,
    ends: HashMap<usize, End>,
    arrows: HashMap<usize, usize>,
    regions: HashMap<usize, usize>,
    connectors: HashMap<String, ShapeId>,
}

pub(super) fn read(
    graph: &Graph,
    callees: &HashMap<usize, usize>,
    findings: &mut Findings,
) -> Drawing {
    let drawing =
        Drawing { title: graph.title.to_owned(), span: graph.element.span(), ..Drawing::default() };
    let mut reader = Reader {
        drawing,
        callees,
        findings,
        ends: HashMap::new(),
        arrows: HashMap::new(),
        regions: HashMap::new(),
        connectors: HashMap::new(),
    };
    let nodes = || graph.shown.iter().filter(|(model, _)| is_node(*model));
    for &(model, _) in nodes() {
        reader.node(model);
    }

    let is_area = |model: &Item| {
        [PARTITION, REGION].contains(&model.kind()) || FRAMES.contains(&model.kind())
    };
    let areas = graph.shown.iter().filter(|(model, _)| is_area(model));
    let mut areas: Vec<_> =
        areas.filter_map(|&(model, view)| Some((model, bounds(view?)?))).take(MAX_AREAS).collect();
    areas.sort_by(|(_, one), (_, other)| one.area().total_cmp(&other.area()));
    for &(model, view) in nodes() {
        let own = view.and_then(bounds);
        let drawn_on = areas.iter().filter(|(_, area)| own.is_some_and(|own| own.lies_on(*area)));
        let contained = std::iter::successors(view, |view| view.reference("containerView"))
            .skip(1)
            .take(MAX_AREAS);
        let contained = contained.filter_map(|view| view.reference("model"));
        let owners = std::iter::successors(model.parent(), |item| item.parent());
        reader.place(model, drawn_on.map(|(area, _)| *area).chain(contained).chain(owners));
    }
    for &(model, _) in graph.shown.iter().filter(|(model, _)| is_edge(*model)) {
        reader.edge(model);
    }
    if let Some(activity) = graph.activity {
        reader.leave_out(activity, &["preconditions", "postconditions", "ownedElements"]);
    }
    reader.read_notes(graph);
    reader.drawing
}

fn work(action: Item<'_>) -> Work {
    let stereotype = action.reference("stereotype").map_or(action.text("stereotype"), Item::name);
    Work {
        content: action.text("body").trim().to_owned(),
        stereotype: stereotype.to_owned(),
        is_unidentified: may_be_clipped(action.name())
            || phrases::is_default_title(action.name(), "Action"),
        ..Work::default()
    }
}

impl Reader<'_> {
    fn node(&mut self, model: Item<'_>) {
        let class = model.kind().trim_start_matches("UML");
        let kind = ShapeKind::of_class(class).unwrap_or_else(|| match class {
            "ObjectNode" => ShapeKind::Object(None),
            "ActivityParameterNode" => ShapeKind::Parameter { input: None, output: None },
            "StructuredActivityNode" | "ExpansionRegion" => ShapeKind::Frame,
            "ActivityEdgeConnector" => ShapeKind::Junction,
            _ => self.action(model),
        });
        let is_action = kind.is_action();
        if !is_event(model) {
            self.leave_out(model, &["triggers"]);
        }
        self.leave_out(model, &["localPreconditions", "localPostconditions", "ownedElements"]);
        let mut add = |kind| self.drawing.add(Shape::new(model.name(), model.span(), kind));
        let shape = match kind {
            ShapeKind::Junction => {
                *self.connectors.entry(model.name().to_owned()).or_insert_with(|| add(kind))
            }
            _ => add(kind),
        };
        self.ends.insert(model.index, shape.into());
        let action = &mut self.drawing.shapes[shape];
        action.work = work(model);
        action.is_parallel = model.text("mode") == "parallel";
        for (list, is_input) in [("inputs", true), ("outputs", false)] {
            for pin in model.list(list).filter(|_| is_action) {
                self.ends.insert(pin.index, End { shape, pin: Some(action.pins.len()) });
                let expands = is_input && pin.kind() == "UMLExpansionNode";
                action.pins.push(Slot { expands, ..Slot::new(pin.name(), pin.span(), is_input) });
            }
        }
    }

    /// Warns of what `owner` has in these lists, and of its constraints.
    fn leave_out(&mut self, owner: Item<'_>, lists: &[&'static str]) {
        for &list in lists {
            let is_meant = |item: &Item| list != "ownedElements" || item.kind() == "UMLConstraint";
            if let Some(first) = owner.list(list).find(is_meant) {
                let what = if list == "ownedElements" { "constraints" } else { list };
                let message = format!(
                    "the {what} of {} are left out, such as {}",
                    owner.mention(),
                    first.mention()
                );
                let help = "draw an accept action for a trigger, and a decision for a condition";
                self.findings.warn("left_out", first.span(), message, help);
            }
        }
    }

    /// What an action with this trigger waits for.
    fn event(&mut self, model: Item<'_>, trigger: Item<'_>) -> ShapeKind {
        let first = |texts: &[&str]| {
            texts.iter().map(|it| it.trim()).find(|it| !it.is_empty()).unwrap_or("").to_owned()
        };
        let said =
            [trigger.text("expression"), trigger.text("value"), trigger.name(), model.name()];
        match trigger.text("kind") {
            kind if kind == "time" || model.text("kind") == "timeEvent" => {
                // An action that is named for its time may have a trigger that isn't.
                let time = said.iter().find(|text| phrases::period(text).is_some());
                let time = time.map_or_else(|| first(&said), |time| (*time).to_owned());
                phrases::time_event(&time, model.span(), self.findings)
            }
            "change" => {
                let message =
                    format!("{} waits for a change, which a signal must tell of", model.mention());
                let help = "send that signal when it has happened";
                self.findings.warn("guessed", model.span(), message, help);
                ShapeKind::Accept(first(&said))
            }
            _ => {
                let subject = (trigger.reference("targetSignal"))
                    .or(trigger.reference("targetOperation"))
                    .or(model.reference("target"));
                let subject = subject.map_or("", Item::name);
                ShapeKind::Accept(first(&[subject, trigger.name(), model.name()]))
            }
        }
    }

    fn action(&mut self, model: Item<'_>) -> ShapeKind {
        let mut triggers = model.list("triggers").filter(|_| is_event(model));
        match (triggers.next(), triggers.next()) {
            (Some(trigger), None) => return self.event(model, trigger),
            (Some(_), Some(_)) => {
                let nature = "waits for one of several events";
                report_foreign_action(&model.mention(), nature, model.span(), self.findings);
                return ShapeKind::STEP;
            }
            _ => {}
        }
        let target = model.reference("subactivity").or(model.reference("target"));
        let asynchronous = model.field("isSynchronous") == false;
        if let Some(&callee) = target.and_then(|target| self.callees.get(&target.index)) {
            return ShapeKind::Call { callee, asynchronous };
        }
        let signal = || target.unwrap_or(model).name().to_owned();
        match model.text("kind") {
            "sendSignal" | "triggerEvent" => ShapeKind::Send(signal()),
            "acceptSignal" | "acceptEvent" => ShapeKind::Accept(signal()),
            "timeEvent" => phrases::time_event(model.name(), model.span(), self.findings),
            kind => {
                let nature = match (model.text("body").trim(), kind) {
                    ("", "create" | "destroy" | "read" | "write" | "insert" | "delete") => {
                        Some(format!("is to {kind} an object"))
                    }
                    ("", _) => None,
                    (body, _) => Some(format!("has the code `{}`", brief(body))),
                };
                if let Some(nature) = nature {
                    report_foreign_action(&model.mention(), &nature, model.span(), self.findings);
                }
                ShapeKind::Task { behavior: None, asynchronous }
            }
        }
    }

    /// Puts a shape in its lane, frame and regions. `around` lists the candidates, the likeliest
    /// and innermost first.
    fn place<'a>(&mut self, model: Item<'a>, around: impl Iterator<Item = Item<'a>>) {
        let shape = &mut self.drawing.shapes[self.ends[&model.index].shape];
        for area in around {
            if area.kind() == PARTITION && shape.lane.is_none() {
                shape.lane = Some(brief(area.name())).filter(|name| !name.is_empty());
            } else if FRAMES.contains(&area.kind()) && shape.frame.is_none() {
                shape.frame = self.ends.get(&area.index).map(|frame| frame.shape);
            } else if area.kind() == REGION {
                let regions = &mut self.drawing.regions;
                let region = *self.regions.entry(area.index).or_insert_with(|| {
                    regions.push(Region { title: area.name().to_owned(), span: area.span() });
                    regions.len() - 1
                });
                if !shape.regions.contains(&region) {
                    shape.regions.push(region);
                }
            }
        }
    }

    fn edge(&mut self, model: Item<'_>) {
        let end = |name| self.ends.get(&model.reference(name)?.index).copied();
        let Some((from, to)) = end("source").zip(end("target")) else {
            let message =
                format!("{} lacks an end on this diagram, so it is left out", model.mention());
            return self.findings.warn("guessed", model.span(), message, "connect it or delete it");
        };
        phrases::check_weight(model.text("weight"), &model.mention(), model.span(), self.findings);
        let mut arrow = Arrow {
            title: model.name().trim().to_owned(),
            guard: phrases::guard(model.text("guard")),
            is_object_flow: model.kind() == "UMLObjectFlow",
            ..Arrow::new(from, to, model.span())
        };
        if model.kind() == "UMLExceptionHandler" {
            arrow.role = Role::Exception(
                model.list("exceptionTypes").map(|it| it.name().to_owned()).collect(),
            );
        } else if model.kind() == "UMLActivityInterrupt" {
            arrow.interrupts = self.drawing.regions_left(from, to).last();
            if arrow.interrupts.is_none() {
                let message =
                    format!("{} leaves no region, so it is read as a plain flow", model.mention());
                self.findings.warn(
                    "guessed",
                    model.span(),
                    message,
                    "draw an interruptible region around its source",
                );
            }
        }
        self.arrows.insert(model.index, self.drawing.arrows.len());
        self.drawing.arrows.push(arrow);
    }

    fn read_notes(&mut self, graph: &Graph) {
        let shape_of =
            |model: Item| Some(self.ends.get(&model.index).filter(|it| it.pin.is_none())?.shape);
        let arrow_of = |model: Item| self.arrows.get(&model.index).copied();
        let texts = loose_texts(graph.element, |model| {
            arrow_of(model)
                .map(Tie::Arrow)
                .or(shape_of(model).map(Tie::Shape))
                .unwrap_or(Tie::Other)
        });
        let mut layout = Layout::default();
        for (model, view) in graph.shown.iter().filter_map(|&(model, view)| Some((model, view?))) {
            layout.shapes.extend(shape_of(model).zip(bounds(view)));
            layout.bends.extend(arrow_of(model).map(|arrow| (arrow, bends(view))));
        }
        let links = self.drawing.links();
        let remarks = read_labels(&mut self.drawing, &links, layout, &texts, self.findings);
        report_remarks("note", &remarks, self.findings);
    }
}
