//! An expression as it is evaluated. `syntax::parse` bounds its depth, so walks may recurse.

use super::{arithmetic::Arithmetic, functions::Function};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Node {
    pub operation: Operation,
    pub operands: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Operation {
    Constant(Constant),
    /// A variable of the scope.
    Variable(String),
    /// A variable of a macro, by its place among all such variables around it, outermost first.
    Local(usize),
    Field(String),
    Has(String),
    Index,
    List,
    /// Its operands are keys and values in turn.
    Map,
    Not,
    Negate,
    And,
    Or,
    Conditional,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Arithmetic(Arithmetic),
    Call(Function),
    /// Its operands are the range, perhaps a condition that selects from it, and the body.
    Macro {
        kind: Macro,
        variables: usize,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Constant {
    Null,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Double(f64),
    Text(String),
    Bytes(Vec<u8>),
    Type(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Macro {
    All,
    Exists,
    ExistsOne,
    Filter,
    /// `map` and `transformList`.
    ToList,
    /// `transformMap`.
    ToMap,
    SortBy,
}

impl Node {
    pub fn leaf(operation: Operation) -> Self {
        Self { operation, operands: Vec::new() }
    }

    /// It and all nodes below it.
    pub fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.operands.iter().rev());
            Some(node)
        })
    }

    pub fn variable(&self) -> Option<&str> {
        if let Operation::Variable(name) = &self.operation { Some(name) } else { None }
    }

    /// The variables of the scope that it reads, sorted.
    pub fn variables(&self) -> Vec<String> {
        let mut names: Vec<_> = self.walk().filter_map(Self::variable).map(str::to_owned).collect();
        names.sort();
        names.dedup();
        names
    }

    /// The `x` of each `variable.x`, sorted, and whether `variable` is also used without a field.
    pub fn selected_fields(&self, variable: &str) -> (Vec<String>, bool) {
        let is_meant = |node: &Self| node.variable() == Some(variable);
        let mut fields = Vec::new();
        for node in self.walk() {
            if let Operation::Field(field) | Operation::Has(field) = &node.operation
                && is_meant(&node.operands[0])
            {
                fields.push(field.clone());
            }
        }
        let is_whole = self.walk().filter(|node| is_meant(node)).count() > fields.len();
        fields.sort();
        fields.dedup();
        (fields, is_whole)
    }
}
