//! Finds the oldest group that one token can lead to an input queue: the paper's `checkTokens`.
//!
//! The search fills the other operands of the token's join, oldest token first, and follows the
//! group along its one path. Where that ends at another join, it fills that one's operands in turn.
//! Where an operand is fed by an inner join, it starts from that join's first token with the
//! operand as its goal. Dead ends are undone from a stack, so joins may nest to any depth.

mod crossing;

use std::{
    collections::{HashMap, HashSet},
    iter::successors,
};

use advm_model::plan::{
    And, ControlId, EdgeId, InputQueue, JoinCriterion, JoinEntry, Plan, TermId,
};
use advm_protocol::{Fault, Value};

use crate::{
    pull::candidates::{Candidates, Pool, fingerprint},
    rng::SeededRng,
    token::{Payload, Token, TokenId},
    variables::Variables,
    work::Allowance,
};

/// How many combinations one token may try. Only a specification or guard that rejects nearly all
/// combinations of a wide join gets there.
const MAX_DEAD_ENDS: usize = 1_000_000;

pub(super) struct Search<'a> {
    plan: &'a Plan,
    criterion: &'a JoinCriterion,
    candidates: &'a Candidates,
    last_new_operand: &'a HashMap<TermId, usize>,
    variables: &'a Variables,
    rng: Option<SeededRng>,
    /// The partial group. Its last pick is where the search stands.
    picks: Vec<Pick>,
    choices: Vec<Choice>,
    /// A group may cross one inner join twice, and must not use a token twice.
    used: HashSet<TokenId>,
}

pub(crate) type PickId = usize;

/// One filled operand.
pub(crate) struct Pick {
    term: TermId,
    operand: usize,
    item: Item,
    /// The pick before it for the same crossing of the same join.
    previous: Option<PickId>,
    /// The operand that was filled first.
    first_operand: usize,
    /// Where this join's group must arrive. `None` for any input queue.
    goal: Option<Goal>,
    has_new_token: bool,
}

pub(crate) enum Item {
    Token(TokenId),
    /// An inner join's picks, by the last of them. Only a named group's object is made at once.
    Group {
        last: PickId,
        named: Option<Value>,
        /// The guarded edges that the group passed after that join.
        guards: Vec<EdgeId>,
    },
}

/// The operand to fill after a pick.
#[derive(Clone, Copy)]
struct Goal {
    after: PickId,
    operand: usize,
}

/// The ways to reach a goal that haven't been tried.
struct Choice {
    goal: Goal,
    /// `None` once other tokens at the operand itself could make no difference.
    own_tokens: Option<Pool>,
    tried_control_token: bool,
    inner_joins: Vec<TermId>,
    tried_up_to: Option<TokenId>,
}

pub(crate) enum Crossing {
    Arrived(Take),
    WentOn,
    DeadEnd,
}

impl<'a> Search<'a> {
    pub fn new(
        plan: &'a Plan,
        criterion: &'a JoinCriterion,
        candidates: &'a Candidates,
        last_new_operand: &'a HashMap<TermId, usize>,
        variables: &'a Variables,
        rng: Option<SeededRng>,
    ) -> Self {
        Self {
            plan,
            criterion,
            candidates,
            last_new_operand,
            variables,
            rng,
            picks: Vec::new(),
            choices: Vec::new(),
            used: HashSet::new(),
        }
    }

    /// `for_all` is shared by the searches for all tokens that have come at once.
    pub fn run(
        mut self,
        term: TermId,
        leader: TokenId,
        for_all: Allowance,
    ) -> Result<Option<Take>, Fault> {
        let for_one = Allowance::of_seconds(1);
        self.begin_join(term, 0, Item::Token(leader), None);
        let mut dead_ends = 0;
        loop {
            if for_one.is_used_up() || for_all.is_used_up() {
                let name = self.name(term);
                let message = format!(
                    "the join `{name}` does too much work to find its groups; match its entries with `==`"
                );
                return Err(Fault::new("join_limit", message, &self.plan.name, Some(name)));
            }
            match self.open_operand() {
                Some(goal) => self.choices.push(self.choice(goal)),
                None => match self.cross_join()? {
                    Crossing::Arrived(take) => return Ok(Some(take)),
                    Crossing::WentOn => continue,
                    Crossing::DeadEnd => dead_ends += 1,
                },
            }
            while !self.try_next_way() {
                dead_ends += 1;
                if self.choices.pop().is_none() {
                    return Ok(None);
                }
            }
            if dead_ends > MAX_DEAD_ENDS {
                let name = self.name(term);
                let message = format!(
                    "the join `{name}` tried {MAX_DEAD_ENDS} combinations for one token; match its entries with `==`"
                );
                return Err(Fault::new("join_limit", message, &self.plan.name, Some(name)));
            }
        }
    }

    fn open_operand(&self) -> Option<Goal> {
        let after = self.picks.len() - 1;
        let pick = &self.picks[after];
        let next = if pick.previous.is_some() { pick.operand + 1 } else { 0 };
        let operand = next + usize::from(next == pick.first_operand);
        (operand < self.criterion.terms[pick.term].feeders.len()).then_some(Goal { after, operand })
    }

    fn choice(&self, goal: Goal) -> Choice {
        let pick = &self.picks[goal.after];
        let and = self.and(pick.term);
        let matching = and
            .keys
            .iter()
            .enumerate()
            .filter(|(_, key)| key.contains_key(&goal.operand))
            .find_map(|(index, key)| {
                let print = self
                    .chain(goal.after)
                    .map(|id| &self.picks[id])
                    .filter(|known| key.contains_key(&known.operand))
                    .find_map(|known| match known.item {
                        Item::Token(id) => {
                            self.candidates.get(known.term, known.operand, id).fingerprints[index]
                        }
                        Item::Group { .. } => {
                            fingerprint(and, key, known.operand, &self.payload(known))
                        }
                    });
                Some((index, print?))
            });
        // Combinations of old tokens alone were all tried before.
        let only_new = and.stands_alone
            && !pick.has_new_token
            && self.last_new_operand.get(&pick.term) == Some(&goal.operand);
        let inner_joins = self.candidates.leading_joins(
            self.criterion,
            pick.term,
            goal.operand,
            &mut HashSet::new(),
        );
        Choice {
            goal,
            own_tokens: Some(Pool { matching, only_new }),
            tried_control_token: false,
            inner_joins,
            tried_up_to: None,
        }
    }

    /// Goes back to the latest choice and takes its next way, if it has one.
    fn try_next_way(&mut self) -> bool {
        let Some(choice) = self.choices.last_mut() else { return false };
        let goal = choice.goal;
        for undone in self.picks.drain(goal.after + 1..) {
            if let Item::Token(id) = undone.item {
                self.used.remove(&id);
            }
        }
        let term = self.picks[goal.after].term;
        let named = self.criterion.terms[term].and.as_ref().map_or(0, |and| and.names.len());
        loop {
            let own = choice.own_tokens.and_then(|pool| {
                self.candidates.next(term, goal.operand, pool, choice.tried_up_to)
            });
            let inner = choice.inner_joins.iter().filter_map(|&join| {
                Some((self.candidates.next(join, 0, Pool::ALL, choice.tried_up_to)?, Some(join)))
            });
            let Some((id, inner_join)) = own.map(|id| (id, None)).into_iter().chain(inner).min()
            else {
                return false;
            };
            choice.tried_up_to = Some(id);
            if self.used.contains(&id) {
                continue;
            }
            if let Some(join) = inner_join {
                self.begin_join(join, 0, Item::Token(id), Some(goal));
                return true;
            }
            let payload = &self.candidates.get(term, goal.operand, id).token.payload;
            let only_values_count = !self.criterion.reads_vars;
            if only_values_count
                && matches!(payload, Payload::Control)
                && std::mem::replace(&mut choice.tried_control_token, true)
            {
                continue;
            }
            if only_values_count && named > 0 && goal.operand >= named {
                choice.own_tokens = None;
            }
            self.reach(goal, Item::Token(id));
            return true;
        }
    }

    fn enter_outer_join(
        &mut self,
        JoinEntry { term, operand, .. }: JoinEntry,
        group: Item,
        goal: Option<Goal>,
    ) -> Crossing {
        match goal.map(|goal| (goal, self.picks[goal.after].term)) {
            Some((goal, wanted)) if (wanted, goal.operand) == (term, operand) => {
                self.reach(goal, group)
            }
            // Past the goal, or on a way that the outer join's own first token will find.
            Some((_, wanted)) if term >= wanted || operand > 0 => return Crossing::DeadEnd,
            _ if self.candidates.is_ready(term) => self.begin_join(term, operand, group, goal),
            _ => return Crossing::DeadEnd,
        }
        Crossing::WentOn
    }

    fn begin_join(&mut self, term: TermId, operand: usize, item: Item, goal: Option<Goal>) {
        self.add(Pick {
            term,
            operand,
            item,
            previous: None,
            first_operand: operand,
            goal,
            has_new_token: false,
        });
    }

    fn reach(&mut self, goal: Goal, item: Item) {
        self.add(Pick {
            operand: goal.operand,
            item,
            previous: Some(goal.after),
            ..self.picks[goal.after]
        });
    }

    fn add(&mut self, mut pick: Pick) {
        if let Item::Token(id) = pick.item {
            pick.has_new_token |= self.candidates.is_new(pick.term, pick.operand, id);
            if !self.and(pick.term).stands_alone {
                self.used.insert(id);
            }
        }
        self.picks.push(pick);
    }

    /// The picks of one crossing of one join, by operand.
    fn members(&self, last: PickId) -> Vec<&Pick> {
        let mut members: Vec<_> = self.chain(last).map(|id| &self.picks[id]).collect();
        members.sort_by_key(|pick| pick.operand);
        members
    }

    fn chain(&self, last: PickId) -> impl Iterator<Item = PickId> {
        successors(Some(last), |&id| self.picks[id].previous)
    }

    fn and(&self, term: TermId) -> &'a And {
        self.criterion.terms[term].and.as_ref().expect("only joins have operands to fill")
    }

    fn name(&self, term: TermId) -> &'a str {
        &self.plan.controls[self.criterion.terms[term].control].name
    }
}

/// Tokens that move together, all or none.
pub(in crate::pull) struct Take {
    pub tokens: Vec<(TermId, usize, Token)>,
    /// The token on the first edge of the last join.
    pub leader: TokenId,
    pub payload: Payload,
    pub target: InputQueue,
    pub joins: Vec<ControlId>,
    /// The guarded edges that the group passed after its joins.
    pub guards: Vec<EdgeId>,
}
