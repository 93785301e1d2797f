//! The arguments of actions that take more than a name.

use super::Reader;
use crate::native::{
    MAX_SIGNAL_NAME_BYTES, NodeKind, ServiceCall, Text,
    yaml::{Content, Yaml},
};

impl Reader<'_> {
    /// Expressions by name.
    pub(super) fn assignments(&mut self, yaml: &Yaml, what: &str) -> Option<Vec<(Text, Text)>> {
        let mut results = Vec::new();
        for (name, expression) in self.map(yaml, what) {
            let name = self.name(name);
            results.push(self.text(expression, &name).map(|expression| (name, expression)));
        }
        let is_map = matches!(*yaml.content, Content::Map(_));
        results.into_iter().collect::<Option<_>>().filter(|_| is_map)
    }

    pub(super) fn signal(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let name = Some(self.string(yaml, key)?).filter(|name| name.len() <= MAX_SIGNAL_NAME_BYTES);
        let rule = format!("a signal's name has at most {MAX_SIGNAL_NAME_BYTES} bytes");
        self.expect(name, yaml, &rule, "shorten it; `label` takes free text")
    }

    pub(super) fn wait(&mut self, keyword: &Text, argument: &Yaml) -> Option<NodeKind> {
        let Content::Map(entries) = &*argument.content else {
            return self.period(argument, keyword).map(NodeKind::Wait);
        };
        let [(key, value)] = entries.as_slice() else {
            let help = "write `{ for: EXPR }`, `{ until: EXPR }`, or a duration like `5s`";
            return self.expect(None, argument, "a wait has either `for` or `until`", help);
        };
        // A duration or a time that stands bare is no CEL, but can mean only one thing.
        match (key.text.as_str(), self.text(value, key)?) {
            ("for", length) => {
                Some(length.text.parse().map_or(NodeKind::WaitFor(length), NodeKind::Wait))
            }
            ("until", time) if time.text.parse::<jiff::Timestamp>().is_ok() => {
                Some(NodeKind::WaitUntil(Text::new(format!("'{time}'"), time.span)))
            }
            ("until", time) => Some(NodeKind::WaitUntil(time)),
            _ => {
                self.unknown_key(key, "a wait", &["for", "until"]);
                None
            }
        }
    }

    pub(super) fn service_call(&mut self, keyword: &Text, yaml: &Yaml) -> Option<ServiceCall> {
        let mut service = None;
        let mut path = None;
        let mut method = Some(ServiceCall::DEFAULT_METHOD.to_owned());
        for (key, value) in self.map(yaml, "`http`") {
            match key.text.as_str() {
                "service" => service = Some(self.service_name(value, key)),
                "method" => method = self.method(value, key),
                "path" => path = Some(self.path(value, key)),
                _ => self.unknown_key(key, "`http`", &["service", "method", "path"]),
            }
        }
        let Some((service, path)) = service.zip(path) else {
            let help = "write it like `{ http: { service: billing, method: POST, path: /x } }`";
            self.findings.error(
                "bad_node",
                keyword.span,
                "`http` needs `service` and `path`",
                help,
            );
            return None;
        };
        Some(ServiceCall { service: service?, method: method?, path: path? })
    }

    fn service_name(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let is_plain =
            |name: &String| name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
        let name = Some(self.string(yaml, key)?).filter(is_plain);
        let help = "give a name here, and its address to the node: `--service NAME=URL`";
        self.expect(name, yaml, "a service's name holds letters, digits, `-`, `_` and `.`", help)
    }

    fn method(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let method = Some(self.string(yaml, key)?.to_ascii_uppercase())
            .filter(|method| ServiceCall::METHODS.contains(&method.as_str()));
        let help = format!("write one of {}", ServiceCall::METHODS.join(", "));
        self.expect(method, yaml, "this is not a method of a service call", &help)
    }

    fn path(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let path = self.string(yaml, key)?;
        let Err(cause) = ServiceCall::check_path(&path) else { return Some(path) };
        let rule = format!("this is not a path under a service: {cause}");
        self.expect(None, yaml, &rule, "write it like `/orders/new`")
    }
}
