//! The paper's `canPass`, for all paths from one place at once. Each control node is visited once,
//! however many paths cross it.

use std::collections::BTreeMap;

use advm_protocol::{Fault, Value};

use super::{Dice, board::unfit_value, token::Payload};
use crate::{
    diagnostic::quoted_list,
    expr::{Expression, Scope},
    model::TOKEN,
    plan::{ControlId, ControlKind, EdgeId, Guard, InputQueue, JoinEntry, Plan, Target},
};

pub(super) enum Destination {
    /// Each with the number of paths that lead there. Empty if the token passes no path.
    Queues(Vec<(InputQueue, u64)>),
    /// No path has both a fork and a join, so a token that gets to a join gets nowhere else.
    Join(JoinEntry),
}

/// Follows a token or group along `edges`. Its payload is only asked for if a guard needs it.
pub(super) fn route(
    plan: &Plan,
    edges: &[EdgeId],
    payload: &dyn Fn() -> Payload,
    dice: Option<Dice>,
) -> Result<Destination, Fault> {
    let mut walk = Walk {
        plan,
        payload,
        dice,
        scope: None,
        ahead: BTreeMap::new(),
        queues: Vec::new(),
        join: None,
    };
    walk.cross(edges, false, 1)?;
    while let Some(((_, control), copies)) = walk.ahead.pop_first() {
        let control = &plan.controls[control];
        walk.cross(&control.outgoing, control.kind == ControlKind::Decision, copies)?;
    }
    Ok(walk.join.map_or(Destination::Queues(walk.queues), Destination::Join))
}

struct Walk<'a> {
    plan: &'a Plan,
    payload: &'a dyn Fn() -> Payload,
    dice: Option<Dice>,
    scope: Option<Scope>,
    /// By rank, so that all copies have arrived before a node is left.
    ahead: BTreeMap<(usize, ControlId), u64>,
    queues: Vec<(InputQueue, u64)>,
    join: Option<JoinEntry>,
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
    fn cross(&mut self, edges: &[EdgeId], exclusive: bool, copies: u64) -> Result<(), Fault> {
        if let &[edge] = edges
            && self.plan.edges[edge].guard.is_none()
        {
            self.arrive(edge, copies);
            return Ok(());
        }
        let mut branches = self.test(edges)?;
        if exclusive && branches.open.len() > 1 {
            return Err(self.overlap(&branches.open));
        }
        if let (Some(dice), Some(&first)) = (self.dice, edges.first()) {
            branches.guess(dice.with(first as u64), exclusive);
        }
        let taken = if branches.open.is_empty() { branches.otherwise } else { branches.open };
        for edge in taken {
            self.arrive(edge, copies);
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
                    Err(_) if self.dice.is_some() => branches.unknown.push(edge),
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
        let scope = match &mut self.scope {
            Some(scope) => scope,
            unseen => {
                let value =
                    (self.payload)().value().map_err(|error| unfit_value(plan, node(), &error))?;
                unseen.insert(Scope::new().with(TOKEN, &value))
            }
        };
        guard.holds(scope).map_err(|cause| {
            let (from, to) = (plan.source_name(edge.source), plan.target_name(edge.target));
            let message =
                format!("the guard `{guard}` on `{from} -> {to}` can't be evaluated: {cause}");
            Fault::new("guard_error", message, &plan.name, Some(node()))
        })
    }

    /// A dry run's null stands for any value, unless the guard is about null itself.
    fn saw_placeholder(&self, guard: &Expression) -> bool {
        self.dice.is_some()
            && !guard.variables().is_empty()
            && matches!((self.payload)(), Payload::Data(value) if value == Value::NULL)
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

    fn arrive(&mut self, edge: EdgeId, copies: u64) {
        let shortcut = self.plan.edges[edge]
            .target
            .control()
            .and_then(|control| self.plan.controls[control].shortcut);
        let edge = &self.plan.edges[shortcut.unwrap_or(edge)];
        match (edge.subscriber, edge.target) {
            (Some(entry), _) => self.join = Some(entry),
            (None, Target::Queue(queue)) => self.queues.push((queue, copies)),
            (None, Target::Control(control)) => {
                let arrived =
                    self.ahead.entry((self.plan.controls[control].rank, control)).or_default();
                *arrived = arrived.saturating_add(copies);
            }
        }
    }
}

impl Branches {
    /// Lets the dice settle what the guards couldn't, so that the token goes somewhere.
    fn guess(&mut self, dice: Dice, exclusive: bool) {
        if !exclusive {
            self.open.extend(self.unknown.iter().filter(|&&edge| dice.with(edge as u64).heads()));
        }
        if self.open.is_empty() {
            let possible = [&self.unknown[..], &self.otherwise].concat();
            let choice = dice.pick(&possible);
            self.open.extend(choice.filter(|edge| !self.otherwise.contains(edge)));
        }
    }
}
