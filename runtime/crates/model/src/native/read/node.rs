//! Reads a node: its kind and its options.

use super::{
    action::{read_assignments, read_service_call, read_signal, read_wait},
    reader::Reader,
    retry::read_retry,
};
use crate::native::{
    definition::{Launch, Node, NodeKind, PinType, Placement, TaskOptions, Text, is_pool_name},
    yaml::{Content, Yaml},
};

const ACTION: &[&str] = &["in", "out", "concurrency", "each", "set"];
const TASK: &[&str] =
    &["in", "out", "concurrency", "each", "set", "timeout", "priority", "retry", "async", "detach"];

/// Each kind of node, and its options besides `label` and `lane`.
const KINDS: [(&str, &[&str]); 18] = [
    ("task", TASK),
    ("http", TASK),
    ("call", &["in", "out", "concurrency", "each", "set", "async", "detach", "placement"]),
    ("eval", ACTION),
    ("wait", ACTION),
    ("noop", ACTION),
    ("accept", ACTION),
    ("send", ACTION),
    ("buffer", &[]),
    ("datastore", &[]),
    ("choice", &["concurrency"]),
    ("decision", &[]),
    ("merge", &[]),
    ("fork", &[]),
    ("join", &[]),
    ("initial", &[]),
    ("final", &[]),
    ("flow_final", &[]),
];

fn options_of(kind: &str) -> Option<&'static [&'static str]> {
    KINDS.iter().find(|(keyword, _)| *keyword == kind).map(|(_, options)| *options)
}

fn kind_names() -> impl Iterator<Item = &'static str> {
    KINDS.iter().map(|(keyword, _)| *keyword)
}

pub(super) fn read_node(reader: &mut Reader<'_>, name: &Text, body: &Yaml) -> Node {
    let mut node = Node::new(reader.name(name), NodeKind::Invalid);
    let bare = body.text().map(|word| [(word, Yaml::null(body.span))]);
    let entries = match &bare {
        Some(entry) => entry,
        None => reader.map(body, "a node"),
    };
    let mut kinds =
        entries.iter().filter_map(|(key, value)| Some((key, value, options_of(&key.text)?)));
    let Some((keyword, argument, options)) = kinds.next() else {
        report_missing_kind(reader, name, entries);
        return node;
    };
    if let Some((second, ..)) = kinds.next() {
        let message = format!("`{name}` is both `{keyword}` and `{second}`");
        reader.findings.error(
            "bad_node",
            second.span,
            message,
            "make two nodes, and an edge between them",
        );
        return node;
    }
    node.kind = read_kind(reader, keyword, argument).unwrap_or(NodeKind::Invalid);

    let known = [&[keyword.text.as_str(), "label", "lane"], options].concat();
    let mut task = TaskOptions::default();
    let mut asynchronous = None;
    let mut detached = false;
    let mut place = Placement::Any;
    for (key, value) in entries {
        match key.text.as_str() {
            other if !known.contains(&other) => {
                reader.unknown_key(key, &format!("the {keyword} `{name}`"), &known)
            }
            "label" => node.label = reader.string(value, key),
            "lane" => node.lane = reader.string(value, key),
            "in" => node.input_types = read_pin_types(reader, value, "`in`"),
            "out" => node.output_types = read_pin_types(reader, value, "`out`"),
            "concurrency" => {
                node.concurrency =
                    reader.number(value, key, "a whole number from 1", |n| *n >= 1).unwrap_or(1);
            }
            "each" => node.each = reader.text(value, key),
            "set" => node.set = read_assignments(reader, value, "`set`").unwrap_or_default(),
            "timeout" => task.timeout = reader.period(value, key),
            "priority" => {
                task.priority =
                    reader.number(value, key, "a whole number of 32 bits", |_| true).unwrap_or(0);
            }
            "retry" => task.retry = read_retry(reader, value),
            "async" => asynchronous = Some(reader.boolean(value, key)),
            "detach" => detached = reader.boolean(value, key),
            "placement" => place = read_placement(reader, value).unwrap_or_default(),
            _ => {}
        }
    }
    let tie = Launch { asynchronous: asynchronous.unwrap_or(detached), detached };
    match &mut node.kind {
        NodeKind::Task { options, launch, .. } | NodeKind::Http { options, launch, .. } => {
            *options = task;
            *launch = tie;
        }
        NodeKind::Call { placement, launch, .. } => {
            *placement = place;
            *launch = tie;
        }
        _ => {}
    }
    node
}

fn report_missing_kind(reader: &mut Reader<'_>, name: &Text, entries: &[(Text, Yaml)]) {
    let is_option = |word: &str| {
        matches!(word, "" | "label" | "lane")
            || KINDS.iter().any(|(_, options)| options.contains(&word))
    };
    let (span, message) = match entries.iter().find(|(key, _)| !is_option(&key.text)) {
        Some((word, _)) => {
            let suggestion = reader.findings.suggestion(&word.text, kind_names());
            (word.span, format!("`{word}` is not a kind of node{suggestion}"))
        }
        None => (name.span, format!("`{name}` doesn't say what kind of node it is")),
    };
    let kinds: Vec<_> = kind_names().collect();
    reader.findings.error(
        "unknown_kind",
        span,
        message,
        format!("the kinds are {}", kinds.join(", ")),
    );
}

fn read_kind(reader: &mut Reader<'_>, keyword: &Text, argument: &Yaml) -> Option<NodeKind> {
    let launch = Launch::default();
    let bare = match keyword.text.as_str() {
        "initial" => NodeKind::Initial,
        "final" => NodeKind::Final,
        "flow_final" => NodeKind::FlowFinal,
        "decision" => NodeKind::Decision,
        "merge" => NodeKind::Merge,
        "fork" => NodeKind::Fork,
        "noop" => NodeKind::Noop,
        "buffer" => NodeKind::Buffer,
        "datastore" => NodeKind::DataStore,
        "join" if argument.is_null() => NodeKind::Join { specification: None },
        word if argument.is_null() => {
            let example = match word {
                "task" => "fill-order",
                "call" => "MakePayment",
                "wait" => "5s",
                "accept" | "send" => "payment-received",
                "http" => "{ service: billing, method: POST, path: /invoices }",
                "eval" => "{ sum: a + b }",
                _ => "Approve the order?",
            };
            let help = format!("write it like `{{ {word}: {example} }}`");
            reader.findings.error(
                "bad_node",
                keyword.span,
                format!("`{word}` needs a value"),
                help,
            );
            return None;
        }
        "join" => {
            return Some(NodeKind::Join { specification: Some(reader.text(argument, keyword)?) });
        }
        "eval" => return read_assignments(reader, argument, "`eval`").map(NodeKind::Eval),
        "accept" => {
            return Some(NodeKind::Accept { signal: read_signal(reader, argument, keyword)? });
        }
        "send" => return Some(NodeKind::Send { signal: read_signal(reader, argument, keyword)? }),
        "http" => {
            let call = read_service_call(reader, keyword, argument)?;
            return Some(NodeKind::Http { call, options: TaskOptions::default(), launch });
        }
        "wait" => return read_wait(reader, keyword, argument),
        "task" => {
            let name = reader.string(argument, keyword)?;
            return Some(NodeKind::Task { name, options: TaskOptions::default(), launch });
        }
        "call" => {
            let activity = reader.text(argument, keyword)?;
            return Some(NodeKind::Call { activity, placement: Placement::Any, launch });
        }
        _ => return Some(NodeKind::Choice { question: reader.string(argument, keyword)? }),
    };
    if !argument.is_null() {
        let help = format!("write `{keyword}`, or `{{ {keyword}: null, label: … }}`");
        reader.findings.error(
            "bad_node",
            argument.span,
            format!("`{keyword}` takes no value"),
            help,
        );
    }
    Some(bare)
}

fn read_pin_types(reader: &mut Reader<'_>, yaml: &Yaml, what: &str) -> Vec<PinType> {
    let entries = reader.map(yaml, what).iter();
    entries
        .filter_map(|(pin, value)| {
            Some(PinType { pin: reader.name(pin), type_name: reader.text(value, pin)? })
        })
        .collect()
}

fn read_pool(reader: &mut Reader<'_>, yaml: &Yaml, key: &Text) -> Option<String> {
    let name = Some(reader.string(yaml, key)?).filter(|name| is_pool_name(name));
    let help = "use up to 63 of `a-z`, `A-Z`, `0-9`, `_` and `-`";
    reader.expect(name, yaml, "this can't be the name of a pool", help)
}

fn read_placement(reader: &mut Reader<'_>, yaml: &Yaml) -> Option<Placement> {
    let placement = match &*yaml.content {
        Content::Scalar { text, .. } if text == "any" => Some(Placement::Any),
        Content::Scalar { text, .. } if text == "local" => Some(Placement::Local),
        Content::Map(entries) => match entries.as_slice() {
            [(key, pool)] if key.text == "pool" => {
                Some(Placement::Pool(read_pool(reader, pool, key)?))
            }
            _ => None,
        },
        _ => None,
    };
    reader.expect(
        placement,
        yaml,
        "this is not a placement",
        "write `any`, `local` or `{ pool: NAME }`",
    )
}
