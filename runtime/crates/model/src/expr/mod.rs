//! CEL expressions over token values: guards, join specifications and `eval` results.
//!
//! `syntax` reads the text with the `cel` crate's parser, `lower` makes a `tree` of that, and
//! `evaluate` walks the tree over the JSON in a `Scope`.

mod arithmetic;
mod compare;
mod datum;
mod divisions;
mod duration;
mod evaluate;
mod failure;
mod functions;
mod lower;
mod result;
mod scope;
mod syntax;
mod tree;

use std::{fmt, io::Write, sync::Arc};

use advm_protocol::Value;

use self::{
    datum::Datum,
    failure::Failure,
    tree::{Node, Operation},
};
pub use self::{
    divisions::{Path, Step},
    scope::Scope,
};
pub use crate::budget::work_done;
use crate::{budget::Budget, diagnostic::Span};

/// About a second.
const MAX_WORK: u64 = 1_000_000_000;
const MAX_MEMORY: usize = 128 << 20;
/// To fill a scope, and to begin and end an evaluation.
const WORK_PER_EVALUATION: u64 = 150;

/// A parsed expression.
#[derive(Clone)]
pub struct Expression {
    source: Arc<str>,
    tree: Node,
    variables: Vec<String>,
    pub reads: Reads,
    /// Where the model has it.
    pub span: Span,
}

/// What an expression reads of its activity. `None` where it doesn't mention `vars` or `input`.
#[derive(Clone, Default)]
pub struct Reads {
    pub vars: Option<Vec<Arc<str>>>,
    /// Each input's name, with its key in the instance's inputs.
    pub inputs: Option<Vec<(Arc<str>, Arc<str>)>>,
}

impl Expression {
    /// `is_variable` tells a variable named `list` or `int` from CEL's type of that name.
    pub fn parse(source: &str, is_variable: impl Fn(&str) -> bool) -> Result<Self, String> {
        let tree = syntax::parse(source, |parsed| lower::lower(parsed, &is_variable))?;
        Ok(Self::of(source.into(), tree))
    }

    /// The variables that it reads, sorted.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    pub fn mentions(&self, variable: &str) -> bool {
        self.variables.iter().any(|name| name == variable)
    }

    /// The fields that it selects from `variable`, and whether it also uses that as a whole.
    pub fn fields_of(&self, variable: &str) -> (Vec<String>, bool) {
        self.tree.selected_fields(variable)
    }

    /// The values that it divides as ints if they are whole, and as doubles if not.
    pub fn divided_paths(&self) -> Vec<Path> {
        divisions::divided_paths(&self.tree)
    }

    pub fn value(&self, scope: &Scope) -> Result<Value, String> {
        // A variable that is only passed on is shared, not copied.
        let given = match (&self.tree.operation, self.tree.operands.first()) {
            (Operation::Variable(name), _) => scope.given(&[name]),
            (Operation::Field(field), Some(owner)) => {
                owner.variable().and_then(|name| scope.given(&[name, field]))
            }
            _ => None,
        };
        given.map_or_else(|| self.evaluate(scope, result::to_value), |value| Ok(value.clone()))
    }

    pub fn holds(&self, scope: &Scope) -> Result<bool, String> {
        self.evaluate(scope, |result, _| match result {
            Datum::Bool(boolean) => Ok(*boolean),
            other => Err(format!("it gives {}, not a boolean", other.described_type()).into()),
        })
    }

    /// A hash that is the same for all results that CEL calls equal. `None` if there is no result.
    pub fn fingerprint(&self, scope: &Scope) -> Option<u64> {
        self.evaluate(scope, compare::fingerprint).ok()
    }

    /// The sides of every `a == b` that must hold for the whole to hold, where each side reads one
    /// variable.
    pub fn equalities(&self) -> Vec<[Self; 2]> {
        let side = |tree: &Node| {
            Some(Self::of(self.source.clone(), tree.clone()))
                .filter(|side| side.variables.len() == 1)
        };
        let mut equalities = Vec::new();
        let mut pending = vec![&self.tree];
        while let Some(tree) = pending.pop() {
            match (&tree.operation, tree.operands.as_slice()) {
                (Operation::And, terms) => pending.extend(terms.iter().rev()),
                (Operation::Equal, [left, right]) => {
                    equalities.extend(side(left).zip(side(right)).map(<[Self; 2]>::from));
                }
                _ => {}
            }
        }
        equalities
    }

    /// Whether both compute the same from the same variables.
    pub fn same_as(&self, other: &Self) -> bool {
        self.tree == other.tree
    }

    /// A key that `x` shares with `!x`, and `a == b` with `a != b`, and whether it is the negated one.
    pub fn question(&self) -> (blake3::Hash, bool) {
        let mut tree = &self.tree;
        let mut is_negated = false;
        while let (Operation::Not, [operand]) = (&tree.operation, tree.operands.as_slice()) {
            tree = operand;
            is_negated = !is_negated;
        }
        // A tree holds doubles, so it has no `Hash`.
        let mut key = blake3::Hasher::new();
        _ = match tree.operation {
            Operation::Equal | Operation::NotEqual => {
                is_negated ^= tree.operation == Operation::NotEqual;
                write!(key, "{:?}", tree.operands)
            }
            _ => write!(key, "{tree:?}"),
        };
        (key.finalize(), is_negated)
    }

    fn of(source: Arc<str>, tree: Node) -> Self {
        Self {
            source,
            variables: tree.variables(),
            tree,
            reads: Reads::default(),
            span: Span::default(),
        }
    }

    fn evaluate<T>(
        &self,
        scope: &Scope,
        read: impl FnOnce(&Datum, &mut Budget) -> Result<T, Failure>,
    ) -> Result<T, String> {
        let mut budget = Budget::new(MAX_WORK, MAX_MEMORY);
        _ = budget.spend(WORK_PER_EVALUATION);
        let result = evaluate::evaluate(&self.tree, scope, &mut budget);
        let outcome = result.and_then(|result| read(&result, &mut budget));
        budget.close().map_err(Failure::from).and(outcome).map_err(|failure| failure.to_string())
    }
}

/// The source text.
impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)
    }
}

#[cfg(test)]
mod function_tests;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod work_tests;
