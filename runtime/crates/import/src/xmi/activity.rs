//! One activity's parameters, nodes and pins. What would change its meaning and has no reading
//! refuses it.

use std::{
    collections::{HashMap, HashSet},
    fmt::Display,
};

use super::{
    actions::pin_direction,
    survey::Survey,
    values::{literal, mention, multiplicity, slot, value_type},
};
use crate::{
    drawing::{Drawing, End, Parameter, Region, Shape, ShapeId, ShapeKind},
    report_remarks,
    xml::Element,
};
use advm_model::{diagnostic::Findings, native::RECEIVER_PIN};

const MAX_REGIONS: usize = 200;

/// Its maps are by the elements' indexes.
pub(super) struct Reader<'a> {
    pub survey: &'a Survey<'a>,
    pub plot: usize,
    pub drawing: Drawing,
    pub findings: &'a mut Findings,
    pub ends: HashMap<usize, End>,
    parameters: HashMap<usize, ShapeKind>,
    regions: HashMap<usize, usize>,
    /// The stores that stand for loop variables.
    pub variables: HashSet<ShapeId>,
    pub refused: bool,
}

pub(super) fn read<'a>(
    survey: &'a Survey<'a>,
    index: usize,
    findings: &'a mut Findings,
) -> Drawing {
    let plot = &survey.plots[index];
    let drawing =
        Drawing { title: plot.title.to_owned(), span: plot.element.span(), ..Drawing::default() };
    let mut reader = Reader {
        survey,
        plot: index,
        drawing,
        findings,
        ends: HashMap::new(),
        parameters: HashMap::new(),
        regions: HashMap::new(),
        variables: HashSet::new(),
        refused: false,
    };
    for parameter in own_parameters(plot.element) {
        reader.parameter(parameter);
    }
    let (expansions, nodes): (Vec<Element>, Vec<_>) =
        plot.nodes.iter().partition(|node| survey.groups.expansions.contains_key(&node.index));
    let shapes: Vec<_> = nodes.iter().map(|&node| reader.node(node)).collect();
    for node in expansions {
        reader.expansion_node(node);
    }
    let nodes: Vec<_> = nodes.into_iter().zip(shapes).collect();
    for &(node, shape) in &nodes {
        reader.place(node, shape);
    }
    reader.edges(&nodes);
    reader.unfold_structures(&nodes);
    reader.report_remarks();
    if reader.refused {
        reader.drawing.erase();
    }
    reader.drawing
}

fn own_parameters(activity: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    activity.tagged("ownedParameter").filter(|child| !child.is_pointer())
}

/// Whether it is an input, and whether an output.
fn directions(parameter: Element<'_>) -> (bool, bool) {
    let direction = parameter.property("direction").unwrap_or("in");
    (matches!(direction, "in" | "inout"), direction != "in")
}

impl<'a> Reader<'a> {
    fn parameter(&mut self, element: Element<'_>) {
        let (is_input, is_output) = directions(element);
        let (optional, many) = multiplicity(element);
        let habits = [
            (many, "its values come as one list in one token"),
            (
                element.child("defaultValue").is_some(),
                "its default is not used, and it is null if left out",
            ),
        ];
        for (_, reading) in habits.into_iter().filter(|(has, _)| *has && is_input) {
            let message = format!("{}: {reading}", mention(element));
            self.findings.warn(
                "guessed",
                element.span(),
                message,
                "give this input exactly one value",
            );
        }
        let mut add = |is_input: bool| {
            let mut slot = slot(element, is_input);
            // A `many` output has its members' type, but an input gets the whole list as one token.
            if !is_input {
                slot.value_type = value_type(element);
            }
            self.drawing.parameters.push(Parameter { slot, optional });
            self.drawing.parameters.len() - 1
        };
        let input = is_input.then(|| add(true));
        let output = is_output.then(|| add(false));
        self.parameters.insert(element.index, ShapeKind::Parameter { input, output });
    }

    pub(super) fn parameter_node(&self, node: Element<'a>) -> ShapeKind {
        let known = self.parameters.get(&node.reference("parameter").unwrap_or(node).index);
        known.cloned().unwrap_or(ShapeKind::Parameter { input: None, output: None })
    }

    fn node(&mut self, node: Element<'a>) -> ShapeId {
        let (kind, untitled) = self.reading(node);
        let title = if node.name().trim().is_empty() { &untitled } else { node.name() };
        let is_action = kind.is_action();
        let shape = self.drawing.add(Shape::new(title, node.span(), kind));
        self.ends.insert(node.index, shape.into());
        if node.class() == "Activity" {
            self.parameters_as_pins(node, shape);
        } else if is_action {
            let mut pins: Vec<_> =
                node.children().filter_map(|pin| Some((pin, pin_direction(node, pin)?))).collect();
            // Arguments pair with parameters by position, and a target with none.
            pins.sort_by_key(|(pin, _)| pin.tag() == "target");
            for &(pin, is_input) in &pins {
                self.pin(node, shape, pin, is_input);
            }
            self.name_fields(node, shape, &pins);
        }
        for variable in node.members("loopVariable").filter(|_| node.class() == "LoopNode") {
            let store = Shape::new(variable.name(), variable.span(), ShapeKind::Store);
            let store = self.drawing.add(Shape { frame: Some(shape), ..store });
            self.ends.insert(variable.index, store.into());
            self.variables.insert(store);
        }
        shape
    }

    fn pin(&mut self, node: Element<'_>, shape: ShapeId, pin: Element<'_>, is_input: bool) {
        let action = &mut self.drawing.shapes[shape];
        let mut slot = slot(pin, is_input);
        match (&action.kind, pin.tag()) {
            (ShapeKind::Send(_), "target") => slot.title = RECEIVER_PIN.into(),
            // The space tells it from the receiver, and is no part of the field's name.
            (ShapeKind::Send(_), _) if slot.title == RECEIVER_PIN => slot.title += " ",
            (ShapeKind::Eval(_), _) if is_input => {
                slot.title =
                    if action.pins.iter().any(|pin| pin.is_input) { "y" } else { "x" }.into();
            }
            (_, tag) if slot.title.is_empty() && tag != "argument" && !tag.contains("put") => {
                slot.title = tag.into()
            }
            _ => {}
        }
        let is_expansion = self.survey.groups.expansions.contains_key(&pin.index);
        slot.expands = is_expansion && is_input;
        slot.many = slot.many && !is_expansion;
        let end = End { shape, pin: Some(action.pins.len()) };
        action.pins.push(slot);
        self.ends.insert(pin.index, end);
        let about = || format!("the pin `{}` of {}", pin.name(), mention(node));
        if let Some(value) = pin.child("value").filter(|_| is_input) {
            match literal(value) {
                Ok(value) => self.feed(end, ShapeKind::Value(value)),
                Err(what) => {
                    let message = format!("{} holds {what}, which is left out", about());
                    self.findings.warn(
                        "left_out",
                        pin.span(),
                        message,
                        "give it a literal, or an edge",
                    );
                }
            }
        } else if is_input && !is_expansion && multiplicity(pin) != (false, false) {
            let message =
                format!("{} waits for one token or group, whatever its multiplicity", about());
            self.findings.warn("guessed", pin.span(), message, "give the pin the multiplicity 1");
        }
    }

    /// Through a store, the value is there for each execution.
    fn feed(&mut self, pin: End, value: ShapeKind) {
        let [source, store] =
            [value, ShapeKind::Store].map(|kind| self.drawing.add_beside(pin.shape, kind));
        let result = self.drawing.add_pin(source, "value", false);
        self.drawing.connect(result, store);
        self.drawing.connect(store, pin);
    }

    /// For an activity that is drawn as a step, with flows to its parameters.
    fn parameters_as_pins(&mut self, activity: Element<'a>, shape: ShapeId) {
        let mut pins = HashMap::new();
        for parameter in own_parameters(activity) {
            let (is_input, is_output) = directions(parameter);
            for is_input in
                [is_input.then_some(true), is_output.then_some(false)].into_iter().flatten()
            {
                pins.insert(
                    parameter.index,
                    self.drawing.add_pin(shape, parameter.name(), is_input),
                );
            }
        }
        for node in activity.children().filter(|node| node.class() == "ActivityParameterNode") {
            let known = node.reference("parameter").and_then(|it| pins.get(&it.index)).copied();
            let pin = known.unwrap_or_else(|| self.drawing.add_pin(shape, node.name(), true));
            pins.insert(node.index, pin);
        }
        for (element, pin) in pins {
            self.ends.entry(element).or_insert(pin);
        }
    }

    fn expansion_node(&mut self, node: Element<'a>) {
        let (region, is_input) = self.survey.groups.expansions[&node.index];
        match self.frame(region) {
            Some(frame) => self.pin(region, frame, node, is_input),
            None => drop(self.node(node)),
        }
    }

    fn frame(&self, element: Element<'_>) -> Option<ShapeId> {
        let shape = self.ends.get(&element.index)?.shape;
        Some(shape).filter(|&shape| self.drawing.shapes[shape].kind == ShapeKind::Frame)
    }

    /// Puts a node, and the shapes made for its pins, in its lane, frame and regions.
    fn place(&mut self, node: Element<'a>, shape: ShapeId) {
        let groups = &self.survey.groups;
        let frame = groups.frames.get(&node.index).and_then(|&frame| self.frame(frame));
        let regions = groups.regions.get(&node.index).into_iter().flatten();
        let mut regions: Vec<_> = regions.map(|&region| self.region(region)).collect();
        regions.sort_unstable();
        regions.dedup();
        let shapes = &mut self.drawing.shapes[shape..];
        let span = shapes[0].span;
        for part in shapes.iter_mut().take_while(|part| part.span == span) {
            part.lane = groups.lanes.get(&node.index).cloned();
            part.frame = frame;
        }
        shapes[0].regions = regions;
        shapes[0].is_parallel = node.property("mode") == Some("parallel");
        if node.class() == "ExpansionRegion" && !shapes[0].pins.iter().any(|pin| pin.expands) {
            let message =
                format!("{} has no expansion node for its input, so it runs once", mention(node));
            self.findings.warn("guessed", node.span(), message, "lead a list to an expansion node");
        }
    }

    pub(super) fn region(&mut self, element: Element<'_>) -> usize {
        if self.regions.len() == MAX_REGIONS && !self.regions.contains_key(&element.index) {
            if !self.refused {
                self.refuse(element, format!("it has more than {MAX_REGIONS} regions"));
            }
            return 0;
        }
        *self.regions.entry(element.index).or_insert_with(|| {
            self.drawing
                .regions
                .push(Region { title: element.name().to_owned(), span: element.span() });
            self.drawing.regions.len() - 1
        })
    }

    fn report_remarks(&mut self) {
        let plot = &self.survey.plots[self.plot];
        let owners = || std::iter::once(&plot.element).chain(&plot.nodes);
        let comments = owners().filter_map(|owner| self.survey.groups.comments.get(&owner.index));
        let comments: Vec<_> = comments.flatten().map(|comment| comment.span()).collect();
        report_remarks("comment", &comments, self.findings);
        let is_constraint = |child: &Element| {
            matches!(child.tag(), "ownedRule" | "localPrecondition" | "localPostcondition")
        };
        let constraints = owners().flat_map(|owner| owner.children()).filter(is_constraint);
        report_remarks(
            "constraint",
            &constraints.map(Element::span).collect::<Vec<_>>(),
            self.findings,
        );
    }

    pub(super) fn refuse(&mut self, element: Element<'_>, what: impl Display) {
        self.refused = true;
        let message = format!("{what}, which is not supported");
        self.findings.error("unsupported", element.span(), message, "draw that part another way");
    }
}
