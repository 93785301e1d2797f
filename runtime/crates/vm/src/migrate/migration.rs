//! Moves each token, variable and output of a snapshot to its place in the new plan.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet},
    mem,
    sync::Arc,
};

use advm_model::{
    native::VARS,
    plan::{InputQueue, NodeId, Plan, Role},
};
use advm_protocol::{Status, Values};

use crate::{
    execution::{Completion, ExecutionId},
    migrate::{places::Places, repeats::find_repeats, stock::Stock, stranding::find_stranding},
    resting::tokens,
    segment::SavedWaitReason,
    snapshot::{SavedActivity, SavedNode, SavedOutputs, Snapshot},
    token::Token,
    variables::seen_by_guards,
};

pub struct Migrated {
    pub snapshot: Snapshot,
    /// What goes where, for people.
    pub moves: Vec<String>,
    /// Listeners and timers that took no token, and that the new version does without.
    pub dropped: Vec<(Arc<str>, ExecutionId)>,
}

pub(super) struct Migration<'a> {
    pub places: Places<'a>,
    /// The variables under the new version.
    pub vars: Values,
    pub arrived: Arrived,
    /// The new ids of the executions whose action does other work in the new version.
    pub renewed_ids: HashMap<ExecutionId, ExecutionId>,
    pub moves: Vec<String>,
    pub dropped: Vec<(Arc<str>, ExecutionId)>,
    pub refusals: Vec<String>,
}

/// The executions whose ends wait for their turn, as they do in a failed or paused instance.
#[derive(Default)]
pub(super) struct Arrived {
    pub results: HashSet<ExecutionId>,
    pub faults: HashSet<ExecutionId>,
}

/// Each program comes with the activity's place in it. Nodes keep their names, unless `mapping`
/// says otherwise. The errors say what would have no place, or could never go on.
pub fn migrate(
    (old_program, old): (&[Plan], usize),
    (new_program, new): (&[Plan], usize),
    mapping: &BTreeMap<String, String>,
    inputs: &Values,
    mut snapshot: Snapshot,
) -> Result<Migrated, Vec<String>> {
    if snapshot.activity.state.broken {
        return Err(vec![
            "after a panic its state can't be trusted, so it can only be terminated".into(),
        ]);
    }
    let places = Places::new(&old_program[old], &new_program[new], mapping)?;
    let before = Stock::of(places.old, &snapshot, inputs);
    let mut migration = Migration {
        vars: places.new.vars.clone(),
        places,
        arrived: Arrived::of(&snapshot),
        renewed_ids: HashMap::new(),
        moves: Vec::new(),
        dropped: Vec::new(),
        refusals: Vec::new(),
    };
    migration.variables(&snapshot.activity.vars);
    let mut nodes: BTreeMap<NodeId, SavedNode> = BTreeMap::new();
    let mut taken_by = HashMap::new();
    for saved in mem::take(&mut snapshot.nodes) {
        let name = &old_program[old].nodes[saved.id].name;
        let Some(moved) = migration.node(saved, (old_program, new_program)) else { continue };
        if let Some(other) = taken_by.insert(moved.id, name) {
            let shared = &new_program[new].nodes[moved.id].name;
            migration
                .refusals
                .push(format!("the tokens of `{other}` and `{name}` can't both go to `{shared}`"));
        }
        nodes.insert(moved.id, moved);
    }
    snapshot.outputs = migration.outputs(mem::take(&mut snapshot.outputs));
    migration.activity(&mut snapshot.activity, &mut nodes);
    snapshot.nodes = nodes.into_values().collect();
    migration.note_unwanted_signals(&snapshot);
    let Migration { places, mut moves, dropped, mut refusals, .. } = migration;
    // An instance that has reached a final only waits for its retry to end.
    if refusals.is_empty() && !snapshot.activity.final_reached {
        let after = Stock::of(places.new, &snapshot, inputs);
        let stranding = find_stranding(&places, &before, &after);
        refusals = stranding.refusals;
        moves.extend(stranding.notes);
        moves.extend(find_repeats(&places, &before, &after));
    }
    if refusals.is_empty() { Ok(Migrated { snapshot, moves, dropped }) } else { Err(refusals) }
}

impl Snapshot {
    /// The executions that have faulted, or whose fault waits for its turn.
    pub fn faulty_executions(&self) -> BTreeSet<ExecutionId> {
        let arrived = Arrived::of(self);
        let open = self.nodes.iter().flat_map(|node| node.executions.open.values());
        open.filter(|it| it.faulted || arrived.faults.contains(&it.id)).map(|it| it.id).collect()
    }
}

impl Arrived {
    fn of(snapshot: &Snapshot) -> Self {
        let mut arrived = Self::default();
        for (_, execution, completion) in &snapshot.activity.state.completions {
            match completion {
                Completion::Done(_) => _ = arrived.results.insert(*execution),
                Completion::Failed(_) | Completion::Again(_) | Completion::Terminated => {
                    arrived.faults.insert(*execution);
                }
                Completion::Signal(_) | Completion::Held => {}
            }
        }
        arrived
    }
}

impl Migration<'_> {
    fn variables(&mut self, old: &Values) {
        for (name, value) in old.iter() {
            let renamed = self.places.renamed_part(VARS, name).to_owned();
            if self.vars.get(&renamed).is_some() {
                self.vars.insert(renamed, value.clone());
            } else {
                self.moves.push(format!("the variable `{name}` is dropped"));
            }
        }
    }

    fn node(&mut self, saved: SavedNode, programs: (&[Plan], &[Plan])) -> Option<SavedNode> {
        let old = self.places.old;
        let new = self.places.new;
        let from = &old.nodes[saved.id];
        let to = self.places.node(saved.id);
        let input_slots = to.map(|to| self.places.inputs(saved.id, to)).unwrap_or_default();
        let output_slots = to.map(|to| self.places.outputs(saved.id, to)).unwrap_or_default();
        let input_slot = |slot: usize| input_slots.get(slot).copied().flatten();
        let mut moved =
            SavedNode { id: to.unwrap_or(0), offered: saved.offered, ..SavedNode::default() };

        for (slot, queue) in saved.inputs {
            let place = to.zip(input_slot(slot)).filter(|&(to, slot)| {
                let holds_tokens =
                    matches!(new.nodes[to].role, Role::Action(_) | Role::Buffer { .. });
                holds_tokens && new.nodes[to].inputs[slot].store.is_none()
            });
            let what =
                format!("{} waiting to enter `{}`", tokens(queue.len()), from.inputs[slot].title);
            let pin = InputQueue { node: saved.id, slot };
            let skipped =
                place.and_then(|(node, slot)| self.places.skipped(pin, InputQueue { node, slot }));
            if let Some(step) = skipped {
                let title = &from.inputs[slot].title;
                self.refusals.push(format!(
                    "{what} would skip `{step}`, which now leads there; to allow that, map `{title}={title}`, or the old source to `{step}`"
                ));
                continue;
            }
            self.note(what, place.map(|(to, slot)| &*new.nodes[to].inputs[slot].title));
            moved.inputs.extend(place.map(|(_, slot)| (slot, queue)));
        }
        for queue in saved.outputs.chunk_by(|a, b| a.0 == b.0) {
            let slot = queue[0].0;
            let place = to.zip(output_slots.get(slot).copied().flatten());
            let place = place.filter(|&(to, _)| !matches!(new.nodes[to].role, Role::DataStore));
            let origin = place.map(|(to, slot)| (slot, new.nodes[to].outputs[slot]));
            let title = &old.output_queues[from.outputs[slot]].pin.title;
            let what = format!("{} waiting to leave `{title}`", tokens(queue.len()));
            self.note(what, origin.map(|(_, origin)| &*new.output_queues[origin].pin.title));
            let Some((slot, origin)) = origin else { continue };
            // The new guards and joins must judge them anew.
            for (_, token, _) in queue {
                let mut token = self.with_new_variables(token.clone());
                token.id.origin = origin;
                moved.outputs.push((slot, token, SavedWaitReason::Faulted));
            }
        }
        moved.executions = self.executions(saved.id, saved.executions, &input_slots, programs);
        let target = &new.nodes[to?];
        moved.armed = saved.armed && target.starts_itself();
        let unread = saved.unread.into_iter().filter(|_| target.is_fed_by_stores_alone());
        moved.unread =
            unread.filter_map(|(slot, values)| Some((input_slot(slot)?, values))).collect();
        Some(moved)
    }

    /// A token keeps the variables that it saw. Those that only the new guards read get their
    /// present values.
    fn with_new_variables(&self, mut token: Token) -> Token {
        let mut vars = self.vars.clone();
        for (name, value) in token.seen.iter().flat_map(|seen| seen.iter()) {
            vars.insert(self.places.renamed_part(VARS, name), value.clone());
        }
        token.seen = seen_by_guards(self.places.new, |name| vars.get(name));
        token
    }

    fn outputs(&mut self, old: SavedOutputs) -> SavedOutputs {
        let mut outputs = vec![Vec::new(); self.places.new.outputs.len()];
        for (output, values) in old.into_iter().enumerate().filter(|(_, values)| !values.is_empty())
        {
            let is_free = |place: usize| outputs.get(place).is_some_and(Vec::is_empty);
            if let Some(place) = self.output(output, values.len(), is_free) {
                outputs[place] = values;
            }
        }
        outputs
    }

    fn output(
        &mut self,
        output: usize,
        count: usize,
        is_free: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let old = self.places.old;
        let new = self.places.new;
        let from = &old.outputs[output];
        let place = self.places.node(from.node).and_then(|node| match new.nodes[node].role {
            Role::Output(place) if is_free(place) && (count == 1 || new.outputs[place].many) => {
                Some(place)
            }
            _ => None,
        });
        let what = format!("{} in the output `{}`", tokens(count), old.nodes[from.node].name);
        self.note(what, place.map(|place| &*new.nodes[new.outputs[place].node].name));
        place
    }

    fn activity(&mut self, saved: &mut SavedActivity, nodes: &mut BTreeMap<NodeId, SavedNode>) {
        let old = self.places.old;
        let new = self.places.new;
        saved.vars = self.vars.clone();
        for (store, token) in mem::take(&mut saved.stores) {
            let place = self.places.node(store).filter(|place| {
                matches!(new.nodes[*place].role, Role::DataStore)
                    && !saved.stores.contains_key(place)
            });
            let what = format!("the token in the data store `{}`", old.nodes[store].name);
            self.note(what, place.map(|place| &*new.nodes[place].name));
            saved.stores.extend(place.map(|place| (place, token)));
        }
        let results = mem::take(&mut saved.results).into_iter();
        saved.results = results
            .filter_map(|(output, token)| Some((self.output(output, 1, |_| true)?, token)))
            .collect();
        saved.join_faulted = false;

        let state = &mut saved.state;
        for (_, execution, _) in &mut state.completions {
            *execution = self.renewed_ids.get(execution).copied().unwrap_or(*execution);
        }
        // An action in a region that has already started, or even finished, must not start again.
        let at_start = old.starters.iter().filter(|_| state.started);
        let started = state.started_in_regions.iter().chain(at_start);
        let started = started.filter_map(|&id| self.places.node(id));
        let running = nodes.values().filter(|node| !node.executions.is_empty()).map(|node| node.id);
        let is_meant = |&id: &NodeId| new.nodes[id].follows_regions;
        state.started_in_regions = started.chain(running).filter(is_meant).collect();
        // A new listener begins at once. The moment for other new starters has passed.
        for &id in
            new.starters.iter().filter(|&&id| state.started && new.nodes[id].keeps_listening())
        {
            let node = nodes.entry(id).or_insert_with(|| SavedNode { id, ..SavedNode::default() });
            node.armed = node.executions.is_empty();
        }
        if state.status == Status::Stuck {
            state.status = Status::Running;
        }
        state.unfinished = true;
    }

    fn note_unwanted_signals(&mut self, snapshot: &Snapshot) {
        let actions = self.places.new.nodes.iter().filter_map(|node| node.action());
        let accepted: HashSet<_> = actions.filter_map(|action| action.accepts()).collect();
        for name in snapshot.signals.names().filter(|name| !accepted.contains(name)) {
            self.moves.push(format!("the signal `{name}` waits, and no `accept` takes it"));
        }
    }

    pub(super) fn note(&mut self, what: String, place: Option<&str>) {
        match place {
            Some(place) => self.moves.push(format!("{what} → `{place}`")),
            None => self.refusals.push(format!("{what} would have no place")),
        }
    }
}
