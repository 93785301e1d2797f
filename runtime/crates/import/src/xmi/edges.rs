//! An activity's edges, with what they bring to decisions and handlers.

use std::collections::HashMap;

use super::{
    activity::Reader,
    survey::Edge,
    values::{guard, mention, words},
};
use crate::{
    drawing::{Arrow, End, Role, ShapeId, ShapeKind},
    phrases,
    xml::Element,
};

impl<'a> Reader<'a> {
    pub(super) fn edges(&mut self, nodes: &[(Element<'a>, ShapeId)]) {
        let plot = &self.survey.plots[self.plot];
        let is_unresolved =
            |edge: &Edge| edge.ends.is_none() && edge.element.property("source").is_some();
        if plot.edges.len() > 1 && plot.edges.iter().all(is_unresolved) {
            return self.refuse(plot.element, "no edge names its two ends by their `xmi:id`");
        }
        let inputs: HashMap<_, _> = nodes
            .iter()
            .filter(|(node, _)| node.class() == "DecisionNode")
            .filter_map(|&(node, shape)| Some((node.reference("decisionInputFlow")?.index, shape)))
            .collect();
        for &edge in &plot.edges {
            let Some(mut arrow) = self.arrow(edge) else { continue };
            if inputs.get(&edge.element.index) == Some(&arrow.to.shape) {
                arrow.role = Role::DecisionInput;
            }
            self.drawing.arrows.push(arrow);
            self.transform(edge.element);
        }
        let links = self.drawing.links();
        for edge in &plot.edges {
            let ends = edge.ends.map(|ends| ends.map(|end| self.ends.get(&end.index)));
            // Without this edge, its target would start at once, or never.
            if matches!(ends, Some([None, Some(to)]) if links.incoming[to.shape].is_empty()) {
                self.refuse(
                    edge.element,
                    format!("{} comes from another activity", mention(edge.element)),
                );
            }
        }
        for &(node, shape) in nodes {
            if node.class() == "DecisionNode" && node.property("decisionInput").is_some() {
                self.compute_decision_input(node, shape, &links.incoming[shape]);
            }
            for &handler in self.survey.groups.handlers.get(&node.index).into_iter().flatten() {
                self.handler(handler, shape);
            }
        }
    }

    fn arrow(&mut self, Edge { element, ends }: Edge<'a>) -> Option<Arrow> {
        let span = element.span();
        let about = mention(element);
        let Some(ends) = ends else {
            let message = format!("{about} lacks an end, so it is left out");
            self.findings.warn("guessed", span, message, "connect it or delete it");
            return None;
        };
        let [Some(from), Some(to)] = ends.map(|end| self.ends.get(&end.index).copied()) else {
            let message = format!("{about} has an end in another activity, so it is left out");
            self.findings.warn("guessed", span, message, "delete it, or call that activity");
            return None;
        };
        let weight = element.child("weight").map(words).or(element.attribute("weight"));
        phrases::check_weight(weight.unwrap_or_default(), &about, span, self.findings);
        if element.reference("selection").is_some() {
            let message = format!("{about} selects its tokens, but passes them in their order");
            self.findings.warn("left_out", span, message, "let an action select the values");
        }
        let interrupts = self.survey.groups.interrupted.get(&element.index).and_then(|&region| {
            let left = self.drawing.regions_left(from, to).next();
            region.map(|region| self.region(region)).or(left)
        });
        let written = || phrases::guard(element.attribute("guard")?);
        Some(Arrow {
            title: element.name().trim().to_owned(),
            is_object_flow: element.class() == "ObjectFlow",
            guard: element.child("guard").map_or_else(written, guard),
            interrupts,
            ..Arrow::new(from, to, span)
        })
    }

    /// An action that calls `behavior` for `user`, and its result.
    fn helper(&mut self, user: Element<'a>, behavior: Option<Element<'a>>, beside: ShapeId) -> End {
        let (kind, title) = self.call(user, behavior);
        let action = self.drawing.add_beside(beside, kind);
        self.drawing.shapes[action].title = title;
        self.drawing.add_pin(action, "result", false)
    }

    /// Lets the newest arrow's tokens pass through its edge's transformation.
    fn transform(&mut self, edge: Element<'a>) {
        let Some(behavior) = edge.reference("transformation") else { return };
        let last = self.drawing.arrows.len() - 1;
        let Arrow { to, role, .. } = self.drawing.arrows[last].clone();
        let result = self.helper(edge, Some(behavior), to.shape);
        let value = self.drawing.add_pin(result.shape, "x", true);
        self.drawing.arrows[last].to = value;
        self.drawing.arrows[last].role = Role::Flow;
        self.drawing.connect(result, to).role = role;
    }

    /// The behavior gets the token, if that is data, and then the decision input flow's.
    fn compute_decision_input(&mut self, node: Element<'a>, decision: ShapeId, incoming: &[usize]) {
        let (flows, inputs): (Vec<usize>, Vec<_>) =
            incoming.iter().partition(|&&arrow| self.drawing.arrows[arrow].role == Role::Flow);
        let Some(&first) = flows.first() else { return };
        let result = self.helper(node, node.reference("decisionInput"), decision);
        let fork = self.drawing.insert_before(decision.into(), ShapeKind::Fork, &flows);
        self.drawing.insert_before(fork.into(), ShapeKind::Junction, &flows);
        let mut names = ["x", "y"].into_iter();
        let mut pin = |reader: &mut Self| {
            reader.drawing.add_pin(result.shape, names.next().unwrap_or("z"), true)
        };
        let token =
            if self.drawing.arrows[first].is_object_flow { pin(self) } else { result.shape.into() };
        self.drawing.connect(fork, token);
        for arrow in inputs {
            self.drawing.arrows[arrow].to = pin(self);
            self.drawing.arrows[arrow].role = Role::Flow;
        }
        self.drawing.connect(result, decision).role = Role::DecisionInput;
    }

    fn handler(&mut self, handler: Element<'a>, protected: ShapeId) {
        let end = |name| self.ends.get(&handler.reference(name)?.index).copied();
        let body = end("handlerBody");
        let input = end("exceptionInput");
        let Some(to) = input.filter(|pin| body.is_none_or(|body| body.shape == pin.shape)).or(body)
        else {
            let protected = self.drawing.shapes[protected].mention();
            let message =
                format!("an exception handler of {protected} has no body, so it is left out");
            return self.findings.warn("left_out", handler.span(), message, "give it a body");
        };
        let types = handler.references("exceptionType").map(|it| it.name().to_owned()).collect();
        let arrow = Arrow::new(protected.into(), to, handler.span());
        self.drawing.arrows.push(Arrow { role: Role::Exception(types), ..arrow });
    }
}
