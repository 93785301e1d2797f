//! Reads an edge, in its short form or as a map.

use super::reader::Reader;
use crate::{
    diagnostic::Span,
    native::{
        definition::{Edge, End, Text},
        yaml::{Content, Yaml},
    },
};

const FORMS: &str =
    "write `a -> b`, `a.pin -> b.pin [guard]`, or `{ from: a, to: b, guard: \"…\" }`";

pub(super) fn read_edge(reader: &mut Reader<'_>, yaml: &Yaml) -> Option<Edge> {
    match (&*yaml.content, yaml.text()) {
        (_, Some(text)) => read_short_edge(reader, &text),
        (Content::Map(entries), _) if entries.iter().any(|(key, _)| key.text.contains("->")) => {
            let help = "put quotes around the edge, or write `{ from: a, to: b, guard: \"…\" }`";
            bad_edge(
                reader,
                yaml.span,
                "YAML reads this edge as a map, because it holds `: `",
                help,
            )
        }
        (Content::Map(entries), _) => read_long_edge(reader, yaml, entries),
        _ => bad_edge(reader, yaml.span, "an edge is text or a map", FORMS),
    }
}

fn read_short_edge(reader: &mut Reader<'_>, line: &Text) -> Option<Edge> {
    let text = line.text.trim_end();
    let bracket = text.find('[');
    let ends = &text[..bracket.unwrap_or(text.len())];
    let Some(arrow) = ends.find("->") else {
        return bad_edge(reader, line.span, "this edge has no `->`", FORMS);
    };
    if ends[arrow + 2..].contains("->") {
        return bad_edge(
            reader,
            line.span,
            "an edge has one `->`",
            "write each edge on its own line",
        );
    }
    let guard =
        bracket.and_then(|at| text.ends_with(']').then(|| line.part(at + 1..text.len() - 1)));
    match (bracket, &guard) {
        (Some(_), None) => {
            let help = "end the edge with `]`; if the guard holds ` #`, put quotes around the edge";
            return bad_edge(reader, line.span, "this guard's `[` is not closed", help);
        }
        (_, Some(guard)) if guard.text.is_empty() => {
            return bad_edge(
                reader,
                line.span,
                "this guard is empty",
                "fill or remove the brackets",
            );
        }
        _ => {}
    }
    let from = read_end(reader, &line.part(0..arrow));
    let to = read_end(reader, &line.part(arrow + 2..ends.len()));
    Some(Edge { from: from?, to: to?, guard, interrupts: None, span: line.span })
}

fn read_long_edge(reader: &mut Reader<'_>, yaml: &Yaml, entries: &[(Text, Yaml)]) -> Option<Edge> {
    let mut from = None;
    let mut to = None;
    let mut guard = None;
    let mut interrupts = None;
    for (key, value) in entries {
        match key.text.as_str() {
            "from" => from = Some(reader.text(value, key).and_then(|text| read_end(reader, &text))),
            "to" => to = Some(reader.text(value, key).and_then(|text| read_end(reader, &text))),
            "guard" => guard = reader.text(value, key).map(|text| text.part(0..text.text.len())),
            "interrupts" => interrupts = reader.text(value, key),
            _ => reader.unknown_key(key, "an edge", &["from", "to", "guard", "interrupts"]),
        }
    }
    match (from, to) {
        (Some(from), Some(to)) => {
            Some(Edge { from: from?, to: to?, guard, interrupts, span: yaml.span })
        }
        _ => bad_edge(reader, yaml.span, "an edge needs `from` and `to`", FORMS),
    }
}

fn read_end(reader: &mut Reader<'_>, end: &Text) -> Option<End> {
    let length = end.text.len();
    let (node, pin) = match end.text.find('.') {
        Some(dot) => (end.part(0..dot), Some(end.part(dot + 1..length))),
        None => (end.part(0..length), None),
    };
    if node.text.is_empty() {
        return bad_edge(reader, end.span, "an end of this edge names no node", FORMS);
    }
    Some(End { node, pin: pin.map(|pin| reader.name(&pin)) })
}

fn bad_edge<T>(reader: &mut Reader<'_>, span: Span, message: &str, help: &str) -> Option<T> {
    reader.findings.error("bad_edge", span, message, help);
    None
}
