//! Matches with a lazy DFA, one byte at a time, and pays for each state that it has to work out.
//!
//! Most patterns need few states, and then a byte costs one table lookup. A few need a new state for
//! nearly every byte, at a thousand times that price. Only the search itself can tell which it is.

use regex_automata::{
    Input,
    hybrid::{
        LazyStateID,
        dfa::{Cache, DFA},
    },
    nfa::thompson::{self, NFA, WhichCaptures},
};

use crate::budget::{Budget, Exhausted};

pub(super) const MAX_BYTES: usize = 10 << 20;
const WORK_PER_BYTE: u64 = 4;
/// Bytes are paid for in chunks, so that an early answer doesn't pay for the rest.
const CHUNK: usize = 1024;

pub(super) struct Automaton(DFA);

pub(super) enum Uncompiled {
    /// It is malformed, or needs what an automaton can't do.
    Syntax(String),
    TooLarge,
}

/// The DFA's states so far.
pub(super) struct States {
    cache: Cache,
    /// The most memory that the cache has had, which is paid for.
    paid: usize,
    /// The bytes of the largest state. Working out a state takes time in proportion.
    largest: usize,
}

impl Automaton {
    /// Takes the syntax of the `regex` crate.
    pub fn new(source: &str) -> Result<Self, Uncompiled> {
        let describe = |error| match error {
            regex_syntax::Error::Parse(error) => error.kind().to_string(),
            regex_syntax::Error::Translate(error) => error.kind().to_string(),
            other => other.to_string(),
        };
        let tree =
            regex_syntax::parse(source).map_err(|error| Uncompiled::Syntax(describe(error)))?;
        let config = thompson::Config::new()
            .which_captures(WhichCaptures::None)
            .nfa_size_limit(Some(MAX_BYTES));
        let nfa = NFA::compiler().configure(config).build_from_hir(&tree);
        let nfa = nfa.map_err(|_| Uncompiled::TooLarge)?;
        let config = DFA::config().skip_cache_capacity_check(true);
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa);
        dfa.map(Self).map_err(|error| Uncompiled::Syntax(error.to_string()))
    }

    pub fn size(&self) -> usize {
        self.0.get_nfa().memory_usage()
    }

    pub fn is_match(
        &self,
        text: &str,
        states: &mut Option<Box<States>>,
        budget: &mut Budget,
    ) -> Result<bool, Exhausted> {
        let dfa = &self.0;
        let states = states.get_or_insert_with(|| {
            Box::new(States { cache: dfa.create_cache(), paid: 0, largest: 0 })
        });
        // The DFA is set up never to give up, so its errors can't occur.
        let mut state = states
            .pay_if_new(budget, |cache| dfa.start_state_forward(cache, &Input::new(text)).ok())?;
        for chunk in text.as_bytes().chunks(CHUNK) {
            budget.spend(chunk.len() as u64 * WORK_PER_BYTE)?;
            for &byte in chunk {
                if state.is_tagged() {
                    return Ok(state.is_match());
                }
                let known = dfa.next_state_untagged(&states.cache, state, byte);
                state = if known.is_unknown() {
                    budget.spend(states.price())?;
                    states.pay_if_new(budget, |cache| dfa.next_state(cache, state, byte).ok())?
                } else {
                    known
                };
            }
        }
        if !state.is_tagged() {
            state = states.pay_if_new(budget, |cache| dfa.next_eoi_state(cache, state).ok())?;
        }
        Ok(state.is_match())
    }
}

impl States {
    fn price(&self) -> u64 {
        200 + 8 * self.largest as u64
    }

    /// Takes a step, and pays if the cache grew by it.
    fn pay_if_new(
        &mut self,
        budget: &mut Budget,
        step: impl FnOnce(&mut Cache) -> Option<LazyStateID>,
    ) -> Result<LazyStateID, Exhausted> {
        let before = self.cache.memory_usage();
        let state = step(&mut self.cache);
        let after = self.cache.memory_usage();
        self.largest = self.largest.max(after.saturating_sub(before));
        budget.spend(20)?;
        budget.allocate(after.saturating_sub(self.paid))?;
        self.paid = self.paid.max(after);
        match state {
            Some(state) => Ok(state),
            None => Err(budget.refuse()),
        }
    }
}
