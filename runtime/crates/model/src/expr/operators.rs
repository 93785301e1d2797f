//! Where our CEL differs from the crate's: `int` and `double` mix in arithmetic, maps are walked in
//! the order of their keys, and an evaluation has a budget. Each is a function with a name that no
//! author can write, put into the tree after parsing.

use std::{
    cell::Cell,
    mem,
    sync::{Arc, LazyLock},
};

use cel::{
    Context, Env, ExecutionError, IdedExpr,
    common::{
        ast::{CallExpr, Expr, LiteralValue, operators as symbols},
        functions::Function,
        types::{CelBytes, CelDouble, CelInt, CelList, CelMap, CelString, DYN_TYPE},
        value::{CowVal, Val},
    },
};

use super::{syntax::children_mut, work};

type Arguments<'b, 'v> = Vec<CowVal<'b, 'v>>;
type Evaluated<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

/// Roughly the bytes that one evaluation may copy or visit.
const BUDGET: usize = 64 << 20;
const COST_PER_VALUE: usize = 16;

const ARITHMETIC: [(&str, &str, Function); 4] = [
    (symbols::ADD, "@add", add),
    (symbols::SUBSTRACT, "@subtract", subtract),
    (symbols::MULTIPLY, "@multiply", multiply),
    (symbols::DIVIDE, "@divide", divide),
];
const RANGE: &str = "@range";
const COPY: &str = "@copy";
const SCAN: &str = "@scan";
/// A regular expression is compiled for every use.
const COST_PER_PATTERN: usize = 4096;

/// The work of any evaluation that exceeds the budget. Where exactly it stopped depends on the hash
/// order of its maps, so its own count would differ from run to run.
const WORK_OVER_BUDGET: u64 = 100_000_000;

/// What one pass through a tree costs, whatever its values.
#[derive(Default)]
pub(super) struct Cost {
    /// In the units of `BUDGET`.
    budget: usize,
    /// In the units of `work_done`.
    pub work: u64,
}

thread_local! {
    /// How much of the budget the current evaluation has used.
    static SPENT: Cell<usize> = const { Cell::new(0) };
    /// The work of its loops and copies.
    static WORK: Cell<u64> = const { Cell::new(0) };
}

/// Shared by all evaluations, because a new one costs twenty guards' time.
pub(super) fn root() -> &'static Context<'static, 'static> {
    static ROOT: LazyLock<Context<'static, 'static>> = LazyLock::new(|| {
        let mut env = Env::stdlib();
        let binary = ARITHMETIC.map(|(_, name, function)| (name, 2, function));
        for (name, arity, function) in binary.into_iter().chain([
            (RANGE, 3, range as Function),
            (COPY, 1, copy),
            (SCAN, 1, scan),
        ]) {
            let arguments = (0..arity).map(|_| DYN_TYPE).collect();
            env.add_overload(name, name, arguments, function).expect("our names are new to CEL");
        }
        Context::with_env(Arc::new(env))
    });
    &ROOT
}

/// Runs an evaluation, and says whether it kept to the budget. Its error can't tell: `||` hides one.
pub(super) fn metered<T>(evaluate: impl FnOnce() -> T) -> (T, bool) {
    SPENT.set(0);
    WORK.set(0);
    let result = evaluate();
    let within_budget = SPENT.get() <= BUDGET;
    work::add(if within_budget { WORK.get() } else { WORK_OVER_BUDGET });
    (result, within_budget)
}

/// Whether CEL gives `name` a meaning, as it does `int` and `string`.
pub(super) fn is_builtin(name: &str) -> bool {
    !is_undeclared(Expr::Ident(name.to_owned()))
}

/// Puts our functions into `tree`, and refuses one that CEL doesn't have.
pub(super) fn install(tree: &mut IdedExpr) -> Result<(), String> {
    let mut pending = vec![tree];
    while let Some(node) = pending.pop() {
        match &mut node.expr {
            Expr::Call(call) => install_in_call(call)?,
            Expr::Comprehension(comprehension) => {
                let cost = cost_of(&mut comprehension.loop_step);
                let call = wrap(RANGE, &mut comprehension.iter_range);
                call.args.push(int_literal(cost.budget as i64));
                call.args.push(int_literal(cost.work as i64));
            }
            Expr::List(_) | Expr::Map(_) => {
                let computed = |item: &&mut IdedExpr| !matches!(item.expr, Expr::Literal(_));
                children_mut(node)
                    .into_iter()
                    .filter(computed)
                    .for_each(|item| _ = wrap(COPY, item));
            }
            _ => {}
        }
        pending.extend(children_mut(node));
    }
    Ok(())
}

fn int_literal(int: i64) -> IdedExpr {
    IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Int(CelInt::from(int))) }
}

pub(super) fn cost_of(tree: &mut IdedExpr) -> Cost {
    let mut cost = Cost::default();
    let mut pending = vec![tree];
    while let Some(node) = pending.pop() {
        if matches!(&node.expr, Expr::Call(call) if call.func_name == "matches") {
            cost.budget += COST_PER_PATTERN;
            cost.work += work::PER_PATTERN;
        } else {
            cost.budget += 1;
            cost.work += work::PER_NODE;
        }
        pending.extend(children_mut(node));
    }
    cost
}

fn install_in_call(call: &mut CallExpr) -> Result<(), String> {
    let name = call.func_name.as_str();
    let reads_all = match name {
        symbols::IN => Some(SCAN),
        symbols::EQUALS
        | symbols::NOT_EQUALS
        | symbols::LESS
        | symbols::LESS_EQUALS
        | symbols::GREATER
        | symbols::GREATER_EQUALS => Some(COPY),
        _ => {
            (name != "size" && name != "type" && crate::native::is_identifier(name)).then_some(SCAN)
        }
    };
    let operands = call.target.as_deref_mut().into_iter().chain(&mut call.args);
    for (operand, meter) in operands
        .filter(|operand| !matches!(operand.expr, Expr::Literal(_)))
        .zip(reads_all.into_iter().cycle())
    {
        wrap(meter, operand);
    }
    if let Some((_, ours, _)) = ARITHMETIC.iter().find(|(symbol, ..)| *symbol == name) {
        // The crate appends to a macro's accumulator in place only while that sum keeps its form.
        let first = call.args.first().map(|first| &first.expr);
        if !matches!(first, Some(Expr::Ident(name)) if name.starts_with('@')) {
            call.func_name = (*ours).to_owned();
        }
    } else if crate::native::is_identifier(name) {
        let null = || Box::new(IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Null) });
        let target = call.target.as_ref().map(|_| null());
        if is_undeclared(Expr::Call(CallExpr {
            func_name: name.to_owned(),
            target,
            args: Vec::new(),
        })) {
            return Err(format!("there is no function `{name}`"));
        }
    }
    Ok(())
}

fn is_undeclared(expr: Expr) -> bool {
    matches!(root().resolve(&IdedExpr { id: 0, expr }), Err(ExecutionError::UndeclaredReference(_)))
}

fn wrap<'a>(function: &str, node: &'a mut IdedExpr) -> &'a mut CallExpr {
    let args = vec![mem::take(node)];
    node.expr = Expr::Call(CallExpr { func_name: function.to_owned(), target: None, args });
    let Expr::Call(call) = &mut node.expr else { unreachable!("it was set just above") };
    call
}

/// Spends what it costs to copy `value`.
fn charge(value: &dyn Val) -> Result<(), ExecutionError> {
    let mut spent = SPENT.get();
    let mut done = 0;
    let mut pending = Vec::new();
    let mut next = Some(value);
    while let Some(value) = next.filter(|_| spent <= BUDGET) {
        spent += COST_PER_VALUE;
        done += work::PER_VALUE;
        if let Some(text) = value.downcast_ref::<CelString>() {
            spent += text.inner().len();
            done += work::of_text(text.inner().len());
        } else if let Some(bytes) = value.downcast_ref::<CelBytes>() {
            spent += bytes.inner().len();
            done += work::of_text(bytes.inner().len());
        } else if let Some(list) = value.downcast_ref::<CelList>() {
            pending.extend(list.inner().iter().map(AsRef::as_ref));
        } else if let Some(map) = value.downcast_ref::<CelMap>() {
            pending
                .extend(map.inner().iter().flat_map(|(key, value)| [key.inner(), value.as_ref()]));
        }
        next = pending.pop();
    }
    SPENT.set(spent);
    WORK.set(WORK.get().saturating_add(done));
    if spent > BUDGET { Err(ExecutionError::function_error(COPY, "over budget")) } else { Ok(()) }
}

fn copy<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let value = arguments.pop().ok_or(ExecutionError::MissingArgumentOrTarget)?;
    charge(value.as_ref())?;
    Ok(value)
}

/// A map is looked into, and anything else is read through.
fn scan<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    match arguments.pop_if(|value| value.downcast_ref::<CelMap>().is_some()) {
        Some(map) => Ok(map),
        None => copy(arguments),
    }
}

/// Pays for a loop in advance, and sorts a map's keys: in the crate's hash order, one model would
/// have different traces.
fn range<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let mut pop_int = || Some(*arguments.pop()?.downcast_ref::<CelInt>()?.inner());
    let work_per_pass = pop_int().unwrap_or(0);
    let budget_per_pass = pop_int().unwrap_or(0);
    let passes = arguments.first().and_then(|range| Some(*range.as_sizer()?.size().inner()));
    let passes = passes.unwrap_or(0);
    SPENT.set(SPENT.get().saturating_add(budget_per_pass.saturating_mul(passes) as usize));
    WORK.set(WORK.get().saturating_add(work_per_pass.saturating_mul(passes) as u64));
    let range = copy(arguments)?;
    let Some(map) = range.downcast_ref::<CelMap>() else { return Ok(range) };
    let mut keys: Vec<_> = map.inner().keys().collect();
    keys.sort();
    let keys: Vec<Box<dyn Val + 'v>> =
        keys.into_iter().map(|key| key.inner().clone_as_boxed()).collect();
    Ok(CowVal::owned(CelList::from(keys)))
}

/// Defines an operator that computes in `double` when one side is `int` and the other `double`.
macro_rules! arithmetic {
    ($name:ident, $operator:tt, $capability:ident, $method:ident) => {
        fn $name<'b, 'v>(arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
            let [left, right] = arguments.as_slice() else {
                return Err(ExecutionError::MissingArgumentOrTarget);
            };
            if let Some((left, right)) = mixed(left.as_ref(), right.as_ref()) {
                return Ok(CowVal::owned(CelDouble::from(left $operator right)));
            }
            charge(left.as_ref())?;
            charge(right.as_ref())?;
            let operand = left.$capability().ok_or_else(|| {
                let types = [left, right].map(|side| side.get_type().name().to_owned());
                ExecutionError::no_such_overload(stringify!($operator), types.into())
            })?;
            Ok(CowVal::Owned(operand.$method(right.as_ref())?.into_owned()))
        }
    };
}

arithmetic!(add, +, as_adder, add);
arithmetic!(subtract, -, as_subtractor, sub);
arithmetic!(multiply, *, as_multiplier, mul);
arithmetic!(divide, /, as_divider, div);

fn mixed(left: &dyn Val, right: &dyn Val) -> Option<(f64, f64)> {
    let int = |value: &dyn Val| value.downcast_ref::<CelInt>().map(|int| *int.inner() as f64);
    let double = |value: &dyn Val| value.downcast_ref::<CelDouble>().map(|double| *double.inner());
    int(left).zip(double(right)).or_else(|| double(left).zip(int(right)))
}
