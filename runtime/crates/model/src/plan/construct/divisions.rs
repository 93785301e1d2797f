//! Warns where a `number` is divided as an int whenever it happens to be whole.

use std::collections::HashMap;

use super::{factory::ActivityFactory, type_flow::Flow};
use crate::{
    expr::{Expression, Path, Step},
    native::{INPUT, TOKEN},
    plan::{
        activity::Plan,
        edges::{Guard, Target},
        ids::{EdgeId, NodeId},
        stable::{Action, Behavior, Timer},
        types::Type,
    },
};

/// Keeps a model with thousands of types on one pin from taking quadratic time.
const MAX_TYPES_PER_VARIABLE: usize = 16;

/// Whose variables an expression reads.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Owner {
    Guard(EdgeId),
    Action(NodeId),
    /// The fields of `input`.
    Activity,
}

pub(super) fn check_divisions(factory: &mut ActivityFactory<'_>) {
    let plan = &factory.plan;
    let guards = plan.edges.iter().enumerate().filter_map(|(id, edge)| match &edge.guard {
        Some(Guard::Test(guard)) => Some((Owner::Guard(id), guard)),
        _ => None,
    });
    let actions = plan.nodes.iter().enumerate().flat_map(|(id, node)| {
        node.action().into_iter().flat_map(expressions).map(move |it| (Owner::Action(id), it))
    });
    let mut types = None;
    for (owner, expression) in guards.chain(actions) {
        let is_number =
            |path: &Path| types.get_or_insert_with(|| Types::of(plan)).is_number(owner, path);
        let Some(path) = expression.divided_paths().into_iter().find(is_number) else { continue };
        let message = format!(
            "`{path}` is a `number`, so this division drops the remainder when it is whole: 7 / 2 is 3"
        );
        let help = "write `double(…)` around it, or divide by a double like `2.0`";
        factory.findings.warn("int_division", expression.span, message, help);
    }
}

fn expressions(action: &Action) -> impl Iterator<Item = &Expression> {
    let (results, timer) = match &action.behavior {
        Behavior::Eval(results) => (results.as_slice(), None),
        Behavior::Wait(Timer::For(timer) | Timer::Until(timer)) => (&[][..], Some(timer)),
        _ => (&[][..], None),
    };
    results.iter().chain(&action.set).map(|(_, expression)| expression).chain(timer)
}

/// The types that each variable may have, each with the steps from that type to the variable's value.
#[derive(Default)]
struct Types<'a>(HashMap<(Owner, &'a str), Vec<Typed<'a>>>);

type Typed<'a> = (&'a Type, &'static [Step]);

impl<'a> Types<'a> {
    fn of(plan: &'a Plan) -> Self {
        let flow = Flow::of(plan);
        let mut types = Self::default();
        for input in &plan.inputs {
            types.add(Owner::Activity, &plan.nodes[input.node].name, &input.value_type, &[]);
        }
        for (id, node) in plan.nodes.iter().enumerate() {
            let Some(action) = node.action() else { continue };
            for (pin, declared) in action.result_types.iter().chain(&action.element_type) {
                types.add(Owner::Action(id), pin, [declared], &[]);
            }
        }
        for (id, edge) in plan.edges.iter().enumerate() {
            if edge.guard.is_some() {
                types.add(Owner::Guard(id), TOKEN, flow.types_from(edge.source), &[]);
            }
            let Target::Queue(queue) = edge.target else { continue };
            let node = &plan.nodes[queue.node];
            let pin = &node.inputs[queue.slot];
            let Some(name) = &pin.name else { continue };
            let is_element = node.action().is_some_and(|action| action.each == pin.name);
            let steps: &[_] = if is_element { &[Step::Item] } else { &[] };
            let arriving = pin.value_type.iter().chain(flow.types_from(edge.source));
            types.add(Owner::Action(queue.node), name, arriving, steps);
        }
        types
    }

    fn add(
        &mut self,
        owner: Owner,
        variable: &'a str,
        types: impl IntoIterator<Item = &'a Type>,
        steps: &'static [Step],
    ) {
        let known = self.0.entry((owner, variable)).or_default();
        let room = MAX_TYPES_PER_VARIABLE - known.len();
        known.extend(types.into_iter().take(room).map(|found| (found, steps)));
    }

    fn is_number(&self, owner: Owner, path: &Path) -> bool {
        let (owner, variable, steps) = match path.steps.as_slice() {
            [Step::Field(name), steps @ ..] if path.variable == INPUT => {
                (Owner::Activity, name, steps)
            }
            steps => (owner, &path.variable, steps),
        };
        let mut types = self.0.get(&(owner, variable.as_str())).into_iter().flatten();
        types.any(|(found, first)| found.has_number_at(&[first, steps].concat()))
    }
}
