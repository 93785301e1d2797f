//! Join criteria (section IV.F): what a pull engine needs before it moves a group of tokens.

use std::{collections::BTreeMap, sync::Arc};

use super::ids::{ControlId, PullEngineId, TermId};
use crate::expr::Expression;

/// The terms of one pull engine.
#[derive(Default)]
pub struct JoinCriterion {
    /// Sorted so that each term comes after the terms that feed it.
    pub terms: Vec<Term>,
    /// Whether a join's groups can reach later joins along several paths. A search may then cross
    /// that join twice.
    pub branches: bool,
    /// Whether one of its specifications or guards reads variables. Tokens with equal values are
    /// then not interchangeable, because each carries the variables that it saw.
    pub reads_vars: bool,
}

/// An AND for a join, or an OR for a merge or decision after one.
pub struct Term {
    pub control: ControlId,
    /// For each incoming edge, the term whose groups come along it.
    pub feeders: Vec<Option<TermId>>,
    /// The terms that this one feeds, each with the index of the operand that it supplies.
    pub uses: Vec<(TermId, usize)>,
    /// Whether one of its edges ends at an input queue.
    pub delivers: bool,
    pub and: Option<And>,
}

pub struct And {
    pub specification: Option<Expression>,
    /// The names of the named operands, which come first. If any operand has a name, the unnamed
    /// ones only synchronise, and add nothing to the group.
    pub names: Vec<Arc<str>>,
    pub keys: Vec<Key>,
    /// Whether no other join comes before or after it.
    pub stands_alone: bool,
}

/// Operands that the specification wants equal, each with the expressions that it compares.
pub type Key = BTreeMap<usize, Vec<Expression>>;

/// One incoming edge of a join.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JoinEntry {
    pub engine: PullEngineId,
    pub term: TermId,
    pub operand: usize,
}
