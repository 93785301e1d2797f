//! Prints paths, engines and join criteria in the paper's notation, in space that grows with the
//! activity and not with its number of paths.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{
    activity::Plan,
    edges::{ControlKind, Edge, Guard, Source, Target},
    ids::{EdgeId, QueueId},
    queues::InputQueue,
    stable::Role,
};

const MAX_PATHS_PER_QUEUE: usize = 32;
/// The edges that listing may follow in one activity. Past them, paths are only counted.
const MAX_STEPS: usize = 1_000_000;
/// A longer term gets a line of its own, and its node's name stands for it.
const MAX_TERM_BYTES: usize = 200;

pub fn explain(plan: &Plan) -> String {
    let mut lines = vec![format!("activity {}", plan.name)];
    let relays = plan.nodes.iter().any(|node| matches!(node.role, Role::Relay));
    let gates = plan.nodes.iter().any(|node| matches!(node.role, Role::Gate { .. }));
    let note = "(NAME) is the invisible stable node after a fork or join that shares a path with the other kind";
    lines.extend(relays.then(|| format!("  {note}")));
    let note = "(REGION) is the invisible stable node on an edge that interrupts that region";
    lines.extend(gates.then(|| format!("  {note}")));
    let push_engines =
        (0..plan.output_queues.len()).filter(|&queue| plan.output_queues[queue].has_push_engine);
    for (title, section) in [
        ("paths", paths(plan)),
        (
            "push engines",
            push_engines.map(|queue| format!("at {}", output_name(plan, queue))).collect(),
        ),
        ("pull engines", Criteria::of(plan).lines()),
    ] {
        lines.push(format!("  {title}:{}", if section.is_empty() { " none" } else { "" }));
        // A guard may have several lines, but its path has one.
        lines.extend(section.iter().map(|line| format!("    {}", line.replace('\n', "\\n"))));
    }
    lines.join("\n") + "\n"
}

fn output_name(plan: &Plan, queue: QueueId) -> String {
    mark_relay(plan, plan.output_queues[queue].node, plan.source_name(Source::Queue(queue)))
}

fn input_name(plan: &Plan, queue: InputQueue) -> String {
    mark_relay(plan, queue.node, plan.target_name(Target::Queue(queue)))
}

fn mark_relay(plan: &Plan, node: usize, name: &str) -> String {
    if plan.nodes[node].is_invisible() { format!("({name})") } else { name.to_owned() }
}

fn paths(plan: &Plan) -> Vec<String> {
    let mut onward = vec![0_u64; plan.controls.len()];
    let count =
        |edge: EdgeId, onward: &[u64]| plan.edges[edge].target.control().map_or(1, |to| onward[to]);
    for control in plan.controls_in_order().into_iter().rev() {
        let counts = plan.controls[control].outgoing.iter().map(|&edge| count(edge, &onward));
        onward[control] = counts.fold(0, u64::saturating_add);
    }
    let mut lines = Vec::new();
    let mut steps = 0;
    for queue in plan.nodes.iter().flat_map(|node| node.outputs.iter().copied()) {
        let Some(first) = plan.output_queues[queue].edge else { continue };
        let mut listed = 0;
        let mut path = Vec::new();
        let mut pending = vec![(0, first)];
        while let Some((length, edge)) =
            pending.pop().filter(|_| listed < MAX_PATHS_PER_QUEUE && steps < MAX_STEPS)
        {
            path.truncate(length);
            path.push(&plan.edges[edge]);
            match plan.edges[edge].target {
                Target::Control(control) => {
                    let next = plan.controls[control]
                        .outgoing
                        .iter()
                        .filter(|&&next| count(next, &onward) > 0);
                    pending.extend(next.rev().map(|&next| (length + 1, next)));
                    steps += plan.controls[control].outgoing.len();
                }
                Target::Queue(end) => {
                    lines.push(path_line(plan, queue, &path, end));
                    listed += 1;
                }
            }
        }
        match count(first, &onward) {
            u64::MAX => {
                lines.push(format!("… and over 10^19 more from {}", output_name(plan, queue)))
            }
            all if all > listed as u64 => lines.push(format!(
                "… and {} more from {}",
                all - listed as u64,
                output_name(plan, queue)
            )),
            _ => {}
        }
    }
    lines
}

fn path_line(plan: &Plan, start: QueueId, path: &[&Edge], end: InputQueue) -> String {
    let controls = || {
        path.iter().filter_map(|edge| edge.target.control()).map(|control| &plan.controls[control])
    };
    let engine = match plan.store_at(Source::Queue(start)) {
        Some(_) => "read",
        None if controls().any(|control| control.kind == ControlKind::Join) => "pull",
        None => "push",
    };
    let mut stops = vec![output_name(plan, start)];
    stops.extend(controls().map(|control| control.name.to_string()));
    stops.push(input_name(plan, end));
    let guards: Vec<_> =
        path.iter().filter_map(|edge| edge.guard.as_ref()).map(Guard::to_string).collect();
    let enclose =
        |guard: &String| match guards.len() > 1 && (guard.contains("||") || guard.contains('?')) {
            true => format!("({guard})"),
            false => guard.clone(),
        };
    let rule = guards.iter().map(enclose).collect::<Vec<_>>().join(" AND ");
    let rule = if rule.is_empty() { rule } else { format!("   pass rule: {rule}") };
    format!("{engine}  {}{rule}", stops.join(" -> "))
}

/// The join criteria as text, built from the output queues downwards as in section IV.F.
struct Criteria<'a> {
    plan: &'a Plan,
    /// For each control node, its term over all the paths into it. `pulled` has the term over only
    /// the paths that cross a join.
    any: Vec<Option<String>>,
    pulled: Vec<Option<String>>,
    /// By control node: whether it is a join or leads to one.
    feeds_join: Vec<bool>,
    short_names: HashMap<QueueId, String>,
    definitions: Vec<String>,
}

impl<'a> Criteria<'a> {
    fn of(plan: &'a Plan) -> Self {
        let order = plan.controls_in_order();
        let mut feeds_join = vec![false; plan.controls.len()];
        for &id in order.iter().rev() {
            let mut next = plan.controls[id]
                .outgoing
                .iter()
                .filter_map(|&edge| plan.edges[edge].target.control());
            feeds_join[id] =
                plan.controls[id].kind == ControlKind::Join || next.any(|next| feeds_join[next]);
        }
        let nothing = vec![None; plan.controls.len()];
        let mut criteria = Self {
            plan,
            any: nothing.clone(),
            pulled: nothing,
            feeds_join,
            short_names: HashMap::new(),
            definitions: Vec::new(),
        };
        criteria.name_queues();
        for id in order {
            criteria.add(id);
        }
        criteria
    }

    fn subscribed_queues(&self) -> impl Iterator<Item = QueueId> {
        (0..self.plan.output_queues.len()).filter(|&queue| {
            let first = self.plan.output_queues[queue]
                .edge
                .and_then(|edge| self.plan.edges[edge].target.control());
            first.is_some_and(|control| self.feeds_join[control])
        })
    }

    /// As in the paper, a pin's name alone stands for its queue, where that is unambiguous.
    fn name_queues(&mut self) {
        let mut by_name: HashMap<&str, Vec<QueueId>> = HashMap::new();
        for id in self.subscribed_queues() {
            let queue = &self.plan.output_queues[id];
            let node = &self.plan.nodes[queue.node];
            let name = queue.pin.name.as_ref().filter(|_| !node.is_choice()).unwrap_or(&node.name);
            by_name.entry(name).or_default().push(id);
        }
        for (name, queues) in by_name {
            for (index, &queue) in queues.iter().enumerate() {
                let full = output_name(self.plan, queue);
                let name = match (queues.len(), &self.plan.output_queues[queue].pin.name) {
                    (1, Some(_)) if full.ends_with(name) => name.to_owned(),
                    (1, _) | (_, Some(_)) => full,
                    (_, None) => format!("{full}#{}", index + 1),
                };
                self.short_names.insert(queue, name);
            }
        }
    }

    fn add(&mut self, id: usize) {
        let control = &self.plan.controls[id];
        let sources = || control.incoming.iter().map(|&edge| self.plan.edges[edge].source);
        let any_of = |source| match source {
            Source::Queue(queue) => self.short_names.get(&queue).cloned(),
            Source::Control(before) => self.any[before].clone(),
        };
        let (any, pulled) = match control
            .term
            .and_then(|(engine, term)| self.plan.pull_engines[engine].terms[term].and.as_ref())
        {
            Some(and) => {
                let specification = and
                    .specification
                    .iter()
                    .map(|specification| format!("{:?}", specification.to_string()));
                let operands =
                    sources().map(|source| any_of(source).unwrap_or_else(|| "false".into()));
                let term = Some(format!(
                    "AND({})",
                    specification.chain(operands).collect::<Vec<_>>().join(", ")
                ));
                (term.clone(), term)
            }
            None if self.feeds_join[id] => {
                (or(sources().filter_map(any_of)), self.pulled_of(sources()))
            }
            None => (None, self.pulled_of(sources())),
        };
        let same = any == pulled;
        self.any[id] = self.abbreviate(any, format!("<{}>", control.name));
        self.pulled[id] = if same {
            self.any[id].clone()
        } else {
            self.abbreviate(pulled, format!("<{} after a join>", control.name))
        };
    }

    fn pulled_of(&self, sources: impl Iterator<Item = Source>) -> Option<String> {
        or(sources.filter_map(|source| match source {
            Source::Control(before) => self.pulled[before].clone(),
            Source::Queue(_) => None,
        }))
    }

    fn abbreviate(&mut self, term: Option<String>, name: String) -> Option<String> {
        let term = term?;
        if term.len() <= MAX_TERM_BYTES {
            return Some(term);
        }
        self.definitions.push(format!("where {name} = {term}"));
        Some(name)
    }

    fn lines(self) -> Vec<String> {
        let plan = self.plan;
        let mut served: BTreeMap<(usize, InputQueue), Vec<Source>> = BTreeMap::new();
        for edge in &plan.edges {
            if let (Source::Control(control), Target::Queue(queue)) = (edge.source, edge.target)
                && let Some((engine, _)) = plan.controls[control].term
            {
                served.entry((engine, queue)).or_default().push(edge.source);
            }
        }
        let mut lines = Vec::new();
        for ((engine, queue), sources) in served {
            let criterion = self.pulled_of(sources.into_iter()).unwrap_or_default();
            lines.push(format!(
                "engine {} at {}, join criterion: {criterion}",
                engine + 1,
                input_name(plan, queue)
            ));
        }
        lines.extend(self.definitions.iter().cloned());
        for queue in self.subscribed_queues() {
            let short = &self.short_names[&queue];
            let full = output_name(plan, queue);
            lines.extend(
                (!short.starts_with(&full))
                    .then(|| format!("where {short} is the output queue {full}")),
            );
        }
        lines
    }
}

/// The alternatives, each once. Two ways from one queue are one alternative.
fn or(alternatives: impl Iterator<Item = String>) -> Option<String> {
    let mut seen = HashSet::new();
    let mut distinct: Vec<_> = alternatives.filter(|term| seen.insert(term.clone())).collect();
    if distinct.len() > 1 { Some(format!("OR({})", distinct.join(", "))) } else { distinct.pop() }
}
