//! What expressions read of their activity: `input` and `vars`.

use std::sync::Arc;

use advm_model::{
    expr::{Expression, Scope},
    native::{INPUT, VARS},
    plan::Plan,
};
use advm_protocol::{Value, Values};

use crate::token::counted_bytes;

/// For all the variables of one instance.
pub(crate) const MAX_VARIABLE_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(crate) struct Variables {
    /// By key.
    pub inputs: Values,
    vars: Values,
    /// The variables that guards read, as a token that is offered now carries them.
    seen: Option<Arc<Values>>,
}

impl Variables {
    pub fn new(plan: &Plan, inputs: Values, vars: Values) -> Self {
        Self { inputs, seen: seen_by_guards(plan, |name| vars.get(name)), vars }
    }

    pub fn vars(&self) -> &Values {
        &self.vars
    }

    pub fn seen(&self) -> Option<Arc<Values>> {
        self.seen.clone()
    }

    pub fn has_room_for(&self, assigned: &Values) -> bool {
        // A model has too few variables to reach the limit with values this small.
        const NEGLIGIBLE_BYTES: usize = 1024;
        if assigned.iter().all(|(_, value)| counted_bytes(value) <= NEGLIGIBLE_BYTES) {
            return true;
        }
        let values = self.vars.iter().map(|(name, old)| assigned.get(name).unwrap_or(old));
        values.map(counted_bytes).sum::<usize>() <= MAX_VARIABLE_BYTES
    }

    pub fn assign(&mut self, plan: &Plan, values: &Values) {
        values.iter().for_each(|(name, value)| self.vars.insert(name, value.clone()));
        if values.iter().any(|(name, _)| plan.guard_vars.contains(name)) {
            self.seen = seen_by_guards(plan, |name| self.vars.get(name));
        }
    }

    /// The scope of an action's expression. It has only the pins that the expression reads.
    pub fn scope(&self, expression: &Expression, pins: &Values) -> Scope {
        let read = expression.variables().iter().filter_map(|name| Some((name, pins.get(name)?)));
        let mut scope = read.fold(Scope::new(), |scope, (name, value)| scope.with(name, value));
        self.extend(&mut scope, expression, None);
        scope
    }

    /// Adds what `expression` reads, with the variables that a token has `seen` or the present ones.
    pub fn extend(&self, scope: &mut Scope, expression: &Expression, seen: Option<&Values>) {
        if expression.reads.vars.is_some() {
            scope.set_map(VARS, self.read_vars(expression, seen));
        }
        if expression.reads.inputs.is_some() {
            scope.set_map(INPUT, self.read_inputs(expression));
        }
    }

    pub fn reads_null(&self, expression: &Expression, seen: Option<&Values>) -> bool {
        let mut read = self.read_vars(expression, seen).chain(self.read_inputs(expression));
        read.any(|(_, value)| *value == Value::NULL)
    }

    fn read_vars<'a>(
        &'a self,
        expression: &'a Expression,
        seen: Option<&'a Values>,
    ) -> impl Iterator<Item = (&'a str, &'a Value)> {
        let vars = seen.unwrap_or(&self.vars);
        expression.reads.vars.iter().flatten().filter_map(|name| Some((&**name, vars.get(name)?)))
    }

    fn read_inputs<'a>(
        &'a self,
        expression: &'a Expression,
    ) -> impl Iterator<Item = (&'a str, &'a Value)> {
        static LEFT_OUT: Value = Value::NULL;
        let read = expression.reads.inputs.iter().flatten();
        read.map(|(name, key)| (&**name, self.inputs.get(key).unwrap_or(&LEFT_OUT)))
    }
}

pub(crate) fn seen_by_guards<'a>(
    plan: &Plan,
    value: impl Fn(&str) -> Option<&'a Value>,
) -> Option<Arc<Values>> {
    let entries =
        plan.guard_vars.iter().filter_map(|name| Some((name.clone(), value(name)?.clone())));
    (!plan.guard_vars.is_empty()).then(|| Arc::new(entries.collect()))
}
