//! An activity without its data. Actions become tasks, and each guard a choice between `yes` and
//! `no`, so that all that is left open is an answer from outside.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    rc::Rc,
};

use advm_model::{
    diagnostic::Span,
    native::{Activity, ELSE, Edge, End, Node, NodeKind, Region, Text},
    plan::{ControlKind, Plan, RegionId, Source},
};

use crate::{
    analysis::facts::{Knowledge, known_guards},
    work::Allowance,
};

pub(super) const YES: &str = "yes";
const NO: &str = "no";
/// A made-up node's name is that of the node that it stands for, this mark, and a number.
pub(super) const MARK: char = '#';

#[derive(Default)]
pub(super) struct Skeleton {
    /// By the name of the choice that asks it.
    pub guesses: HashMap<String, Guess>,
}

/// The question whether one guard holds.
pub(super) struct Guess {
    /// In the original activity.
    pub edge: usize,
    pub knowledge: Option<Knowledge>,
    /// The guards that fail if it holds.
    pub rivals: Vec<Knowledge>,
    pub cover: Option<Cover>,
    pub refusal: Refusal,
}

/// Guards of which one holds, unless all are known to fail, and the place of one among them.
type Cover = (Rc<[Option<Knowledge>]>, usize);

/// What a `no` means for the reader of a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    /// Another guard of the decision is asked next.
    Silent,
    Fails,
    Else,
}

/// Where the next edge starts: a node, or one answer of a choice.
type Outlet = (End, Option<&'static str>);

/// The regions of a node, and those in which a token that it decides on rests meanwhile.
#[derive(Default)]
struct NodeRegions {
    node: BTreeSet<RegionId>,
    token: BTreeSet<RegionId>,
}

struct Builder<'a> {
    original: &'a Activity,
    known: HashMap<(Span, String), Knowledge>,
    skeleton: Skeleton,
    stripped: Activity,
    /// The node whose guards are being replaced, and where it lies.
    source: (&'a Text, &'a NodeRegions),
}

impl Skeleton {
    pub fn of(original: &Activity, plan: &Plan, allowance: Allowance) -> (Self, Activity) {
        let node_regions = NodeRegions::of_nodes(plan);
        let outside = NodeRegions::default();
        let regions_of = |name: &Text| node_regions.get(&*name.text).unwrap_or(&outside);
        let mut stripped = Activity {
            name: original.name.clone(),
            inputs: original.inputs.clone(),
            outputs: original.outputs.clone(),
            regions: (original.regions.iter())
                .map(|region| Region { name: region.name.clone(), nodes: Vec::new() })
                .collect(),
            ..Activity::default()
        };
        stripped.inputs.iter_mut().chain(&mut stripped.outputs).for_each(|it| it.type_name = None);
        let mut builder = Builder {
            original,
            known: known_guards(plan, allowance),
            skeleton: Self::default(),
            stripped,
            source: (&original.name, &outside),
        };
        for node in &original.nodes {
            builder.source = (&node.name, regions_of(&node.name));
            builder.add(Node {
                concurrency: node.concurrency,
                ..Node::new(node.name.clone(), bare(node))
            });
        }
        for (kind, edges) in siblings(original) {
            let from = &original.edges[edges[0]].from.node;
            builder.source = (from, regions_of(from));
            builder.connect(kind, &edges);
        }
        (builder.skeleton, builder.stripped)
    }
}

impl NodeRegions {
    /// A token that waits for a join stays where it was offered, whatever decisions lie between.
    fn of_nodes(plan: &Plan) -> HashMap<&str, Self> {
        let set = |regions: &[RegionId]| BTreeSet::from_iter(regions.iter().copied());
        let stable = plan.nodes.iter().filter(|node| !node.is_invisible());
        let mut node_regions: HashMap<_, _> = stable
            .map(|it| (&*it.name, Self { node: set(&it.regions), token: set(&it.regions) }))
            .collect();
        for control in plan.controls_in_order().into_iter().map(|id| &plan.controls[id]) {
            let own = set(&control.regions);
            let sources = control.incoming.iter().map(|&edge| match plan.edges[edge].source {
                Source::Queue(queue) => set(&plan.nodes[plan.output_queues[queue].node].regions),
                Source::Control(before) => node_regions[&*plan.controls[before].name].token.clone(),
            });
            let passes_by = matches!(control.kind, ControlKind::Decision | ControlKind::Merge);
            let token = sources.reduce(|a, b| &a & &b).filter(|_| passes_by).unwrap_or(own.clone());
            node_regions.insert(&control.name, Self { node: &own | &token, token });
        }
        node_regions
    }
}

fn bare(node: &Node) -> NodeKind {
    match &node.kind {
        NodeKind::Join { .. } => NodeKind::Join { specification: None },
        // With `each`, every output is a list, whatever the calls leave empty.
        kind @ NodeKind::Call { .. } if node.each.is_none() => kind.clone(),
        kind @ NodeKind::Accept { .. } => kind.clone(),
        kind if kind.is_action() => NodeKind::Task {
            name: "step".into(),
            options: Default::default(),
            launch: kind.launch(),
        },
        kind => kind.clone(),
    }
}

/// The edges that one token is offered to together, with the kind of the node that they leave.
fn siblings(activity: &Activity) -> Vec<(Option<&NodeKind>, Vec<usize>)> {
    let kinds: HashMap<_, _> = activity.nodes.iter().map(|it| (&it.name.text, &it.kind)).collect();
    let mut first_edges = HashMap::new();
    let mut groups = BTreeMap::new();
    for (index, edge) in activity.edges.iter().enumerate() {
        let kind = kinds.get(&edge.from.node.text).copied();
        let first = match kind {
            Some(NodeKind::Decision | NodeKind::Merge | NodeKind::Fork | NodeKind::Join { .. }) => {
                *first_edges.entry(&edge.from.node.text).or_insert(index)
            }
            _ => index,
        };
        groups.entry(first).or_insert((kind, Vec::new())).1.push(index);
    }
    groups.into_values().collect()
}

impl Builder<'_> {
    fn connect(&mut self, kind: Option<&NodeKind>, edges: &[usize]) {
        let all = &self.original.edges;
        let exclusive = matches!(kind, Some(NodeKind::Decision));
        let is_else = |edge: &usize| all[*edge].guard.as_ref().is_some_and(|it| it.text == ELSE);
        let is_tested = |edge: &usize| {
            !is_else(edge) && (all[*edge].guard.is_some() || exclusive && edges.len() > 1)
        };
        let tested: Vec<_> = edges.iter().copied().filter(is_tested).collect();
        if tested.is_empty() || matches!(kind, Some(NodeKind::Choice { .. })) {
            return self.stripped.edges.extend(edges.iter().map(|&edge| all[edge].clone()));
        }
        let otherwise: Vec<_> = edges.iter().copied().filter(is_else).collect();
        let open: Vec<_> =
            edges.iter().copied().filter(|edge| !is_else(edge) && !is_tested(edge)).collect();
        // The token goes from guard to guard on one of two tracks: none has held yet, or some has.
        let start = (all[edges[0]].from.clone(), None);
        let (mut none, mut some) = match open.is_empty() {
            true => (Some(start), Vec::new()),
            false => (None, vec![self.fan_out(start, &open)]),
        };
        let known = tested.iter().filter_map(|&edge| self.knowledge(edge));
        let mut rivals: Vec<_> =
            known.filter(|it| exclusive && matches!(it, Knowledge::Shared { .. })).collect();
        rivals.sort_unstable();
        rivals.dedup();
        // Several guards that can hold, without an `else`, are taken to cover every case.
        let guards: Rc<[_]> = tested.iter().map(|&edge| self.knowledge(edge)).collect();
        let possible = guards.iter().filter(|&&it| it != Some(Knowledge::Constant(false)));
        let covers = otherwise.is_empty() && possible.count() > 1;
        for (place, &edge) in tested.iter().enumerate() {
            let exit = self.make(NodeKind::Merge);
            self.leave((exit.clone(), None), edge);
            let is_last = place + 1 == tested.len();
            let mut held = Vec::new();
            if !some.is_empty() {
                let choice = self.ask(edge, std::mem::take(&mut some), Refusal::Fails, &[], None);
                some.push((choice.clone(), Some(NO)));
                held.push((choice, Some(YES)));
            }
            if let Some(outlet) = none.take() {
                let refusal = match (is_last && !otherwise.is_empty(), exclusive && !is_last) {
                    (true, _) => Refusal::Else,
                    (_, true) => Refusal::Silent,
                    _ => Refusal::Fails,
                };
                let cover = covers.then(|| (guards.clone(), place));
                let choice = self.ask(edge, vec![outlet], refusal, &rivals, cover);
                let is_forced = is_last && covers && guards.contains(&None);
                none = (!is_forced).then(|| (choice.clone(), Some(NO)));
                held.push((choice, Some(YES)));
            }
            for outlet in held {
                if exclusive || is_last {
                    self.link(outlet, &exit);
                } else {
                    let fork = self.make(NodeKind::Fork);
                    self.link(outlet, &fork);
                    self.link((fork.clone(), None), &exit);
                    some.push((fork, None));
                }
            }
        }
        if let Some(outlet) = none {
            some.extend(self.after_all_failed(outlet, &otherwise));
        }
        if !some.is_empty() {
            let end = self.make(NodeKind::FlowFinal);
            some.into_iter().for_each(|outlet| self.link(outlet, &end));
        }
    }

    /// Returns an outlet that no token ever takes, if there is one to be tied up.
    fn after_all_failed(&mut self, outlet: Outlet, otherwise: &[usize]) -> Option<Outlet> {
        match otherwise {
            [] => {
                let trap = self.make(NodeKind::Merge);
                self.link(outlet, &trap);
                return Some((trap, Some("false")));
            }
            &[edge] => self.leave(outlet, edge),
            several => {
                self.fan_out(outlet, several);
            }
        }
        None
    }

    fn fan_out(&mut self, outlet: Outlet, edges: &[usize]) -> Outlet {
        let fork = self.make(NodeKind::Fork);
        self.link(outlet, &fork);
        edges.iter().for_each(|&edge| self.leave((fork.clone(), None), edge));
        (fork, None)
    }

    fn ask(
        &mut self,
        edge: usize,
        from: Vec<Outlet>,
        refusal: Refusal,
        rivals: &[Knowledge],
        cover: Option<Cover>,
    ) -> End {
        let choice = self.make(NodeKind::Choice { question: String::new() });
        from.into_iter().for_each(|outlet| self.link(outlet, &choice));
        let guess =
            Guess { edge, knowledge: self.knowledge(edge), rivals: rivals.into(), cover, refusal };
        self.skeleton.guesses.insert(choice.node.text.clone(), guess);
        choice
    }

    fn knowledge(&self, edge: usize) -> Option<Knowledge> {
        let edge = &self.original.edges[edge];
        self.known.get(&(edge.span, edge.guard.as_ref()?.text.clone())).copied()
    }

    fn make(&mut self, kind: NodeKind) -> End {
        let source = self.source.0;
        let number = self.stripped.nodes.len();
        let name = Text::new(format!("{source}{MARK}{number}"), source.span);
        self.add(Node::new(name.clone(), kind));
        End { node: name, pin: None }
    }

    fn add(&mut self, node: Node) {
        let NodeRegions { node: around, token } = self.source.1;
        for &region in if let NodeKind::Choice { .. } = node.kind { token } else { around } {
            self.stripped.regions[region].nodes.push(node.name.clone());
        }
        self.stripped.nodes.push(node);
    }

    fn link(&mut self, (from, guard): Outlet, to: &End) {
        let span = self.source.0.span;
        let guard = guard.map(|text| Text::new(text, span));
        self.stripped.edges.push(Edge { from, to: to.clone(), guard, interrupts: None, span });
    }

    /// The rest of an original edge, after its guard.
    fn leave(&mut self, (from, guard): Outlet, edge: usize) {
        let edge = &self.original.edges[edge];
        let guard = guard.map(|text| Text::new(text, edge.span));
        self.stripped.edges.push(Edge { from, guard, ..edge.clone() });
    }
}
