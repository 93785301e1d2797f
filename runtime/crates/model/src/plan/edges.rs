//! Connects the nodes, creating pins as edges name them, and checks the edges at each node.

use std::collections::{HashMap, HashSet};

use super::{
    ControlId, ControlKind, Edge, Guard, InputQueue, NodeId, Pin, QueueId, Role, Source, Target,
    factory::{ActivityFactory, Place},
};
use crate::{
    diagnostic::Span,
    native::{self, ELSE, End, NodeKind, TOKEN, Text},
};

#[derive(Default)]
struct NamedPins<'a> {
    inputs: HashMap<(NodeId, &'a str), InputQueue>,
    outputs: HashMap<(NodeId, &'a str), QueueId>,
}

impl<'a> ActivityFactory<'a> {
    pub(super) fn create_edges(&mut self) {
        let mut pins = NamedPins::default();
        for edge in &self.activity.edges {
            let (source, guard) = self.source_and_guard(edge, &mut pins);
            let target = self.target(&edge.to, &mut pins);
            self.stray_pins.extend(
                edge.to.pin.iter().filter(|_| target.is_none()).map(|pin| pin.text.as_str()),
            );
            match source.zip(target) {
                Some((source, target)) => self.connect(edge, source, target, guard),
                None => self.all_edges_known = false,
            }
        }
        for control in 0..self.plan.controls.len() {
            self.check_control(control);
        }
        self.check_else_at_pins();
        if self.all_edges_known {
            self.warn_of_loose_ends();
        }
    }

    fn connect(
        &mut self,
        edge: &native::Edge,
        source: Source,
        target: Target,
        guard: Option<Guard>,
    ) {
        let id = self.plan.edges.len();
        match source {
            Source::Control(control) => self.plan.controls[control].outgoing.push(id),
            Source::Queue(queue) => {
                if self.plan.output_queues[queue].edge.replace(id).is_some() {
                    self.report_competition(&edge.from.to_string(), edge.span);
                }
            }
        }
        let mut entry_name = None;
        if let Target::Control(control) = target {
            self.plan.controls[control].incoming.push(id);
            entry_name = edge.to.pin.as_ref().map(|name| name.text.as_str().into());
        }
        let interrupts = edge.interrupts.as_ref().and_then(|name| self.region(name));
        self.plan.edges.push(Edge {
            source,
            target,
            guard,
            interrupts,
            entry_name,
            subscriber: None,
            span: edge.span,
        });
    }

    fn report_competition(&mut self, source: &str, span: Span) {
        let message = format!(
            "two edges leave `{source}` and would compete for its tokens; it needs a fork or a decision"
        );
        let help = "lead one edge to a fork, to send the token both ways, or to a decision, to pick one way";
        self.findings.error("competing_edges", span, message, help);
    }

    fn source_and_guard(
        &mut self,
        edge: &'a native::Edge,
        pins: &mut NamedPins<'a>,
    ) -> (Option<Source>, Option<Guard>) {
        let from = &edge.from;
        match self.nodes.get(from.node.text.as_str()).map(|(place, node)| (*place, &node.kind)) {
            Some((Place::Stable(node), NodeKind::Choice { .. })) => {
                (self.answer(node, edge, pins), None)
            }
            Some((Place::Invalid, _)) => (None, None),
            // The brackets of an edge from an unknown node may hold an answer, so they aren't parsed.
            _ => match self.source(from, pins) {
                Some(source) => {
                    (Some(source), edge.guard.as_ref().and_then(|guard| self.guard(guard)))
                }
                None => (None, None),
            },
        }
    }

    fn guard(&mut self, guard: &Text) -> Option<Guard> {
        if guard.text == ELSE {
            return Some(Guard::Else);
        }
        let remedy = "a guard reads `token`, as in `token.sum`; for a decision made from outside, use a `choice`";
        let test = self.condition(guard, &[TOKEN], remedy);
        self.all_edges_known &= test.is_some();
        test.map(Guard::Test)
    }

    fn answer(
        &mut self,
        choice: NodeId,
        edge: &'a native::Edge,
        pins: &mut NamedPins<'a>,
    ) -> Option<Source> {
        self.refuse_pin(&edge.from, "choice")?;
        let Some(answer) = &edge.guard else {
            let message = format!("this edge leaves the choice `{}` without an answer", edge.from);
            self.findings.error(
                "bad_edge",
                edge.span,
                message,
                "add the answer in brackets, like `[yes]`",
            );
            return None;
        };
        if pins.outputs.contains_key(&(choice, answer.text.as_str())) {
            let message =
                format!("two edges of the choice `{}` have the answer `{answer}`", edge.from);
            self.findings.error(
                "competing_edges",
                answer.span,
                message,
                "change one answer, or lead one edge to a fork",
            );
            return None;
        }
        Some(Source::Queue(self.output_pin(choice, answer, pins)))
    }

    fn source(&mut self, end: &'a End, pins: &mut NamedPins<'a>) -> Option<Source> {
        let name = end.node.text.as_str();
        let only_queue =
            |factory: &Self, node: NodeId| Source::Queue(factory.plan.nodes[node].outputs[0]);
        let Some(&(place, declared)) = self.nodes.get(name) else {
            return match self.inputs.get(name) {
                Some(&node) => self.refuse_pin(end, "input").map(|()| only_queue(self, node)),
                None if self.outputs.contains_key(name) => {
                    self.refuse_direction(end, "leave the output")
                }
                None => self.report_unknown(&end.node),
            };
        };
        if !declared.kind.is_action() {
            self.refuse_pin(end, declared.kind.keyword())?;
        }
        match (place, &declared.kind, &end.pin) {
            (Place::Invalid, ..) => None,
            (Place::Control(control), ..) => Some(Source::Control(control)),
            (_, NodeKind::Final | NodeKind::FlowFinal, _) => {
                self.refuse_direction(end, "leave the final node")
            }
            (Place::Stable(node), NodeKind::Initial | NodeKind::Buffer, _) => {
                Some(only_queue(self, node))
            }
            (Place::Stable(node), _, Some(pin)) => {
                Some(Source::Queue(self.output_pin(node, pin, pins)))
            }
            (Place::Stable(node), _, None) => {
                Some(Source::Queue(self.plan.add_output_queue(node, control_pin(end))))
            }
        }
    }

    fn target(&mut self, end: &'a End, pins: &mut NamedPins<'a>) -> Option<Target> {
        let name = end.node.text.as_str();
        let only_queue = |node| Target::Queue(InputQueue { node, slot: 0 });
        let Some(&(place, declared)) = self.nodes.get(name) else {
            return match self.outputs.get(name) {
                Some(&node) => self.refuse_pin(end, "output").map(|()| only_queue(node)),
                None if self.inputs.contains_key(name) => {
                    self.refuse_direction(end, "enter the input")
                }
                None => self.report_unknown(&end.node),
            };
        };
        match (place, &declared.kind, &end.pin) {
            (Place::Invalid, ..) => None,
            (_, NodeKind::Initial, _) => self.refuse_direction(end, "enter the initial node"),
            (Place::Control(control), NodeKind::Join { .. }, _) => Some(Target::Control(control)),
            (Place::Control(control), kind, _) => {
                self.refuse_pin(end, kind.keyword()).map(|()| Target::Control(control))
            }
            (Place::Stable(node), kind, _) if !kind.is_action() => {
                self.refuse_pin(end, kind.keyword()).map(|()| only_queue(node))
            }
            (Place::Stable(node), _, None) => {
                Some(Target::Queue(self.plan.add_input_queue(node, control_pin(end))))
            }
            (Place::Stable(node), _, Some(pin)) => {
                let queue = pins.inputs.entry((node, &pin.text));
                Some(Target::Queue(
                    *queue.or_insert_with(|| self.plan.add_input_queue(node, Pin::named(pin))),
                ))
            }
        }
    }

    fn output_pin(&mut self, node: NodeId, pin: &'a Text, pins: &mut NamedPins<'a>) -> QueueId {
        *pins
            .outputs
            .entry((node, &pin.text))
            .or_insert_with(|| self.plan.add_output_queue(node, Pin::named(pin)))
    }

    fn refuse_pin(&mut self, end: &End, kind: &str) -> Option<()> {
        let Some(pin) = &end.pin else { return Some(()) };
        let message = format!("the {kind} `{}` has no pin `{pin}`", end.node);
        let help = format!(
            "write `{}` alone: only actions have pins, and only edges into a join name an entry",
            end.node
        );
        self.findings.error("unknown_pin", pin.span, message, help);
        None
    }

    fn refuse_direction<T>(&mut self, end: &End, movement: &str) -> Option<T> {
        let message = format!("no edge can {movement} `{}`", end.node);
        self.findings.error(
            "bad_edge",
            end.node.span,
            message,
            "turn the edge round, or connect another node",
        );
        None
    }

    fn report_unknown<T>(&mut self, name: &Text) -> Option<T> {
        if self.activity.lost_keys {
            return None;
        }
        let parameters = self
            .activity
            .inputs
            .iter()
            .chain(&self.activity.outputs)
            .map(|parameter| &parameter.name);
        let known = self.activity.nodes.iter().map(|node| &node.name).chain(parameters);
        let suggestion = self.findings.suggestion(&name.text, known.map(|name| name.text.as_str()));
        let message = format!("there is no node `{name}`{suggestion}");
        self.findings.error(
            "unknown_node",
            name.span,
            message,
            "correct the name, or declare it under `nodes`",
        );
        None
    }

    /// Each pin has a token of its own, so there `else` would hold whatever the other edges do.
    fn check_else_at_pins(&mut self) {
        for edge in &self.plan.edges {
            let Source::Queue(queue) = edge.source else { continue };
            let Some(Guard::Else) = edge.guard else { continue };
            let queue = &self.plan.output_queues[queue];
            let node = &self.plan.nodes[queue.node];
            let is_sibling = |(slot, &other): (usize, &QueueId)| {
                let pin = &self.plan.output_queues[other].pin;
                slot != queue.slot && pin.name.as_deref() != Some(native::ERROR_PIN)
            };
            if node.outputs.iter().enumerate().any(is_sibling) {
                let message = format!(
                    "`else` would always hold here, because each edge out of `{}` has a token of its own",
                    node.name
                );
                let help =
                    "lead one edge to a decision, and put the guards on the edges out of that";
                self.findings.error("bad_edge", edge.span, message, help);
            }
        }
    }

    fn check_control(&mut self, id: ControlId) {
        let control = &self.plan.controls[id];
        let name = control.name.clone();
        let edges =
            |ids: &'_ [usize]| ids.iter().map(|&edge| &self.plan.edges[edge]).collect::<Vec<_>>();
        let incoming = edges(&control.incoming);
        let outgoing = edges(&control.outgoing);

        let mut entry_names = HashSet::new();
        for edge in &incoming {
            if let Some(entry) =
                edge.entry_name.as_ref().filter(|entry| !entry_names.insert(*entry))
            {
                let message = format!("two edges enter the join `{name}` as `{entry}`");
                let help = "name them differently, or lead both to a merge if either one will do";
                self.findings.error("duplicate_name", edge.span, message, help);
            }
        }
        if let (ControlKind::Fork, [_, second, ..]) = (control.kind, incoming.as_slice()) {
            let help = "put a merge before it, to pass each token on, or a join, to wait for all";
            self.findings.error(
                "bad_edge",
                second.span,
                format!("two edges enter the fork `{name}`"),
                help,
            );
        }
        if control.kind == ControlKind::Decision {
            let mut otherwise =
                outgoing.iter().filter(|edge| matches!(edge.guard, Some(Guard::Else)));
            let branches = outgoing.len() - otherwise.clone().count();
            if let Some(second) = otherwise.nth(1) {
                let message = format!("two edges of the decision `{name}` say `else`");
                self.findings.error(
                    "competing_edges",
                    second.span,
                    message,
                    "give one a guard, or lead one to a fork",
                );
            }
            let unguarded = outgoing.iter().find(|edge| edge.guard.is_none());
            if let Some(edge) = unguarded.filter(|_| branches > 1 && self.all_edges_known) {
                let message = format!(
                    "this edge of the decision `{name}` has no guard, so it holds along with any other"
                );
                self.findings.warn(
                    "missing_guard",
                    edge.span,
                    message,
                    "add a guard or `[else]`, or use a `choice`",
                );
            }
        }
        if let (ControlKind::Merge | ControlKind::Join, [_, second, ..]) =
            (control.kind, outgoing.as_slice())
        {
            self.report_competition(&name, second.span);
        }
    }

    fn warn_of_loose_ends(&mut self) {
        let plan = &self.plan;
        let mut entered = vec![false; plan.nodes.len()];
        for edge in &plan.edges {
            if let Target::Queue(queue) = edge.target {
                entered[queue.node] = true;
            }
        }
        let stable = plan.nodes.iter().zip(entered).filter_map(|(node, entered)| {
            let left = node.outputs.iter().any(|&queue| plan.output_queues[queue].edge.is_some());
            match (&node.role, node.inputs.first()) {
                (Role::Initial, _) => {
                    Some((&node.name, plan.output_queues[node.outputs[0]].pin.span, true, left))
                }
                (Role::Buffer { .. }, Some(pin)) => Some((&node.name, pin.span, entered, left)),
                (_, Some(pin)) => Some((&node.name, pin.span, entered, true)),
                _ => None,
            }
        });
        let controls = plan
            .controls
            .iter()
            .map(|c| (&c.name, c.span, !c.incoming.is_empty(), !c.outgoing.is_empty()));
        for (name, span, entered, left) in stable.chain(controls) {
            let message = match (entered, left) {
                (false, _) => format!("no edge enters `{name}`, so no token can reach it"),
                (true, false) => format!("no edge leaves `{name}`, so no token can pass it"),
                (true, true) => continue,
            };
            self.findings.warn("loose_end", span, message, "connect it or remove it");
        }
    }
}

fn control_pin(end: &End) -> Pin {
    Pin { span: end.node.span, ..Pin::default() }
}
