//! A drawing in progress: its loose ends, its lanes, and the separate flows that it falls into.

use std::{collections::HashMap, mem};

use advm_model::{
    diagnostic::{Findings, Span},
    native::ELSE,
};
use petgraph::unionfind::UnionFind;

use crate::{
    drawing::{Arrow, Drawing, Shape, ShapeId, ShapeKind},
    phrases,
    quoting::brief,
};

/// An arrow that has no target yet.
#[derive(Clone)]
pub(super) struct Tail {
    pub from: ShapeId,
    pub label: String,
    /// Whether it is the branch taken when its test holds.
    pub is_true_branch: bool,
}

/// A run of connected steps. A step that nothing leads to begins a new fragment.
struct Fragment {
    first: ShapeId,
    /// The partition or group that it begins in.
    title: String,
}

#[derive(Default)]
pub(super) struct Draft {
    pub drawing: Drawing,
    pub tails: Vec<Tail>,
    /// The place of the current statement.
    pub span: Span,
    /// Whether the current statement is inside a test, a loop or a fork.
    pub is_nested: bool,
    pub swimlane: Option<String>,
    /// The open groups' titles, and whether each is a partition.
    pub groups: Vec<(String, bool)>,
    fragments: Vec<Fragment>,
    connectors: HashMap<String, ShapeId>,
    /// The initial nodes that nobody wrote.
    implied_starts: Vec<ShapeId>,
    /// For each arrow, whether it is the branch taken when its test holds.
    is_true_branch: Vec<bool>,
}

impl Draft {
    /// A shape that no arrow enters yet.
    pub fn place(&mut self, title: &str, kind: ShapeKind) -> ShapeId {
        let partition = || self.groups.iter().rev().find(|(_, is_partition)| *is_partition);
        let lane = self.swimlane.clone().or_else(|| Some(partition()?.0.clone()));
        let lane = lane.filter(|lane| !lane.is_empty());
        self.drawing.add(Shape { lane, ..Shape::new(title, self.span, kind) })
    }

    /// Leads the tails to a new shape, which is then the only tail.
    pub fn append(&mut self, title: &str, kind: ShapeKind) -> ShapeId {
        if self.tails.is_empty() {
            // An action without an incoming edge would start at once, but here nothing leads to it.
            let source =
                if self.is_nested { self.place("", ShapeKind::Merge) } else { self.begin() };
            self.implied_starts.extend((!self.is_nested).then_some(source));
            self.follow(source, "");
        }
        if kind != ShapeKind::Junction {
            self.merge_tails();
        }
        let shape = self.place(title, kind);
        self.lead_to(shape);
        self.follow(shape, "");
        shape
    }

    /// Adds an initial node.
    pub fn begin(&mut self) -> ShapeId {
        self.open_fragment();
        self.place("", ShapeKind::Initial)
    }

    fn open_fragment(&mut self) {
        if !self.is_nested {
            let title = self.groups.last().map(|(title, _)| title.clone()).unwrap_or_default();
            self.fragments.push(Fragment { first: self.drawing.shapes.len(), title });
        }
    }

    pub fn follow(&mut self, from: ShapeId, label: &str) {
        self.tails = vec![Tail { from, label: label.to_owned(), is_true_branch: false }];
    }

    /// Continues along the branch on which `test` holds.
    pub fn follow_true_branch(&mut self, test: ShapeId, label: &str) {
        self.tails = vec![Tail { from: test, label: label.to_owned(), is_true_branch: true }];
    }

    /// Leads several tails into a junction, which is then the only tail.
    pub fn merge_tails(&mut self) {
        if self.tails.len() > 1 {
            self.append("", ShapeKind::Junction);
        }
    }

    pub fn lead_to(&mut self, target: ShapeId) {
        for Tail { from, label, is_true_branch } in mem::take(&mut self.tails) {
            self.is_true_branch.push(is_true_branch);
            let arrow = Arrow::new(from.into(), target.into(), self.span);
            self.drawing.arrows.push(Arrow { title: label, ..arrow });
        }
    }

    /// Ends the tails. Only a token from a control node needs a place to go.
    pub fn end_tails(&mut self) {
        let shapes = &self.drawing.shapes;
        self.tails.retain(|tail| {
            let Shape { kind, title, .. } = &shapes[tail.from];
            let is_connector = *kind == ShapeKind::Junction && !title.is_empty();
            !kind.is_action() && !is_connector
        });
        self.end_at(ShapeKind::FlowFinal);
    }

    pub fn end_at(&mut self, kind: ShapeKind) {
        if !self.tails.is_empty() {
            let end = self.place("", kind);
            self.lead_to(end);
        }
    }

    /// Leads the tails to the one junction of all the connectors or labels with this name.
    pub fn visit_connector(&mut self, name: &str) -> ShapeId {
        if self.tails.is_empty() {
            self.open_fragment();
        }
        let known = self.connectors.get(name).copied();
        let connector = known.unwrap_or_else(|| self.place(name, ShapeKind::Junction));
        self.connectors.insert(name.to_owned(), connector);
        self.lead_to(connector);
        connector
    }

    /// Labels the unlabelled branches of each test: `yes` and `no`, or the opposite of the other
    /// branch's label.
    fn label_answers(&mut self) {
        let Drawing { shapes, arrows, .. } = &mut self.drawing;
        let mut ways = vec![Vec::new(); shapes.len()];
        for arrow in 0..arrows.len() {
            ways[arrows[arrow].from.shape].push(arrow);
        }
        for (shape, ways) in
            shapes.iter().zip(ways).filter(|(shape, _)| shape.kind == ShapeKind::Decision)
        {
            let (held, others): (Vec<_>, Vec<_>) =
                ways.iter().partition(|&&way| self.is_true_branch[way]);
            let label =
                |way: usize| phrases::bracketed(&arrows[way].title).unwrap_or(&arrows[way].title);
            let (way, answer) = match (&held[..], &others[..]) {
                _ if ways.len() == 1 => {
                    arrows[ways[0]].title.clear();
                    continue;
                }
                (&[yes], &[no]) => match (label(yes), label(no)) {
                    ("", "") if shape.title.is_empty() => continue,
                    ("", "") => {
                        arrows[yes].title = "yes".into();
                        (no, "no")
                    }
                    ("", other) if shape.title.is_empty() => {
                        (yes, phrases::opposite(other).unwrap_or(""))
                    }
                    ("", other) => (yes, phrases::opposite(other).unwrap_or("yes")),
                    (other, _) => (no, phrases::opposite(other).unwrap_or(ELSE)),
                },
                ([_, ..], &[no]) => (no, ELSE),
                _ => continue,
            };
            if arrows[way].title.is_empty() {
                arrows[way].title = answer.into();
            }
        }
    }

    /// One drawing for each flow that no arrow or connector ties to another.
    pub fn into_drawings(mut self, findings: &mut Findings) -> Vec<Drawing> {
        self.label_answers();
        let Self { mut drawing, fragments, implied_starts, .. } = self;
        let fragment_of = |shape: ShapeId| {
            fragments.partition_point(|fragment| fragment.first <= shape).saturating_sub(1)
        };
        let mut flows = UnionFind::<usize>::new(fragments.len().max(1));
        for arrow in &drawing.arrows {
            flows.union(fragment_of(arrow.from.shape), fragment_of(arrow.to.shape));
        }
        let mut is_implied = vec![false; drawing.shapes.len()];
        for shape in implied_starts {
            is_implied[shape] = true;
        }

        let mut drawings: Vec<Drawing> = Vec::new();
        let mut by_flow = HashMap::new();
        let mut places = Vec::new();
        for (id, mut shape) in mem::take(&mut drawing.shapes).into_iter().enumerate() {
            let index = *by_flow.entry(flows.find_mut(fragment_of(id))).or_insert(drawings.len());
            if index == drawings.len() {
                let own = fragments.get(fragment_of(id)).map_or("", |fragment| &fragment.title);
                let (title, span) = match (index, own) {
                    (0, _) => (drawing.title.clone(), drawing.span),
                    (_, "") => {
                        (format!("{} part {}", brief(&drawing.title), index + 1), shape.span)
                    }
                    _ => (own.to_owned(), shape.span),
                };
                report_flow(index, is_implied[id], title.trim(), shape.span, findings);
                drawings.push(Drawing {
                    title: title.trim().to_owned(),
                    span,
                    ..Drawing::default()
                });
            } else if is_implied[id] {
                shape.kind = ShapeKind::Merge;
            }
            places.push((index, drawings[index].add(shape)));
        }
        for arrow in drawing.arrows {
            let (index, from) = places[arrow.from.shape];
            let (_, to) = places[arrow.to.shape];
            let is_answer = drawings[index].shapes[from].kind == ShapeKind::Decision;
            let guard = phrases::guard(&arrow.title).filter(|_| is_answer);
            let moved = Arrow::new(from.into(), to.into(), arrow.span);
            drawings[index].arrows.push(Arrow { guard, ..moved });
        }
        drawings
    }
}

fn report_flow(index: usize, lacks_start: bool, title: &str, span: Span, findings: &mut Findings) {
    if index > 0 {
        let message =
            format!("nothing leads here, so this flow is an activity of its own, `{title}`");
        findings.warn("guessed", span, message, "run it with `--activity`, or connect it");
    } else if lacks_start {
        findings.warn(
            "guessed",
            span,
            "the diagram has no `start`, so it starts here",
            "add `start`",
        );
    }
}
