//! Parses expressions, and checks the names that they read.

use std::sync::Arc;

use super::factory::ActivityFactory;
use crate::{
    diagnostic::quoted_list,
    expr::Expression,
    native::{INPUT, TOKEN, Text, VARS},
};

/// Of all the expressions in one model. Parsed, they take up to a hundred times their text.
pub(super) const MAX_EXPRESSION_BYTES: usize = 4 << 20;

/// Parses an expression. It may read `variables`, and also `vars` and `input` unless a variable of
/// the same name hides them. `remedy` tells the author how to get another variable.
pub(super) fn parse_expression(
    factory: &mut ActivityFactory<'_>,
    source: &Text,
    variables: &[&str],
    remedy: &str,
) -> Option<Expression> {
    count_text(factory, source)?;
    let mut expression = Expression::parse(&source.text, |name| variables.contains(&name))
        .map_err(|cause| {
            let message = format!("`{:.80}` is not a valid expression: {cause}", source.text);
            let help = "write CEL, like `token.sum > 100 && token.status == 'open'`";
            factory.findings.error("bad_expression", source.span, message, help);
        })
        .ok()?;
    expression.span = source.span;
    for name in expression.variables().to_vec() {
        match name.as_str() {
            name if variables.contains(&name) => {}
            VARS => {
                let known: Vec<_> = factory.plan.vars.iter().map(|(name, _)| name.into()).collect();
                let read = fields_read(factory, &expression, source, VARS, &known);
                expression.reads.vars = Some(read.map(|at| known[at].clone()).collect());
            }
            INPUT => {
                let inputs = factory.plan.inputs.iter();
                let known: Vec<_> =
                    inputs.map(|input| factory.plan.nodes[input.node].name.clone()).collect();
                let read = fields_read(factory, &expression, source, INPUT, &known);
                let with_key = |at: usize| (known[at].clone(), factory.plan.inputs[at].key.clone());
                expression.reads.inputs = Some(read.map(with_key).collect());
            }
            name => report_unknown_variable(factory, name, source, variables, remedy),
        }
    }
    Some(expression)
}

fn count_text(factory: &mut ActivityFactory<'_>, source: &Text) -> Option<()> {
    let left = &factory.catalog.expression_bytes_left;
    left.set(left.get()?.checked_sub(source.text.len()));
    if left.get().is_none() {
        let message = format!(
            "the model's expressions have more than {} MiB in all",
            MAX_EXPRESSION_BYTES >> 20
        );
        factory.findings.error("too_large", source.span, message, "split the model");
    }
    left.get().map(drop)
}

/// Parses a guard or a join specification, and notes the variables that tokens must carry for it.
pub(super) fn parse_condition(
    factory: &mut ActivityFactory<'_>,
    source: &Text,
    variables: &[&str],
    remedy: &str,
) -> Option<Expression> {
    let condition = parse_expression(factory, source, variables, remedy)?;
    factory.plan.guard_vars.extend(condition.reads.vars.iter().flatten().cloned());
    Some(condition)
}

/// The indexes in `known` of the fields of `owner` that `expression` may read.
fn fields_read(
    factory: &mut ActivityFactory<'_>,
    expression: &Expression,
    source: &Text,
    owner: &str,
    known: &[Arc<str>],
) -> std::vec::IntoIter<usize> {
    let (fields, whole) = expression.fields_of(owner);
    let mut places = Vec::new();
    for field in fields {
        match known.iter().position(|name| **name == field) {
            Some(place) => places.push(place),
            None => report_undeclared(factory, owner, &Text::new(field, source.span), known),
        }
    }
    if whole { (0..known.len()).collect() } else { places }.into_iter()
}

pub(super) fn report_undeclared(
    factory: &mut ActivityFactory<'_>,
    owner: &str,
    name: &Text,
    known: &[Arc<str>],
) {
    if factory.activity.lost_keys {
        return;
    }
    let suggestion = factory.findings.suggestion(&name.text, known.iter().map(|name| &**name));
    let message = format!("there is no `{owner}.{name}`{suggestion}");
    let key = if owner == VARS { VARS } else { "inputs" };
    let help = format!("declare it under `{key}`, which now has: {}", quoted_list(known));
    factory.findings.error("unknown_variable", name.span, message, help);
}

fn report_unknown_variable(
    factory: &mut ActivityFactory<'_>,
    name: &str,
    source: &Text,
    variables: &[&str],
    remedy: &str,
) {
    let may_be_lost = factory.activity.lost_keys
        || factory.activity.lost_edges
        || factory.stray_pins.contains(name);
    if may_be_lost && variables != [TOKEN] {
        return;
    }
    let suggestion = match name {
        _ if factory.plan.vars.get(name).is_some() => format!("; did you mean `{VARS}.{name}`?"),
        _ => factory.findings.suggestion(name, variables.iter().copied()),
    };
    let message = format!("there is no variable `{name}` here{suggestion}");
    let help = format!("{remedy}; the variables here are: {}", quoted_list(variables));
    factory.findings.error("unknown_variable", source.span, message, help);
}
