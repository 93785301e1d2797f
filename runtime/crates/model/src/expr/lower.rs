//! Turns the parser's tree into ours, and finds what each name means.

use cel::{
    IdedExpr,
    common::ast::{CallExpr, EntryExpr, Expr, LiteralValue, operators as symbols},
};

use super::{
    arithmetic::Arithmetic,
    datum::type_named,
    functions::Function,
    tree::{Constant, Macro, Node, Operation},
};

const NAMESPACES: [&str; 3] = ["math", "strings", "lists"];

/// Recurses no deeper than `syntax::parse` lets a tree nest.
pub(super) fn lower(tree: &IdedExpr, is_variable: &dyn Fn(&str) -> bool) -> Result<Node, String> {
    Lowering { is_variable, locals: Vec::new() }.node(tree)
}

struct Lowering<'a> {
    is_variable: &'a dyn Fn(&str) -> bool,
    /// The variables of the macros around the current node, outermost first.
    locals: Vec<&'a str>,
}

impl<'a> Lowering<'a> {
    fn node(&mut self, tree: &'a IdedExpr) -> Result<Node, String> {
        if let Some(name) = self.type_name(tree) {
            return Ok(Node::leaf(Operation::Constant(Constant::Type(name))));
        }
        match &tree.expr {
            Expr::Literal(literal) => Ok(Node::leaf(Operation::Constant(constant(literal)))),
            Expr::Ident(name) => Ok(Node::leaf(match self.local(name) {
                Some(place) => Operation::Local(place),
                None => Operation::Variable(name.clone()),
            })),
            Expr::Select(select) => {
                self.with_operands(Operation::Field(select.field.clone()), [&*select.operand])
            }
            Expr::List(list) => self.with_operands(Operation::List, &list.elements),
            Expr::Map(map) => {
                let entries = map.entries.iter().filter_map(|entry| match &entry.expr {
                    EntryExpr::MapEntry(entry) => Some([&entry.key, &entry.value]),
                    EntryExpr::StructField(_) => None,
                });
                self.with_operands(Operation::Map, entries.flatten())
            }
            Expr::Call(call) => self.call(call),
            Expr::Struct(_) => Err("there are no message types; write a map like {'id': 1}".into()),
            // The parser makes no comprehension, because it never sees a macro's name.
            Expr::Unspecified | Expr::Comprehension(_) => Err("it is incomplete".into()),
        }
    }

    fn with_operands(
        &mut self,
        operation: Operation,
        operands: impl IntoIterator<Item = &'a IdedExpr>,
    ) -> Result<Node, String> {
        let operands = operands.into_iter().map(|operand| self.node(operand));
        Ok(Node { operation, operands: operands.collect::<Result<_, _>>()? })
    }

    fn local(&self, name: &str) -> Option<usize> {
        self.locals.iter().rposition(|local| *local == name)
    }

    /// The type that `tree` names, like `int` or `google.protobuf.Duration`, unless a variable hides it.
    fn type_name(&self, mut tree: &IdedExpr) -> Option<&'static str> {
        let mut parts = Vec::new();
        while let Expr::Select(select) = &tree.expr
            && parts.len() < 2
        {
            parts.insert(0, select.field.as_str());
            tree = &select.operand;
        }
        let Expr::Ident(root) = &tree.expr else { return None };
        parts.insert(0, root);
        type_named(&parts.join("."))
            .filter(|_| self.local(root).is_none() && !(self.is_variable)(root))
    }

    fn call(&mut self, call: &'a CallExpr) -> Result<Node, String> {
        let name = call.func_name.as_str();
        let Some(receiver) = call.target.as_deref() else {
            if let Some(operation) = operator(name) {
                return self.with_operands(operation, &call.args);
            }
            if name == symbols::HAS {
                return self.has(&call.args);
            }
            return self.function(name, None, &call.args);
        };
        if let Some((kind, variables)) = macro_of(name, call.args.len()) {
            return self.macro_call(kind, variables, receiver, call);
        }
        if let Expr::Ident(namespace) = &receiver.expr
            && NAMESPACES.contains(&namespace.as_str())
        {
            let qualified = format!("{namespace}.{name}");
            // A variable may be named `lists`, and then `lists.size()` is a call on it.
            if Function::find(&qualified, false, 0).is_some()
                || Function::find(name, true, 0).is_none()
            {
                return self.function(&qualified, None, &call.args);
            }
        }
        self.function(name, Some(receiver), &call.args)
    }

    fn function(
        &mut self,
        name: &str,
        receiver: Option<&'a IdedExpr>,
        arguments: &'a [IdedExpr],
    ) -> Result<Node, String> {
        let count = arguments.len() + usize::from(receiver.is_some());
        let Some(function) = Function::find(name, receiver.is_some(), count) else {
            return Err(no_such_function(name, receiver.is_some()));
        };
        self.with_operands(Operation::Call(function), receiver.into_iter().chain(arguments))
    }

    fn has(&mut self, arguments: &'a [IdedExpr]) -> Result<Node, String> {
        let [IdedExpr { expr: Expr::Select(select), .. }] = arguments else {
            return Err(
                "`has` takes a field, like `has(order.note)`; for a key, write `'k' in m`".into()
            );
        };
        self.with_operands(Operation::Has(select.field.clone()), [&*select.operand])
    }

    fn macro_call(
        &mut self,
        kind: Macro,
        variables: usize,
        range: &'a IdedExpr,
        call: &'a CallExpr,
    ) -> Result<Node, String> {
        let mut operands = vec![self.node(range)?];
        let outside = self.locals.len();
        let (names, bodies) = call.args.split_at(variables);
        for name in names {
            match &name.expr {
                Expr::Ident(name) if !self.locals[outside..].contains(&name.as_str()) => {
                    self.locals.push(name);
                }
                Expr::Ident(name) => return Err(format!("`{name}` is named twice")),
                _ => return Err(macro_usage(&call.func_name)),
            }
        }
        for body in bodies {
            operands.push(self.node(body)?);
        }
        self.locals.truncate(outside);
        Ok(Node { operation: Operation::Macro { kind, variables }, operands })
    }
}

/// The macro that a call with that many arguments is, and how many of them are its variables.
fn macro_of(name: &str, arguments: usize) -> Option<(Macro, usize)> {
    Some(match (name, arguments) {
        ("all", 2 | 3) => (Macro::All, arguments - 1),
        ("exists", 2 | 3) => (Macro::Exists, arguments - 1),
        ("exists_one" | "existsOne", 2 | 3) => (Macro::ExistsOne, arguments - 1),
        ("filter", 2) => (Macro::Filter, 1),
        ("map", 2 | 3) => (Macro::ToList, 1),
        ("transformList", 3 | 4) => (Macro::ToList, 2),
        ("transformMap", 3 | 4) => (Macro::ToMap, 2),
        ("sortBy", 2) => (Macro::SortBy, 1),
        _ => return None,
    })
}

fn macro_usage(name: &str) -> String {
    let variables = if macro_of(name, 2).is_some() { "x" } else { "i, x" };
    format!("`{name}` is written like `items.{name}({variables}, …)`")
}

fn no_such_function(name: &str, has_receiver: bool) -> String {
    if macro_of(name, 2).or(macro_of(name, 3)).is_some() {
        return macro_usage(name);
    }
    let mut qualified = NAMESPACES.iter().map(|namespace| format!("{namespace}.{name}"));
    let hint = if Function::find(name, !has_receiver, 0).is_some() {
        let form = if has_receiver { format!("{name}(x)") } else { format!("x.{name}(…)") };
        format!(" of this form; write `{form}`")
    } else if let Some(other) = qualified.find(|other| Function::find(other, false, 0).is_some()) {
        format!("; did you mean `{other}`?")
    } else {
        String::new()
    };
    format!("there is no function `{name}`{hint}")
}

fn operator(symbol: &str) -> Option<Operation> {
    Some(match symbol {
        symbols::CONDITIONAL => Operation::Conditional,
        symbols::LOGICAL_AND => Operation::And,
        symbols::LOGICAL_OR => Operation::Or,
        symbols::LOGICAL_NOT => Operation::Not,
        symbols::NEGATE => Operation::Negate,
        symbols::INDEX => Operation::Index,
        symbols::IN => Operation::In,
        symbols::EQUALS => Operation::Equal,
        symbols::NOT_EQUALS => Operation::NotEqual,
        symbols::LESS => Operation::Less,
        symbols::LESS_EQUALS => Operation::LessOrEqual,
        symbols::GREATER => Operation::Greater,
        symbols::GREATER_EQUALS => Operation::GreaterOrEqual,
        symbols::ADD => Operation::Arithmetic(Arithmetic::Add),
        symbols::SUBSTRACT => Operation::Arithmetic(Arithmetic::Subtract),
        symbols::MULTIPLY => Operation::Arithmetic(Arithmetic::Multiply),
        symbols::DIVIDE => Operation::Arithmetic(Arithmetic::Divide),
        symbols::MODULO => Operation::Arithmetic(Arithmetic::Remainder),
        _ => return None,
    })
}

fn constant(literal: &LiteralValue) -> Constant {
    match literal {
        LiteralValue::Null => Constant::Null,
        LiteralValue::Boolean(boolean) => Constant::Bool(*boolean.inner()),
        LiteralValue::Int(int) => Constant::Int(*int.inner()),
        LiteralValue::UInt(uint) => Constant::UInt(*uint.inner()),
        LiteralValue::Double(double) => Constant::Double(*double.inner()),
        LiteralValue::String(text) => Constant::Text(text.inner().to_owned()),
        LiteralValue::Bytes(bytes) => Constant::Bytes(bytes.inner().to_vec()),
    }
}
