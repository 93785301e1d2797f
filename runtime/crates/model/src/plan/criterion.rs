//! Join criteria (section IV.F): what a pull engine needs before it moves a group of tokens.

use std::{collections::BTreeMap, sync::Arc};

use super::ids::{ControlId, PullEngineId, TermId};
use crate::expr::Expression;

/// What one pull engine needs before it moves a group.
#[derive(Default)]
pub struct JoinCriterion {
    /// Each comes after the terms that feed it.
    pub terms: Vec<Term>,
    /// Whether one join's groups have several ways to later joins, so that it may be crossed twice.
    pub branches: bool,
    /// Whether a specification or a guard in it reads variables, so that no two tokens are alike.
    pub reads_vars: bool,
}

/// An AND for a join, or an OR for a merge or decision after one.
pub struct Term {
    pub control: ControlId,
    /// For each incoming edge, the term whose groups come along it.
    pub feeders: Vec<Option<TermId>>,
    /// The terms that it feeds, each with the operand that it is there.
    pub uses: Vec<(TermId, usize)>,
    /// Whether one of its edges ends at an input queue.
    pub delivers: bool,
    pub and: Option<And>,
}

pub struct And {
    pub specification: Option<Expression>,
    /// The names of the first operands. Where there are any, the rest only synchronise.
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
