//! Reads PlantUML activity diagrams: `preprocess` makes lines, `scan` makes statements of them, and
//! `flow` draws those.

mod draft;
mod flow;
mod macros;
mod markup;
mod preprocess;
mod scan;
mod source;
mod statement;

use std::mem;

use advm_model::diagnostic::{Findings, Span, quoted_list};

use self::source::{Line, ReadError, diagrams};
use crate::{drawing::Drawing, names::activity_names};

const LEGACY: &str = "an activity diagram in the legacy syntax";
const USE_CURRENT_SYNTAX: &str = "write an activity diagram in the current syntax, with `start`, `:a step;`, `if (…) then (…)` and `stop`";

pub(super) fn read(text: &str, findings: &mut Findings) -> Vec<Drawing> {
    let mut budget = macros::Budget::default();
    let mut others = Vec::new();
    // Findings are kept with their drawing until its activity has a name that they can refer to.
    let mut drawn: Vec<(Drawing, Findings)> = Vec::new();
    for mut diagram in diagrams(text) {
        let mut found = Findings::default();
        let raw = mem::take(&mut diagram.lines);
        let lines = preprocess::run(raw.clone(), &mut budget, &mut found);
        if let Some(kind) = other_kind(&diagram.kind, lines.as_ref().unwrap_or(&raw)) {
            others.push((kind, diagram.span));
            findings.list.append(&mut found.list);
            continue;
        }
        let drawings = lines.and_then(|lines| flow::draw(&diagram, &lines, &mut found));
        let drawings = drawings.unwrap_or_else(|ReadError { code, span, message, help }| {
            found.error(code, span, message, help);
            vec![Drawing { title: diagram.name, span: diagram.span, ..Drawing::default() }]
        });
        drawn.extend(drawings.into_iter().map(|drawing| (drawing, mem::take(&mut found))));
    }
    report_others(&others, drawn.is_empty(), findings);

    let titles = drawn.iter().map(|(drawing, _)| &*drawing.title);
    let titles: Vec<_> =
        titles.map(|title| (title, if title.is_empty() { "Main" } else { "" })).collect();
    let names = activity_names(&titles);
    let name = |((drawing, mut found), name): ((Drawing, Findings), String)| {
        for finding in &mut found.list {
            finding.activity = Some(name.clone());
        }
        findings.list.append(&mut found.list);
        Drawing { name, ..drawing }
    };
    drawn.into_iter().zip(names).map(name).collect()
}

fn report_others(others: &[(String, Span)], are_all: bool, findings: &mut Findings) {
    let legacy = others.iter().find(|(kind, _)| kind == LEGACY);
    if !are_all {
        for (kind, span) in others {
            let message = format!("this is {kind}, so it is left out");
            findings.warn("left_out", *span, message, USE_CURRENT_SYNTAX);
        }
    } else if let Some((_, span)) = legacy {
        let message =
            format!("this is {LEGACY} of PlantUML, with `(*)` and `-->`, which can't be read");
        findings.error("unsupported", *span, message, USE_CURRENT_SYNTAX);
    } else {
        let kinds = quoted_list(others.iter().map(|(kind, _)| kind)).replace('`', "");
        let span = others.first().map(|(_, span)| *span).unwrap_or_default();
        let message = format!("the file has no PlantUML activity diagram: it holds {kinds}");
        findings.error("no_activity", span, message, USE_CURRENT_SYNTAX);
    }
}

/// Describes a diagram that can't be imported. `None` for an activity diagram in the current
/// syntax.
fn other_kind(kind: &str, lines: &[Line]) -> Option<String> {
    if kind != "uml" {
        return Some(format!("a diagram of the kind @start{kind}"));
    }
    let any = |test: &dyn Fn(&str) -> bool| lines.iter().any(|line| test(&line.text));
    let begins = |words: &[&str]| {
        any(&|line| words.iter().any(|word| statement::keyword(line, word).is_some()))
    };
    let has_steps = any(&|line| statement::step_text(line).is_some_and(|text| !text.contains(':')))
        || any(&|line| statement::step_text(line).is_some() && line.ends_with(';'));
    let kind = if any(&|line| line.starts_with("(*") || line.ends_with("(*)")) && !has_steps {
        LEGACY
    } else if has_steps || any(&|line| line.eq_ignore_ascii_case("start")) {
        return None;
    } else if begins(&["class", "interface", "enum", "abstract"]) {
        "a class diagram"
    } else if begins(&["state"]) || any(&|line| line.contains("[*]")) {
        "a state diagram"
    } else if begins(&["usecase"]) || any(&|line| line.contains("-> (")) {
        "a use case diagram"
    } else if begins(&["component", "node", "artifact"]) {
        "a component or deployment diagram"
    } else if begins(&["participant", "activate"]) || any(&|line| line.find("->") > Some(0)) {
        "a sequence diagram"
    } else if begins(&["if", "while", "repeat", "fork", "switch", "*", "-"]) {
        return None;
    } else {
        "a diagram without steps"
    };
    Some(kind.to_owned())
}
