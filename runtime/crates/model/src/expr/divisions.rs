//! Finds the values whose division drops its remainder if they happen to be whole.

use super::{
    arithmetic::Arithmetic,
    tree::{Constant, Node, Operation},
};

/// One step from a variable to a value inside it.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Field(String),
    /// Any item of a list.
    Item,
}

/// A variable, and the way to a value inside it.
#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub variable: String,
    pub steps: Vec<Step>,
}

/// The paths that reach a `/` of which neither side is sure to be a double.
pub(super) fn divided_paths(tree: &Node) -> Vec<Path> {
    let mut finder = Finder { locals: Vec::new(), found: Vec::new() };
    finder.visit(tree, false);
    finder.found
}

/// Its methods recurse no deeper than a tree nests.
struct Finder {
    /// What each variable of a macro stands for, where that is known.
    locals: Vec<Option<Path>>,
    found: Vec<Path>,
}

impl Finder {
    /// `is_divided` says that the value of `node` gets to such a division through arithmetic alone.
    fn visit(&mut self, node: &Node, is_divided: bool) {
        if is_divided {
            self.found.extend(self.path(node));
        }
        let passes_on = match node.operation {
            Operation::Arithmetic(Arithmetic::Divide) => !is_double(node),
            Operation::Arithmetic(_) | Operation::Negate | Operation::Conditional => is_divided,
            Operation::Macro { variables, .. } => return self.visit_macro(node, variables),
            _ => false,
        };
        node.operands.iter().for_each(|operand| self.visit(operand, passes_on));
    }

    fn visit_macro(&mut self, node: &Node, variables: usize) {
        let Some((range, bodies)) = node.operands.split_first() else { return };
        self.visit(range, false);
        let item = self.path(range).map(|path| path.then(Step::Item));
        let outside = self.locals.len();
        self.locals.resize(outside + variables - 1, None);
        self.locals.push(item);
        bodies.iter().for_each(|body| self.visit(body, false));
        self.locals.truncate(outside);
    }

    fn path(&self, node: &Node) -> Option<Path> {
        let step = match (&node.operation, node.operands.get(1).map(|key| &key.operation)) {
            (Operation::Variable(name), _) => {
                return Some(Path { variable: name.clone(), steps: Vec::new() });
            }
            (Operation::Local(place), _) => return self.locals[*place].clone(),
            (Operation::Field(name), _)
            | (Operation::Index, Some(Operation::Constant(Constant::Text(name)))) => {
                Step::Field(name.clone())
            }
            (Operation::Index, _) => Step::Item,
            _ => return None,
        };
        Some(self.path(&node.operands[0])?.then(step))
    }
}

fn is_double(node: &Node) -> bool {
    match &node.operation {
        Operation::Constant(Constant::Double(_)) => true,
        Operation::Call(function) => {
            let name = function.name();
            matches!(
                name,
                "double" | "math.sqrt" | "math.round" | "math.floor" | "math.ceil" | "math.trunc"
            )
        }
        Operation::Arithmetic(_) | Operation::Negate => node.operands.iter().any(is_double),
        _ => false,
    }
}

impl Path {
    fn then(mut self, step: Step) -> Self {
        self.steps.push(step);
        self
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.variable)?;
        self.steps.iter().try_for_each(|step| match step {
            Step::Field(name) => write!(f, ".{name}"),
            Step::Item => f.write_str("[…]"),
        })
    }
}
