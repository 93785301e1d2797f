//! Random activities in the paper's subset, built from nested blocks.
//!
//! UML leaves some orders open, and the theorem can't speak of those. So a model has either calls,
//! whose results come in any order, or many tokens on one edge, whose order matters. And among many
//! tokens, a join's groups don't mix with others before an action has taken them.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::diagram::{Computation, Diagram, Edge, End, Guard, Node, Pairing};

pub const FEATURES: [&str; 12] = [
    "call",
    "loop",
    "final",
    "nested joins",
    "decision after a join",
    "control token at a join",
    "join specification",
    "join among many tokens",
    "action with two pins",
    "guarded fork",
    "token that passes no path",
    "flow final",
];

pub struct Generated {
    pub diagrams: Vec<Diagram>,
    pub features: BTreeSet<&'static str>,
}

pub fn generate(seed: u64) -> Generated {
    let mut rng = Rng::with_seed(seed);
    let callees = if rng.bool() { 0 } else { rng.usize(1..=2) };
    let mut generated = Generated { diagrams: Vec::new(), features: BTreeSet::new() };
    for index in 0..=callees {
        let builder = Builder {
            rng: &mut rng,
            features: &mut generated.features,
            diagram: Diagram::default(),
            index,
            callees,
            loops: 0,
        };
        generated.diagrams.push(builder.activity());
    }
    generated
}

/// Edges that still need their target, and what their paths have crossed.
#[derive(Clone, Default)]
struct Flow {
    ends: Vec<(End, Option<Guard>)>,
    forked: bool,
    joined: bool,
    many: bool,
}

struct Builder<'a> {
    rng: &'a mut Rng,
    features: &'a mut BTreeSet<&'static str>,
    diagram: Diagram,
    index: usize,
    callees: usize,
    loops: usize,
}

impl Flow {
    fn leaving(&self, end: End, guard: Option<Guard>) -> Self {
        Self { ends: vec![(end, guard)], ..*self }
    }

    fn merged(flows: Vec<Self>) -> Self {
        flows.into_iter().fold(Self::default(), |all, flow| Self {
            ends: [all.ends, flow.ends].concat(),
            forked: all.forked || flow.forked,
            joined: all.joined || flow.joined,
            many: all.many || flow.many,
        })
    }
}

impl Builder<'_> {
    fn activity(mut self) -> Diagram {
        let input = self.add(Node::Input);
        let mut flow = Flow::default().leaving((input, None), None);
        for _ in 0..self.rng.usize(1..=3) {
            flow = self.block(flow, if self.index == 0 { 3 } else { 2 });
        }
        if self.callees == 0 && self.one_in(3, "final") {
            flow = self.step(flow);
            let done = self.add(Node::Final);
            self.connect(&flow.leaving((flow.ends[0].0.0, None), None), (done, None));
        }
        // A callee's group would come back as one list, and the computations take no lists of lists.
        if self.index > 0 {
            flow = self.step(flow);
        }
        let output = self.add(Node::Output);
        self.connect(&flow, (output, None));
        self.diagram
    }

    fn block(&mut self, flow: Flow, depth: usize) -> Flow {
        let Some(depth) = depth.checked_sub(1) else { return self.step(flow) };
        match self.rng.u8(..12) {
            0 | 1 => {
                let flow = self.block(flow, depth);
                self.block(flow, depth)
            }
            2..=4 => self.decision(flow, depth),
            5..=7 => self.parallel(flow, depth),
            8 if self.loops < 2 => self.repeat(flow, depth),
            9 | 10 if self.callees == 0 && self.loops == 0 => self.multiply(flow, depth),
            9 | 10 if self.index < self.callees => {
                self.features.insert("call");
                let callee = self.rng.usize(self.index + 1..=self.callees);
                self.action(flow, Node::Call(callee))
            }
            _ => self.step(flow),
        }
    }

    fn decision(&mut self, flow: Flow, depth: usize) -> Flow {
        self.features.extend(flow.joined.then_some("decision after a join"));
        let decision = self.add(Node::Decision);
        self.connect(&flow, (decision, None));
        let divisor = self.rng.i64(2..=3);
        let mut arms = Vec::new();
        for is in 0..divisor {
            let guard = if is + 1 == divisor && self.rng.bool() {
                Guard::Else
            } else {
                Guard::Remainder { divisor, is }
            };
            let may_lose = is == 2 && self.index == 0 && !(flow.many && flow.joined);
            if may_lose && self.one_in(8, "token that passes no path") {
                continue;
            }
            let mut arm = self.apart(flow.leaving((decision, None), Some(guard)));
            if may_lose && self.one_in(8, "flow final") {
                let end = self.add(Node::FlowFinal);
                self.connect(&arm, (end, None));
                continue;
            }
            if self.rng.u8(..4) > 0 {
                arm = self.block(arm, depth);
            }
            arms.push(self.apart(arm));
        }
        let merged = Flow::merged(arms);
        if self.rng.bool() { self.single(merged) } else { merged }
    }

    fn parallel(&mut self, flow: Flow, depth: usize) -> Flow {
        let width = self.rng.usize(2..=3);
        let branches = self.branches(flow, depth, &vec![None; width]);
        let many = branches.iter().any(|branch| branch.many);
        if width == 2 && self.one_in(4, "action with two pins") {
            let action = self.add(Node::Action(Computation::Both));
            self.connect(&branches[0], (action, Some("x")));
            self.connect(&branches[1], (action, Some("z")));
            return Flow { many, ..Flow::default() }.leaving((action, Some("y")), None);
        }
        let paired = width == 2 && self.index == 0 && self.one_in(4, "join specification");
        let pairing =
            paired.then(|| if self.rng.bool() { Pairing::SameParity } else { Pairing::Ordered });
        let join = self.add(Node::Join(pairing));
        for (index, mut branch) in branches.into_iter().enumerate() {
            let control = index > 0 && !paired && self.one_in(4, "control token at a join");
            // Our inner joins look ahead to an outer specification. UML's don't, and UML doesn't say.
            if branch.forked || control || (paired && many) {
                branch = self.step(branch);
            }
            if control {
                branch.ends[0].0.1 = None;
            }
            self.features.extend(branch.joined.then_some("nested joins"));
            let branch = self.single(branch);
            self.connect(&branch, (join, paired.then(|| ["l", "r"][index])));
        }
        self.features.extend(many.then_some("join among many tokens"));
        let joined = Flow { joined: true, many, ..Flow::default() }.leaving((join, None), None);
        if paired { self.action(joined, Node::Action(Computation::Pair)) } else { joined }
    }

    /// A fork whose branches merge, so that what follows gets several tokens.
    fn multiply(&mut self, flow: Flow, depth: usize) -> Flow {
        let guard =
            self.one_in(3, "guarded fork").then_some(Guard::Remainder { divisor: 2, is: 0 });
        let branches = self.branches(flow, depth, &[None, guard]);
        let apart = branches.into_iter().map(|branch| self.apart(Flow { many: true, ..branch }));
        Flow::merged(apart.collect())
    }

    fn branches(&mut self, flow: Flow, depth: usize, guards: &[Option<Guard>]) -> Vec<Flow> {
        let flow = if flow.joined { self.step(flow) } else { self.single(flow) };
        let fork = self.add(Node::Fork);
        self.connect(&flow, (fork, None));
        let branch = |&guard| {
            let branch = Flow { forked: true, ..flow.leaving((fork, None), guard) };
            if self.rng.u8(..5) == 0 { branch } else { self.block(branch, depth) }
        };
        guards.iter().map(branch).collect()
    }

    fn repeat(&mut self, mut flow: Flow, depth: usize) -> Flow {
        self.features.insert("loop");
        let fuel = Computation::Refuel(self.rng.i64(1..=3));
        flow =
            if self.loops == 0 { self.action(flow, Node::Action(fuel)) } else { self.step(flow) };
        let again = self.add(Node::Merge);
        self.connect(&flow, (again, None));
        self.loops += 1;
        let body = self.block(flow.leaving((again, None), None), depth);
        self.loops -= 1;
        let body = self.action(body, Node::Action(Computation::Burn));
        let more = self.add(Node::Decision);
        self.connect(&body, (more, None));
        self.connect(&body.leaving((more, None), Some(Guard::HasFuel)), (again, None));
        body.leaving((more, None), Some(Guard::Else))
    }

    fn apart(&mut self, flow: Flow) -> Flow {
        if flow.many && flow.joined { self.step(flow) } else { flow }
    }

    fn single(&mut self, flow: Flow) -> Flow {
        if flow.ends.len() == 1 {
            return flow;
        }
        let merge = self.add(Node::Merge);
        self.connect(&flow, (merge, None));
        flow.leaving((merge, None), None)
    }

    fn step(&mut self, flow: Flow) -> Flow {
        let computation = Computation::Mix(self.rng.i64(0..97));
        self.action(flow, Node::Action(computation))
    }

    fn action(&mut self, flow: Flow, node: Node) -> Flow {
        let action = self.add(node);
        self.connect(&flow, (action, Some("x")));
        Flow { many: flow.many, ..Flow::default() }.leaving((action, Some("y")), None)
    }

    fn one_in(&mut self, odds: u8, feature: &'static str) -> bool {
        let chosen = self.rng.u8(..odds) == 0;
        self.features.extend(chosen.then_some(feature));
        chosen
    }

    fn add(&mut self, node: Node) -> usize {
        self.diagram.nodes.push(node);
        self.diagram.nodes.len() - 1
    }

    fn connect(&mut self, flow: &Flow, to: End) {
        self.diagram.edges.extend(flow.ends.iter().map(|&(from, guard)| Edge { from, to, guard }));
    }
}
