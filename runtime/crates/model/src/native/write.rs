//! Writes the native format as a person would: a line for each node and edge, defaults left out.

use serde_json::Value as Json;

use super::definition::{
    Activity, Definition, Edge, Launch, Node, NodeKind, Parameter, PinType, Placement, Region,
    Retry, TaskOptions, Text,
};
use super::ordered::OrderedJson;

pub fn write(definition: &Definition) -> String {
    let mut lines = Vec::new();
    if !definition.types.is_empty() {
        lines.push("types:".to_owned());
        for (name, schema) in &definition.types {
            let ordered = definition.ordered_types.get(&name.text);
            let text = ordered.map_or_else(|| json(schema.as_json()), |it| ordered_json(it));
            lines.extend(entry(name, &text));
        }
    }
    lines.push("activities:".to_owned());
    for activity in &definition.activities {
        write_activity(activity, &mut lines);
    }
    lines.join("\n") + "\n"
}

fn write_activity(activity: &Activity, lines: &mut Vec<String>) {
    let mut body = Vec::new();
    body.extend(activity.label.iter().map(|label| format!("label: {}", scalar(label))));
    for (key, list) in [("inputs", &activity.inputs), ("outputs", &activity.outputs)] {
        if list.iter().any(|parameter| !parameter_options(parameter).is_empty()) {
            body.push(format!("{key}:"));
            body.extend(list.iter().flat_map(|p| entry(&p.name, &parameter(p))));
        } else if !list.is_empty() {
            let names: Vec<_> = list.iter().map(|parameter| scalar(&parameter.name.text)).collect();
            body.push(format!("{key}: [{}]", names.join(", ")));
        }
    }
    if !activity.vars.is_empty() {
        let vars = activity.vars.iter().map(|(name, value)| (&name.text, json(value.as_json())));
        body.push(format!("vars: {}", map(vars)));
    }
    if !activity.nodes.is_empty() {
        body.push("nodes:".to_owned());
        body.extend(activity.nodes.iter().flat_map(|n| entry(&n.name, &node(n))));
    }
    if !activity.regions.is_empty() {
        body.push("regions:".to_owned());
        body.extend(activity.regions.iter().flat_map(region));
    }
    if !activity.edges.is_empty() {
        body.push("edges:".to_owned());
        body.extend(activity.edges.iter().map(|e| format!("  - {}", edge(e))));
    }
    lines.extend(entry(&activity.name, if body.is_empty() { "{}" } else { "" }));
    lines.extend(body.iter().map(|line| format!("    {line}")));
}

/// The indented lines of one entry of a map. `value` is empty if it follows on lines of its own.
fn entry(name: &Text, value: &str) -> Vec<String> {
    let key = scalar(&name.text);
    let space = if value.is_empty() { "" } else { " " };
    if needs_question_mark(&key) {
        return vec![format!("  ? {key}"), format!("  :{space}{value}")];
    }
    vec![format!("  {key}:{space}{value}")]
}

fn region(Region { name, nodes }: &Region) -> Vec<String> {
    let nodes: Vec<_> = nodes.iter().map(|node| scalar(&node.text)).collect();
    entry(name, &format!("[{}]", nodes.join(", ")))
}

fn assignments(entries: &[(Text, Text)]) -> String {
    map(entries.iter().map(|(name, expression)| (&name.text, scalar(&expression.text))))
}

type Options = Vec<(&'static str, String)>;

fn parameter_options(parameter: &Parameter) -> Options {
    let mut options = Options::new();
    options.extend(parameter.type_name.iter().map(|name| ("type", scalar(&name.text))));
    options.extend(parameter.optional.then(|| ("optional", "true".into())));
    options.extend(parameter.many.then(|| ("many", "true".into())));
    options.extend(parameter.external.iter().map(|key| ("external", scalar(key))));
    options
}

fn parameter(parameter: &Parameter) -> String {
    match parameter_options(parameter).as_slice() {
        [("type", name)] => name.clone(),
        options => map(options.iter().cloned()),
    }
}

fn node(node: &Node) -> String {
    let mut options = Options::new();
    let argument = match &node.kind {
        NodeKind::Join { specification: Some(specification) } => Some(scalar(&specification.text)),
        NodeKind::Eval(results) => Some(assignments(results)),
        NodeKind::WaitFor(length) => Some(map([("for", scalar(&length.text))])),
        NodeKind::WaitUntil(time) => Some(map([("until", scalar(&time.text))])),
        NodeKind::Accept { signal } | NodeKind::Send { signal } => Some(scalar(signal)),
        NodeKind::Http { call, options: task, launch } => {
            options = [task_options(task), launch_options(*launch)].concat();
            let parts =
                [("service", &call.service), ("method", &call.method), ("path", &call.path)];
            Some(map(parts.map(|(key, text)| (key, scalar(text)))))
        }
        NodeKind::Wait(period) => Some(period.to_string()),
        NodeKind::Choice { question } => Some(scalar(question)),
        NodeKind::Task { name, options: task, launch } => {
            options = [task_options(task), launch_options(*launch)].concat();
            Some(scalar(name))
        }
        NodeKind::Call { activity, placement, launch } => {
            options = launch_options(*launch);
            match placement {
                Placement::Any => {}
                Placement::Local => options.push(("placement", "local".into())),
                Placement::Pool(pool) => options.push(("placement", map([("pool", scalar(pool))]))),
            }
            Some(scalar(&activity.text))
        }
        _ => None,
    };
    options.extend(node.label.iter().map(|label| ("label", scalar(label))));
    options.extend(node.lane.iter().map(|lane| ("lane", scalar(lane))));
    options.extend(node.each.iter().map(|pin| ("each", scalar(&pin.text))));
    options.extend((!node.set.is_empty()).then(|| ("set", assignments(&node.set))));
    options.extend((node.concurrency != 1).then(|| ("concurrency", node.concurrency.to_string())));
    for (key, types) in [("in", &node.input_types), ("out", &node.output_types)] {
        let entries =
            types.iter().map(|PinType { pin, type_name }| (&pin.text, scalar(&type_name.text)));
        options.extend((!types.is_empty()).then(|| (key, map(entries))));
    }
    if argument.is_none() && options.is_empty() {
        return node.kind.keyword().to_owned();
    }
    options.insert(0, (node.kind.keyword(), argument.unwrap_or_else(|| "null".into())));
    map(options)
}

fn task_options(task: &TaskOptions) -> Options {
    let mut options = Options::new();
    options.extend(task.timeout.map(|timeout| ("timeout", timeout.to_string())));
    options.extend((task.priority != 0).then(|| ("priority", task.priority.to_string())));
    let spell = |retry: &Retry| {
        [
            ("attempts", retry.attempts.to_string()),
            ("delay", retry.delay.to_string()),
            ("factor", retry.factor.to_string()),
            ("max_delay", retry.max_delay.map(|it| it.to_string()).unwrap_or_default()),
        ]
    };
    let defaults = spell(&Retry::default());
    let changed: Vec<_> =
        spell(&task.retry).into_iter().filter(|entry| !defaults.contains(entry)).collect();
    options.extend((!changed.is_empty()).then(|| ("retry", map(changed))));
    options
}

fn launch_options(Launch { asynchronous, detached }: Launch) -> Options {
    let mut options = Options::new();
    options.extend((asynchronous || detached).then(|| ("async", asynchronous.to_string())));
    options.extend(detached.then(|| ("detach", "true".into())));
    options
}

fn edge(Edge { from, to, guard, interrupts, .. }: &Edge) -> String {
    let fits_brackets = |guard: &str| {
        !guard.contains(": ") && !guard.contains(" #") && !guard.contains(needs_escape)
    };
    match (guard, interrupts) {
        (None, None) => format!("{from} -> {to}"),
        (Some(guard), None) if fits_brackets(&guard.text) => format!("{from} -> {to} [{guard}]"),
        _ => {
            let mut entries = vec![("from", from.to_string()), ("to", to.to_string())];
            entries.extend(guard.iter().map(|guard| ("guard", guard.to_string())));
            entries.extend(interrupts.iter().map(|region| ("interrupts", region.to_string())));
            map(entries.into_iter().map(|(key, text)| (key, scalar(&text))))
        }
    }
}

fn map(entries: impl IntoIterator<Item = (impl AsRef<str>, String)>) -> String {
    let entries: Vec<_> = entries
        .into_iter()
        .map(|(key, value)| {
            let key = scalar(key.as_ref());
            let mark = if needs_question_mark(&key) { "? " } else { "" };
            format!("{mark}{key}: {value}")
        })
        .collect();
    if entries.is_empty() { "{}".to_owned() } else { format!("{{ {} }}", entries.join(", ")) }
}

/// YAML looks only this far for the `:` after a key, unless a `?` announces the key.
fn needs_question_mark(key: &str) -> bool {
    key.chars().count() > 1024
}

fn json(value: &Json) -> String {
    ordered_json(&OrderedJson::sorted(value))
}

/// Recurses no deeper than a `Value` nests.
fn ordered_json(value: &OrderedJson) -> String {
    match value {
        OrderedJson::Scalar(Json::String(text)) => scalar(text),
        OrderedJson::Scalar(other) => other.to_string(),
        OrderedJson::List(items) => {
            format!("[{}]", items.iter().map(ordered_json).collect::<Vec<_>>().join(", "))
        }
        OrderedJson::Map(fields) => map(fields.iter().map(|(key, it)| (key, ordered_json(it)))),
    }
}

/// Text that every YAML reader takes for the same string, also inside `{ }`.
fn scalar(text: &str) -> String {
    const KEYWORDS: [&str; 9] = ["null", "true", "false", "yes", "no", "on", "off", "inf", "nan"];
    let plain = text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && !text.ends_with(' ')
        && text
            .chars()
            .all(|c| unicode_ident::is_xid_continue(c) || " .-+*/%=<>!&|()'".contains(c))
        && !KEYWORDS.iter().any(|keyword| text.eq_ignore_ascii_case(keyword));
    if plain {
        return text.to_owned();
    }
    let mut quoted = String::from('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => quoted.extend(['\\', character]),
            '\n' => quoted += "\\n",
            _ if needs_escape(character) => quoted += &format!("\\u{:04X}", u32::from(character)),
            _ => quoted.push(character),
        }
    }
    quoted + "\""
}

fn needs_escape(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}
