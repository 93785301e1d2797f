//! Calls the `cel` crate's functions: conversions, times, and the string and math extensions.
//!
//! Arguments are copied for the crate, and each call is paid for before it is made.

use std::{
    collections::HashMap,
    sync::{Arc, LazyLock},
};

use cel::{
    Context, Env, ExecutionError, IdedExpr,
    common::{
        ast::{CallExpr, Expr, LiteralValue},
        types::{
            CelBool, CelBytes, CelDouble, CelDuration, CelInt, CelList, CelMap, CelMapKey, CelNull,
            CelString, CelTimestamp, CelType, CelUInt,
        },
        value::Val,
    },
    extensions,
};
use chrono::{TimeDelta, Timelike};

use super::mismatch::mismatch;
use crate::{
    budget::Budget,
    expr::{
        datum::{Datum, HEADER_BYTES, MEMBER_BYTES},
        failure::Failure,
    },
};

const WORK_PER_CALL: u64 = 300;
/// To copy a text for the crate, and for the crate to walk its characters.
const WORK_PER_BYTE: u64 = 2;
/// No function of the crate has more arguments.
const ARGUMENT_NAMES: [&str; 4] = ["a", "b", "c", "d"];

static LIBRARY: LazyLock<Context<'static, 'static>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    extensions::strings(&mut env).expect("the extension's names are new to CEL");
    extensions::math(&mut env).expect("the extension's names are new to CEL");
    Context::with_env(Arc::new(env))
});

#[derive(Clone, Debug, PartialEq)]
pub(in crate::expr) struct LibraryCall {
    name: String,
    /// The call, with a variable for each argument.
    call: IdedExpr,
}

impl LibraryCall {
    pub fn find(name: &str, has_receiver: bool, arguments: usize) -> Option<Self> {
        let call = |target: Option<IdedExpr>, args| {
            let target = target.map(Box::new);
            node(Expr::Call(CallExpr { func_name: name.to_owned(), target, args }))
        };
        let probe = call(has_receiver.then(|| node(Expr::Literal(LiteralValue::Null))), Vec::new());
        if matches!(LIBRARY.resolve(&probe), Err(ExecutionError::UndeclaredReference(_))) {
            return None;
        }
        let names = ARGUMENT_NAMES.iter().take(arguments);
        let mut variables = names.map(|name| node(Expr::Ident((*name).to_owned())));
        let receiver = if has_receiver { variables.next() } else { None };
        Some(Self { name: name.to_owned(), call: call(receiver, variables.collect()) })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn call(
        &self,
        arguments: &[Datum],
        budget: &mut Budget,
    ) -> Result<Datum<'static>, Failure> {
        // A copy for the crate would lose the offset that the time was written with.
        if let ("timestamp", [Datum::Timestamp(time)]) = (self.name.as_str(), arguments) {
            return Ok(Datum::Timestamp(*time));
        }
        let is_container = |argument: &Datum| matches!(argument, Datum::List(_) | Datum::Map(_));
        let takes_containers = self.name == "format";
        if arguments.len() > ARGUMENT_NAMES.len()
            || !takes_containers && arguments.iter().any(is_container)
        {
            return Err(mismatch(&self.name, arguments));
        }
        budget.spend(WORK_PER_CALL)?;
        self.pay_for_growth(arguments, budget)?;
        let mut scope = LIBRARY.new_inner_scope();
        for (name, argument) in ARGUMENT_NAMES.into_iter().zip(arguments) {
            scope.add_variable_as_val(name, copy(argument, 0, budget)?);
        }
        let result = scope.resolve(&self.call).map_err(|error| self.explain(error, arguments))?;
        if let (cel::Value::Float(number), [given @ Datum::Text(text)]) = (&result, arguments)
            && number.is_infinite()
            && text.contains(|character: char| character.is_ascii_digit())
        {
            return Err(format!("{given} is too large for a double").into());
        }
        take(&result, budget)
    }

    /// Pays for the functions whose work or result can be far larger than their arguments.
    fn pay_for_growth(&self, arguments: &[Datum], budget: &mut Budget) -> Result<(), Failure> {
        let [Datum::Text(text), Datum::Text(part), rest @ ..] = arguments else { return Ok(()) };
        let most = match rest.last() {
            Some(&Datum::Int(most)) => usize::try_from(most).unwrap_or(usize::MAX),
            _ => usize::MAX,
        };
        let count = |budget: &mut Budget| -> Result<usize, Failure> {
            budget.spend(text.len() as u64)?;
            let count = text.matches(&**part).take(most).count();
            budget.spend(count as u64 * 40)?;
            Ok(count)
        };
        match (self.name.as_str(), rest) {
            ("indexOf" | "lastIndexOf", _) => {
                budget.spend(text.len() as u64 * (3 + part.len() as u64 / 4))?;
            }
            ("replace", [Datum::Text(replacement), ..]) => {
                let added = count(budget)?.saturating_mul(replacement.len());
                budget.allocate(added)?;
            }
            ("split", _) => {
                let pieces = count(budget)? + 1;
                budget.allocate(pieces * 2 * HEADER_BYTES)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn explain(&self, error: ExecutionError, arguments: &[Datum]) -> Failure {
        let name = self.name.as_str();
        let ExecutionError::FunctionError { message, .. } = error else {
            return mismatch(name, arguments);
        };
        match (name, arguments) {
            ("timestamp", [given]) => format!(
                "{given} is not a timestamp; write one like '2030-01-31T09:00:00Z', with an offset \
                 and in the years 1 to 9999"
            ),
            ("int" | "uint", [given @ Datum::Text(_)]) => {
                format!("{given} is not a whole number that fits the type {name}")
            }
            ("int" | "uint", [given]) => format!("{given} does not fit the type {name}"),
            ("double" | "bool", [given]) => format!("{given} is not a {name}"),
            (_, [Datum::Timestamp(_), zone]) => {
                format!("{zone} is not a time zone like 'Europe/Berlin' or '+02:00'")
            }
            _ => format!("`{name}` failed: {message:.200}"),
        }
        .into()
    }
}

fn node(expr: Expr) -> IdedExpr {
    IdedExpr { id: 0, expr }
}

/// Copies a value for the crate. It recurses no deeper than a `Datum` nests.
fn copy(datum: &Datum, depth: usize, budget: &mut Budget) -> Result<Box<dyn Val>, Failure> {
    budget.spend(WORK_PER_BYTE * datum.text_bytes() as u64)?;
    if depth > 0 {
        // Only `format` gets members. It may print hundreds of digits for a number, and it copies the
        // text of each member once for each level above it.
        let printed = if datum.as_double().is_some() { 400 } else { 2 * datum.text_bytes() + 40 };
        budget.allocate(HEADER_BYTES + printed)?;
        budget.spend(200)?;
        budget.scan(printed * depth)?;
    }
    Ok(match datum {
        Datum::Null => Box::new(CelNull),
        Datum::Bool(boolean) => Box::new(CelBool::from(*boolean)),
        Datum::Int(int) => Box::new(CelInt::from(*int)),
        Datum::UInt(uint) => Box::new(CelUInt::from(*uint)),
        Datum::Double(double) => Box::new(CelDouble::from(*double)),
        Datum::Text(text) => Box::new(CelString::from((**text).to_owned())),
        Datum::Bytes(bytes) => Box::new(CelBytes::from(bytes.to_vec())),
        // The crate's getters would use the offset that the time was written with. CEL's use UTC.
        Datum::Timestamp(time) => Box::new(CelTimestamp::from(time.to_utc().fixed_offset())),
        Datum::Duration(length) => Box::new(CelDuration::from(*length)),
        Datum::Type(name) => Box::new(CelType::new(*name)),
        Datum::List(list) => {
            let items = list.iter().map(|item| copy(&item, depth + 1, budget));
            Box::new(CelList::from(items.collect::<Result<Vec<_>, _>>()?))
        }
        Datum::Map(map) => {
            let mut entries = HashMap::new();
            for (key, value) in map.iter() {
                let key = CelMapKey::try_from(copy(&key, depth + 1, budget)?);
                let key = key.map_err(|error| error.to_string())?;
                entries.insert(key, copy(&value, depth + 1, budget)?);
            }
            Box::new(CelMap::from(entries))
        }
    })
}

/// Takes a result from the crate. The only list among those is that of `split`.
fn take(result: &cel::Value, budget: &mut Budget) -> Result<Datum<'static>, Failure> {
    Ok(match result {
        cel::Value::Bool(boolean) => Datum::Bool(*boolean),
        cel::Value::Int(int) => Datum::Int(*int),
        cel::Value::UInt(uint) => Datum::UInt(*uint),
        cel::Value::Float(double) => Datum::Double(*double),
        cel::Value::Timestamp(time) => {
            // CEL has no leap seconds, so 23:59:60 is the second after 23:59:59.
            let fraction = TimeDelta::nanoseconds(time.nanosecond().into());
            Datum::Timestamp(time.with_nanosecond(0).map_or(*time, |whole| whole + fraction))
        }
        cel::Value::String(text) => {
            budget.allocate(HEADER_BYTES + text.len())?;
            budget.spend(100)?;
            Datum::text(text)
        }
        cel::Value::Bytes(bytes) => {
            budget.allocate(HEADER_BYTES + bytes.len())?;
            Datum::Bytes(bytes.as_slice().into())
        }
        cel::Value::List(items) => {
            budget.allocate(items.len() * MEMBER_BYTES)?;
            let items = items.iter().map(|item| take(item, budget));
            Datum::list(items.collect::<Result<_, _>>()?, budget)?
        }
        other => {
            return Err(format!("values of the type {} are not supported", other.type_of()).into());
        }
    })
}
