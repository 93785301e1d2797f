//! CEL expressions over token values: guards, join specifications and `eval` results.

mod convert;
mod operators;
mod syntax;
mod work;

use std::{fmt, io::Write, sync::Arc};

use advm_protocol::Value;
use cel::{
    Context, ExecutionError, IdedExpr,
    common::{
        ast::{Expr, operators as symbols},
        types::CelBool,
        value::Val,
    },
};

pub use self::work::work_done;

/// A parsed expression.
#[derive(Clone)]
pub struct Expression {
    source: Arc<str>,
    tree: IdedExpr,
    variables: Vec<String>,
    /// The work of one pass through the tree, whatever its values.
    fixed_work: u64,
    pub reads: Reads,
}

/// What an expression reads of its activity. `None` where it doesn't mention `vars` or `input`.
#[derive(Clone, Default)]
pub struct Reads {
    pub vars: Option<Vec<Arc<str>>>,
    /// Each input's name, with its key in the instance's inputs.
    pub inputs: Option<Vec<(Arc<str>, Arc<str>)>>,
}

/// Variables, converted once for any number of expressions.
pub struct Scope(Context<'static, 'static>);

impl Expression {
    /// `is_variable` tells a variable named `list` or `int` from CEL's type of that name.
    pub fn parse(source: &str, is_variable: impl Fn(&str) -> bool) -> Result<Self, String> {
        let mut tree = syntax::parse(source)?;
        let fixed_work = operators::cost_of(&mut tree).work;
        operators::install(&mut tree)?;
        let mut variables = syntax::free_names(&tree);
        variables.retain(|name| is_variable(name) || !operators::is_builtin(name));
        Ok(Self { source: source.into(), tree, variables, fixed_work, reads: Reads::default() })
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
        syntax::selected_fields(&self.tree, variable)
    }

    pub fn value(&self, scope: &Scope) -> Result<Value, String> {
        self.evaluate(scope, |result| {
            // A result is converted twice: to the crate's plain value, and from that to JSON.
            work::add(2 * work::of_result(result));
            convert::to_value(result)
        })
    }

    pub fn holds(&self, scope: &Scope) -> Result<bool, String> {
        self.evaluate(scope, |result| match result.downcast_ref::<CelBool>() {
            Some(boolean) => Ok(*boolean.inner()),
            None => Err(format!("it gives a {}, not a boolean", result.get_type().name())),
        })
    }

    /// A hash that is the same for all results that CEL calls equal. `None` if there is no result.
    pub fn fingerprint(&self, scope: &Scope) -> Option<u64> {
        let hash = |result: &dyn Val| {
            work::add(work::of_result(result));
            Ok(convert::fingerprint(result))
        };
        self.evaluate(scope, hash).ok()
    }

    /// The sides of every `a == b` that must hold for the whole to hold, where each side reads one
    /// variable.
    pub fn equalities(&self) -> Vec<[Self; 2]> {
        let side = |tree: &IdedExpr| {
            let mut variables = syntax::free_names(tree);
            variables.retain(|name| self.variables.contains(name));
            (variables.len() == 1).then(|| Self {
                source: self.source.clone(),
                tree: tree.clone(),
                variables,
                fixed_work: self.fixed_work / 2,
                reads: Reads::default(),
            })
        };
        let mut equalities = Vec::new();
        let mut pending = vec![&self.tree];
        while let Some(tree) = pending.pop() {
            let Expr::Call(call) = &tree.expr else { continue };
            match (call.func_name.as_str(), call.args.as_slice()) {
                (symbols::LOGICAL_AND, terms) => pending.extend(terms.iter().rev()),
                (symbols::EQUALS, [left, right]) => {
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
        let (mut tree, mut is_negated) = (&self.tree, false);
        while let Expr::Call(call) = &tree.expr
            && let (symbols::LOGICAL_NOT, [operand]) = (&*call.func_name, &call.args[..])
        {
            (tree, is_negated) = (operand, !is_negated);
        }
        // CEL's trees have no `Hash`.
        let mut key = blake3::Hasher::new();
        _ = match &tree.expr {
            Expr::Call(call)
                if matches!(&*call.func_name, symbols::EQUALS | symbols::NOT_EQUALS) =>
            {
                is_negated ^= call.func_name == symbols::NOT_EQUALS;
                write!(key, "{:?}", call.args)
            }
            other => write!(key, "{other:?}"),
        };
        (key.finalize(), is_negated)
    }

    fn evaluate<T>(
        &self,
        scope: &Scope,
        read: impl FnOnce(&dyn Val) -> Result<T, String>,
    ) -> Result<T, String> {
        work::add(self.fixed_work);
        let (result, within_budget) =
            operators::metered(|| cel::Value::resolve_val(&self.tree, &scope.0));
        if !within_budget {
            return Err("it builds or visits too much data".to_owned());
        }
        read(result.map_err(|error| describe(&error))?.as_ref())
    }
}

/// The source text.
impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)
    }
}

impl Default for Scope {
    fn default() -> Self {
        Self::new()
    }
}

impl Scope {
    pub fn new() -> Self {
        Self(operators::root().new_inner_scope())
    }

    pub fn with(mut self, name: &str, value: &Value) -> Self {
        work::add(work::of_json(value.as_json()));
        self.0.add_variable_as_val(name, convert::from_json(value.as_json()));
        self
    }

    /// Sets a variable to the map of these fields.
    pub fn set_map<'a>(&mut self, name: &str, fields: impl Iterator<Item = (&'a str, &'a Value)>) {
        let fields: Vec<_> = fields.map(|(field, value)| (field, value.as_json())).collect();
        work::add(fields.iter().map(|(_, json)| work::of_json(json)).sum());
        self.0.add_variable_as_val(name, convert::from_fields(fields.into_iter()));
    }
}

/// CEL's own messages print whole values in Rust's debug form.
fn describe(error: &ExecutionError) -> String {
    match error {
        ExecutionError::NoSuchKey(key) => format!("there is no field `{key:.100}`"),
        ExecutionError::UnsupportedBinaryOperator(operator, left, right) => {
            format!("can't {operator} {} and {}", left.type_of(), right.type_of())
        }
        ExecutionError::DivisionByZero(_) | ExecutionError::RemainderByZero(_) => {
            "division by zero".into()
        }
        ExecutionError::Overflow(..) => "the result does not fit 64 bits".into(),
        other => format!("{:.200}", other.to_string()),
    }
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod work_tests;
