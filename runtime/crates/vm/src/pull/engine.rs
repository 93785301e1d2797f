//! The pull engine's messages: it files offered tokens, and moves the groups that they complete.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap, HashMap, HashSet},
    mem,
};

use advm_model::{
    expr::work_done,
    plan::{JoinEntry, Plan, PullEngineId, TermId},
};
use advm_protocol::Fault;

use crate::{
    element::Element,
    message::{Message, NodeMessage, PullMessage},
    pull::{
        candidates::{Candidates, Pool},
        search::{Search, Take},
    },
    route::{Destination, route_token},
    token::{Token, TokenId},
    turn_context::{Faulted, PathTaken, Suspended, TurnContext},
    work::Allowance,
};

/// The most producers that a group remembers past its join. In a loop of joins they would pile up.
const MAX_PRODUCERS: usize = 64;

pub struct PullEngine {
    id: PullEngineId,
    candidates: Candidates,
    /// The tokens offered since the last match. Every possible group holds one of them.
    new_tokens: Vec<(JoinEntry, TokenId)>,
    /// Whether the turn context already lists it in `engines_to_match`.
    announced: bool,
    last_group: TokenId,
}

impl Element for PullEngine {
    type Message = PullMessage;

    fn new(plan: &Plan, id: PullEngineId) -> Self {
        let last_group = TokenId { origin: plan.output_queues.len() + id, ..TokenId::default() };
        Self {
            id,
            candidates: Candidates::new(&plan.pull_engines[id]),
            new_tokens: Vec::new(),
            announced: false,
            last_group,
        }
    }

    fn handle(&mut self, plan: &Plan, message: PullMessage, turn: &mut TurnContext) {
        turn.work.start();
        match message {
            PullMessage::Offer { .. } | PullMessage::Match if turn.work.is_slice_used_up() => {
                turn.deferred.push_back(Message::Pull(self.id, message))
            }
            PullMessage::Offer { entry, token } => {
                self.new_tokens.push((entry, token.id));
                self.candidates.insert(&plan.pull_engines[self.id], entry, token);
                if !mem::replace(&mut self.announced, true) {
                    turn.engines_to_match.push(self.id);
                }
            }
            PullMessage::Withdraw { entry, id } => {
                self.candidates.remove(&plan.pull_engines[self.id], entry.term, entry.operand, id)
            }
            PullMessage::Match => {
                self.announced = false;
                let mut takes = Vec::new();
                match self.take_groups(plan, turn, &mut takes) {
                    Ok(()) => self
                        .new_tokens
                        .drain(..)
                        .for_each(|(entry, id)| self.candidates.mark_seen(entry, id)),
                    Err((order, fault)) => turn.faults.push(Faulted {
                        order,
                        element: Suspended::Pull(self.id),
                        fault,
                    }),
                }
                takes.sort_by_key(|take| take.leader);
                for take in takes {
                    self.move_group(plan, take, turn);
                }
            }
        }
        turn.work.stop();
    }
}

impl PullEngine {
    /// Takes back a token from a snapshot. It is `untried` only if a fault cut the last match
    /// short.
    pub(crate) fn restore(&mut self, plan: &Plan, entry: JoinEntry, token: Token, untried: bool) {
        let id = token.id;
        self.candidates.insert(&plan.pull_engines[self.id], entry, token);
        if untried {
            self.new_tokens.push((entry, id));
        } else {
            self.candidates.mark_seen(entry, id);
        }
    }

    pub(crate) fn empty_operands(&self, term: TermId) -> Vec<usize> {
        self.candidates.empty_operands(term)
    }

    /// Tries each token that may lead a group once, oldest first. Once is enough, because taking
    /// tokens never makes another group possible.
    fn take_groups(
        &mut self,
        plan: &Plan,
        turn: &TurnContext,
        takes: &mut Vec<Take>,
    ) -> Result<(), (TokenId, Fault)> {
        if !self.candidates.may_deliver() {
            return Ok(());
        }
        let criterion = &plan.pull_engines[self.id];
        let (pools, last_new_operand) = self.starting_pools(plan);
        let next = |candidates: &Candidates, term, pool, after| {
            Some(Reverse((candidates.next(term, 0, pool, after)?, term, pool)))
        };
        let mut leaders: BinaryHeap<_> = pools
            .into_iter()
            .filter_map(|(term, pool)| next(&self.candidates, term, pool, None))
            .collect();
        let mut tried = None;
        let allowance = Allowance::of_seconds(5);
        while let Some(Reverse((leader, term, pool))) =
            leaders.pop().filter(|_| self.candidates.may_deliver())
        {
            if !self.candidates.may_match(criterion, term) {
                continue;
            }
            if tried.replace(leader) != Some(leader) && self.candidates.holds(term, 0, leader) {
                let search = Search::new(
                    plan,
                    criterion,
                    &self.candidates,
                    &last_new_operand,
                    &turn.variables,
                    turn.rng.map(|rng| rng.with_token(leader)),
                );
                if let Some(take) =
                    search.run(term, leader, allowance).map_err(|fault| (leader, fault))?
                {
                    for (term, operand, token) in &take.tokens {
                        self.candidates.remove(criterion, *term, *operand, token.id);
                    }
                    takes.push(take);
                }
            }
            leaders.extend(next(&self.candidates, term, pool, Some(leader)));
        }
        Ok(())
    }

    /// The tokens at joins' first operands that a new token may combine with, and for each join the
    /// last operand that has a new token.
    fn starting_pools(&self, plan: &Plan) -> (BTreeSet<(TermId, Pool)>, HashMap<TermId, usize>) {
        let criterion = &plan.pull_engines[self.id];
        let mut pools = BTreeSet::new();
        let mut last_new_operand = HashMap::new();
        let mut visited = HashSet::new();
        for &(JoinEntry { term, operand, .. }, id) in &self.new_tokens {
            if !self.candidates.is_ready(term) || !self.candidates.holds(term, operand, id) {
                continue;
            }
            let last = last_new_operand.entry(term).or_insert(operand);
            *last = operand.max(*last);
            if operand == 0 {
                pools.insert((term, Pool::NEW));
                continue;
            }
            pools.insert((term, self.candidates.partners(criterion, term, operand, id)));
            let inner_joins = self.candidates.leading_joins(criterion, term, 0, &mut visited);
            pools.extend(inner_joins.into_iter().map(|inner| (inner, Pool::ALL)));
        }
        // If new tokens can reach one group by two ways, the way of its oldest tokens must be tried
        // first. So nested joins search all their tokens.
        let is_nested =
            |term: TermId| criterion.terms[term].and.as_ref().is_some_and(|and| !and.stands_alone);
        if criterion.branches
            || last_new_operand.keys().filter(|&&term| is_nested(term)).count() > 1
        {
            pools = pools
                .into_iter()
                .map(|(term, pool)| (term, if is_nested(term) { Pool::ALL } else { pool }))
                .collect();
        }
        (pools, last_new_operand)
    }

    fn move_group(&mut self, plan: &Plan, take: Take, turn: &mut TurnContext) {
        // A group is as new as its newest token, and never older than the group before it.
        let tokens = || take.tokens.iter().map(|(.., token)| token);
        for &Token { id, .. } in tokens() {
            self.last_group.age = self.last_group.age.max(id.age);
            let queue = &plan.output_queues[id.origin];
            turn.messages
                .push(Message::Node(queue.node, NodeMessage::Take { slot: queue.slot, id }));
        }
        self.last_group.serial += 1;
        let mut producers = None;
        if turn.records_events() {
            let work_before = work_done();
            let path_taken = path_taken(plan, &take, turn);
            turn.work.discount_for_events(work_done() - work_before);
            producers = Some(path_taken.producers.iter().take(MAX_PRODUCERS).cloned().collect());
            turn.record_move(plan, self.last_group, take.target, || path_taken);
        }
        let seen = tokens().max_by_key(|token| token.id).and_then(|newest| newest.seen.clone());
        let group = Token { id: self.last_group, payload: take.payload, seen, producers };
        turn.deliver(plan, take.target, group, 1);
    }
}

fn path_taken(plan: &Plan, take: &Take, turn: &TurnContext) -> PathTaken {
    let mut path_taken = PathTaken { joins: take.joins.clone(), ..PathTaken::default() };
    for (.., token) in &take.tokens {
        path_taken.from.push(token.id.origin);
        path_taken.producers.extend_from_slice(token.producers());
        // Guards say the same each time, so a waiting token need not remember its way to the join.
        if let Ok(route) = route_token(plan, token, turn)
            && let Destination::Join(_, trail) = route.destination
        {
            path_taken.guards.extend(route.guards(trail));
        }
    }
    path_taken.guards.extend(&take.guards);
    path_taken.producers.sort_unstable();
    path_taken.producers.dedup();
    path_taken
}
