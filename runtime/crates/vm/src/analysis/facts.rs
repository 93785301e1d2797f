//! Guards that must agree: a test, or its opposite, of a value that can't change during a run.

use std::collections::{HashMap, HashSet};

use advm_model::{
    diagnostic::Span,
    expr::{Expression, Scope},
    native::TOKEN,
    plan::{
        Behavior, ControlKind, EdgeId, Guard, InputQueue, OutputQueue, Plan, QueueId, Role, Source,
        Target,
    },
};
use advm_protocol::Value;

use crate::work::Allowance;

/// Each remembered fact may double the states.
const MAX_FACTS: usize = 8;

type FactId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Knowledge {
    Constant(bool),
    Shared { fact: FactId, is_negated: bool },
}

/// One guard that asks about a fact.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Test {
    text: String,
    edge: EdgeId,
    is_negated: bool,
}

/// What is known of the guards, by their edge's place in the file and their text. Once the
/// `allowance` is used up, no more guards are evaluated, and any of them may go either way.
pub(super) fn known_guards(
    plan: &Plan,
    allowance: Allowance,
) -> HashMap<(Span, String), Knowledge> {
    let origins = origins(plan);
    let actions = plan.nodes.iter().filter_map(|node| node.action());
    let assigned: HashSet<_> = actions.flat_map(|it| &it.set).map(|(name, _)| name).collect();
    let mut known = HashMap::new();
    let mut tests: HashMap<_, Vec<Test>> = HashMap::new();
    let mut places: HashMap<_, usize> = HashMap::new();
    let mut on_control_tokens = Vec::new();
    for ((id, edge), has_data) in plan.edges.iter().enumerate().zip(carries_data(plan)) {
        let origin = origins[id];
        let Some(Guard::Test(guard)) = &edge.guard else { continue };
        *places.entry((edge.span, guard.to_string())).or_default() += 1;
        let may_evaluate = !allowance.is_used_up();
        if may_evaluate && let Some(holds) = constant(guard) {
            known.insert((edge.span, guard.to_string()), Knowledge::Constant(holds));
        } else if may_evaluate
            && !has_data
            && let Some(holds) = on_null(guard)
        {
            on_control_tokens.push(((edge.span, guard.to_string()), Knowledge::Constant(holds)));
        } else if !guard.reads.vars.iter().flatten().any(|name| assigned.contains(name))
            && (origin.is_some() || !guard.mentions(TOKEN))
        {
            let subject = origin.filter(|_| guard.mentions(TOKEN));
            let (question, is_negated) = guard.question();
            let test = Test { text: guard.to_string(), edge: id, is_negated };
            tests.entry((question, subject)).or_default().push(test);
        }
    }
    let mut shared: Vec<_> = tests.into_values().filter(|it| is_asked_twice(plan, it)).collect();
    shared.sort_unstable();
    for (fact, tests) in shared.into_iter().take(MAX_FACTS).enumerate() {
        for Test { text, edge, is_negated } in tests {
            let key = (plan.edges[edge].span, text);
            // An importer may give several edges one place.
            if places[&key] == 1 {
                known.insert(key, Knowledge::Shared { fact, is_negated });
            }
        }
    }
    known.extend(on_control_tokens.into_iter().filter(|(key, _)| places[key] == 1));
    known
}

/// A decision between `x` and `!x` alone asks once, and remembering that would only cost states.
fn is_asked_twice(plan: &Plan, tests: &[Test]) -> bool {
    let [one, other] = tests else { return tests.len() > 2 };
    let source = plan.edges[one.edge].source;
    let Source::Control(control) = source else { return true };
    let control = &plan.controls[control];
    let is_two_way = control.kind == ControlKind::Decision && control.outgoing.len() == 2;
    !(is_two_way && plan.edges[other.edge].source == source && one.is_negated != other.is_negated)
}

fn constant(guard: &Expression) -> Option<bool> {
    guard.variables().is_empty().then(|| guard.holds(&Scope::new()).ok()).flatten()
}

fn on_null(guard: &Expression) -> Option<bool> {
    let holds = || guard.holds(&Scope::new().with(TOKEN, &Value::NULL)).ok();
    (guard.variables() == [TOKEN]).then(holds).flatten()
}

/// By edge: whether anything but a control token may come along it.
fn carries_data(plan: &Plan) -> Vec<bool> {
    let makes_data = |queue: &&OutputQueue| match &plan.nodes[queue.node].role {
        Role::Input(_) | Role::DataStore => true,
        Role::Action(action) if plan.nodes[queue.node].is_choice() => {
            action.error_slot == Some(queue.slot)
        }
        Role::Action(_) => queue.pin.name.is_some(),
        _ => false,
    };
    let made = plan.output_queues.iter().filter(makes_data).filter_map(|queue| queue.edge);
    // A join makes an object of its named entries.
    let named = plan.edges.iter().filter(|edge| edge.entry_name.is_some());
    let mut pending: Vec<_> = made.collect();
    let joins: HashSet<_> = named.filter_map(|edge| edge.target.control()).collect();
    pending.extend(joins.iter().flat_map(|&join| &plan.controls[join].outgoing));
    let mut controls = joins;
    let mut nodes = HashSet::new();
    let mut carries = vec![false; plan.edges.len()];
    while let Some(edge) = pending.pop() {
        carries[edge] = true;
        match plan.edges[edge].target {
            Target::Control(control) if controls.insert(control) => {
                pending.extend(&plan.controls[control].outgoing);
            }
            Target::Queue(pin) if nodes.insert(pin.node) => {
                let node = &plan.nodes[pin.node];
                if node.action().is_none() || node.is_choice() {
                    pending
                        .extend(node.outputs.iter().filter_map(|&it| plan.output_queues[it].edge));
                }
            }
            _ => {}
        }
    }
    carries
}

/// By edge: the queue whose one and only value is all that ever comes along it.
fn origins(plan: &Plan) -> Vec<Option<QueueId>> {
    let mut entrances: HashMap<InputQueue, usize> = HashMap::new();
    for edge in &plan.edges {
        if let Target::Queue(pin) = edge.target {
            *entrances.entry(pin).or_default() += 1;
        }
    }
    let mut origins = vec![None; plan.edges.len()];
    let leaving = |queue: QueueId, origin| Some((plan.output_queues[queue].edge?, origin));
    let starters = plan.starters.iter().map(|&node| &plan.nodes[node]);
    let first_queues = starters.filter(|it| !it.keeps_listening()).flat_map(|it| &it.outputs);
    let mut pending: Vec<(EdgeId, QueueId)> =
        first_queues.filter_map(|&queue| leaving(queue, queue)).collect();
    let mut reached = HashSet::new();
    while let Some((edge, origin)) = pending.pop() {
        origins[edge] = Some(origin);
        match plan.edges[edge].target {
            Target::Control(control) => {
                let control = &plan.controls[control];
                if control.incoming.len() == 1 && control.kind != ControlKind::Join {
                    pending.extend(control.outgoing.iter().map(|&edge| (edge, origin)));
                }
            }
            Target::Queue(pin) if entrances[&pin] == 1 && reached.insert(pin.node) => {
                let node = &plan.nodes[pin.node];
                let passes_on = |queue: QueueId| match &node.role {
                    Role::Action(action) => match action.behavior {
                        Behavior::Noop | Behavior::Wait(_) => {
                            let name = &plan.output_queues[queue].pin.name;
                            name.is_some() && *name == node.inputs[pin.slot].name
                        }
                        Behavior::Choice(_) => true,
                        _ => false,
                    },
                    _ => true,
                };
                let queues = node.outputs.iter().copied();
                let queues = queues.filter(|&it| plan.store_at(Source::Queue(it)).is_none());
                pending.extend(
                    queues.filter_map(|it| leaving(it, if passes_on(it) { origin } else { it })),
                );
            }
            Target::Queue(_) => {}
        }
    }
    origins
}
