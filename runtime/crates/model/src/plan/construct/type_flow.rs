//! Checks that types agree along every path, by working out what each control node can pass on.

use std::collections::{BTreeMap, BTreeSet};

use super::factory::ActivityFactory;
use crate::{
    diagnostic::Span,
    plan::{
        activity::Plan,
        edges::{ControlKind, Edge, Source, Target},
        ids::{ControlId, EdgeId, NodeId},
        stable::{Role, StableNode},
        types::{Shape, Type},
    },
};

/// One kind of token.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sort<'a> {
    Control,
    Untyped,
    Typed(&'a str),
    /// A join's list or object.
    Group(Shape),
    /// A member of a list group. Its type matters where a `many` output takes the group apart.
    Member(&'a str),
}

/// The kinds of token on an edge, each with one place that it comes from.
type Sorts<'a> = BTreeMap<Sort<'a>, (Source, Option<&'a Type>)>;

pub(super) fn check_types(factory: &mut ActivityFactory<'_>) {
    let flow = Flow::of(&factory.plan);
    let mismatches: Vec<_> =
        factory.plan.edges.iter().filter_map(|edge| flow.mismatch(edge)).collect();
    let unchecked: Vec<_> =
        factory.plan.edges.iter().filter_map(|edge| flow.unchecked(edge)).collect();
    for (expected, span, message) in mismatches {
        factory.report_mismatch(&expected, span, message);
    }
    // After an error, a pin may lack a type only because that type is unknown.
    if !unchecked.is_empty() && factory.findings.errors().next().is_some() {
        return;
    }
    for (span, message) in unchecked {
        let help =
            "give the value a type where it comes from, in `inputs` or in that action's `out`";
        factory.findings.warn("unchecked_type", span, message, help);
    }
}

pub(super) struct Flow<'a> {
    plan: &'a Plan,
    controls: Vec<Sorts<'a>>,
    /// The sorts at each choice, buffer and data store. These nodes pass their tokens on unchanged.
    passers: BTreeMap<NodeId, Sorts<'a>>,
}

impl<'a> Flow<'a> {
    /// Computes a fixed point. Sorts are only ever added, so it ends even if the graph has cycles.
    pub fn of(plan: &'a Plan) -> Self {
        let mut flow = Self {
            plan,
            controls: vec![Sorts::new(); plan.controls.len()],
            passers: BTreeMap::new(),
        };
        let mut edges: Vec<EdgeId> = (0..plan.edges.len()).collect();
        let mut controls = BTreeSet::new();
        loop {
            while let Some(edge) = edges.pop() {
                match plan.edges[edge].target {
                    Target::Control(control) => {
                        controls.insert((plan.controls[control].rank, control));
                    }
                    Target::Queue(queue) if passes_tokens_on(&plan.nodes[queue.node]) => {
                        let arriving = flow.sorts(plan.edges[edge].source);
                        if grow(flow.passers.entry(queue.node).or_default(), arriving) {
                            let exits = plan.nodes[queue.node].outputs.iter();
                            edges.extend(exits.filter_map(|&exit| plan.output_queues[exit].edge));
                        }
                    }
                    Target::Queue(_) => {}
                }
            }
            let Some((_, control)) = controls.pop_first() else { return flow };
            let leaving = flow.leaving(control);
            if grow(&mut flow.controls[control], leaving) {
                edges.extend(&plan.controls[control].outgoing);
            }
        }
    }

    /// The types that tokens from `source` are known to have.
    pub fn types_from(&self, source: Source) -> impl Iterator<Item = &'a Type> + use<'a> {
        let sorts = self.sorts(source).into_iter();
        sorts.filter_map(|(sort, (_, found))| found.filter(|_| matches!(sort, Sort::Typed(_))))
    }

    fn sorts(&self, source: Source) -> Sorts<'a> {
        let queue = match source {
            Source::Control(control) => return self.controls[control].clone(),
            Source::Queue(queue) => &self.plan.output_queues[queue],
        };
        let node = &self.plan.nodes[queue.node];
        let sort = match &queue.pin.value_type {
            _ if passes_tokens_on(node) => {
                return self.passers.get(&queue.node).cloned().unwrap_or_default();
            }
            Some(value_type) => Sort::Typed(value_type.name()),
            None if queue.pin.name.is_some() || matches!(node.role, Role::Input(_)) => {
                Sort::Untyped
            }
            None => Sort::Control,
        };
        Sorts::from([(sort, (source, queue.pin.value_type.as_ref()))])
    }

    fn leaving(&self, id: ControlId) -> Sorts<'a> {
        let control = &self.plan.controls[id];
        let edges = || control.incoming.iter().map(|&edge| &self.plan.edges[edge]);
        let entries: Vec<_> = edges().map(|edge| self.sorts(edge.source)).collect();
        let here = (Source::Control(id), None);
        if control.kind != ControlKind::Join {
            return entries.into_iter().flatten().collect();
        }
        if entries.iter().any(Sorts::is_empty) {
            return Sorts::new();
        }
        if edges().any(|edge| edge.entry_name.is_some()) {
            return Sorts::from([(Sort::Group(Shape::Object), here)]);
        }
        let always_data = |entry: &Sorts| !entry.contains_key(&Sort::Control);
        let must_be_data = entries.iter().filter(|entry| always_data(entry)).count();
        let may_be_data =
            entries.iter().filter(|entry| entry.keys().any(|sort| *sort != Sort::Control)).count();
        let mut leaving = Sorts::new();
        leaving.extend((must_be_data == 0).then_some((Sort::Control, here)));
        leaving.extend((may_be_data > 1).then_some((Sort::Group(Shape::List), here)));
        for entry in &entries {
            let may_be_only_data = must_be_data == usize::from(always_data(entry));
            for (&sort, &origin) in entry.iter().filter(|(sort, _)| **sort != Sort::Control) {
                leaving.extend(may_be_only_data.then_some((sort, origin)));
                if let (Sort::Typed(name) | Sort::Member(name), true) = (sort, may_be_data > 1) {
                    leaving.insert(Sort::Member(name), origin);
                }
            }
        }
        leaving
    }

    /// The type at the end of `edge`, if some token on the edge doesn't agree with it.
    fn mismatch(&self, edge: &Edge) -> Option<(Type, Span, String)> {
        let Target::Queue(queue) = edge.target else { return None };
        let node = &self.plan.nodes[queue.node];
        let expected = node.inputs[queue.slot].value_type.as_ref()?;
        let collects = matches!(node.role, Role::Output(output) if self.plan.outputs[output].many);
        let (found, origin) =
            self.sorts(edge.source).into_iter().find_map(|(sort, (origin, found))| {
                let found = match (sort, found) {
                    (Sort::Control | Sort::Group(Shape::List), _) if collects => return None,
                    (Sort::Member(_), _) if !collects => return None,
                    (_, Some(found)) if !found.agrees_with(expected) => found.to_string(),
                    (Sort::Control, _) => "a control token".to_owned(),
                    (Sort::Group(Shape::List), _) if !expected.admits(Shape::List) => {
                        "a group (a `list`)".to_owned()
                    }
                    (Sort::Group(Shape::Object), _) if !expected.admits(Shape::Object) => {
                        "a group (an `object`)".to_owned()
                    }
                    _ => return None,
                };
                Some((found, self.plan.source_name(origin)))
            })?;
        let message = format!(
            "`{}` takes {expected}, but gets {found} from `{origin}`",
            self.plan.target_name(edge.target)
        );
        Some((expected.clone(), edge.span, message))
    }

    /// A warning, if `edge` leads a value without a type to a pin that has one.
    fn unchecked(&self, edge: &Edge) -> Option<(Span, String)> {
        let Target::Queue(queue) = edge.target else { return None };
        let pin = &self.plan.nodes[queue.node].inputs[queue.slot];
        let expected = pin.value_type.as_ref().filter(|expected| !expected.admits_anything())?;
        let (origin, _) = self.sorts(edge.source).remove(&Sort::Untyped)?;
        let message = format!(
            "`{}` takes {expected}, but nothing checks the value from `{}`, which has no type",
            self.plan.target_name(edge.target),
            self.plan.source_name(origin)
        );
        Some((edge.span, message))
    }
}

fn passes_tokens_on(node: &StableNode) -> bool {
    node.is_choice() || matches!(node.role, Role::Buffer { .. } | Role::DataStore)
}

/// Whether `known` gained a sort.
fn grow<'a>(known: &mut Sorts<'a>, more: Sorts<'a>) -> bool {
    let before = known.len();
    known.extend(more);
    known.len() > before
}
