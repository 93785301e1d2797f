//! Comments and the lines that begin with `!`. No other file is ever read.

use std::{collections::HashMap, rc::Rc};

use advm_model::diagnostic::Findings;

use super::{
    macros::{self, Budget, MAX_EXPANDED_BYTES, Parameters, Values, split_name},
    source::{Line, ReadError},
};
use crate::quoting::brief;

const WRITE_IT_OUT: &str = "write the steps out, or use the output of `plantuml -preproc`";

struct Procedure {
    parameters: Parameters,
    body: Vec<Line>,
}

/// An open `!if`.
struct Condition {
    is_active: bool,
    /// No further branch may be taken: one was already, or the whole `!if` is inactive.
    is_settled: bool,
    line: Line,
}

struct Preprocessor<'a> {
    /// The lines still to be read, in reverse order, so that `pop()` gives the next one.
    ahead: Vec<Line>,
    values: Values,
    procedures: HashMap<String, Rc<Procedure>>,
    conditions: Vec<Condition>,
    budget: &'a mut Budget,
    findings: &'a mut Findings,
}

pub(super) fn run(
    lines: Vec<Line>,
    budget: &mut Budget,
    findings: &mut Findings,
) -> Result<Vec<Line>, ReadError> {
    let mut ahead = without_comments(lines)?;
    ahead.reverse();
    let mut state = Preprocessor {
        ahead,
        values: Values::new(),
        procedures: HashMap::new(),
        conditions: Vec::new(),
        budget,
        findings,
    };
    let mut result = Vec::new();
    while let Some(line) = state.ahead.pop() {
        let is_directive = |rest: &&str| rest.starts_with(|c: char| c.is_alphabetic() || c == '$');
        if let Some(directive) = line.text.strip_prefix('!').filter(is_directive) {
            state.directive(directive, &line)?;
        } else if state.is_active() && !state.expand_call(&line)? {
            result.push(Line { text: state.substitute(&line.text, &line)?, ..line });
        }
    }
    match state.conditions.pop() {
        Some(open) => {
            Err(open.line.error("syntax", "this `!if` has no `!endif`".into(), "close it"))
        }
        None => Ok(result),
    }
}

/// Removes comments, and joins each line that ends in one backslash with the next.
fn without_comments(lines: Vec<Line>) -> Result<Vec<Line>, ReadError> {
    let mut result: Vec<Line> = Vec::new();
    let mut open_comment = None;
    let mut continued = false;
    for line in lines {
        let mut text = line.text.as_str();
        if open_comment.is_some() || text.starts_with("/'") {
            let inside = if open_comment.is_some() { text } else { &text[2..] };
            let Some((_, rest)) = inside.split_once("'/") else {
                open_comment.get_or_insert(line);
                continue;
            };
            text = rest.trim_start();
            open_comment = None;
        }
        if let Some((before, _)) = text.strip_suffix("'/").and_then(|text| text.rsplit_once("/'")) {
            text = before.trim_end();
        }
        if text.starts_with('\'') {
            continue;
        }
        let head = text.strip_suffix('\\').filter(|head| !head.ends_with('\\'));
        match result.last_mut().filter(|_| continued) {
            Some(last) => last.text += head.unwrap_or(text),
            None => result.push(Line { text: head.unwrap_or(text).to_owned(), span: line.span }),
        }
        continued = head.is_some();
    }
    match open_comment {
        Some(line) => {
            Err(line.error("syntax", "this comment never ends".into(), "end it with `'/`"))
        }
        None => Ok(result),
    }
}

impl Preprocessor<'_> {
    fn is_active(&self) -> bool {
        self.conditions.last().is_none_or(|condition| condition.is_active)
    }

    fn directive(&mut self, text: &str, line: &Line) -> Result<(), ReadError> {
        let modifiers = ["unquoted ", "final ", "global ", "local "];
        let text = modifiers.iter().fold(text, |text, word| text.trim_start_matches(word));
        let (word, rest) = split_name(text);
        let rest = rest.trim();
        match word {
            "if" | "ifdef" | "ifndef" => {
                let is_settled = !self.is_active();
                self.conditions.push(Condition {
                    is_active: false,
                    is_settled,
                    line: line.clone(),
                });
                self.branch(word, rest, line)?;
            }
            "elseif" | "else" | "endif" => self.branch(word, rest, line)?,
            _ if !self.is_active() => {}
            "define" => self.define(rest, line)?,
            "undef" => drop(self.values.remove(rest)),
            "procedure" | "definelong" | "function" => self.define_long(word, rest, line)?,
            "include" | "includeurl" | "include_once" | "include_many" | "includesub"
            | "includedef" | "import" => {
                let message = format!("`{}` is not included: no other file is read", brief(rest));
                let help = "if it holds steps and not only styles, paste them in";
                self.findings.warn("left_out", line.span, message, help);
            }
            "theme" | "pragma" | "log" | "assert" | "startsub" | "endsub" | "option" => {}
            _ => {
                let (value, is_default) = match (rest.strip_prefix('='), rest.strip_prefix("?=")) {
                    (Some(value), _) => (value, false),
                    (_, Some(value)) => (value, true),
                    _ => {
                        let message =
                            format!("the preprocessor's `!{}` is not supported", brief(word));
                        return Err(line.error("unsupported", message, WRITE_IT_OUT));
                    }
                };
                if !(is_default && self.values.contains_key(word)) {
                    let value = self.assigned(value.trim(), line)?;
                    self.values.insert(word.to_owned(), value);
                }
            }
        }
        Ok(())
    }

    fn assigned(&mut self, text: &str, line: &Line) -> Result<String, ReadError> {
        let value = macros::evaluate(text, &self.values).unwrap_or_else(|| {
            let is_data = text.starts_with(['{', '[']) || matches!(text, "%true()" | "%false()");
            if !is_data && text.contains(['+', '-', '*', '/', '(', '<', '>', '=', '&', '|']) {
                let message = format!("`{}` can't be evaluated, and stays as text", brief(text));
                self.findings.warn("guessed", line.span, message, WRITE_IT_OUT);
            }
            macros::literal(text)
        });
        self.budget.spend(value.len()).ok_or_else(|| too_large(line))?;
        self.substitute(&value, line)
    }

    fn branch(&mut self, word: &str, test: &str, line: &Line) -> Result<(), ReadError> {
        let Some(mut condition) = self.conditions.pop() else {
            return Err(line.error("syntax", format!("this `!{word}` has no `!if`"), "remove it"));
        };
        let holds = match word {
            "endif" => return Ok(()),
            _ if condition.is_settled => false,
            "else" => true,
            "ifdef" | "ifndef" => self.values.contains_key(test) == (word == "ifdef"),
            _ => macros::holds(test, &self.values).unwrap_or_else(|| {
                let message =
                    format!("`{}` can't be evaluated, and is taken as false", brief(test));
                self.findings.warn("guessed", line.span, message, WRITE_IT_OUT);
                false
            }),
        };
        condition.is_active = holds;
        condition.is_settled |= holds;
        self.conditions.push(condition);
        Ok(())
    }

    fn define(&mut self, definition: &str, line: &Line) -> Result<(), ReadError> {
        let (name, rest) = split_name(definition);
        if let Some(close) = rest.find(')').filter(|_| rest.starts_with('(')) {
            let body = vec![Line { text: rest[close + 1..].trim().to_owned(), span: line.span }];
            let parameters = macros::parameters(&rest[..=close]);
            self.procedures.insert(name.to_owned(), Procedure { parameters, body }.into());
        } else {
            let value = self.substitute(rest.trim(), line)?;
            self.values.insert(name.to_owned(), value);
        }
        Ok(())
    }

    fn define_long(&mut self, word: &str, heading: &str, line: &Line) -> Result<(), ReadError> {
        let mut body = Vec::new();
        let ends = |line: &Line| line.text.replace(' ', "").strip_prefix("!end") == Some(word);
        while !heading.contains("!return") {
            match self.ahead.pop() {
                Some(next) if ends(&next) => break,
                Some(next) => body.push(next),
                None => {
                    let message = format!("this `!{word}` has no `!end{word}`");
                    return Err(line.error("syntax", message, "close it"));
                }
            }
        }
        let (name, rest) = split_name(heading);
        if word == "function" {
            let message =
                format!("the function `{name}` is not evaluated, so its calls stay as text");
            self.findings.warn("left_out", line.span, message, WRITE_IT_OUT);
        } else {
            let parameters = macros::parameters(rest);
            self.procedures.insert(name.to_owned(), Procedure { parameters, body }.into());
        }
        Ok(())
    }

    /// Whether the line calls a procedure, whose lines then come next.
    fn expand_call(&mut self, line: &Line) -> Result<bool, ReadError> {
        let (name, rest) = split_name(line.text.trim_end_matches(';'));
        let arguments = if rest.is_empty() { Some(Vec::new()) } else { macros::arguments(rest) };
        let Some(arguments) = arguments else { return Ok(false) };
        let Some(procedure) = self.procedures.get(name).cloned() else { return Ok(false) };
        let mut bound = Values::new();
        for (parameter, default) in &procedure.parameters {
            self.budget.spend(parameter.len() + default.len()).ok_or_else(|| too_large(line))?;
            bound.insert(parameter.clone(), default.clone());
        }
        for (argument, (parameter, _)) in arguments.into_iter().zip(&procedure.parameters) {
            let named =
                argument.split_once('=').filter(|(name, _)| bound.contains_key(name.trim()));
            let (parameter, value) = named.unwrap_or((parameter, argument));
            // An unquoted `2030-01-31` is text.
            let computed = Some(value.trim()).filter(|value| value.contains(['$', ' ']));
            let computed = computed.and_then(|value| macros::evaluate(value, &self.values));
            let value = computed.unwrap_or_else(|| macros::literal(value));
            self.budget.spend(value.len()).ok_or_else(|| too_large(line))?;
            bound.insert(parameter.trim().to_owned(), value);
        }
        for Line { text, .. } in procedure.body.iter().rev() {
            // A directive needs its strings in quotes.
            let quoted: Option<Values> = text.starts_with('!').then(|| {
                let quote = |value: &String| match value.parse::<i64>() {
                    Ok(number) if number.to_string() == *value => value.clone(),
                    _ => format!("\"{value}\""),
                };
                bound.iter().map(|(name, value)| (name.clone(), quote(value))).collect()
            });
            let copied = quoted.iter().flatten().map(|(name, value)| name.len() + value.len());
            let text = (self.budget.spend(text.len() + copied.sum::<usize>()))
                .and_then(|()| {
                    macros::substitute(text, quoted.as_ref().unwrap_or(&bound), self.budget)
                })
                .ok_or_else(|| too_large(line))?;
            self.ahead.push(Line { text, span: line.span });
        }
        Ok(true)
    }

    fn substitute(&mut self, text: &str, line: &Line) -> Result<String, ReadError> {
        macros::substitute(text, &self.values, self.budget).ok_or_else(|| too_large(line))
    }
}

fn too_large(line: &Line) -> ReadError {
    let message = format!("macros expand to more than {} MiB", MAX_EXPANDED_BYTES >> 20);
    line.error("too_large", message, "look for a macro that calls itself")
}
