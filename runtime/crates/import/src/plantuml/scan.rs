//! Gathers lines into statements, and passes over those that only style the picture.

use advm_model::diagnostic::{Findings, Span};

use super::{
    markup::{plain, spelling, without_terminator},
    source::{Line, ReadError},
    statement::{
        Form, Statement, Step, control, keyword, step_text, undecorated, without_suffixes,
    },
};
use crate::{quoting::brief, warnings::report_invisible};

const SETTINGS: [&str; 13] = [
    "skin",
    "scale",
    "hide",
    "show",
    "mainframe",
    "page",
    "rotate",
    "link",
    "nolink",
    "set",
    "allow mixing",
    "left to right direction",
    "top to bottom direction",
];
/// How many lines a condition may take.
const MAX_CONDITION_LINES: usize = 20;

struct Scanner<'a> {
    ahead: &'a [Line],
    statements: Vec<(Statement, Span)>,
    findings: &'a mut Findings,
}

pub(super) fn scan(
    lines: &[Line],
    findings: &mut Findings,
) -> Result<Vec<(Statement, Span)>, ReadError> {
    for Line { text, span } in lines {
        // Any stereotype and any name of a label is valid, so nothing else would report these.
        let suffixes = &text[without_suffixes(text).0.len()..];
        let word = keyword(text, "label").or(keyword(text, "goto")).unwrap_or(suffixes.trim());
        report_invisible(word, *span, findings);
    }
    let mut scanner = Scanner { ahead: lines, statements: Vec::new(), findings };
    while let Some(line) = scanner.ahead.split_off_first() {
        if !line.text.is_empty() && !scanner.skip_display(line)? {
            let statement = scanner.statement(line)?;
            scanner.statements.push((statement, line.span));
        }
    }
    Ok(scanner.statements)
}

impl<'a> Scanner<'a> {
    /// Whether the line, with any that belong to it, is only for display.
    fn skip_display(&mut self, line: &Line) -> Result<bool, ReadError> {
        let text = line.text.as_str();
        let placed =
            ["center", "left", "right", "floating"].iter().find_map(|word| keyword(text, word));
        let after = |word| keyword(placed.unwrap_or(text), word);
        if let Some(rest) = after("title") {
            let title = match rest {
                "" => self
                    .until(line, "end title")?
                    .iter()
                    .map(|line| format!("{}\n", line.text))
                    .collect(),
                _ => rest.trim_start_matches([':', ' ']).trim_matches('"').to_owned(),
            };
            self.statements.push((Statement::Title(plain(&title)), line.span));
        } else if let Some(rest) = after("note") {
            // A colour may hold a colon too, but then no space follows it.
            let is_coloured =
                |word: &&str| word.starts_with('#') && word.contains(';') && !word.ends_with(':');
            if !rest.split(' ').filter(|word| !is_coloured(word)).any(|word| word.contains(':')) {
                self.until(line, "end note")?;
            }
            self.statements.push((Statement::Note, line.span));
        } else if let Some((word, rest)) = ["legend", "header", "footer", "caption"]
            .iter()
            .find_map(|word| Some((word, after(word)?)))
        {
            let places = ["top", "bottom", "left", "right", "center"];
            if rest.split_whitespace().all(|word| places.contains(&word)) {
                self.until(line, &format!("end {word}"))?;
            }
        } else if let ("" | "{", form) = without_suffixes(text) {
            // A step's stereotypes may stand on the next line.
            if let Some((Statement::Step(step), _)) =
                self.statements.last_mut().filter(|_| form != Form::Plain)
            {
                step.form = form;
            }
        } else if text.starts_with("<style>") {
            if !text.ends_with("</style>") {
                self.until(line, "</style>")?;
            }
        } else if after("skinparam").or(after("sprite")).is_some() {
            self.skip_braces(line)?;
        } else {
            return Ok(SETTINGS.iter().any(|words| keyword(text, words).is_some()));
        }
        Ok(true)
    }

    /// Takes the lines up to the one with these words, and returns those before it.
    fn until(&mut self, opening: &Line, words: &str) -> Result<&'a [Line], ReadError> {
        let closes = |line: &Line| matches!(keyword(&line.text, words), Some("" | ";"));
        let Some(end) = self.ahead.iter().position(closes) else {
            return Err(opening.error(
                "syntax",
                format!("no `{words}` follows this line"),
                "add it",
            ));
        };
        let inside = &self.ahead[..end];
        self.ahead = &self.ahead[end + 1..];
        Ok(inside)
    }

    fn skip_braces(&mut self, opening: &Line) -> Result<(), ReadError> {
        let mut depth = excess(&opening.text, '{', '}');
        while depth > 0 || self.ahead.first().is_some_and(|line| line.text == "{") {
            let Some(line) = self.ahead.split_off_first() else {
                return Err(opening.error(
                    "syntax",
                    "no `}` closes this line's `{`".into(),
                    "add it",
                ));
            };
            depth += excess(&line.text, '{', '}');
        }
        Ok(())
    }

    fn statement(&mut self, line: &Line) -> Result<Statement, ReadError> {
        let text = line.text.as_str();
        if let Some(statement) =
            self.long_condition(line).or_else(|| control(text).filter(|_| !is_coloured_step(text)))
        {
            return Ok(statement);
        }
        // A colour may stand before these words, with or without its own colon.
        let bare = undecorated(text);
        let bare = bare.strip_prefix(':').filter(|_| text.starts_with('#')).unwrap_or(bare);
        let after = |word| step_text(keyword(bare, word)?);
        let labelled =
            || step_text(keyword(text.strip_prefix('(')?.split_once(')')?.1, "backward")?);
        if let Some(first) = after("repeat") {
            self.statements.push((Statement::Repeat, line.span));
            return self.step(line, first).map(Statement::Step);
        }
        if let Some(first) = after("backward").or_else(labelled) {
            let labelled_end =
                first.rsplit_once(';').filter(|(_, rest)| rest.trim_start().starts_with('('));
            let first = labelled_end.map_or(first, |(label, _)| &first[..=label.len()]);
            return self.step(line, first).map(Statement::Backward);
        }
        if let Some(first) = step_text(text) {
            return self.step(line, first).map(Statement::Step);
        }
        if let Some((style, first)) = arrow(text) {
            let is_whole = first.is_empty() || first.ends_with(';') || self.next_is_statement();
            let label = if is_whole {
                spelling(without_terminator(first))
            } else {
                self.step(line, first)?.spelling
            };
            return Ok(Statement::Arrow { label, is_hidden: style.contains("hidden") });
        }
        if let Some(item) = text.strip_prefix(['-', '*']).filter(|_| !text.contains("->")) {
            return Ok(Statement::Step(Step::new(item.trim_start_matches('*'), Form::Plain)));
        }
        let message = format!("`{}` is no statement of a PlantUML activity diagram", brief(text));
        Err(line.error("syntax", message, "a step is written `:like this;`"))
    }

    /// A statement whose parentheses close on a later line, or an `elseif` below its label.
    fn long_condition(&mut self, first: &Line) -> Option<Statement> {
        let words =
            ["if", "else if", "else", "while", "repeat while", "end while", "switch", "case"];
        let head = if first.text.starts_with('#') { step_text(&first.text)? } else { &first.text };
        if let (true, [next, rest @ ..]) =
            (head.starts_with('(') && head.ends_with(')'), self.ahead)
        {
            keyword(&next.text, "else if")?;
            let is_label = |_: &Statement| control(head).is_none();
            let statement = control(&format!("{head} {}", next.text)).filter(is_label)?;
            self.ahead = rest;
            return Some(statement);
        }
        words.iter().find_map(|word| keyword(head, word))?;
        let mut open = Some(excess(head, '(', ')')).filter(|open| *open > 0)?;
        let mut text = first.text.clone();
        for (index, line) in self.ahead.iter().take(MAX_CONDITION_LINES).enumerate() {
            if step_text(&line.text).is_some() {
                break;
            }
            text = text + "\n" + &line.text;
            open += excess(&line.text, '(', ')');
            if open <= 0 {
                let statement = control(&text)?;
                self.ahead = &self.ahead[index + 1..];
                return Some(statement);
            }
        }
        None
    }

    /// A label that begins with `first`, and goes on to the line that ends it.
    fn step(&mut self, opening: &Line, first: &str) -> Result<Step, ReadError> {
        let mut text = String::new();
        let mut part = first;
        let mut swallows = false;
        let (last, form) = loop {
            let (bare, form) = without_suffixes(part);
            if let Some(last) = bare.strip_suffix(';') {
                break (last, if form == Form::Plain { leading_form(&opening.text) } else { form });
            }
            let is_row = part.starts_with(['|', '<']) && part.matches('|').count() > 1;
            if let Some(end) = shape_mark(part).filter(|_| !is_row && self.next_is_statement()) {
                break end;
            }
            let Some(next) = self.ahead.split_off_first() else {
                return Err(opening.error(
                    "syntax",
                    "this text never ends".into(),
                    "end it with `;`",
                ));
            };
            swallows |= next.text.starts_with(':') || is_control(&next.text);
            text = text + part + "\n";
            part = &next.text;
        };
        if swallows {
            let message = format!(
                "`{}` has no `;`, so it takes in the next lines as text, though they look like statements",
                brief(first)
            );
            self.findings.warn("guessed", opening.span, message, "end the step with `;`");
        }
        Ok(Step::new(&(text + last), form))
    }

    fn next_is_statement(&self) -> bool {
        self.ahead.iter().find(|line| !line.text.is_empty()).is_none_or(|Line { text, .. }| {
            step_text(text).is_some()
                || is_control(text)
                || arrow(text).is_some()
                || ["note", "floating note", "repeat", "backward"]
                    .iter()
                    .any(|word| keyword(text, word).is_some())
        })
    }
}

/// Whether a line inside a label looks like a statement. A row of a Creole table resembles a
/// swimlane, but doesn't count.
fn is_control(line: &str) -> bool {
    let has_cells = line.starts_with("|=") || line.ends_with("|;") || line.matches('|').count() > 2;
    let is_row = line.starts_with('|') && !line.starts_with("|#") && has_cells;
    !is_row && control(line).is_some()
}

/// `#red:stop;` is a step, though `#red:if (…)` and `#red:(A)` are not.
fn is_coloured_step(line: &str) -> bool {
    let (line, _) = without_suffixes(line);
    line.starts_with(['#', '<', '[']) && line.ends_with(';') && !line.ends_with(");")
}

/// The form that a stereotype before the colon gives.
fn leading_form(line: &str) -> Form {
    line.split_once(':').map_or(Form::Plain, |(head, _)| without_suffixes(head.trim_end()).1)
}

/// Older versions end a step with the mark of its shape instead of `;`.
fn shape_mark(line: &str) -> Option<(&str, Form)> {
    let form = if line.ends_with('<') {
        Form::Accept
    } else if line.ends_with('>') {
        Form::Send
    } else {
        Form::Plain
    };
    let text = line.strip_suffix(['|', '<', '>', '/', ']', '}']).or(line.strip_suffix("\\\\"))?;
    Some((text, form))
}

/// The style and the label of `-[style]-> label`.
fn arrow(line: &str) -> Option<(&str, &str)> {
    let (shaft, label) = line.split_once("->")?;
    let style = shaft.trim_matches('-');
    let is_arrow = style.is_empty() || (shaft.starts_with("-[") && style.ends_with(']'));
    is_arrow.then(|| (style, label.trim()))
}

fn excess(text: &str, open: char, close: char) -> isize {
    text.chars().map(|c| isize::from(c == open) - isize::from(c == close)).sum()
}
