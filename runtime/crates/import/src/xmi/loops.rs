//! Draws out what sequence, loop and conditional nodes only imply. Their parts become frames, with
//! decisions between them, and a value that one part leaves for another waits in a data store.

use std::collections::{HashMap, HashSet, hash_map::Entry};

use super::{activity::Reader, values::mention};
use crate::{
    drawing::{End, Guard, Role, Shape, ShapeId, ShapeKind},
    xml::Element,
};

/// Each takes a pass over its whole activity.
const MAX_STRUCTURES: usize = 100;

impl<'a> Reader<'a> {
    pub(super) fn unfold_structures(&mut self, nodes: &[(Element<'a>, ShapeId)]) {
        let is_structure =
            |node: Element| matches!(node.class(), "SequenceNode" | "LoopNode" | "ConditionalNode");
        let structures: Vec<_> = nodes.iter().filter(|(node, _)| is_structure(*node)).collect();
        if let Some((node, _)) = structures.get(MAX_STRUCTURES) {
            return self.refuse(
                *node,
                format!("it has more than {MAX_STRUCTURES} loop, conditional and sequence nodes"),
            );
        }
        // Inner ones first, so that an outer one finds their edges in place.
        for &(node, frame) in structures.into_iter().rev() {
            match node.class() {
                _ if self.children(frame).is_empty() => {}
                "SequenceNode" => self.sequence(node, frame),
                "LoopNode" => self.repetition(node, frame),
                _ => self.conditional(node, frame),
            }
        }
    }

    fn children(&self, frame: ShapeId) -> Vec<ShapeId> {
        let shapes = &self.drawing.shapes;
        (0..shapes.len()).filter(|&shape| shapes[shape].frame == Some(frame)).collect()
    }

    fn listed(&self, owner: Element<'a>, property: &'a str) -> Vec<End> {
        owner.members(property).filter_map(|it| self.ends.get(&it.index).copied()).collect()
    }

    fn add_inside(&mut self, frame: ShapeId, title: &str, kind: ShapeKind) -> ShapeId {
        let shape = Shape::new(title, self.drawing.shapes[frame].span, kind);
        self.drawing.add(Shape { frame: Some(frame), ..shape })
    }

    fn sequence(&mut self, node: Element<'a>, frame: ShapeId) {
        let mut steps: Vec<_> =
            self.listed(node, "executableNode").iter().map(|it| it.shape).collect();
        if steps.is_empty() {
            steps = self.children(frame);
            steps.retain(|&step| self.drawing.shapes[step].kind.is_action());
        }
        let drawn: HashSet<_> = self.drawing.arrows.iter().map(|it| (it.from, it.to)).collect();
        for pair in
            steps.windows(2).filter(|pair| !drawn.contains(&(pair[0].into(), pair[1].into())))
        {
            self.drawing.connect(pair[0], pair[1]);
        }
    }

    fn repetition(&mut self, node: Element<'a>, frame: ShapeId) {
        let lists = [("setup", "setupPart"), ("test", "test"), ("body", "bodyPart")];
        let parts = self.parts(frame, &lists.map(|(title, list)| (title, self.listed(node, list))));
        let setup = parts[0];
        let test = parts[1];
        let body = parts[2];
        let [start, head, exit] = [ShapeKind::Initial, ShapeKind::Junction, ShapeKind::Junction]
            .map(|kind| self.add_inside(frame, "", kind));
        let decision = self.decide(node, frame, test, "Repeat");
        let mut order = vec![start, setup, head, test];
        if node.property("isTestedFirst") == Some("true") {
            self.answer(decision, body, true);
            self.drawing.connect(body, head);
        } else {
            order.insert(3, body);
            self.answer(decision, head, true);
        }
        for pair in order.windows(2) {
            self.drawing.connect(pair[0], pair[1]);
        }
        self.answer(decision, exit, false);

        let inputs = self.listed(node, "loopVariableInput");
        let outputs = self.listed(node, "bodyOutput");
        let stores: Vec<_> = self.listed(node, "loopVariable").iter().map(|it| it.shape).collect();
        for (index, &store) in stores.iter().enumerate() {
            for &source in [inputs.get(index), outputs.get(index)].into_iter().flatten() {
                if source.shape != store {
                    self.drawing.connect(source, store);
                }
            }
        }
        self.deliver(node, frame, exit, &stores);
    }

    fn conditional(&mut self, node: Element<'a>, frame: ShapeId) {
        let clauses = in_order(node.members("clause").collect());
        let lists = clauses
            .iter()
            .flat_map(|&clause| ["test", "body"].map(|part| (part, self.listed(clause, part))));
        let lists: Vec<_> = lists.collect();
        if lists.iter().all(|(_, members)| members.is_empty()) {
            let message =
                format!("{} has no clauses with nodes, so all that is in it runs", mention(node));
            return self.findings.warn("guessed", node.span(), message, "put its nodes in clauses");
        }
        let parts = self.parts(frame, &lists);
        let [start, exit] =
            [ShapeKind::Initial, ShapeKind::Junction].map(|kind| self.add_inside(frame, "", kind));
        let results = self.listed(node, "result");
        let stores: Vec<_> =
            results.iter().map(|_| self.add_inside(frame, "", ShapeKind::Store)).collect();
        self.drawing.connect(start, parts[0]);
        for (index, &clause) in clauses.iter().enumerate() {
            let test = parts[2 * index];
            let body = parts[2 * index + 1];
            let decision = self.decide(clause, frame, test, &format!("Clause {} of", index + 1));
            self.answer(decision, body, true);
            self.answer(decision, parts.get(2 * index + 2).copied().unwrap_or(exit), false);
            self.drawing.connect(body, exit);
            for (output, &store) in self.listed(clause, "bodyOutput").into_iter().zip(&stores) {
                self.drawing.connect(output, store);
            }
        }
        self.deliver(node, frame, exit, &stores);
    }

    /// A frame for each list of members, or a junction for an empty one. A node in no list goes
    /// with its neighbours, or else in the last part.
    fn parts(&mut self, frame: ShapeId, lists: &[(&str, Vec<End>)]) -> Vec<ShapeId> {
        let children: HashSet<_> = self.children(frame).into_iter().collect();
        let links = self.drawing.links();
        let is_free = |shape: &ShapeId| children.contains(shape) && !self.variables.contains(shape);
        let listed = lists
            .iter()
            .enumerate()
            .flat_map(|(part, (_, list))| list.iter().map(move |it| (it.shape, part)));
        let mut pending: Vec<_> = listed.filter(|(shape, _)| is_free(shape)).collect();
        let mut part_of: HashMap<_, _> = pending.iter().copied().collect();
        while let Some((shape, part)) = pending.pop() {
            for &arrow in links.incoming[shape].iter().chain(&links.outgoing[shape]) {
                let arrow = &self.drawing.arrows[arrow];
                for next in [arrow.from.shape, arrow.to.shape].into_iter().filter(is_free) {
                    if let Entry::Vacant(entry) = part_of.entry(next) {
                        entry.insert(part);
                        pending.push((next, part));
                    }
                }
            }
        }
        for &shape in children.iter().filter(|shape| is_free(shape)) {
            part_of.entry(shape).or_insert(lists.len() - 1);
        }

        let used: HashSet<_> = part_of.values().copied().collect();
        let add = |(part, (title, _)): (usize, &(&str, _))| match used.contains(&part) {
            true => self.add_inside(frame, title, ShapeKind::Frame),
            false => self.add_inside(frame, "", ShapeKind::Junction),
        };
        let parts: Vec<_> = lists.iter().enumerate().map(add).collect();
        for (shape, part) in part_of {
            self.drawing.shapes[shape].frame = Some(parts[part]);
        }
        self.store_what_crosses(frame, &parts);
        parts
    }

    /// A part may run many times or never, so it reads from a store what reaches it from outside.
    /// Control flows between parts say no more than their order does.
    fn store_what_crosses(&mut self, frame: ShapeId, parts: &[ShapeId]) {
        let parts: HashSet<_> = parts.iter().copied().collect();
        let mut redundant = Vec::new();
        for index in 0..self.drawing.arrows.len() {
            let arrow = &self.drawing.arrows[index];
            let part =
                |end: End| self.drawing.frames_around(end.shape).find(|it| parts.contains(it));
            let from = part(arrow.from);
            let to = part(arrow.to);
            if to.is_none()
                || from == to
                || arrow.role != Role::Flow
                || self.variables.contains(&arrow.from.shape)
            {
                continue;
            }
            if from.is_some() && !arrow.is_object_flow {
                redundant.push(index);
            } else {
                let target = arrow.to;
                let store = self.add_inside(frame, "", ShapeKind::Store);
                self.drawing.arrows[index].to = store.into();
                self.drawing.connect(store, target).is_object_flow = true;
            }
        }
        self.drawing.remove_arrows(redundant);
    }

    /// The decision after a test. Without a decider, it will be a choice.
    fn decide(&mut self, owner: Element<'a>, frame: ShapeId, test: ShapeId, verb: &str) -> ShapeId {
        let question =
            format!("{}?", format!("{verb} {}", self.drawing.shapes[frame].title).trim());
        let decision = self.add_inside(frame, &question, ShapeKind::Decision);
        let mut last = test;
        let mut decider = self.listed(owner, "decider").first().copied();
        if let Some(store) = decider.filter(|it| self.variables.contains(&it.shape)) {
            last = self.add_inside(frame, "", ShapeKind::Noop);
            let pin = self.drawing.add_pin(last, "value", true);
            self.drawing.connect(store, pin);
            self.drawing.connect(test, last);
            decider = Some(self.drawing.add_pin(last, "value", false));
        }
        self.drawing.connect(last, decision);
        if let Some(decider) = decider {
            self.drawing.connect(decider, decision).role = Role::DecisionInput;
        }
        decision
    }

    fn answer(&mut self, decision: ShapeId, to: ShapeId, holds: bool) {
        self.drawing.connect(decision, to).guard = Some(Guard::Literal(holds.into()));
    }

    /// At the exit, copies the stores' values to the node's results.
    fn deliver(&mut self, node: Element<'a>, frame: ShapeId, exit: ShapeId, stores: &[ShapeId]) {
        let results = self.listed(node, "result");
        let kind = if results.is_empty() { ShapeKind::FlowFinal } else { ShapeKind::Noop };
        let finish = self.add_inside(frame, "finish", kind);
        self.drawing.connect(exit, finish);
        for (index, (&store, result)) in stores.iter().zip(results).enumerate() {
            let [input, output] = [true, false]
                .map(|side| self.drawing.add_pin(finish, &format!("value_{}", index + 1), side));
            self.drawing.connect(store, input);
            self.drawing.connect(output, result);
        }
    }
}

/// Each clause after its predecessors, and otherwise as in the file.
fn in_order(clauses: Vec<Element<'_>>) -> Vec<Element<'_>> {
    let mut before: HashMap<usize, usize> = HashMap::new();
    for clause in &clauses {
        before.extend(clause.references("successorClause").map(|next| (next.index, clause.index)));
        before
            .extend(clause.references("predecessorClause").map(|last| (clause.index, last.index)));
    }
    let mut ordered = clauses;
    ordered.sort_by_cached_key(|clause| {
        std::iter::successors(Some(&clause.index), |at| before.get(at)).take(MAX_STRUCTURES).count()
    });
    ordered
}
