//! Warns where a `number` is divided as an int whenever it happens to be whole.

use super::{factory::ActivityFactory, type_flow::Flow};
use crate::{
    expr::{Expression, Path, Step},
    native::{INPUT, TOKEN},
    plan::{
        activity::Plan,
        edges::{Edge, Guard, Target},
        ids::NodeId,
        stable::{Action, Behavior, Timer},
        types::Type,
    },
};

pub(super) fn check_divisions(factory: &mut ActivityFactory<'_>) {
    let plan = &factory.plan;
    let mut divisions = Vec::new();
    for edge in &plan.edges {
        if let Some(Guard::Test(guard)) = &edge.guard {
            let paths = guard.divided_paths().into_iter();
            divisions.extend(paths.map(|path| (Owner::Guard(edge), guard, path)));
        }
    }
    for (id, node) in plan.nodes.iter().enumerate() {
        for expression in node.action().into_iter().flat_map(expressions) {
            let paths = expression.divided_paths().into_iter();
            divisions.extend(paths.map(|path| (Owner::Action(id), expression, path)));
        }
    }
    if divisions.is_empty() {
        return;
    }
    let types = Types::of(plan);
    divisions.retain(|(owner, _, path)| types.is_number(owner, path));
    divisions.dedup_by_key(|(_, expression, _)| expression.span);
    for (_, expression, path) in divisions {
        let message = format!(
            "`{path}` is a `number`, so this division drops the remainder when it is whole: 7 / 2 is 3"
        );
        let help = "write `double(…)` around it, or divide by a double like `2.0`";
        factory.findings.warn("int_division", expression.span, message, help);
    }
}

enum Owner<'a> {
    Guard(&'a Edge),
    Action(NodeId),
}

fn expressions(action: &Action) -> impl Iterator<Item = &Expression> {
    let (results, timer) = match &action.behavior {
        Behavior::Eval(results) => (results.as_slice(), None),
        Behavior::Wait(Timer::For(timer) | Timer::Until(timer)) => (&[][..], Some(timer)),
        _ => (&[][..], None),
    };
    results.iter().chain(&action.set).map(|(_, expression)| expression).chain(timer)
}

struct Types<'a> {
    plan: &'a Plan,
    flow: Flow<'a>,
    /// By node, the types that get to each named input pin.
    at_pins: Vec<Vec<(&'a str, &'a Type)>>,
}

impl<'a> Types<'a> {
    fn of(plan: &'a Plan) -> Self {
        let flow = Flow::of(plan);
        let mut at_pins = vec![Vec::new(); plan.nodes.len()];
        for edge in &plan.edges {
            let Target::Queue(queue) = edge.target else { continue };
            let pin = &plan.nodes[queue.node].inputs[queue.slot];
            let Some(name) = pin.name.as_deref() else { continue };
            let types = flow.types_from(edge.source).chain(&pin.value_type);
            at_pins[queue.node].extend(types.map(|found| (name, found)));
        }
        Self { plan, flow, at_pins }
    }

    fn is_number(&self, owner: &Owner<'_>, path: &Path) -> bool {
        let variable = path.variable.as_str();
        let is_local = match *owner {
            Owner::Guard(edge) => {
                let mut types = self.flow.types_from(edge.source);
                variable == TOKEN && types.any(|found| found.has_number_at(&path.steps))
            }
            Owner::Action(id) => self.is_number_at_pin(id, path),
        };
        let [Step::Field(name), steps @ ..] = path.steps.as_slice() else { return is_local };
        let inputs = self.plan.inputs.iter().filter(|_| variable == INPUT);
        let mut named = inputs.filter(|input| *self.plan.nodes[input.node].name == **name);
        is_local || named.any(|input| input.value_type.iter().any(|it| it.has_number_at(steps)))
    }

    fn is_number_at_pin(&self, id: NodeId, path: &Path) -> bool {
        let Some(action) = self.plan.nodes[id].action() else { return false };
        let mut declared = action.result_types.iter().chain(&action.element_type);
        if declared.any(|(pin, it)| **pin == path.variable && it.has_number_at(&path.steps)) {
            return true;
        }
        let is_element = action.each.as_deref() == Some(&path.variable);
        let steps: Vec<_> =
            is_element.then_some(Step::Item).into_iter().chain(path.steps.clone()).collect();
        self.at_pins[id].iter().any(|(pin, it)| *pin == path.variable && it.has_number_at(&steps))
    }
}
