//! The paper's `canPass`, for all paths from one place at once. Each control node is visited once,
//! however many paths cross it.

use std::{collections::BTreeMap, iter::successors};

use advm_model::{
    diagnostic::quoted_list,
    expr::{Expression, Scope},
    native::TOKEN,
    plan::{ControlId, ControlKind, EdgeId, Guard, InputQueue, JoinEntry, Plan, Target},
};
use advm_protocol::{Fault, Value, Values};

use crate::{
    rng::SeededRng,
    token::{Payload, Token},
    turn_context::{TurnContext, unfit_value},
    variables::Variables,
    work::Allowance,
};

pub(crate) struct Route {
    pub destination: Destination,
    /// The guarded edges that were passed, each with the trail before it.
    passed: Vec<(EdgeId, Trail)>,
}

pub(crate) enum Destination {
    /// The input queues that it reaches, each with the number of paths that lead there. Empty if
    /// the token passes no path.
    Queues(Vec<(InputQueue, u64, Trail)>),
    /// No path has both a fork and a join, so a token that gets to a join gets nowhere else.
    Join(JoinEntry, Trail),
}

/// The last guard that one way has passed, by its place in `Route::passed`.
pub(crate) type Trail = Option<usize>;

/// What guards can know of a token or group.
pub(crate) struct GuardInput<'a> {
    /// Only asked for if a guard needs it.
    pub payload: &'a dyn Fn() -> Payload,
    pub seen: Option<&'a Values>,
    pub variables: &'a Variables,
    pub rng: Option<SeededRng>,
}

/// Follows a token from its output queue.
pub(crate) fn route_token(plan: &Plan, token: &Token, turn: &TurnContext) -> Result<Route, Fault> {
    let guard_input = GuardInput {
        payload: &|| token.payload.clone(),
        seen: token.seen.as_deref(),
        variables: &turn.variables,
        rng: turn.rng.map(|rng| rng.with_token(token.id)),
    };
    route(plan, plan.output_queues[token.id.origin].edge.as_slice(), guard_input)
}

/// Follows a token or group along `edges`.
pub(crate) fn route(
    plan: &Plan,
    edges: &[EdgeId],
    guard_input: GuardInput<'_>,
) -> Result<Route, Fault> {
    let mut walk = Walk {
        plan,
        guard_input,
        scope: None,
        allowance: Allowance::of_seconds(1),
        ahead: BTreeMap::new(),
        queues: Vec::new(),
        join: None,
        passed: Vec::new(),
    };
    walk.cross(edges, false, 1, None)?;
    while let Some(((_, control), (copies, trail))) = walk.ahead.pop_first() {
        let control = &plan.controls[control];
        walk.cross(&control.outgoing, control.kind == ControlKind::Decision, copies, trail)?;
    }
    let destination = match walk.join {
        Some((entry, trail)) => Destination::Join(entry, trail),
        None => Destination::Queues(walk.queues),
    };
    Ok(Route { destination, passed: walk.passed })
}

impl Route {
    /// The guarded edges along a trail, in their order.
    pub fn guards(&self, trail: Trail) -> Vec<EdgeId> {
        let backwards = successors(trail, |&step| self.passed[step].1);
        let mut edges: Vec<_> = backwards.map(|step| self.passed[step].0).collect();
        edges.reverse();
        edges
    }
}

struct Walk<'a> {
    plan: &'a Plan,
    guard_input: GuardInput<'a>,
    scope: Option<Scope>,
    allowance: Allowance,
    /// The control nodes still to leave, by rank, so that all copies have arrived before one is
    /// left. Only the first copy's trail is kept.
    ahead: BTreeMap<(usize, ControlId), (u64, Trail)>,
    queues: Vec<(InputQueue, u64, Trail)>,
    join: Option<(JoinEntry, Trail)>,
    passed: Vec<(EdgeId, Trail)>,
}

/// The edges out of one node, by what their guards say.
#[derive(Default)]
struct Branches {
    open: Vec<EdgeId>,
    otherwise: Vec<EdgeId>,
    /// In a dry run: guards that can't be evaluated, or that only rejected a placeholder.
    unknown: Vec<EdgeId>,
}

impl Walk<'_> {
    fn cross(
        &mut self,
        edges: &[EdgeId],
        exclusive: bool,
        copies: u64,
        trail: Trail,
    ) -> Result<(), Fault> {
        if let &[edge] = edges
            && self.plan.edges[edge].guard.is_none()
        {
            self.arrive(edge, copies, trail);
            return Ok(());
        }
        let mut branches = self.test(edges)?;
        if exclusive && branches.open.len() > 1 {
            return Err(self.overlap(&branches.open));
        }
        if let (Some(rng), Some(&first)) = (self.guard_input.rng, edges.first()) {
            branches.guess(rng.with(first as u64), exclusive);
        }
        let taken = if branches.open.is_empty() { branches.otherwise } else { branches.open };
        for edge in taken {
            self.arrive(edge, copies, trail);
        }
        Ok(())
    }

    fn test(&mut self, edges: &[EdgeId]) -> Result<Branches, Fault> {
        let mut branches = Branches::default();
        for &edge in edges {
            match &self.plan.edges[edge].guard {
                None => branches.open.push(edge),
                Some(Guard::Else) => branches.otherwise.push(edge),
                Some(Guard::Test(guard)) => match self.holds(edge, guard) {
                    Ok(true) => branches.open.push(edge),
                    Ok(false) if self.saw_placeholder(guard) => branches.unknown.push(edge),
                    Ok(false) => {}
                    Err(_) if self.guard_input.rng.is_some() => branches.unknown.push(edge),
                    Err(fault) => return Err(fault),
                },
            }
        }
        Ok(branches)
    }

    fn holds(&mut self, edge: EdgeId, guard: &Expression) -> Result<bool, Fault> {
        let plan = self.plan;
        let edge = &plan.edges[edge];
        let node = || plan.node_name(edge.source);
        let GuardInput { payload, seen, variables, .. } = self.guard_input;
        let mut without_token;
        let scope = match &mut self.scope {
            Some(scope) => scope,
            None if !guard.mentions(TOKEN) => {
                without_token = Scope::new();
                &mut without_token
            }
            unseen => {
                let value = payload().value().map_err(|error| unfit_value(plan, node(), &error))?;
                unseen.insert(Scope::new().with(TOKEN, &value))
            }
        };
        variables.extend(scope, guard, seen);
        let holds = match self.allowance.is_used_up() {
            true => Err("the guards before it have done too much work for one token".to_owned()),
            false => guard.holds(scope),
        };
        holds.map_err(|cause| {
            let from = plan.source_name(edge.source);
            let to = plan.target_name(edge.target);
            let message =
                format!("the guard `{guard}` on `{from} -> {to}` can't be evaluated: {cause}");
            Fault::new("guard_error", message, &plan.name, Some(node()))
        })
    }

    /// A dry run's null stands for any value, unless the guard is about null itself.
    fn saw_placeholder(&self, guard: &Expression) -> bool {
        let GuardInput { payload, seen, variables, rng } = self.guard_input;
        let is_null = || matches!(payload(), Payload::Data(value) if value == Value::NULL);
        rng.is_some()
            && ((guard.mentions(TOKEN) && is_null()) || variables.reads_null(guard, seen))
            && !guard.to_string().contains("null")
    }

    fn overlap(&self, open: &[EdgeId]) -> Fault {
        let edges = || open.iter().map(|&edge| &self.plan.edges[edge]);
        let decision = self.plan.node_name(self.plan.edges[open[0]].source);
        let branches = edges().map(|edge| match &edge.guard {
            Some(guard) => format!("{} [{guard}]", self.plan.target_name(edge.target)),
            None => self.plan.target_name(edge.target).to_string(),
        });
        let message = format!(
            "more than one edge of the decision `{decision}` accepts the token: {}",
            quoted_list(branches)
        );
        Fault::new("guard_overlap", message, &self.plan.name, Some(decision))
    }

    fn arrive(&mut self, edge: EdgeId, copies: u64, mut trail: Trail) {
        if self.plan.edges[edge].guard.is_some() {
            self.passed.push((edge, trail));
            trail = Some(self.passed.len() - 1);
        }
        let shortcut = self.plan.edges[edge]
            .target
            .control()
            .and_then(|control| self.plan.controls[control].shortcut);
        let edge = &self.plan.edges[shortcut.unwrap_or(edge)];
        match (edge.subscriber, edge.target) {
            (Some(entry), _) => self.join = Some((entry, trail)),
            (None, Target::Queue(queue)) => self.queues.push((queue, copies, trail)),
            (None, Target::Control(control)) => {
                let (arrived, _) = self
                    .ahead
                    .entry((self.plan.controls[control].rank, control))
                    .or_insert((0, trail));
                *arrived = arrived.saturating_add(copies);
            }
        }
    }
}

impl Branches {
    /// Lets the seeded RNG settle what the guards couldn't, so that the token goes somewhere.
    fn guess(&mut self, rng: SeededRng, exclusive: bool) {
        if !exclusive {
            self.open.extend(self.unknown.iter().filter(|&&edge| rng.with(edge as u64).as_bool()));
        }
        if self.open.is_empty() {
            let possible = [&self.unknown[..], &self.otherwise].concat();
            let choice = rng.pick(&possible);
            self.open.extend(choice.filter(|edge| !self.otherwise.contains(edge)));
        }
    }
}
