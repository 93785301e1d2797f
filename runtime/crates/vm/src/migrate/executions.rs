//! Carries open executions over. Their work goes on as it began, so the new action must be able to
//! take its result. One that has faulted begins anew, and may do so as any action.
//! Other work gets another id, so that a late result of the old work can't complete it.

use advm_model::{
    native::ERROR_PIN,
    plan::{Action, Behavior, NodeId, Plan, StableNode, TaskInfo},
};

use crate::{
    execution::{Execution, ExecutionId},
    executions::Executions,
    migrate::{
        migration::{Arrived, Migration},
        stock::only_watches,
    },
    token::Payload,
};

impl Migration<'_> {
    pub(super) fn executions(
        &mut self,
        id: NodeId,
        mut executions: Executions,
        slots: &[Option<usize>],
        programs: (&[Plan], &[Plan]),
    ) -> Executions {
        let from = &self.places.old.nodes[id];
        let Some(old) = from.action().filter(|_| !executions.is_empty()) else { return executions };
        let to = self.places.node(id).map(|to| &self.places.new.nodes[to]);
        let target = to.and_then(|to| Some((to, to.action()?)));
        let obstacle = match target {
            Some((to, new)) => obstacle((from, old), (to, new), &executions, slots, &self.arrived)
                .or_else(|| other_work_under_way(old, new, &executions, &self.arrived, programs))
                .or_else(|| self.lost_result(from, old, new, &executions)),
            None => Some("the new version has no such action".into()),
        };
        let what = match executions.open.len() {
            0 | 1 => format!("the token held by the execution of `{}`", from.name),
            count => format!("the tokens held by {count} executions of `{}`", from.name),
        };
        match (obstacle, target) {
            (None, Some((to, new))) => {
                self.note(what, Some(&to.name));
                if !is_same_work(&old.behavior, &new.behavior, programs) {
                    executions.open.values_mut().for_each(|execution| self.renew_id(execution));
                }
                if let Some(expansion) = &mut executions.expansion {
                    expansion.count_only(&new.results);
                }
                let whole = executions.expansion.as_mut().map(|expansion| &mut expansion.whole);
                let holders =
                    executions.open.values_mut().filter(|execution| execution.element.is_none());
                holders.chain(whole).for_each(|execution| rearrange(execution, slots, to));
                return executions;
            }
            _ if only_watches(from) => {
                self.moves.push(format!("`{}` stops waiting", from.name));
                let running = executions.open.values().filter(|execution| !execution.faulted);
                self.dropped.extend(running.map(|execution| (from.name.clone(), execution.id)));
            }
            (cause, _) => self
                .refusals
                .push(format!("{what} would have no place: {}", cause.unwrap_or_default())),
        }
        Executions::default()
    }

    /// The serial stays, because history pairs each start with its end by that. No other execution
    /// has this serial, and the other half only grows, so the new id has never been used.
    fn renew_id(&mut self, execution: &mut Execution) {
        let renewed = ExecutionId { node: execution.id.node.saturating_add(1), ..execution.id };
        self.renewed_ids.insert(execution.id, renewed);
        execution.id = renewed;
    }

    /// Work that has begun gives its results under the names that it was asked for.
    fn lost_result(
        &mut self,
        from: &StableNode,
        old: &Action,
        new: &Action,
        executions: &Executions,
    ) -> Option<String> {
        let open = || executions.open.values();
        let is_outside = matches!(old.behavior, Behavior::Task(_) | Behavior::Call(_));
        let is_running = is_outside && open().any(|it| !it.faulted);
        let kept = || open().filter_map(|it| it.results.as_ref());
        if !is_running && kept().next().is_none() && executions.expansion.is_none() {
            return None;
        }
        for pin in &old.results {
            let renamed = self.places.renamed_part(&from.name, pin);
            if renamed != &**pin {
                return Some(format!("its result comes as `{pin}`, not `{renamed}`"));
            }
        }
        if let (true, Behavior::Call(old), Behavior::Call(new)) =
            (is_running, &old.behavior, &new.behavior)
        {
            // The child has a version of its own, of which only this much is known.
            let is_known = |key| old.outputs.iter().any(|(_, known)| known == key);
            let (pin, _) = new.outputs.iter().find(|(_, key)| !is_known(key))?;
            return Some(format!("its child was not called for the output `{pin}`"));
        }
        let gained = new.results.iter().find(|&pin| {
            let is_missing = is_running || kept().any(|results| results.get(pin).is_none());
            is_missing && &**pin != ERROR_PIN && !old.results.contains(pin)
        })?;
        let lost = old.results.iter().find(|pin| !new.results.contains(pin));
        if lost.is_none() {
            let name = &from.name;
            self.moves
                .push(format!("`{name}.{gained}` is null unless the work under way gives it"));
        }
        lost.map(|lost| format!("its result comes as `{lost}`, not `{gained}`"))
    }
}

fn rearrange(execution: &mut Execution, slots: &[Option<usize>], to: &StableNode) {
    let mut tokens = vec![Payload::Control; to.inputs.len()];
    for (token, slot) in std::mem::take(&mut execution.tokens).into_iter().zip(slots) {
        if let Some(slot) = slot {
            tokens[*slot] = token;
        }
    }
    execution.tokens = tokens;
}

fn obstacle(
    (from, old): (&StableNode, &Action),
    (to, new): (&StableNode, &Action),
    executions: &Executions,
    slots: &[Option<usize>],
    arrived: &Arrived,
) -> Option<String> {
    let any = |test: fn(&Execution) -> bool| executions.open.values().any(test);
    let is_expanding = executions.expansion.is_some();
    let has_begun_work =
        is_expanding || any(|it| !it.faulted || it.passed_on || it.results.is_some());
    let slot_of =
        |node: &StableNode, pin| node.inputs.iter().position(|it| it.name.as_ref() == Some(pin));
    let old_list = old.each.as_ref().map(|each| slot_of(from, each).and_then(|slot| slots[slot]));
    if has_begun_work && old_list != new.each.as_ref().map(|each| slot_of(to, each)) {
        return Some("its `each` differs".into());
    }
    if has_begun_work && old.launch != new.launch {
        return Some("its `async` or `detach` differs".into());
    }
    if let Some(pin) = new.results.iter().find(|pin| is_expanding && !old.results.contains(pin)) {
        return Some(format!("it has not collected the results for `{pin}`"));
    }
    // These read their inputs again later. A running task or call has had them.
    let reads_inputs = is_expanding
        || executions.open.values().any(|it| it.faulted || arrived.faults.contains(&it.id))
        || to.is_choice()
        || !new.set.is_empty()
        || !matches!(new.behavior, Behavior::Task(_) | Behavior::Call(_));
    let carries_value = |slot: &usize| to.inputs[*slot].name.is_some() || to.is_choice();
    let unfed =
        (0..to.inputs.len()).filter(carries_value).find(|slot| !slots.contains(&Some(*slot)));
    let slot = unfed.filter(|_| reads_inputs)?;
    Some(format!("it took no value for `{}`", to.inputs[slot].title))
}

/// A failed instance can't wait for the executions beside its faulty one to end, so those whose
/// fault or task's result has arrived don't count.
fn other_work_under_way(
    old: &Action,
    new: &Action,
    executions: &Executions,
    arrived: &Arrived,
    programs: (&[Plan], &[Plan]),
) -> Option<String> {
    let tasks = match (&old.behavior, &new.behavior) {
        (Behavior::Task(old), Behavior::Task(new)) => Some((old, new)),
        _ => None,
    };
    let mut goes_on = executions.open.values().filter(|it| !it.faulted);
    goes_on.find_map(|execution| match tasks {
        _ if arrived.faults.contains(&execution.id) => None,
        Some((old, new)) if arrived.results.contains(&execution.id) => other_type(old, new),
        _ => other_work(&old.behavior, &new.behavior, programs),
    })
}

fn other_work(
    old: &Behavior,
    new: &Behavior,
    (old_program, new_program): (&[Plan], &[Plan]),
) -> Option<String> {
    match (old, new) {
        (Behavior::Wait(_), Behavior::Wait(_))
        | (Behavior::Send { .. }, Behavior::Send { .. })
        | (Behavior::Accept { .. }, Behavior::Accept { .. }) => None,
        (Behavior::Task(old), Behavior::Task(new)) => other_task(old, new),
        (Behavior::Choice(old), Behavior::Choice(new)) => {
            let lost = old.options().iter().find(|answer| !new.options().contains(answer));
            lost.map(|answer| format!("its answer `{answer}` is on offer, and would lead nowhere"))
        }
        (Behavior::Call(old), Behavior::Call(new)) => {
            let old = &old_program[old.callee].name;
            let new = &new_program[new.callee].name;
            (old != new).then(|| format!("it has called `{old}`, not `{new}`"))
        }
        _ => Some("it would be another kind of action".into()),
    }
}

fn is_same_work(
    old: &Behavior,
    new: &Behavior,
    (old_program, new_program): (&[Plan], &[Plan]),
) -> bool {
    match (old, new) {
        (Behavior::Task(old), Behavior::Task(new)) => old.name() == new.name(),
        (Behavior::Call(old), Behavior::Call(new)) => {
            old_program[old.callee].name == new_program[new.callee].name
        }
        _ => std::mem::discriminant(old) == std::mem::discriminant(new),
    }
}

fn other_task(old: &TaskInfo, new: &TaskInfo) -> Option<String> {
    if old.name() != new.name() {
        return Some(format!("its task is `{}`, not `{}`", old.name(), new.name()));
    }
    other_type(old, new)
}

fn other_type(old: &TaskInfo, new: &TaskInfo) -> Option<String> {
    let is_new_demand = |output: &(&str, Option<&str>)| {
        output.1.is_some() && !old.outputs().any(|it| it == *output)
    };
    let (pin, _) = new.outputs().find(is_new_demand)?;
    Some(format!("its worker's result may not have the new type of `{pin}`"))
}
