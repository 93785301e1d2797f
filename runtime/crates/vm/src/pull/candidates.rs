//! The tokens on offer to one pull engine, by term and operand, with an index for equalities.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    hash::{DefaultHasher, Hash, Hasher},
};

use advm_model::{
    expr::Scope,
    plan::{And, JoinCriterion, JoinEntry, Key, TermId},
};

use crate::token::{Payload, Token, TokenId};

pub(super) struct Candidates {
    terms: Vec<TermState>,
    /// How many ready terms end at an input queue.
    ready_exits: usize,
    unseen: usize,
}

/// A term is ready when it could yield a group if specifications and guards let it.
struct TermState {
    supplied: usize,
    needed: usize,
    /// An OR holds no tokens, and has none of these.
    operands: Vec<Operand>,
    /// By key: how many fingerprints all its operands have a token for.
    shared_prints: Vec<usize>,
}

#[derive(Default)]
struct Operand {
    tokens: BTreeMap<TokenId, Candidate>,
    /// Not yet through a match.
    unseen: BTreeSet<TokenId>,
    /// By key and fingerprint. A token without one is a partner for all, so that its error shows.
    index: Index,
    /// Whether a ready term feeds it.
    fed: bool,
}

type Index = BTreeSet<(usize, Option<u64>, TokenId)>;

pub(super) struct Candidate {
    pub token: Token,
    /// For each of the join's keys.
    pub fingerprints: Vec<Option<u64>>,
}

/// Some of an operand's tokens.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pool {
    /// A key, and the fingerprint that they have for it.
    pub matching: Option<(usize, u64)>,
    pub only_new: bool,
}

impl Pool {
    pub const ALL: Self = Self { matching: None, only_new: false };
    pub const NEW: Self = Self { matching: None, only_new: true };
}

impl Candidates {
    pub fn new(criterion: &JoinCriterion) -> Self {
        let terms = criterion.terms.iter().map(|term| {
            let operands = if term.and.is_some() { term.feeders.len() } else { 0 };
            let shared_prints = vec![0; term.and.as_ref().map_or(0, |and| and.keys.len())];
            TermState {
                shared_prints,
                supplied: 0,
                needed: operands.max(1),
                operands: (0..operands).map(|_| Operand::default()).collect(),
            }
        });
        Self { terms: terms.collect(), ready_exits: 0, unseen: 0 }
    }

    /// False if no search can succeed.
    pub fn may_deliver(&self) -> bool {
        self.ready_exits > 0 && self.unseen > 0
    }

    pub fn is_ready(&self, term: TermId) -> bool {
        self.terms[term].supplied >= self.terms[term].needed
    }

    /// False if some equality of the join's specification holds for none of its tokens.
    pub fn may_match(&self, criterion: &JoinCriterion, term: TermId) -> bool {
        let state = &self.terms[term];
        let mut keys = criterion.terms[term].and.iter().flat_map(|and| &and.keys).enumerate();
        self.is_ready(term)
            && keys.all(|(index, key)| {
                let is_unindexed = |&operand: &usize| {
                    state.operands[operand].fed || state.operands[operand].has_print(index, None)
                };
                state.shared_prints[index] > 0 || key.keys().any(is_unindexed)
            })
    }

    pub fn holds(&self, term: TermId, operand: usize, id: TokenId) -> bool {
        self.terms[term].operands[operand].tokens.contains_key(&id)
    }

    pub fn is_new(&self, term: TermId, operand: usize, id: TokenId) -> bool {
        self.terms[term].operands[operand].unseen.contains(&id)
    }

    pub fn get(&self, term: TermId, operand: usize, id: TokenId) -> &Candidate {
        &self.terms[term].operands[operand].tokens[&id]
    }

    pub fn empty_operands(&self, term: TermId) -> Vec<usize> {
        let operands = self.terms[term].operands.iter().enumerate();
        operands.filter(|(_, operand)| !operand.is_supplied()).map(|(index, _)| index).collect()
    }

    pub fn insert(&mut self, criterion: &JoinCriterion, entry: JoinEntry, token: Token) {
        let id = token.id;
        let state = &mut self.terms[entry.term];
        let mut fingerprints = Vec::new();
        if let Some(and) = &criterion.terms[entry.term].and {
            for (index, key) in and.keys.iter().enumerate() {
                let print = fingerprint(and, key, entry.operand, &token.payload);
                state.change_index(index, key, entry.operand, print, |tokens| {
                    tokens.insert((index, print, id))
                });
                fingerprints.push(print);
            }
        }
        let operand = &mut state.operands[entry.operand];
        let was_supplied = operand.is_supplied();
        operand.tokens.insert(id, Candidate { token, fingerprints });
        operand.unseen.insert(id);
        self.unseen += 1;
        if !was_supplied {
            self.change_supply(criterion, entry.term, 1);
        }
    }

    pub fn remove(&mut self, criterion: &JoinCriterion, term: TermId, operand: usize, id: TokenId) {
        let state = &mut self.terms[term];
        let Some(candidate) = state.operands[operand].tokens.remove(&id) else { return };
        let keys = criterion.terms[term].and.iter().flat_map(|and| &and.keys);
        for (index, (key, print)) in keys.zip(candidate.fingerprints).enumerate() {
            state.change_index(index, key, operand, print, |tokens| {
                tokens.remove(&(index, print, id))
            });
        }
        let operand = &mut state.operands[operand];
        self.unseen -= usize::from(operand.unseen.remove(&id));
        if !operand.is_supplied() {
            self.change_supply(criterion, term, -1);
        }
    }

    pub fn mark_seen(&mut self, entry: JoinEntry, id: TokenId) {
        self.unseen -=
            usize::from(self.terms[entry.term].operands[entry.operand].unseen.remove(&id));
    }

    /// The oldest token of a pool that is newer than `after`.
    pub fn next(
        &self,
        term: TermId,
        operand: usize,
        pool: Pool,
        after: Option<TokenId>,
    ) -> Option<TokenId> {
        let operand = &self.terms[term].operands[operand];
        let mut from =
            after.map_or(TokenId::default(), |id| TokenId { serial: id.serial + 1, ..id });
        loop {
            let found = match pool.matching {
                None => *operand.tokens.range(from..).next()?.0,
                Some((key, print)) => [Some(print), None]
                    .into_iter()
                    .filter_map(|print| operand.indexed(key, print, from))
                    .min()?,
            };
            from = if pool.only_new { *operand.unseen.range(found..).next()? } else { found };
            if from == found {
                return Some(found);
            }
        }
    }

    /// The tokens at the join's first operand that may combine with this one.
    pub fn partners(
        &self,
        criterion: &JoinCriterion,
        term: TermId,
        operand: usize,
        id: TokenId,
    ) -> Pool {
        let keys = criterion.terms[term].and.iter().flat_map(|and| &and.keys);
        let prints = keys.zip(&self.get(term, operand, id).fingerprints).enumerate();
        let matching = prints
            .filter(|(_, (key, _))| key.contains_key(&0))
            .find_map(|(key, (_, print))| Some((key, (*print)?)));
        Pool { matching, only_new: false }
    }

    /// The ready joins whose first token can be the first token of a group at this operand.
    pub fn leading_joins(
        &self,
        criterion: &JoinCriterion,
        term: TermId,
        operand: usize,
        visited: &mut HashSet<TermId>,
    ) -> Vec<TermId> {
        let mut joins = Vec::new();
        let mut pending: Vec<_> = criterion.terms[term].feeders[operand].into_iter().collect();
        while let Some(id) = pending.pop() {
            if self.is_ready(id) && visited.insert(id) {
                let term = &criterion.terms[id];
                let leading_operands = if term.and.is_some() { 1 } else { term.feeders.len() };
                pending.extend(term.feeders.iter().take(leading_operands).flatten());
                joins.extend(term.and.is_some().then_some(id));
            }
        }
        joins
    }

    /// One operand of `term` gained or lost its supply. Passes on what that does to readiness.
    fn change_supply(&mut self, criterion: &JoinCriterion, term: TermId, change: isize) {
        let mut pending = Vec::new();
        let mut next = Some(term);
        while let Some(id) = next {
            let was_ready = self.is_ready(id);
            self.terms[id].supplied = self.terms[id].supplied.wrapping_add_signed(change);
            if self.is_ready(id) != was_ready {
                if criterion.terms[id].delivers {
                    self.ready_exits = self.ready_exits.wrapping_add_signed(change);
                }
                for &(user, operand) in &criterion.terms[id].uses {
                    let has_own_tokens =
                        self.terms[user].operands.get_mut(operand).is_some_and(|operand| {
                            operand.fed = change > 0;
                            !operand.tokens.is_empty()
                        });
                    pending.extend((!has_own_tokens).then_some(user));
                }
            }
            next = pending.pop();
        }
    }
}

impl TermState {
    fn change_index(
        &mut self,
        index: usize,
        key: &Key,
        operand: usize,
        print: Option<u64>,
        change: impl FnOnce(&mut Index) -> bool,
    ) {
        let is_shared = |state: &Self| {
            usize::from(
                print.is_some()
                    && key.keys().all(|&member| state.operands[member].has_print(index, print)),
            )
        };
        if key.contains_key(&operand) {
            self.shared_prints[index] -= is_shared(self);
            change(&mut self.operands[operand].index);
            self.shared_prints[index] += is_shared(self);
        }
    }
}

impl Operand {
    fn has_print(&self, key: usize, print: Option<u64>) -> bool {
        self.indexed(key, print, TokenId::default()).is_some()
    }
    fn is_supplied(&self) -> bool {
        self.fed || !self.tokens.is_empty()
    }

    fn indexed(&self, key: usize, print: Option<u64>, from: TokenId) -> Option<TokenId> {
        let &(found_key, found_print, id) = self.index.range((key, print, from)..).next()?;
        ((found_key, found_print) == (key, print)).then_some(id)
    }
}

/// `None` if the operand has no part in the key, or its part can't be evaluated.
pub(super) fn fingerprint(and: &And, key: &Key, operand: usize, payload: &Payload) -> Option<u64> {
    let parts = key.get(&operand)?;
    let scope = Scope::new().with(&and.names[operand], &payload.value().ok()?);
    let mut hasher = DefaultHasher::new();
    for part in parts {
        part.fingerprint(&scope)?.hash(&mut hasher);
    }
    Some(hasher.finish())
}
