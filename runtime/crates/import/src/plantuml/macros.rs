//! The preprocessor's variables, macros and conditions.

use std::collections::HashMap;

/// What expansion may still add to a file, in bytes.
pub(super) struct Budget(usize);

pub(super) const MAX_EXPANDED_BYTES: usize = 4 << 20;
/// Charged for each expansion, so that a macro that expands to nothing can't recurse for ever.
const COST_OF_A_STEP: usize = 16;

impl Default for Budget {
    fn default() -> Self {
        Self(MAX_EXPANDED_BYTES)
    }
}

impl Budget {
    pub fn spend(&mut self, bytes: usize) -> Option<()> {
        let left = self.0.checked_sub(bytes + COST_OF_A_STEP);
        self.0 = left.unwrap_or(0);
        left.map(drop)
    }
}

/// Variables and `!define`s without parameters.
pub(super) type Values = HashMap<String, String>;

/// Parameters with their defaults.
pub(super) type Parameters = Vec<(String, String)>;

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// A name, which may begin with `$`, and the rest.
pub(super) fn split_name(text: &str) -> (&str, &str) {
    let sigil = usize::from(text.starts_with('$'));
    text.split_at(text[sigil..].find(|c| !is_word(c)).map_or(text.len(), |at| at + sigil))
}

/// Replaces each name that has a value, once. `None` if the budget runs out.
pub(super) fn substitute(mut text: &str, values: &Values, budget: &mut Budget) -> Option<String> {
    let mut result = String::new();
    while let Some(at) = text.find(|c| is_word(c) || c == '$').filter(|_| !values.is_empty()) {
        // The `n` of a line break is no part of the name after it.
        let at = at + usize::from(text[..at].ends_with('\\') && text[at..].starts_with('n'));
        let (name, rest) = split_name(&text[at..]);
        result += &text[..at];
        match values.get(name) {
            Some(value) => {
                budget.spend(value.len())?;
                result += value;
            }
            None => result += name,
        }
        text = rest;
    }
    Some(result + text)
}

/// The parts of `text` between the separators that no quotes or parentheses enclose.
fn split_outside<'a>(text: &'a str, separator: &str) -> Vec<&'a str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut depth = 0_isize;
    let mut quoted = false;
    for (at, character) in text.char_indices() {
        match character {
            '"' => quoted = !quoted,
            _ if quoted || at < start => {}
            '(' => depth += 1,
            ')' => depth -= 1,
            _ if depth == 0 && text[at..].starts_with(separator) => {
                parts.push(text[start..at].trim());
                start = at + separator.len();
            }
            _ => {}
        }
    }
    parts.push(text[start..].trim());
    parts
}

fn unquoted(text: &str) -> Option<&str> {
    ['"', '\''].iter().find_map(|&quote| {
        text.strip_prefix(quote)?.strip_suffix(quote).filter(|inner| !inner.contains(quote))
    })
}

/// The items of `(a, "b")`.
pub(super) fn arguments(text: &str) -> Option<Vec<&str>> {
    let inner = text.trim().strip_prefix('(')?.strip_suffix(')')?;
    Some(split_outside(inner, ",").into_iter().filter(|item| !item.is_empty()).collect())
}

pub(super) fn parameters(text: &str) -> Parameters {
    let parameter = |item: &str| {
        let (name, default) = item.split_once('=').unwrap_or((item, ""));
        (name.trim().to_owned(), literal(default))
    };
    arguments(text).unwrap_or_default().into_iter().map(parameter).collect()
}

/// A string, a number, or strings joined by `+`. Anything else stands for itself.
pub(super) fn literal(text: &str) -> String {
    let parts = split_outside(text, "+");
    if parts.iter().any(|part| unquoted(part).is_some()) {
        return parts.into_iter().map(|part| unquoted(part).unwrap_or(part)).collect();
    }
    text.trim().to_owned()
}

/// Strings and variables joined by `+`, or whole numbers with `+ - * /`. `None` for anything else.
pub(super) fn evaluate(text: &str, values: &Values) -> Option<String> {
    let mut result = String::new();
    let mut sum = Some(0_i64);
    for term in split_outside(text, "+") {
        match (difference(term, values), sum) {
            (Some(number), Some(before)) => {
                sum = Some(before.checked_add(number)?);
                result = sum?.to_string();
            }
            (Some(number), None) => result += &number.to_string(),
            (None, _) => {
                let string = unquoted(term).or_else(|| values.get(term).map(String::as_str))?;
                if result.len() > MAX_EXPANDED_BYTES {
                    // Stop growing it: the caller's budget will refuse a result this long.
                    break;
                }
                result += string;
                sum = None;
            }
        }
    }
    Some(result)
}

fn difference(text: &str, values: &Values) -> Option<i64> {
    let mut parts = text.split('-');
    let first = match parts.next()?.trim() {
        "" if !text.is_empty() => 0,
        first => product(first, values)?,
    };
    parts.try_fold(first, |rest, part| rest.checked_sub(product(part, values)?))
}

fn product(text: &str, values: &Values) -> Option<i64> {
    let operators = std::iter::once("*").chain(text.matches(['*', '/']));
    text.split(['*', '/']).zip(operators).try_fold(1_i64, |result, (factor, operator)| {
        let factor = factor.trim();
        let factor = values.get(factor).map_or(factor, String::as_str).parse().ok()?;
        if operator == "*" { result.checked_mul(factor) } else { result.checked_div(factor) }
    })
}

/// Evaluates comparisons joined by `&&` and `||`. `None` for any other condition.
pub(super) fn holds(condition: &str, values: &Values) -> Option<bool> {
    let mut any = false;
    for alternative in split_outside(bare(condition), "||") {
        let mut all = true;
        for test in split_outside(bare(alternative), "&&") {
            all &= compare(bare(test), values)?;
        }
        any |= all;
    }
    Some(any)
}

/// Without one pair of parentheses around it all.
fn bare(text: &str) -> &str {
    let inner = text.trim().strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    inner
        .filter(|inner| inner.find(')').is_none_or(|at| inner[..at].contains('(')))
        .unwrap_or(text)
        .trim()
}

fn compare(test: &str, values: &Values) -> Option<bool> {
    if let Some(negated) = test.strip_prefix("%not") {
        return Some(operand(bare(negated), values)? == "0");
    }
    for operator in ["==", "!=", "<=", ">=", "<", ">"] {
        if let [left, right] = split_outside(test, operator)[..] {
            let left = operand(left, values)?;
            let right = operand(right, values)?;
            let order = match (left.parse::<i64>(), right.parse::<i64>()) {
                (Ok(left), Ok(right)) => left.cmp(&right),
                _ => left.cmp(right),
            };
            return Some(match order {
                std::cmp::Ordering::Less => operator.contains(['<', '!']),
                std::cmp::Ordering::Equal => operator.ends_with('=') && operator != "!=",
                std::cmp::Ordering::Greater => operator.contains(['>', '!']),
            });
        }
    }
    Some(!matches!(operand(test, values)?, "0" | ""))
}

fn operand<'a>(text: &'a str, values: &'a Values) -> Option<&'a str> {
    let truth = |holds| Some(if holds { "1" } else { "0" });
    if let Some(name) = text.strip_prefix("%variable_exists") {
        return truth(values.contains_key(unquoted(bare(name))?));
    }
    match values.get(text).map_or(text, String::as_str) {
        "%true()" => truth(true),
        "%false()" => truth(false),
        value if values.contains_key(text) => {
            Some(value).filter(|value| !value.contains(['%', '$']))
        }
        number if number.parse::<i64>().is_ok() => Some(number),
        // It may be an argument that could not be evaluated.
        other => unquoted(other).filter(|text| !text.starts_with(['$', '%'])),
    }
}
