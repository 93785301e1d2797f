//! The arguments of actions that take more than a name.

use super::reader::Reader;
use crate::native::{
    definition::{MAX_SIGNAL_NAME_BYTES, NodeKind, Text},
    moment::parse_moment,
    service::ServiceCall,
    yaml::{Content, Yaml},
};

/// Reads a map from names to expressions, as `eval` and `set` have.
pub(super) fn read_assignments(
    reader: &mut Reader<'_>,
    yaml: &Yaml,
    what: &str,
) -> Option<Vec<(Text, Text)>> {
    let mut results = Vec::new();
    for (name, expression) in reader.map(yaml, what) {
        let name = reader.name(name);
        results.push(reader.text(expression, &name).map(|expression| (name, expression)));
    }
    let is_map = matches!(*yaml.content, Content::Map(_));
    results.into_iter().collect::<Option<_>>().filter(|_| is_map)
}

pub(super) fn read_signal(reader: &mut Reader<'_>, yaml: &Yaml, key: &Text) -> Option<String> {
    let name = Some(reader.string(yaml, key)?).filter(|name| name.len() <= MAX_SIGNAL_NAME_BYTES);
    let rule = format!("a signal's name has at most {MAX_SIGNAL_NAME_BYTES} bytes");
    reader.expect(name, yaml, &rule, "shorten it; `label` takes free text")
}

pub(super) fn read_wait(
    reader: &mut Reader<'_>,
    keyword: &Text,
    argument: &Yaml,
) -> Option<NodeKind> {
    let Content::Map(entries) = &*argument.content else {
        return reader.period(argument, keyword).map(NodeKind::Wait);
    };
    let [(key, value)] = entries.as_slice() else {
        let help = "write `{ for: EXPR }`, `{ until: EXPR }`, or a duration like `5s`";
        return reader.expect(None, argument, "a wait has either `for` or `until`", help);
    };
    // A bare duration or timestamp is not valid CEL, but its meaning is clear, so accept it.
    match (key.text.as_str(), reader.text(value, key)?) {
        ("for", length) => {
            Some(length.text.parse().map_or(NodeKind::WaitFor(length), NodeKind::Wait))
        }
        ("until", time) if time.text.get(4..5) == Some("-") && parse_moment(&time.text).is_ok() => {
            Some(NodeKind::WaitUntil(Text::new(format!("'{time}'"), time.span)))
        }
        ("until", time) => Some(NodeKind::WaitUntil(time)),
        _ => {
            reader.unknown_key(key, "a wait", &["for", "until"]);
            None
        }
    }
}

pub(super) fn read_service_call(
    reader: &mut Reader<'_>,
    keyword: &Text,
    yaml: &Yaml,
) -> Option<ServiceCall> {
    let mut service = None;
    let mut path = None;
    let mut method = Some(ServiceCall::DEFAULT_METHOD.to_owned());
    for (key, value) in reader.map(yaml, "`http`") {
        match key.text.as_str() {
            "service" => service = Some(read_service_name(reader, value, key)),
            "method" => method = read_method(reader, value, key),
            "path" => path = Some(read_path(reader, value, key)),
            _ => reader.unknown_key(key, "`http`", &["service", "method", "path"]),
        }
    }
    let Some((service, path)) = service.zip(path) else {
        let help = "write it like `{ http: { service: billing, method: POST, path: /x } }`";
        reader.findings.error("bad_node", keyword.span, "`http` needs `service` and `path`", help);
        return None;
    };
    Some(ServiceCall { service: service?, method: method?, path: path? })
}

fn read_service_name(reader: &mut Reader<'_>, yaml: &Yaml, key: &Text) -> Option<String> {
    let is_plain = |name: &String| name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    let name = Some(reader.string(yaml, key)?).filter(is_plain);
    let help = "give a name here, and its address to the node: `--service NAME=URL`";
    reader.expect(name, yaml, "a service's name holds letters, digits, `-`, `_` and `.`", help)
}

fn read_method(reader: &mut Reader<'_>, yaml: &Yaml, key: &Text) -> Option<String> {
    let method = Some(reader.string(yaml, key)?.to_ascii_uppercase())
        .filter(|method| ServiceCall::METHODS.contains(&method.as_str()));
    let help = format!("write one of {}", ServiceCall::METHODS.join(", "));
    reader.expect(method, yaml, "this is not a method of a service call", &help)
}

fn read_path(reader: &mut Reader<'_>, yaml: &Yaml, key: &Text) -> Option<String> {
    let path = reader.string(yaml, key)?;
    let Err(cause) = ServiceCall::check_path(&path) else { return Some(path) };
    let rule = format!("this is not a path under a service: {cause}");
    reader.expect(None, yaml, &rule, "write it like `/orders/new`")
}
