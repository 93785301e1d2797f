//! Walks a tree under a budget.
//!
//! The `cel` crate's evaluator can't be used for this. It needs a copy of each variable, however
//! little of it is read, and it has no place where work could be counted.

use super::{
    arithmetic::negate,
    compare::{equal, order},
    datum::{Datum, HEADER_BYTES, MEMBER_BYTES, Text},
    failure::Failure,
    functions::{Patterns, sorted_by_keys},
    scope::Scope,
    tree::{Constant, Macro, Node, Operation},
};
use crate::budget::Budget;

const WORK_PER_NODE: u64 = 12;
/// To word an error that is then overlooked.
const WORK_PER_ERROR: u64 = 200;

type Evaluated<'a> = Result<Datum<'a>, Failure>;

pub(super) fn evaluate<'a>(tree: &'a Node, scope: &'a Scope, budget: &mut Budget) -> Evaluated<'a> {
    Evaluator { scope, budget, locals: Vec::new(), patterns: Patterns::default() }.value(tree)
}

struct Evaluator<'a, 'b> {
    scope: &'a Scope,
    budget: &'b mut Budget,
    locals: Vec<Datum<'a>>,
    patterns: Patterns,
}

/// What a macro has gathered from its passes so far.
#[derive(Default)]
struct Gathered<'a> {
    items: Vec<Datum<'a>>,
    /// A map's entries, or items after the keys that sort them.
    pairs: Vec<(Datum<'a>, Datum<'a>)>,
    true_passes: usize,
    /// The first error of `all` or `exists`. It counts only if no later pass decides.
    error: Option<Failure>,
}

impl<'a> Evaluator<'a, '_> {
    fn value(&mut self, node: &'a Node) -> Evaluated<'a> {
        self.budget.spend(WORK_PER_NODE)?;
        match (&node.operation, node.operands.as_slice()) {
            (Operation::Constant(constant), _) => self.constant(constant),
            (Operation::Variable(name), _) => {
                self.scope.get(name).ok_or_else(|| format!("`{name}` has no value").into())
            }
            (Operation::Local(place), _) => Ok(self.locals[*place].clone()),
            (Operation::Field(name), [owner]) => {
                let found = self.field(owner, name)?;
                found.ok_or_else(|| format!("there is no field `{name:.100}`").into())
            }
            (Operation::Has(name), [owner]) => Ok(Datum::Bool(self.field(owner, name)?.is_some())),
            (Operation::Not, [operand]) => Ok(Datum::Bool(!self.boolean(operand, "'!'")?)),
            (Operation::Negate, [operand]) => negate(&self.value(operand)?),
            (Operation::And, [left, right]) => self.logic(false, "'&&'", left, right),
            (Operation::Or, [left, right]) => self.logic(true, "'||'", left, right),
            (Operation::Conditional, [condition, then, otherwise]) => {
                let branch = if self.boolean(condition, "'?'")? { then } else { otherwise };
                self.value(branch)
            }
            (Operation::List | Operation::Map | Operation::Call(_), _) => self.of_values(node),
            (Operation::Macro { kind, variables }, [range, bodies @ ..]) => {
                self.run_macro(*kind, *variables, range, bodies)
            }
            (operation, [left, right]) => {
                let left = self.value(left)?;
                let right = self.value(right)?;
                binary(operation, &left, &right, self.budget)
            }
            _ => Err("it is incomplete".into()),
        }
    }

    fn constant(&mut self, constant: &'a Constant) -> Evaluated<'a> {
        Ok(match constant {
            Constant::Null => Datum::Null,
            Constant::Bool(boolean) => Datum::Bool(*boolean),
            Constant::Int(int) => Datum::Int(*int),
            Constant::UInt(uint) => Datum::UInt(*uint),
            Constant::Double(double) => Datum::Double(*double),
            Constant::Text(text) => Datum::Text(Text::Borrowed(text)),
            Constant::Type(name) => Datum::Type(name),
            Constant::Bytes(bytes) => {
                self.budget.allocate(HEADER_BYTES + bytes.len())?;
                Datum::Bytes(bytes.as_slice().into())
            }
        })
    }

    fn field(&mut self, owner: &'a Node, name: &str) -> Result<Option<Datum<'a>>, Failure> {
        match self.value(owner)? {
            Datum::Map(map) => map.get(&Datum::Text(Text::Borrowed(name)), self.budget),
            other => {
                let owner = match &owner.operation {
                    Operation::Variable(name) | Operation::Field(name) => format!("`{name}`"),
                    _ => "the value".to_owned(),
                };
                let kind = other.described_type();
                Err(format!("{owner} is {kind}, so it has no field `{name:.100}`").into())
            }
        }
    }

    fn boolean(&mut self, node: &'a Node, user: &str) -> Result<bool, Failure> {
        match self.value(node)? {
            Datum::Bool(boolean) => Ok(boolean),
            other => Err(format!("{user} needs a bool, but got {}", other.described_type()).into()),
        }
    }

    /// A side that has the `decisive` value gives the result, even if the other side fails.
    fn logic(
        &mut self,
        decisive: bool,
        user: &str,
        left: &'a Node,
        right: &'a Node,
    ) -> Evaluated<'a> {
        let left = self.boolean(left, user);
        match left {
            Ok(value) if value == decisive => return Ok(Datum::Bool(decisive)),
            Ok(_) => {}
            Err(_) => self.budget.spend(WORK_PER_ERROR)?,
        }
        match self.boolean(right, user) {
            Ok(value) if value == decisive => Ok(Datum::Bool(decisive)),
            right => left.and(right).map(Datum::Bool),
        }
    }

    /// Evaluates a node that needs the values of any number of operands.
    fn of_values(&mut self, node: &'a Node) -> Evaluated<'a> {
        self.budget.spend(WORK_PER_NODE)?;
        let mut values = Vec::with_capacity(node.operands.len());
        for operand in &node.operands {
            values.push(self.value(operand)?);
        }
        if let Operation::Call(function) = &node.operation {
            return function.call(&values, &mut self.patterns, self.budget);
        }
        self.budget.allocate(values.len() * MEMBER_BYTES)?;
        if matches!(node.operation, Operation::List) {
            return Datum::list(values, self.budget);
        }
        let entries = values.as_chunks().0.iter().cloned().map(<[Datum; 2]>::into);
        Datum::map(entries.collect(), self.budget)
    }

    fn run_macro(
        &mut self,
        kind: Macro,
        variables: usize,
        range: &'a Node,
        bodies: &'a [Node],
    ) -> Evaluated<'a> {
        let range = self.value(range)?;
        self.budget.spend(3 * WORK_PER_NODE)?;
        let entries: Box<dyn Iterator<Item = _>> = match &range {
            Datum::List(list) => Box::new((0..).map(Datum::Int).zip(list.iter())),
            Datum::Map(map) => map.iter(),
            other => return Err(format!("can't go through {}", other.described_type()).into()),
        };
        let outside = self.locals.len();
        let mut gathered = Gathered::default();
        for (key, value) in entries {
            self.budget.spend(WORK_PER_NODE)?;
            match (variables, &range) {
                (1, Datum::List(_)) => self.locals.push(value),
                (1, _) => self.locals.push(key),
                _ => self.locals.extend([key, value]),
            }
            let decided = self.pass(kind, outside, bodies, &mut gathered);
            self.locals.truncate(outside);
            if let Some(result) = decided? {
                return Ok(Datum::Bool(result));
            }
        }
        match kind {
            Macro::All | Macro::Exists => {
                gathered.error.map_or(Ok(Datum::Bool(kind == Macro::All)), Err)
            }
            Macro::ExistsOne => Ok(Datum::Bool(gathered.true_passes == 1)),
            Macro::Filter | Macro::ToList => Datum::list(gathered.items, self.budget),
            Macro::ToMap => Datum::map(gathered.pairs, self.budget),
            Macro::SortBy => sorted_by_keys(gathered.pairs, self.budget),
        }
    }

    /// Runs a macro's body once, with its first variable at `place`. Gives the result if that decides it.
    fn pass(
        &mut self,
        kind: Macro,
        place: usize,
        bodies: &'a [Node],
        gathered: &mut Gathered<'a>,
    ) -> Result<Option<bool>, Failure> {
        const USER: &str = "the macro";
        let Some((body, conditions)) = bodies.split_last() else { return Ok(None) };
        if let [condition] = conditions
            && !self.boolean(condition, USER)?
        {
            return Ok(None);
        }
        match kind {
            Macro::All | Macro::Exists => match self.boolean(body, USER) {
                Ok(value) if value == (kind == Macro::Exists) => return Ok(Some(value)),
                Ok(_) => {}
                Err(error) => {
                    self.budget.spend(WORK_PER_ERROR)?;
                    gathered.error.get_or_insert(error);
                }
            },
            Macro::ExistsOne => gathered.true_passes += usize::from(self.boolean(body, USER)?),
            Macro::Filter => {
                if self.boolean(body, USER)? {
                    self.budget.allocate(MEMBER_BYTES)?;
                    gathered.items.push(self.locals[place].clone());
                }
            }
            Macro::ToList => {
                self.budget.allocate(MEMBER_BYTES)?;
                gathered.items.push(self.value(body)?);
            }
            Macro::ToMap | Macro::SortBy => {
                self.budget.allocate(2 * MEMBER_BYTES)?;
                let variable = self.locals[place].clone();
                let result = self.value(body)?;
                let pair =
                    if kind == Macro::ToMap { (variable, result) } else { (result, variable) };
                gathered.pairs.push(pair);
            }
        }
        Ok(None)
    }
}

fn binary<'a>(
    operation: &Operation,
    left: &Datum<'a>,
    right: &Datum<'a>,
    budget: &mut Budget,
) -> Evaluated<'a> {
    Ok(Datum::Bool(match operation {
        Operation::Arithmetic(arithmetic) => return arithmetic.apply(left, right, budget),
        Operation::Index => return index(left, right, budget),
        Operation::In => contains(right, left, budget)?,
        Operation::Equal => equal(left, right, budget)?,
        Operation::NotEqual => !equal(left, right, budget)?,
        Operation::Less => order(left, right, budget)?.is_lt(),
        Operation::LessOrEqual => order(left, right, budget)?.is_le(),
        Operation::Greater => order(left, right, budget)?.is_gt(),
        Operation::GreaterOrEqual => order(left, right, budget)?.is_ge(),
        _ => return Err("it is incomplete".into()),
    }))
}

fn index<'a>(owner: &Datum<'a>, key: &Datum<'a>, budget: &mut Budget) -> Evaluated<'a> {
    let found = match owner {
        Datum::List(list) => {
            let index = key.whole().ok_or_else(|| format!("{key} can't be a list's index"))?;
            let item = usize::try_from(index).ok().and_then(|index| list.get(index));
            item.ok_or_else(|| format!("a list of {} has no index {key}", list.len()))
        }
        Datum::Map(map) => map.get(key, budget)?.ok_or_else(|| match key {
            Datum::Text(name) => format!("there is no field `{:.100}`", &**name),
            _ => format!("the map has no key {key}"),
        }),
        other => Err(format!("{} has no index {key}", other.described_type())),
    };
    Ok(found?)
}

fn contains(owner: &Datum, sought: &Datum, budget: &mut Budget) -> Result<bool, Failure> {
    match owner {
        Datum::Map(map) => Ok(map.get(sought, budget)?.is_some()),
        Datum::List(list) => {
            for item in list.iter() {
                if equal(sought, &item, budget)? {
                    return Ok(true);
                }
            }
            Ok(false)
        }
        Datum::Text(_) => Err("`in` needs a list or a map; for a string, use contains()".into()),
        other => {
            Err(format!("`in` needs a list or a map, but got {}", other.described_type()).into())
        }
    }
}
